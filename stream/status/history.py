"""The recent past, for the page: each symbol's last intervals, and the last alerts."""

from collections import deque

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.stream.messages import Alert, Risk, Volatility

INTERVALS = 288
ALERTS = 200
FIELDS = (
    "price",
    "log_return",
    "volatility",
    "volatility_low",
    "volatility_high",
    "rv",
    "dpm",
    "volatility_level",
)
COLUMNS = ("end", *FIELDS, "var")


class History:
    """One thread writes. A reader may miss the row being written, but never sees a torn one."""

    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=ALERTS)
        self.rows: dict[str, tuple[Floats, int]] = {}  # a ring, and the count ever written

    def add(self, interval: Volatility, forecast: Risk | None) -> None:
        """Keep an interval, with the largest VaR of the `forecast` that was made for it."""
        ring, count = self.rows.get(interval.symbol) or (np.empty((INTERVALS + 1, len(COLUMNS))), 0)
        var = max(level.var for level in forecast.levels) if forecast else None
        values = (getattr(interval, name) for name in FIELDS)
        ring[count % len(ring)] = [interval.end.timestamp(), *values, var]
        self.rows[interval.symbol] = ring, count + 1

    def of(self, symbol: str) -> dict[str, list[float]] | None:
        """A column for each of COLUMNS, oldest first, with NaN where unknown."""
        if (found := self.rows.get(symbol)) is None:
            return None
        ring, count = found
        rows = ring[np.arange(max(count - INTERVALS, 0), count) % len(ring)]
        return dict(zip(COLUMNS, rows.T.tolist(), strict=True))
