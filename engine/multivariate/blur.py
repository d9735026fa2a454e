"""Noise for series that fix each other exactly, as two rates fix their cross rate.

The likelihood of such returns grows without bound as their own variances fall. A chain follows it
with wild dynamics of those variances, which then spoil every forecast.
"""

import numpy as np

from volmon.engine.numerics.arrays import Floats

BLUR = 0.01  # the sd of the noise, for returns whose typical size is 1
_TRIMS = 2
_KEPT = 0.97  # of the rows, by each trim


def may_be_exact(returns: Floats) -> bool:
    """Whether some mix of the columns (T, p) moves less than the noise, in most rows that have all.

    With too few such rows, one always does. A bad print must not hide it, so the rows of highest
    leverage are left out.
    """
    rows = returns[np.isfinite(returns).all(axis=1)]
    for _ in range(_TRIMS):
        kept = int(_KEPT * len(rows))
        if kept <= returns.shape[1]:
            return True
        leverages = (np.linalg.qr(rows - rows.mean(axis=0)).Q ** 2).sum(axis=1)
        rows = rows[np.argsort(leverages)[:kept]]
    return bool(np.linalg.eigvalsh(np.cov(rows.T))[0] < BLUR**2)


def is_shown_exact(returns: Floats) -> bool:
    """The same, where there are rows enough to tell."""
    has_rows = np.isfinite(returns).all(axis=1).sum() > 2 * returns.shape[1]
    return bool(has_rows) and may_be_exact(returns)


def noise(shape: tuple[int, ...]) -> Floats:
    """The same in every fit, so that marginal likelihoods are of the same returns."""
    return np.random.default_rng(0).normal(0.0, BLUR, shape)
