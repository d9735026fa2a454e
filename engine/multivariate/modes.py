"""The modes of the factor model's posterior.

Each order of the factors is one, and so is each sign of a factor whose leader hardly loads on it.
A mean over draws from several modes falls between them, where the factors are lost.
"""

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats

_CANDIDATES = 20


def in_mode(loadings: Floats, reference: Floats) -> NDArray[np.bool_]:
    """Whether each column of the loadings (..., p, k) is nearest to its own in the `reference`."""
    products = loadings.mT @ (reference / np.linalg.norm(reference, axis=0))
    own = products.diagonal(axis1=-2, axis2=-1)
    return np.asarray((own >= np.abs(products).max(axis=-1)).all(axis=-1))


def commonest_mode(draws: Floats) -> NDArray[np.bool_]:
    """Which of the draws (D, p, k) of the loadings lie in it."""
    candidates = draws[:: max(len(draws) // _CANDIDATES, 1)]
    return max((in_mode(draws, reference) for reference in candidates), key=np.count_nonzero)
