"""Notices when volatility has left its level for good, as when a currency's peg is abandoned.

The model's level barely moves, so it would read such a break as a burst that must soon fade. Two
cumulative sums (Page 1954) add up how far each interval's h lies above or below the slowest states,
beyond an allowance. When one passes its threshold, the data before its run no longer apply.
"""

import numpy as np

from volmon.engine.numerics.arrays import StructRow
from volmon.engine.numerics.jit import kernel

_ALLOWANCE = 1.5  # in log variance: about twice the volatility
_LARGEST_SURPRISE = 6.0  # so that no few bad prices make a break
# Calm spells such as holidays are common, and a VaR that falls late is the safer error.
_RISE_THRESHOLD = 40.0
_FALL_THRESHOLD = 120.0

# Each sum, and the steps that have passed since it left zero.
BREAK_SUMS = np.dtype([("rise", "f8"), ("fall", "f8"), ("rise_steps", "i8"), ("fall_steps", "i8")])


@kernel
def steps_since_break(sums: StructRow, surprise: float, weight: float) -> int:
    """Add a step to some BREAK_SUMS. Returns 0 if there is no break.

    `weight` is 1 for an interval of five minutes or more, and 0 for a step without data.
    """
    surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    sums.rise = max(sums.rise + weight * (surprise - _ALLOWANCE), 0.0)
    sums.fall = max(sums.fall - weight * (surprise + _ALLOWANCE), 0.0)
    sums.rise_steps = sums.rise_steps + 1 if sums.rise else 0
    sums.fall_steps = sums.fall_steps + 1 if sums.fall else 0
    if sums.rise > _RISE_THRESHOLD:
        return int(sums.rise_steps)
    return int(sums.fall_steps) if sums.fall > _FALL_THRESHOLD else 0
