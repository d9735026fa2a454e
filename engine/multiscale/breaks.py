"""Notices when volatility has left its level for good, as when a currency's peg is abandoned.

The model's level barely moves, so it would read such a break as a burst that must soon fade. Two
cumulative sums (Page 1954) add up how far each interval's h lies above or below the slowest states,
beyond an allowance. When one passes its threshold, the data before its run no longer apply.
"""

from dataclasses import dataclass

_ALLOWANCE = 1.5  # in log variance: about twice the volatility
_LARGEST_SURPRISE = 6.0  # so that no few bad prices make a break
# Calm spells such as holidays are common, and a VaR that falls late is the safer error.
_RISE_THRESHOLD = 40.0
_FALL_THRESHOLD = 120.0


@dataclass(slots=True)
class BreakDetector:
    """Each sum, and the rows that have passed since it left zero."""

    rise: float = 0.0
    rise_rows: int = 0
    fall: float = 0.0
    fall_rows: int = 0

    def see(self, surprise: float, weight: float) -> int:
        """Add a row. Returns the number of rows since a break, or 0 if there is none.

        `weight` is 1 for an interval of five minutes or more, and 0 for a row without data.
        """
        surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
        self.rise = max(self.rise + weight * (surprise - _ALLOWANCE), 0.0)
        self.fall = max(self.fall - weight * (surprise + _ALLOWANCE), 0.0)
        self.rise_rows = self.rise_rows + 1 if self.rise else 0
        self.fall_rows = self.fall_rows + 1 if self.fall else 0
        if self.rise > _RISE_THRESHOLD:
            return self.rise_rows
        return self.fall_rows if self.fall > _FALL_THRESHOLD else 0
