"""The recent past, for the page: each symbol's last intervals, and the last alerts."""

import math
from collections import deque
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.stream.messages import Alert, Risk, Volatility

# A symbol keeps a week of five-minute intervals, or less if there are so many that all would have
# more rows than ALL_INTERVALS.
MOST_INTERVALS = 2016
FEWEST_INTERVALS = 288
ALL_INTERVALS = 3_000_000
ALERTS = 200
MARKS = 50  # alerts of one symbol that would page
FIELDS = (
    "price",
    "log_return",
    "volatility",
    "volatility_low",
    "volatility_high",
    "rv",
    "dpm",
    "volatility_level",
    "overnight_return",
)
COLUMNS = ("end", *FIELDS, "breaches", "var")

_END = COLUMNS.index("end")
_VAR = COLUMNS.index("var")
_SPARE_ROWS = 32
_FIELDS_OF = attrgetter(*FIELDS)


class _Past(NamedTuple):
    table: Floats
    filled: int
    last_end: float


_NO_ROWS = _Past(np.empty((0, len(COLUMNS))), 0, -math.inf)


class History:
    """One thread writes. A reader may miss the row being written, but never sees a torn one.

    An interval and its forecast may come in either order, as they do from two topics.
    """

    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=ALERTS)
        self._rows: dict[str, _Past] = {}
        self._early: dict[str, dict[float, float]] = {}  # VaR by the end of its interval
        self._marks: dict[str, deque[Alert]] = {}

    def add(self, interval: Volatility) -> None:
        """`breaches` is kept as the highest confidence that was breached, or 0."""
        table, count, last_end = self._rows.get(interval.symbol, _NO_ROWS)
        end = interval.end.timestamp()
        if end <= last_end:
            return
        if count == len(table):
            kept = table[-self._capacity :]
            count = len(kept)
            table = np.vstack([kept, np.empty((_SPARE_ROWS, len(COLUMNS)))])
        breaches = None if interval.breaches is None else max(interval.breaches, default=0.0)
        var = self._early.get(interval.symbol, {}).pop(end, None)
        table[count] = (end, *_FIELDS_OF(interval), breaches, var)
        self._rows[interval.symbol] = _Past(table, count + 1, end)

    def add_forecast(self, forecast: Risk) -> None:
        """Keep the largest VaR of a forecast for one interval."""
        var = max(level.var for level in forecast.levels)
        end = forecast.end.timestamp()
        table, count, last_end = self._rows.get(forecast.symbol, _NO_ROWS)
        if end <= last_end:
            row = table[:count, _END].searchsorted(end)
            if table[row, _END] == end:
                table[row, _VAR] = var
            return
        early = self._early.setdefault(forecast.symbol, {})
        early[end] = var
        if len(early) > self._capacity:
            del early[next(iter(early))]

    def add_alert(self, alert: Alert) -> None:
        self.alerts.append(alert)
        if alert.state == "firing" and alert.severity != "info":
            self._marks.setdefault(alert.symbol, deque(maxlen=MARKS)).append(alert)

    def forget(self, symbol: str) -> None:
        for table in self._rows, self._early, self._marks:
            table.pop(symbol, None)

    def of(self, symbol: str) -> dict[str, list[float]] | None:
        """A column for each of COLUMNS, oldest first, with NaN where unknown."""
        rows = self._table(symbol)
        return dict(zip(COLUMNS, rows.T.tolist(), strict=True)) if len(rows) else None

    def marks(self, symbol: str) -> list[Alert]:
        return list(self._marks[symbol].copy()) if symbol in self._marks else []

    def returns(self, symbol: str) -> tuple[Floats, Floats]:
        """The ends of the intervals that were judged, and their returns over their VaR."""
        rows = self._table(symbol)
        rows = rows[np.isfinite(rows[:, COLUMNS.index("breaches")]) & (rows[:, _VAR] > 0)]
        return rows[:, _END], rows[:, COLUMNS.index("log_return")] / rows[:, _VAR]

    @property
    def _capacity(self) -> int:
        return min(max(ALL_INTERVALS // max(len(self._rows), 1), FEWEST_INTERVALS), MOST_INTERVALS)

    def _table(self, symbol: str) -> Floats:
        table, count, _ = self._rows.get(symbol, _NO_ROWS)
        return table[:count][-self._capacity :]
