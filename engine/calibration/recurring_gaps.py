"""Raises the variance of a night on which large gaps have recurred, as they do at earnings.

Companies report on the same weekday of each quarter, so a large gap tends to come again 13, 26, 39,
52 and 104 weeks later. The model sees only that some gaps are large, and spreads that risk over all
nights.
"""

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Floats, Ints, StructRow
from volmon.engine.numerics.jit import kernel

_NIGHT = int(Gap.NIGHT)

KEPT = 64  # large gaps. A stock has about twenty a year.

# By the days since a large gap, the multiple of a usual night's variance that it adds.
_LAGS = (91, 182, 273, 364, 728)
_WEIGHTS = (1.8, 1.0, 1.0, 2.0, 1.0)
# A gap counts as large from the first of these standard deviations, and fully from the second.
_LARGE = 2.0
_FULLY_LARGE = 4.0
_BROKEN = 25.0  # A gap beyond this is a split or a bad price.


LARGE_GAPS = np.dtype(
    [
        ("days", "i8", (KEPT,)),  # ordinals, with the oldest overwritten
        ("sizes", "f8", (KEPT,)),  # from 0 to 1
    ]
)


@kernel
def remember_if_large(large: StructRow, day: int, standardized_return: float) -> None:
    size = abs(standardized_return)
    if _LARGE < size < _BROKEN:
        oldest = 0
        for j in range(KEPT):
            oldest = j if large.days[j] < large.days[oldest] else oldest
        large.days[oldest] = day
        large.sizes[oldest] = min((size - _LARGE) / (_FULLY_LARGE - _LARGE), 1.0)


@kernel
def raise_nights(large: StructRow, gaps: Floats, kinds: Ints, days: Ints) -> None:
    """Raise in place the factors (n,) of gaps of these kinds (n,) and days (n,)."""
    for i in range(len(gaps)):
        usual = gaps[i]
        for j in range(KEPT if kinds[i] == _NIGHT else 0):
            for k in range(len(_LAGS)):
                if days[i] - large.days[j] == _LAGS[k]:
                    gaps[i] += usual * _WEIGHTS[k] * large.sizes[j]
