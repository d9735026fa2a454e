"""The symbols that close together: those of one market, under one family of models."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import msgspec

from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.stream.alerts.rules import Rule
from volmon.stream.alerts.triggers import Triggers
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.estimation.close import Estimator
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.filtering import WhenDue
from volmon.stream.estimation.result import BatchResults
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.intake.intake import Dropped, GridEvent, HeldPrice, Intake, new_turns
from volmon.stream.messages import Message
from volmon.stream.portfolios.holders import Holders
from volmon.stream.portfolios.records import Holding, to_holding
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import HOUR_NS, duration_ns

# It is told of each close once that is done.
CloseListener = Callable[[Sequence[SymbolMonitor], ClosedIntervals, BatchResults], None]

_END_OF_TIME_NS = 2**63 - 1


class Context(NamedTuple):
    """What all cohorts share."""

    settings: Settings
    executor: Executor
    outside: dict[str, Series]
    holders: Holders
    listeners: list[CloseListener]


class Arrival(NamedTuple):
    """Ticks for some symbols of a cohort."""

    symbols: list[SymbolMonitor]
    ticks: StructArray
    starts: Ints  # each symbol's place in `ticks`
    ends: Ints


class Cohort:
    """`now_ns` is the wall clock, or 0 where there is none."""

    def __init__(self, context: Context, schedule: Schedule, is_multiscale: bool) -> None:
        settings = context.settings
        self._context = context
        self._schedule = schedule
        self.intake = Intake(schedule, duration_ns(settings.lateness), settings.cleaning)
        self.estimator = Estimator(
            settings, schedule, context.executor, context.outside, is_multiscale
        )
        self.triggers = Triggers(len(settings.risk.confidences))
        self.symbols: dict[int, SymbolMonitor] = {}  # by row
        self._free_rows: list[int] = []

    def reserve(self, count: int) -> None:
        """Make room for so many more symbols at once."""
        for table in self.intake.table, self.estimator, self.triggers:
            table.grow(len(self.symbols) + count)

    def add(self, name: str, rules: tuple[Rule, ...]) -> SymbolMonitor:
        row = self._free_rows.pop() if self._free_rows else len(self.symbols)
        grid = self.intake.add(row, self._context.settings.adjusting(name))
        symbol = SymbolMonitor(name, grid, self.estimator, rules)
        self.symbols[row] = symbol
        self.triggers.prepare(row)
        self.triggers.follow(row, symbol.alerts.rules, symbol.model.regime_source is not None)
        return symbol

    def remove(self, symbol: SymbolMonitor) -> None:
        for by_row in self.symbols, self.intake.grids, self.estimator.symbols:
            del by_row[symbol.row]
        self._free_rows.append(symbol.row)

    def follow(self, rules: tuple[Rule, ...]) -> None:
        for row, symbol in self.symbols.items():
            symbol.alerts.follow(rules)
            self.triggers.follow(row, symbol.alerts.rules, symbol.model.regime_source is not None)
            symbol.watch.arm()

    def take(
        self, arrival: Arrival, now_ns: int, most_closes: int | None
    ) -> tuple[list[Message], list[SymbolMonitor]]:
        """Also returns the symbols whose close was put off, with their last ticks waiting."""
        symbols, ticks, starts, ends = arrival
        turns = new_turns([each.row for each in symbols], starts, ends)
        messages = self._publish(self.intake.take(turns, ticks, now_ns, most_closes), now_ns)
        if not now_ns:
            return messages, []
        unfinished = (turns["position"] < ends).nonzero()[0].tolist()
        for place in unfinished:
            symbols[place].early.put_back(ticks[turns[place]["position"] : ends[place]])
        self._follow_clocks(symbols, turns["row"], now_ns)
        return messages, [symbols[place] for place in unfinished]

    def close(self, symbols: Iterable[SymbolMonitor], now_ns: int) -> list[Message]:
        """Close the current interval of each."""
        return self._publish(self.intake.close(each.grid for each in symbols), now_ns)

    def flush(self, symbols: Iterable[SymbolMonitor], now_ns: int) -> list[Message]:
        """Close the intervals that hold ticks, and that are over if there is a clock."""
        watermark_ns = now_ns - self.intake.table.lateness_ns if now_ns else _END_OF_TIME_NS
        grids = [each.grid for each in symbols]
        return self._publish(self.intake.flush(grids, watermark_ns), now_ns)

    def finish(self) -> list[Message]:
        return self.flush(self.symbols.values(), 0) + self._publish(self.intake.give_up_doubts(), 0)

    def recompute(self, closed: ClosedIntervals) -> None:
        """Go through intervals again whose messages and alerts are out already."""
        results = self.estimator.close(closed, WhenDue.LEAVE)
        for place, row in enumerate(closed.rows.tolist()):
            self.symbols[row].latest = [results.volatility[place], *results.risks[place]]

    def _follow_clocks(self, symbols: list[SymbolMonitor], rows: Ints, now_ns: int) -> None:
        """An interval that waits only for late ticks is measured early, once."""
        ended = []
        times_ns = self.intake.table.states["newest"][rows].tolist()
        for symbol, newest_ns in zip(symbols, times_ns, strict=True):
            symbol.see_time(newest_ns, now_ns)
            current = symbol.grid.current
            if not (current and current.end_ns < newest_ns) or len(symbol.early.waiting):
                continue
            if symbol.anticipated_ns != current.end_ns:
                symbol.anticipated_ns = current.end_ns
                ended.append(symbol.grid)
        for open_now in self.intake.peek(ended):
            self.estimator.anticipate(open_now)

    def _publish(self, events: Iterable[GridEvent], now_ns: int) -> list[Message]:
        messages: list[Message] = []
        for event in events:
            if isinstance(event, ClosedIntervals):
                self._close(event, now_ns, messages)
            elif isinstance(event, Dropped):
                messages.append(self.symbols[event.row].reject(event))
            else:
                watch = self.symbols[event.row].watch
                messages += watch.judge(event) if isinstance(event, HeldPrice) else []
                watch.arm()
        return messages

    def _close(self, closed: ClosedIntervals, now_ns: int, messages: list[Message]) -> None:
        """Estimate, set the bands, and add each symbol's messages and alerts."""
        results = self.estimator.close(closed, self._when_due(closed.interval.end_ns, now_ns))
        opened = self._schedule.following(closed.interval)
        self.triggers.set_bands(self.intake.table.states, self.estimator, results, opened)
        symbols = [self.symbols[row] for row in closed.rows.tolist()]
        worth_a_look = self.triggers.screen(results)
        holders = self._context.holders
        for place, symbol in enumerate(symbols):
            symbol.closes += 1
            symbol.latest = [results.volatility[place], *results.risks[place]]
            messages += results.fits.get(place, ())
            messages += symbol.latest
            if worth_a_look[place] or symbol.alerts.episodes:
                messages += symbol.alerts.check(results.of(place))
                if symbol.alerts.episodes:
                    symbol.watch.arm()
            if place in results.daily:
                messages.append(results.daily[place])
            if books := holders.of(symbol.name):
                messages += self._report(results, place, books)
        for listener in self._context.listeners:
            listener(symbols, closed, results)

    def _when_due(self, end_ns: int, now_ns: int) -> WhenDue:
        """Behind a backlog, an interval waits for its refit as it would in a replay."""
        behind_ns = now_ns - end_ns - self.intake.table.lateness_ns
        is_live = now_ns > 0 and behind_ns < min(self._schedule.interval_ns, HOUR_NS)
        return WhenDue.TAKE_IF_READY if is_live else WhenDue.WAIT

    def _report(self, results: BatchResults, place: int, books: Iterable[str]) -> list[Holding]:
        """A report to each portfolio that holds the symbol."""
        batch = results.batch
        forecast = self.estimator.forecaster.last_forecast(batch.rows.item(place))
        times_ns = batch.interval.end_ns, self._schedule.interval_ns
        report = to_holding(results.of(place), *times_ns, batch.log_prices[place], forecast)
        return [msgspec.structs.replace(report, symbol=name) for name in books]
