"""One symbol's open intervals: ticks go in, and closed intervals of grid prices come out."""

import copy
import logging
import math
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from volmon.consumers.decoding.conditions import to_bits
from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.stream.intake.admit import StopReason, admit
from volmon.stream.intake.dtypes import CELL, CURRENT, DROP_LOG, NEXT, RULES, STATE, TICK, Drop
from volmon.stream.intake.duplicates import ID_SLOTS
from volmon.stream.intake.leaps import end_leap
from volmon.stream.intake.rows import close_row, drop_all_doubted, open_row
from volmon.stream.settings.sections import Adjustment, CleaningSettings
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import MINUTE_NS, SECOND_NS

log = logging.getLogger(__name__)

_CELL_SECONDS = (1, 2, 3, 5, 6, 10, 15, 20, 30)
_NO_IDS = np.zeros((2, 0), np.int64)
_NO_TICKS = np.zeros(0, TICK)


class ClosedInterval(NamedTuple):
    interval: Interval
    ticks: int
    trades: int  # the ticks that did more than repeat the last price
    # (cells + 1,) the log price at the start, then the last in each cell; NaN without a tick.
    log_prices: Floats
    previous_price: float  # the last one of earlier intervals, or NaN
    first_price: float
    last_price: float
    moved: bool  # some price differs from the one before it
    shifted: bool  # some price is over five times, or under a fifth of, the one before it
    variance: float  # realized, if it came with the ticks, else 0
    skipped: int  # intervals that passed unpublished before this one


class Dropped(NamedTuple):
    reason: str
    ts_ns: int
    price: float


class HeldPrice(NamedTuple):
    """A price that has held beyond the band. `ts_ns` is when it had held for long enough."""

    ts_ns: int
    price: float


class Resumed(NamedTuple):
    """The current interval is one that does not follow a closed one."""


GridEvent = ClosedInterval | Dropped | HeldPrice | Resumed


def cell_length_ns(interval_ns: int) -> int:
    """The finest grid: a second, or coarser for long intervals, which bounds a symbol's memory."""
    for seconds in _CELL_SECONDS:
        if interval_ns % (seconds * SECOND_NS) == 0 and interval_ns <= 600 * seconds * SECOND_NS:
            return seconds * SECOND_NS
    return math.gcd(interval_ns, MINUTE_NS)


class Intake:
    """What the grids of all symbols share: the schedule, the rules and the count of drops."""

    def __init__(self, schedule: Schedule, lateness_ns: int, cleaning: CleaningSettings) -> None:
        self.schedule = schedule
        self.lateness_ns = lateness_ns
        self.joins_unscheduled = cleaning.unscheduled_sessions
        self.judges_prices = cleaning.bad_prints
        self._unscheduled: set[date] = set()
        self._traded_edges: set[str] = set()  # "open" and "close", once an interval there has ticks
        self.cell_ns = cell_length_ns(schedule.interval_ns)
        self.rules = np.zeros(1, RULES)
        self.rules["interval_ns"] = schedule.interval_ns
        self.rules["cell_ns"] = self.cell_ns
        self.rules["lateness_ns"] = lateness_ns
        self.rules["dropped_conditions"] = to_bits(cleaning.drop_conditions)
        self.rules["takes_median"] = cleaning.equal_stamps == "median"
        self.rules["judges_prices"] = cleaning.bad_prints
        self.drop_log = np.zeros(1, DROP_LOG)
        self._report_count = self.drop_log["length"]
        self._markets = {schedule: self}

    def on(self, schedule: Schedule) -> "Intake":
        """The intake of another market, which has the same rules and counts its drops here."""
        if schedule not in self._markets:
            self._markets[schedule] = copy.copy(self)
            self._markets[schedule].schedule = schedule
        return self._markets[schedule]

    def counts(self) -> dict[str, int]:
        counts = self.drop_log["counts"][0].tolist()
        return {reason.name.lower(): counts[reason] for reason in Drop if counts[reason]}

    @property
    def last_outside_ns(self) -> int:
        """The stamp of the last tick outside trading hours."""
        return int(self.drop_log["outside_ts"].item())

    def note_unscheduled(self, day: date) -> None:
        if day not in self._unscheduled:
            self._unscheduled.add(day)
            log.info("The calendar has no session on %s, but prices move: it is monitored.", day)

    def note_traded(self, interval: Interval) -> None:
        if interval.position == 0:
            self._traded_edges.add("open")
        if interval.ends_day:
            self._traded_edges.add("close")

    def warnings(self, ticks: int) -> list[str]:
        """What the drops among so many ticks suggest."""
        counts = self.counts()
        warnings = [text for schedule in self._markets for text in schedule.calendar.warnings]
        # Extended hours surround whole sessions. A wrong zone leaves one of their ends empty.
        is_extended = len(self._traded_edges) == 2 and self.drop_log["at_night"] < ticks / 20
        if counts.get("outside_hours", 0) > ticks / 2 and not is_extended:
            warnings.append(
                "Most ticks fall outside trading hours: the time zone or the calendar is"
                " probably wrong."
            )
        if days := ", ".join(map(str, sorted(self._unscheduled)[-10:])):
            warnings.append(f"Prices moved on days that the calendar closes, which count: {days}.")
        if counts.get("late", 0) > ticks / 100:
            warnings.append("Many ticks came late: give --sort for a file, or raise `lateness`.")
        return warnings

    def take_reports(self) -> list[Dropped]:
        length = self._report_count.item()
        if not length:
            return []
        self._report_count[0] = 0
        columns = (self.drop_log[name][0, :length].tolist() for name in ("reasons", "ts", "prices"))
        return [
            Dropped(Drop(reason).name.lower(), ts, price)
            for reason, ts, price in zip(*columns, strict=True)
        ]


