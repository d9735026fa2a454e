"""Noticing a series that keeps hopping between levels, as two instruments under one name do."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_LOOK_BACK = 8  # rows
_SMALLEST_HOP = 0.01  # of the log price
_HOP_IN_MOVES = 15
_HOP_IN_INCREMENTS = 20  # A bounce between bid and ask spans fewer.
_FEWEST_HOPS = 5
_SMALLEST_SHARE = 0.05


class Hop(NamedTuple):
    group: int
    lower: float
    upper: float


def find_hop(groups: NDArray[np.integer[Any]], prices: NDArray[np.float64]) -> Hop | None:
    """A group whose price often leaps to where it was a few rows before."""
    usable = (prices > 0) & (prices < np.inf)
    small = np.int16 if groups.max(initial=0) < 2**15 else np.int64  # int16 sorts by radix
    order = np.flatnonzero(usable)[np.argsort(groups[usable].astype(small), kind="stable")]
    groups = groups[order]
    prices = prices[order]
    leaps = (np.abs(np.diff(np.log(prices))) > _SMALLEST_HOP) & (np.diff(groups) == 0)
    for group in np.flatnonzero(np.bincount(groups[1:][leaps]) >= _FEWEST_HOPS).tolist():
        first, end = np.searchsorted(groups, [group, group + 1])
        if levels := _levels(prices[first:end]):
            return Hop(group, *levels)
    return None


def _levels(prices: NDArray[np.float64]) -> tuple[float, float] | None:
    """The two ends of the first hop, if there are many."""
    logs = np.log(prices)
    moves = np.abs(np.diff(logs))
    nearest = moves.copy()  # to any of the last few prices
    for lag in range(2, min(_LOOK_BACK + 1, len(logs))):
        np.minimum(nearest[lag - 1 :], np.abs(logs[lag:] - logs[:-lag]), out=nearest[lag - 1 :])
    distinct = np.unique(logs)
    increment = np.diff(distinct).min() if len(distinct) > 2 else 0.0
    least = max(_SMALLEST_HOP, _HOP_IN_MOVES * np.median(nearest), _HOP_IN_INCREMENTS * increment)
    least = min(least, 0.5)
    hops = np.flatnonzero((moves > least) & (nearest < moves / 10))
    if len(hops) < max(_FEWEST_HOPS, _SMALLEST_SHARE * len(moves)):
        return None
    lower, upper = sorted(prices[hops[0] : hops[0] + 2].tolist())
    return lower, upper
