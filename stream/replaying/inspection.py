"""What the monitor would make of some ticks, short of running its models."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from volmon.consumers.batch import TickBatch
from volmon.engine.numerics.arrays import StructRow
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.intake.grouping import by_symbol
from volmon.stream.intake.intake import (
    Dropped,
    GridEvent,
    Intake,
    all_drops,
    new_turns,
    warnings_of,
)
from volmon.stream.intake.splits import likely_split
from volmon.stream.settings.schedule import Schedules
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import duration_ns, to_datetime

_END_OF_TIME_NS = 2**63 - 1


@dataclass
class SymbolSummary:
    intake: Intake
    row: int
    ticks: int = 0
    kept: int = 0
    intervals: int = 0
    start_ns: int = 0  # of the first interval with a price
    end_ns: int = 0
    low: float = math.inf  # of the intervals' closing prices
    high: float = 0.0
    seconds: float = 0.0  # in those intervals
    day: date | None = None


class Inspection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._schedules = Schedules(settings)
        self._intakes: dict[Schedule, Intake] = {}
        self._names: dict[tuple[Intake, int], str] = {}  # by intake and row
        self._refused: Counter[str] = Counter()
        self._splits: list[str] = []
        self.symbols: dict[str, SymbolSummary] = {}
        self.examples: dict[str, str] = {}  # the first drop for each reason

    @property
    def dropped(self) -> Counter[str]:
        return Counter(all_drops(self._intakes.values()).by_reason()) + self._refused

    @property
    def warnings(self) -> list[str]:
        ticks = sum(symbol.ticks for symbol in self.symbols.values())
        return [*warnings_of(self._intakes.values(), ticks), *self._splits]

    def take(self, batch: TickBatch) -> None:
        for reason, source, payload in batch.refusals:
            self._refused[reason] += 1
            self.examples.setdefault(reason, f"{source}: {payload}")
        ticks, bounds = by_symbol(batch)
        codes: dict[Intake, list[int]] = {}
        for code, count in enumerate(np.diff(bounds).tolist()):
            name = batch.symbols[code]
            if name not in self.symbols and len(self.symbols) >= self._settings.limits.symbols:
                self._refused["too_many_symbols"] += count
            elif count:
                symbol = self.symbols.get(name) or self._add(name)
                symbol.ticks += count
                codes.setdefault(symbol.intake, []).append(code)
        for intake, own in codes.items():
            if batch.ids is not None:
                intake.table.expect_ids()
            rows = [self.symbols[batch.symbols[code]].row for code in own]
            turns = new_turns(rows, bounds[:-1][own], bounds[1:][own])
            self._note(intake, intake.take(turns, ticks, 0))

    def finish(self) -> None:
        for intake in self._intakes.values():
            self._note(intake, intake.flush(intake.grids.values(), _END_OF_TIME_NS))
            self._note(intake, intake.give_up_doubts())

    def _add(self, name: str) -> SymbolSummary:
        settings = self._settings
        schedule = self._schedules.of(name)
        if schedule not in self._intakes:
            lateness_ns = duration_ns(settings.lateness)
            self._intakes[schedule] = Intake(schedule, lateness_ns, settings.cleaning)
        intake = self._intakes[schedule]
        row = intake.add(len(intake.grids), settings.adjusting(name)).row
        self._names[intake, row] = name
        self.symbols[name] = SymbolSummary(intake, row)
        return self.symbols[name]

    def _note(self, intake: Intake, events: Iterable[GridEvent]) -> None:
        for event in events:
            if isinstance(event, Dropped):
                name = self._names[intake, event.row]
                at = f"{to_datetime(event.ts_ns):%Y-%m-%d %H:%M:%S}"
                self.examples.setdefault(event.reason, f"{name} at {at} UTC: {event.price:g}")
            elif isinstance(event, ClosedIntervals):
                for row, closed in zip(event.rows.tolist(), event.records, strict=True):
                    if closed["ticks"]:
                        self._count(self._names[intake, row], event.interval, closed)

    def _count(self, name: str, interval: Interval, closed: StructRow) -> None:
        symbol = self.symbols[name]
        if symbol.day and interval.day != symbol.day:
            self._look_for_split(name, interval, closed)
        symbol.kept += int(closed["ticks"])
        symbol.intervals += 1
        symbol.start_ns = symbol.start_ns or interval.start_ns
        symbol.end_ns = interval.end_ns
        symbol.low = min(symbol.low, float(closed["last_price"]))
        symbol.high = max(symbol.high, float(closed["last_price"]))
        symbol.seconds += (interval.end_ns - interval.start_ns) / 1e9
        symbol.day = interval.day

    def _look_for_split(self, name: str, interval: Interval, closed: StructRow) -> None:
        gap = math.log(closed["first_price"] / closed["previous_price"])
        if (split := likely_split(gap)) and len(self._splits) < 20:
            self._splits.append(
                f"{name} moves by {math.expm1(gap):+.0%} as {interval.day} begins. If that"
                f" is a split, declare it in [[adjustments]],"
                f" with split = {split.new / split.old:g}."
            )