class Grid:
    """Closes an interval once the symbol's own newest tick is past its end by the lateness.

    After a whole trading day without ticks the symbol sleeps, and intervals pass unpublished.
    """

    def __init__(self, intake: Intake, adjustments: tuple[Adjustment, ...] = ()) -> None:
        self._intake = intake
        self._adjustments = adjustments
        self.state = np.zeros(1, STATE)
        self.state["anchor"] = np.nan
        self.state["band_high"] = np.inf
        self.cells = np.zeros((2, intake.schedule.interval_ns // intake.cell_ns + 1), CELL)
        self.seen_ids = _NO_IDS
        self.current: Interval | None = None
        self.empty_run = 0
        self.skipped = 0

    @property
    def newest_ns(self) -> int:
        """The latest time that this symbol's ticks vouch for."""
        return int(self.state["newest"].item())

    @property
    def anchor(self) -> float:
        """The last price of the closed intervals, or NaN."""
        return float(self.state["anchor"].item())

    @property
    def has_traded(self) -> bool:
        """Whether the current interval has had a trade."""
        return bool(self.state["trades"].item(CURRENT))

    @property
    def opening_price(self) -> float:
        """What the caller has noted as the current interval's first price, or 0."""
        return float(self.state["opening_price"].item())

    @opening_price.setter
    def opening_price(self, price: float) -> None:
        self.state["opening_price"] = price

    def set_band(self, low: float, high: float) -> None:
        """Ask for a `HeldPrice` once prices have held below `low` or above `high`."""
        self.state["band_low"] = low
        self.state["band_high"] = high

    def take(self, ticks: StructArray, has_ids: bool, now_ns: int) -> Iterator[GridEvent]:
        """Admit ticks, and yield what follows from them. Each event is before the next tick."""
        intake = self._intake
        if has_ids and not self.seen_ids.size:
            self.seen_ids = np.zeros((2, ID_SLOTS), np.int64)
        position = 0
        while True:
            position, stop, ts_ns, price = admit(
                self.state,
                self.cells,
                self.seen_ids,
                intake.drop_log,
                intake.rules,
                ticks,
                position,
                now_ns,
            )
            yield from intake.take_reports()
            if stop == StopReason.ALL_TAKEN:
                return
            if stop == StopReason.PRICE_HELD:
                yield HeldPrice(ts_ns, price)
            elif stop == StopReason.MARKET_SEEMS_OPEN:
                self._join_unscheduled(ts_ns)
                yield Resumed()
            elif self.current is None or self._is_asleep(self.current):
                self._wake(ts_ns)
                yield Resumed()
            else:
                yield self.close(self.current)

    def ended_before(self, watermark_ns: int) -> Interval | None:
        """The current interval, if it ends before this time and the symbol is awake."""
        current = self.current
        has_ended = current and current.end_ns < watermark_ns and not self._is_asleep(current)
        return current if has_ended else None

    def flush(self, watermark_ns: int) -> Iterator[GridEvent]:
        """Expect no more ticks before a time: close the intervals that hold some."""
        end_leap(self.state, self._intake.drop_log)
        yield from self.take(_NO_TICKS, False, 0)
        while self.current and self.current.end_ns < watermark_ns and self._holds_prices():
            yield self.close(self.current)

    def peek(self, current: Interval) -> Floats | None:
        """The log prices that it would close with now, from the last price before it."""
        log_prices = self._empty_log_prices(current)
        ticks, _, previous, *_ = close_row(
            self.state.copy(), self.cells.copy(), self._intake.cell_ns, log_prices
        )
        if not (ticks and previous > 0) or current.gap:
            return None
        log_prices[0] = math.log(previous)
        return log_prices

    def give_up_doubts(self) -> list[Dropped]:
        """At the end of the input, nothing can bear out a price in doubt."""
        drop_all_doubted(self.state, self._intake.drop_log)
        return self._intake.take_reports()

    def _holds_prices(self) -> bool:
        """Whether an open interval has any, if only in doubt."""
        return bool(self.state["ticks"].any() or self.state["trades"].any())

    def _is_asleep(self, current: Interval) -> bool:
        if self._holds_prices():
            return False
        patience = max(self._intake.schedule.intervals_a_day(current.day), 5)
        return self.empty_run >= patience or math.isnan(self.anchor)

    def _join_unscheduled(self, ts_ns: int) -> None:
        """Calendars miss special sessions and moved holidays. All since the close is one gap."""
        intake = self._intake
        current = self.current
        interval = intake.schedule.unscheduled_at(ts_ns) if intake.joins_unscheduled else None
        if not (interval and current and current.gap == Gap.NIGHT) or self.state["ticks"].any():
            return
        if not any(interval.day < each.date <= current.day for each in self._adjustments):
            intake.note_unscheduled(interval.day)
            self.state["closed_until"] = max(
                self.state["closed_until"].item(), interval.start_ns - 1
            )
            self._open(interval._replace(gap=Gap.NIGHT))

    def _wake(self, ts_ns: int) -> None:
        """Open the interval of a tick that ends a sleep, and count those that passed."""
        schedule = self._intake.schedule
        interval = schedule.interval_at(ts_ns - self._intake.lateness_ns)
        while schedule.following(interval).end_ns < ts_ns:
            interval = schedule.following(interval)
        if self.current:
            a_day = schedule.intervals_a_year(interval.day) / 365
            passed = (interval.day - self.current.day).days * a_day
            self.skipped += max(round(passed) + interval.position - self.current.position, 1)
        closed_ns = self.state["closed_until"].item()
        while interval.start_ns < closed_ns:  # Only after a change of the interval's length.
            interval = schedule.following(interval)
        earliest_ns = min(interval.start_ns, ts_ns - self._intake.lateness_ns)
        self.state["closed_until"] = max(closed_ns, earliest_ns - (interval.gap != Gap.NONE))
        self._open(interval)

    def _empty_log_prices(self, interval: Interval) -> Floats:
        cell_count = -((interval.start_ns - interval.end_ns) // self._intake.cell_ns)
        return np.empty(min(cell_count + 1, self.cells.shape[1]))

    def close(self, interval: Interval) -> ClosedInterval:
        """`interval` is the current one."""
        log_prices = self._empty_log_prices(interval)
        ticks, trades, previous, first, last, moved, shifted, variance = close_row(
            self.state, self.cells, self._intake.cell_ns, log_prices
        )
        closed = ClosedInterval(
            interval=interval,
            ticks=ticks,
            trades=trades,
            log_prices=log_prices,
            previous_price=previous,
            first_price=first,
            last_price=last,
            moved=moved,
            shifted=shifted and self._intake.judges_prices,
            variance=variance,
            skipped=self.skipped,
        )
        self.empty_run = 0 if closed.ticks else self.empty_run + 1
        self.skipped = 0
        if closed.ticks:
            self._intake.note_traded(interval)
        following = self._intake.schedule.following(interval)
        if following.gap == Gap.NIGHT and self.seen_ids.size:
            self.seen_ids[:] = 0  # Venues number each day's trades afresh.
            self.state["ids"] = 0
        self._open(following)
        return closed

    def _adjust(self, adjustment: Adjustment, start_ns: int) -> None:
        """Restate the last price, so that the next return leaves the adjustment out."""
        state = self.state
        scale = adjustment.scale(state["anchor"].item())
        state["anchor"] *= scale
        if state["price_ts"].item() <= start_ns:
            state["price"] *= scale

    def _open(self, interval: Interval) -> None:
        for adjustment in self._adjustments:
            if self.current and self.current.day < adjustment.date <= interval.day:
                self._adjust(adjustment, interval.start_ns)
        self.current = interval
        following = self._intake.schedule.following(interval)
        for row, opened in (CURRENT, interval), (NEXT, following):
            open_row(self.state, row, opened.start_ns, opened.end_ns, opened.gap != Gap.NONE)
