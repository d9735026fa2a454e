"""Correlations that follow realized covariances, on a fast and a slow time scale.

Returns within an interval are divided by their own forecast volatility, leaving the dependence.
Every update adds a positive semi-definite matrix, so the result is always positive definite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats

Known = NDArray[np.bool_]

_FAST = 0  # the index of the fast time scale
_HALF_LIVES = np.array([30.0, 500.0])  # in intervals: fast, then slow
_DECAYS = 0.5 ** (1 / _HALF_LIVES)
_FAST_SHARE = 0.5
_PRIOR = 0.3  # the correlation of any two holdings before there are data
_PRIOR_INTERVALS = 2.0
_LARGEST_SQUARE = 3.0  # One wild interval must not set the correlations.


class Completed(NamedTuple):
    values: Floats  # with the expected value of each unknown one
    spread: Floats  # (n, n): the covariance of what remains unknown


def complete(correlations: Floats, values: Floats, known: Known) -> Completed:
    """Replace the unknown values by their Gaussian expectation given the known ones.

    `values` is (n,) or (n, m), in standard units, and `known` is (n,).
    """
    spread = np.zeros_like(correlations)
    if known.all():
        return Completed(values, spread)
    across = correlations[np.ix_(known, ~known)]
    slopes = np.linalg.solve(correlations[np.ix_(known, known)], across).T
    values = values.copy()
    values[~known] = slopes @ values[known]
    spread[np.ix_(~known, ~known)] = correlations[np.ix_(~known, ~known)] - slopes @ across
    return Completed(values, spread)


class Correlations:
    """Decaying sums of the products of n holdings' returns, one for each time scale."""

    def __init__(self, size: int) -> None:
        self.sums = np.zeros((2, size, size))
        self._prior = _PRIOR_INTERVALS * (_PRIOR + (1 - _PRIOR) * np.eye(size))

    def observe(self, steps: Floats, known: Known) -> None:
        """Add an interval's m returns (n, m), each divided by the forecast sd of their sum."""
        if known.sum() < 2:
            return
        filled = complete(self.over(1), steps, known)
        # Sums of neighbours catch the moves that one holding makes a step after another.
        padded = np.pad(filled.values, [(0, 0), (1, 1)])
        pairs = padded[:, 1:] + padded[:, :-1]
        products = pairs @ pairs.T / 2
        square = float(products.diagonal()[known].mean())
        products += square * filled.spread
        self.sums *= _DECAYS[:, None, None]
        self.sums += products / max(square / _LARGEST_SQUARE, 1.0)

    def by_scale(self) -> Floats:
        """The correlations (2, n, n) on the fast and then the slow time scale."""
        sums = self.sums + self._prior
        roots = np.sqrt(sums.diagonal(axis1=1, axis2=2))
        return np.asarray(sums / (roots[:, :, None] * roots[:, None, :]))

    def over(self, intervals: int) -> Floats:
        """The mean correlations (n, n) over the coming intervals, as the fast part fades."""
        fast, slow = self.by_scale()
        kept = (1 - _DECAYS[_FAST] ** intervals) / (intervals * (1 - _DECAYS[_FAST]))
        return np.asarray(slow + _FAST_SHARE * kept * (fast - slow))


def average(correlations: Floats, weights: Floats) -> float:
    """The mean correlation of the pairs of holdings, weighted by the size of their weights."""
    pairs = np.outer(np.abs(weights), np.abs(weights)) * (1 - np.eye(len(weights)))
    return float((pairs * correlations).sum() / pairs.sum()) if pairs.any() else np.nan


def combine(correlations: Floats, weights: Floats, risks: Floats) -> Floats:
    """A book's volatility, VaR or ES from its holdings', (n, ...), as for elliptical returns."""
    scaled = risks.T * weights
    return np.asarray(np.sqrt(np.maximum(((scaled @ correlations) * scaled).sum(axis=-1), 0.0)))
