"""Slow averages of the filtered variance, freed of the time of day."""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel, shared_with_python
from volmon.engine.numerics.table import SeriesTable

# Geometric means, so that one wild interval does not set them.
VARIANCE_LEVEL = np.dtype([("now", "f8"), ("recent", "f8"), ("usual", "f8"), ("count", "i8")])

_RECENT_DAYS = 3
_USUAL_DAYS = 30


class VarianceLevels(SeriesTable):
    def __init__(self) -> None:
        self.levels = np.array([(math.nan, math.nan, math.nan, 0)], VARIANCE_LEVEL)
        self._declare("levels")

    def see(self, rows: Ints, variances: Floats, intervals_a_day: float) -> None:
        """A variance of NaN is passed over."""
        _see(self.levels, rows, np.ascontiguousarray(variances), intervals_a_day)

    def rescale(self, row: int, ratio: float) -> None:
        for name in "now", "recent", "usual":
            self.levels[row][name] *= ratio

    def surge(self, row: int) -> float | None:
        """Volatility over its usual value at this time of day."""
        level = self.levels[row]
        return surge_of(level) if level["count"] else None


@shared_with_python
def surge_of(level: StructRow) -> float:
    return math.sqrt(level["now"] / level["usual"])


@shared_with_python
def gap_factor(level: StructRow, follows_level: bool) -> float:
    """What a gap's learned variance is multiplied by, before the filter's variance.

    Forecasts scale a gap by the present variance, but in some models it follows the recent level.
    """
    return float(level["recent"] / level["now"]) if follows_level and level["count"] else 1.0


@kernel
def _see(levels: StructArray, rows: Ints, variances: Floats, intervals_a_day: float) -> None:
    for i, row in enumerate(rows):
        level = levels[row]
        variance = variances[i]
        if math.isnan(variance):
            continue
        level.now = variance
        level.count += 1
        if level.count == 1:
            level.recent = variance
            level.usual = variance
        recent_span = min(level.count, _RECENT_DAYS * intervals_a_day)
        usual_span = min(level.count, max(_USUAL_DAYS * intervals_a_day, 60))
        level.recent *= (variance / level.recent) ** (1 / recent_span)
        level.usual *= (variance / level.usual) ** (1 / usual_span)
