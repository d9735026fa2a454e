"""One symbol's open intervals: its row of the intake's arrays, and where its calendar stands."""

import math

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.engine.numerics.table import SeriesTable
from volmon.stream.intake.admit import holds_prices
from volmon.stream.intake.closing import open_intervals
from volmon.stream.intake.drops import DropCounts
from volmon.stream.intake.dtypes import CELL, CURRENT, DROP_LOG, STATE
from volmon.stream.intake.duplicates import ID_SLOTS
from volmon.stream.settings.sections import Adjustment
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import MINUTE_NS, SECOND_NS

_CELL_SECONDS = (1, 2, 3, 5, 6, 10, 15, 20, 30)


def cell_length_ns(interval_ns: int) -> int:
    """The finest grid: a second, or coarser for long intervals, which bounds a symbol's memory."""
    for seconds in _CELL_SECONDS:
        if interval_ns % (seconds * SECOND_NS) == 0 and interval_ns <= 600 * seconds * SECOND_NS:
            return seconds * SECOND_NS
    return math.gcd(interval_ns, MINUTE_NS)


class Grids(SeriesTable):
    """The open intervals of one market's symbols."""

    def __init__(self, schedule: Schedule, lateness_ns: int) -> None:
        self.schedule = schedule
        self.lateness_ns = lateness_ns
        self.cell_ns = cell_length_ns(schedule.interval_ns)
        self.states = np.zeros(1, STATE)
        self.states["anchor"] = np.nan
        self.states["band_high"] = np.inf
        self.cells = np.zeros((1, 2, schedule.interval_ns // self.cell_ns + 1), CELL)
        self.seen_ids = np.zeros((1, 2, 0), np.int64)
        self.drop_logs = np.zeros(1, DROP_LOG)
        self._earlier_drops = DropCounts.of(self.drop_logs)  # of symbols whose rows were reused
        self._declare("states", "cells", "seen_ids", "drop_logs")

    @property
    def drops(self) -> DropCounts:
        return self._earlier_drops.plus(DropCounts.of(self.drop_logs))

    def reset(self, row: int) -> None:
        if (own := self.drop_logs[row : row + 1])["counts"].any():
            self._earlier_drops = self._earlier_drops.plus(DropCounts.of(own))
        super().reset(row)

    def expect_ids(self) -> None:
        self._widen("seen_ids", ID_SLOTS)

    def cell_count(self, interval: Interval) -> int:
        """With the cell of its start."""
        cells = -((interval.start_ns - interval.end_ns) // self.cell_ns)
        return int(min(cells + 1, self.cells.shape[2]))

    def open(self, rows: Ints, interval: Interval) -> None:
        both = interval, self.schedule.following(interval)
        bounds = tuple((each.start_ns, each.end_ns, int(each.gap != Gap.NONE)) for each in both)
        open_intervals(self.states, rows, bounds)


class Grid:
    """After a whole trading day without ticks a symbol sleeps, and intervals pass unpublished."""

    __slots__ = ("adjustments", "current", "empty_run", "row", "skipped", "table")

    def __init__(self, table: Grids, row: int, adjustments: tuple[Adjustment, ...] = ()) -> None:
        self.table = table
        self.row = row
        self.adjustments = adjustments
        self.current: Interval | None = None
        self.empty_run = 0
        self.skipped = 0

    @property
    def state(self) -> StructArray:
        """(1,) of STATE."""
        return self.table.states[self.row : self.row + 1]

    @property
    def newest_ns(self) -> int:
        """The latest time that this symbol's ticks vouch for."""
        return int(self.table.states[self.row]["newest"])

    @property
    def anchor(self) -> float:
        """The last price of the closed intervals, or NaN."""
        return float(self.table.states[self.row]["anchor"])

    @property
    def has_traded(self) -> bool:
        """Whether the current interval has had a trade."""
        return bool(self.state["trades"].item(CURRENT))

    @property
    def holds_prices(self) -> bool:
        return holds_prices(self.table.states[self.row])

    @property
    def opening_price(self) -> float:
        """What the caller has noted as the current interval's first price, or 0."""
        return float(self.table.states[self.row]["opening_price"])

    @opening_price.setter
    def opening_price(self, price: float) -> None:
        self.table.states[self.row]["opening_price"] = price

    def set_band(self, low: float, high: float) -> None:
        """Ask for a `HeldPrice` once prices have held below `low` or above `high`."""
        state = self.table.states[self.row]
        state["band_low"] = low
        state["band_high"] = high

    def ended_before(self, watermark_ns: int) -> Interval | None:
        """The current interval, if it ends before this time and the symbol is awake."""
        current = self.current
        has_ended = current and current.end_ns < watermark_ns and not self.is_asleep(current)
        return current if has_ended else None

    def is_asleep(self, current: Interval) -> bool:
        if self.holds_prices:
            return False
        patience = max(self.table.schedule.intervals_a_day(current.day), 5)
        return self.empty_run >= patience or math.isnan(self.anchor)

    def wake(self, ts_ns: int) -> None:
        """Open the interval of a tick that ends a sleep, and count those that passed."""
        schedule = self.table.schedule
        lateness_ns = self.table.lateness_ns
        interval = schedule.interval_at(ts_ns - lateness_ns)
        while schedule.following(interval).end_ns < ts_ns:
            interval = schedule.following(interval)
        if self.current:
            a_day = schedule.intervals_a_year(interval.day) / 365
            passed = (interval.day - self.current.day).days * a_day
            self.skipped += max(round(passed) + interval.position - self.current.position, 1)
        closed_ns = self.state["closed_until"].item()
        while interval.start_ns < closed_ns:  # Only after a change of the interval's length.
            interval = schedule.following(interval)
        earliest_ns = min(interval.start_ns, ts_ns - lateness_ns)
        self.state["closed_until"] = max(closed_ns, earliest_ns - (interval.gap != Gap.NONE))
        self._open(interval)

    def join_unscheduled(self, ts_ns: int) -> Interval | None:
        """Calendars miss special sessions and moved holidays. All since the close is one gap.

        Returns the interval that it has opened, if any.
        """
        current = self.current
        interval = self.table.schedule.unscheduled_at(ts_ns)
        if not (interval and current and current.gap == Gap.NIGHT) or self.state["ticks"].any():
            return None
        if any(interval.day < each.date <= current.day for each in self.adjustments):
            return None
        self.state["closed_until"] = max(self.state["closed_until"].item(), interval.start_ns - 1)
        self._open(interval._replace(gap=Gap.NIGHT.value))
        return interval

    def move_on(self, interval: Interval) -> None:
        """Make an interval the current one. The caller opens it in the table."""
        for adjustment in self.adjustments:
            if self.current and self.current.day < adjustment.date <= interval.day:
                self._adjust(adjustment, interval.start_ns)
        self.current = interval

    def _open(self, interval: Interval) -> None:
        self.move_on(interval)
        self.table.open(np.array([self.row]), interval)

    def _adjust(self, adjustment: Adjustment, start_ns: int) -> None:
        """Restate the last price, so that the next return leaves the adjustment out."""
        state = self.state
        scale = adjustment.scale(state["anchor"].item())
        state["anchor"] *= scale
        if state["price_ts"].item() <= start_ns:
            state["price"] *= scale
