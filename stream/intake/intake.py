"""One market's intake: many symbols' ticks go in, and their closed intervals come out together."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from functools import reduce
from typing import NamedTuple

import numpy as np

from volmon.consumers.decoding.conditions import to_bits
from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.engine.numerics.parallel import in_parallel
from volmon.stream.intake.admit import StopReason, admit_all
from volmon.stream.intake.closing import CLOSED, ClosedIntervals, close_intervals, drop_all_doubted
from volmon.stream.intake.drops import DropCounts
from volmon.stream.intake.dtypes import DROP_LOG, RULES, TICK, TURN, Drop
from volmon.stream.intake.grid import Grid, Grids
from volmon.stream.intake.leaps import end_leaps
from volmon.stream.settings.sections import Adjustment, CleaningSettings
from volmon.stream.timing.schedule import Interval, Schedule

log = logging.getLogger(__name__)

_NO_TICKS = np.zeros(0, TICK)
_TICK_US = 0.08
_LARGEST_BATCH = 512  # symbols that close together. Their prices then stay in the cache.


class Dropped(NamedTuple):
    row: int
    reason: str
    ts_ns: int
    price: float


class HeldPrice(NamedTuple):
    """A price that has held beyond the band. `ts_ns` is when it had held for long enough."""

    row: int
    ts_ns: int
    price: float


class Resumed(NamedTuple):
    """The symbol's current interval is one that does not follow a closed one."""

    row: int


GridEvent = ClosedIntervals | Dropped | HeldPrice | Resumed


def new_turns(
    rows: Sequence[int] | Ints, starts: Ints | int = 0, ends: Ints | int = 0
) -> StructArray:
    """A TURN for each of these symbols, whose ticks run from `starts` to `ends`."""
    turns = np.zeros(len(rows), TURN)
    turns["row"] = rows
    turns["position"] = starts
    turns["end"] = ends
    return turns


