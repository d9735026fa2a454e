"""Takes out single prices that leave the market and come straight back.

These are off-market prints too small for the intake to doubt. They are noise, but so much larger
than the rest of it that a mixture would count each as two jumps.
"""

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

_SMALLEST_SPIKE = 4.5  # median moves: three standard deviations of a normal return
_LARGEST_REMAINDER = 0.4  # of the way out, that the way back may leave


@kernel
def without_spikes(returns: Floats) -> Floats:
    """The returns (n,), with each spike's price replaced by the one before it."""
    least = _SMALLEST_SPIKE * median_move(returns)
    kept = returns.copy()
    for i in range(len(kept) - 1):
        size = min(abs(kept[i]), abs(kept[i + 1]))
        if size > least and abs(kept[i] + kept[i + 1]) < _LARGEST_REMAINDER * size:
            kept[i + 1] += kept[i]
            kept[i] = 0.0
    return kept


@kernel
def median_move(returns: Floats) -> float:
    """The median size of the returns that are not zero. There must be one."""
    moves = np.empty(len(returns))
    moved = 0
    for value in returns:
        moves[moved] = abs(value)
        moved += value != 0.0
    return _median(moves[:moved])


@kernel
def _median(values: Floats) -> float:
    """The upper median, by Hoare's selection. It reorders the values."""
    middle = len(values) // 2
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[middle]
        i = low
        j = high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        low = i if j < middle else low
        high = j if middle < i else high
    return float(values[middle])
