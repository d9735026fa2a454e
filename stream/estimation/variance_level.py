"""Slow averages of the filtered variance, freed of the time of day."""

import math

_RECENT_DAYS = 3
_USUAL_DAYS = 30


class VarianceLevel:
    """Geometric means, so that one wild interval does not set them."""

    def __init__(self) -> None:
        self.now = math.nan
        self.recent = math.nan
        self.usual = math.nan
        self.count = 0

    def see(self, variance: float, intervals_a_day: float) -> None:
        self.now = variance
        self.count += 1
        if self.count == 1:
            self.recent = variance
            self.usual = variance
        recent_span = min(self.count, _RECENT_DAYS * intervals_a_day)
        usual_span = min(self.count, max(_USUAL_DAYS * intervals_a_day, 60))
        self.recent *= (variance / self.recent) ** (1 / recent_span)
        self.usual *= (variance / self.usual) ** (1 / usual_span)

    def rescale(self, ratio: float) -> None:
        self.now *= ratio
        self.recent *= ratio
        self.usual *= ratio

    def surge(self) -> float | None:
        """Volatility over its usual value at this time of day."""
        return math.sqrt(self.now / self.usual) if self.count else None