class Intake:
    """Closes a symbol's interval once its own newest tick is past the end by the lateness."""

    def __init__(self, schedule: Schedule, lateness_ns: int, cleaning: CleaningSettings) -> None:
        self.schedule = schedule
        self.table = Grids(schedule, lateness_ns)
        self.grids: dict[int, Grid] = {}  # by row
        self.judges_prices = cleaning.bad_prints
        self.unscheduled: set[date] = set()
        self._joins_unscheduled = cleaning.unscheduled_sessions
        self._traded_edges: set[str] = set()  # "open" and "close", once an interval there has ticks
        self._rules = np.zeros(1, RULES)
        self._rules["interval_ns"] = schedule.interval_ns
        self._rules["cell_ns"] = self.table.cell_ns
        self._rules["lateness_ns"] = lateness_ns
        self._rules["dropped_conditions"] = to_bits(cleaning.drop_conditions)
        self._rules["takes_median"] = cleaning.equal_stamps == "median"
        self._rules["judges_prices"] = cleaning.bad_prints

    @property
    def has_whole_session(self) -> bool:
        return len(self._traded_edges) == 2

    def add(self, row: int, adjustments: tuple[Adjustment, ...] = ()) -> Grid:
        """Give a new symbol this row, which is the next one or one that is free again."""
        self.table.prepare(row)
        self.grids[row] = Grid(self.table, row, adjustments)
        return self.grids[row]

    def take(
        self, turns: StructArray, ticks: StructArray, now_ns: int, most_closes: int | None = None
    ) -> Iterator[GridEvent]:
        """Admit ticks, and yield what follows. Each event is before its symbol's next tick.

        Past `most_closes`, the turns that may wait are left with ticks untaken.
        """
        table = self.table
        item_us = _TICK_US * len(ticks) / max(len(turns), 1)
        room = np.inf if most_closes is None else most_closes
        places = list(range(len(turns)))
        is_over = turns["is_over"]
        while places:
            columns = table.states, table.cells, table.seen_ids, table.drop_logs
            in_parallel(admit_all, len(turns), item_us, turns, columns, self._rules, ticks, now_ns)
            found = zip(places, turns.take(places).tolist(), strict=True)
            places = []
            due: list[Grid] = []
            for place, (row, _, _, stop, ts_ns, price, has_reports, holds, may_wait, _) in found:
                if has_reports:
                    yield from self._take_reports(row)
                grid = self.grids[row]
                if stop == StopReason.ALL_TAKEN:
                    continue
                if stop == StopReason.PRICE_HELD:
                    yield HeldPrice(row, ts_ns, price)
                elif stop == StopReason.MARKET_SEEMS_OPEN:
                    self._join_unscheduled(grid, ts_ns)
                    yield Resumed(row)
                elif grid.current is None or (not holds and grid.is_asleep(grid.current)):
                    grid.wake(ts_ns)
                    yield Resumed(row)
                elif may_wait and room <= 0:
                    is_over[place] = True
                    continue
                else:
                    room -= 1
                    due.append(grid)
                places.append(place)
            if due:
                yield from self.close(due)

    def close(self, grids: Iterable[Grid]) -> Iterator[ClosedIntervals]:
        """Close the current interval of each. Symbols that have never had a price are left out."""
        for interval, alike in _by_interval(grids):
            rows = np.array([grid.row for grid in alike])
            closed = self._read(interval, rows, self.table.states, self.table.cells, rows)
            self._move_on(alike, closed)
            is_priced = [price > 0 for price in closed.records["last_price"].tolist()]
            if all(is_priced):
                yield closed
            elif any(is_priced):
                yield closed.take(np.array(is_priced))

    def peek(self, grids: Iterable[Grid]) -> Iterator[ClosedIntervals]:
        """What their current intervals would close with now."""
        for interval, alike in _by_interval(grids):
            rows = np.array([grid.row for grid in alike])
            copies = self.table.states[rows], self.table.cells[rows]
            yield self._read(interval, rows, *copies, np.arange(len(rows)))

    def flush(self, grids: Collection[Grid], watermark_ns: int) -> Iterator[GridEvent]:
        """Expect no more ticks before a time: close the intervals that hold some."""
        rows = np.array([grid.row for grid in grids], np.int64)
        end_leaps(self.table.states, self.table.drop_logs, rows)
        yield from self.take(new_turns(rows), _NO_TICKS, 0)
        while grids := [g for g in grids if g.holds_prices and g.ended_before(watermark_ns)]:
            yield from self.close(grids)

    def give_up_doubts(self) -> Iterator[Dropped]:
        """At the end of the input, nothing can bear out a price in doubt."""
        rows = np.array(list(self.grids), np.int64)
        drop_all_doubted(self.table.states, self.table.drop_logs, rows)
        for row in np.flatnonzero(self.table.drop_logs["length"]).tolist():
            yield from self._take_reports(row)

    def _read(
        self, interval: Interval, rows: Ints, states: StructArray, cells: StructArray, places: Ints
    ) -> ClosedIntervals:
        """Close the symbols of `rows`, which have these `places` in `states` and `cells`."""
        records = np.zeros(len(rows), CLOSED)
        prices = np.empty((len(rows), self.table.cell_count(interval)))
        close_intervals(states, cells, places, self.table.cell_ns, records, prices)
        return ClosedIntervals.of(interval, rows, records, prices, self.judges_prices)

    def _move_on(self, grids: list[Grid], closed: ClosedIntervals) -> None:
        interval = closed.interval
        following = self.schedule.following(interval)
        counts = closed.records["ticks"].tolist()
        for place, grid in enumerate(grids):
            grid.empty_run = 0 if counts[place] else grid.empty_run + 1
            if grid.skipped:
                closed.records["skipped"][place] = grid.skipped
                grid.skipped = 0
            grid.move_on(following)
        self.table.open(closed.rows, following)
        if following.gap == Gap.NIGHT:  # Venues number each day's trades afresh.
            self.table.seen_ids[closed.rows[self.table.states["ids"][closed.rows] > 0]] = 0
            self.table.states["ids"][closed.rows] = 0
        if interval.position == 0 and any(counts):
            self._traded_edges.add("open")
        if interval.ends_day and any(counts):
            self._traded_edges.add("close")

    def _join_unscheduled(self, grid: Grid, ts_ns: int) -> None:
        interval = grid.join_unscheduled(ts_ns) if self._joins_unscheduled else None
        if interval and interval.day not in self.unscheduled:
            self.unscheduled.add(interval.day)
            log.info(
                "The calendar has no session on %s, but prices move: it is monitored.", interval.day
            )

    def _take_reports(self, row: int) -> list[Dropped]:
        own = self.table.drop_logs[row]
        columns = [own[name][: own["length"]].tolist() for name in ("reasons", "ts", "prices")]
        own["length"] = 0
        return [
            Dropped(row, Drop(reason).name.lower(), ts, price)
            for reason, ts, price in zip(*columns, strict=True)
        ]


def all_drops(intakes: Iterable[Intake]) -> DropCounts:
    none = DropCounts.of(np.zeros(0, DROP_LOG))
    return reduce(DropCounts.plus, (each.table.drops for each in intakes), none)


def warnings_of(intakes: Collection[Intake], ticks: int) -> list[str]:
    """What the calendars, and the drops among so many ticks, suggest."""
    calendars = dict.fromkeys(text for each in intakes for text in each.schedule.calendar.warnings)
    has_whole_session = any(each.has_whole_session for each in intakes)
    unscheduled = {day for each in intakes for day in each.unscheduled}
    return [*calendars, *all_drops(intakes).warnings(ticks, has_whole_session, unscheduled)]


def _by_interval(grids: Iterable[Grid]) -> Iterator[tuple[Interval, list[Grid]]]:
    groups: dict[Interval, list[Grid]] = {}
    for grid in grids:
        if grid.current:
            groups.setdefault(grid.current, []).append(grid)
    for interval in sorted(groups):
        for first in range(0, len(groups[interval]), _LARGEST_BATCH):
            yield interval, groups[interval][first : first + _LARGEST_BATCH]
