"""The synchronous core: tick batches and time in, messages out. Transports stay thin around it."""

from collections import Counter
from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from itertools import islice

import numpy as np

from volmon.consumers.batch import PAYLOAD_LENGTH, Refusal, TickBatch
from volmon.consumers.decoding.json import past_limit
from volmon.engine.numerics.arrays import StructArray
from volmon.stream.alerts.compiling import compile_rules
from volmon.stream.alerts.rules import Rule
from volmon.stream.core.clock import ClockCloser
from volmon.stream.core.cohort import Arrival, CloseListener, Cohort, Context
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.families import runs_multiscale
from volmon.stream.intake.drops import DropCounts
from volmon.stream.intake.early_ticks import allowed_lead_ns, join_ticks
from volmon.stream.intake.grouping import GroupedTicks, by_symbol
from volmon.stream.intake.intake import all_drops, warnings_of
from volmon.stream.messages import Alert, Message, Reject
from volmon.stream.portfolios.book import BookContext
from volmon.stream.portfolios.holders import Holders, Members
from volmon.stream.portfolios.plans import Plans, load_plans
from volmon.stream.portfolios.records import PortfolioInput, read_update
from volmon.stream.portfolios.stage import PortfolioStage, fault_of
from volmon.stream.portfolios.unpriced import describe_unpriced
from volmon.stream.settings.schedule import Schedules
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import MINUTE_NS, duration_ns

_REFUSALS_A_MINUTE = 100


class MonitorCore:
    """It may block on a refit, and is not thread-safe: drive it from one worker thread."""

    def __init__(
        self,
        settings: Settings,
        executor: Executor,
        keeps_books: bool = True,
        plans: Plans | None = None,
    ) -> None:
        """Unless it `keeps_books`, what portfolios are to be told waits in `forwarded`.

        Without `plans`, it reads the files of positions itself.
        """
        self.settings = settings
        self.schedules = Schedules(settings)
        self.schedule = self.schedules.default
        plans = plans or load_plans(settings)
        self._rules = compile_rules(settings)
        self.outside = {use.series: Series(self.schedule.interval_ns) for use in settings.outside}
        self.listeners: list[CloseListener] = []
        self._context = Context(settings, executor, self.outside, Holders(plans), self.listeners)
        self._cohorts: dict[tuple[Schedule, bool], Cohort] = {}
        self._cohort_of: dict[SymbolMonitor, Cohort] = {}
        self.portfolio_stage = PortfolioStage(
            plans, BookContext(settings, self.schedules, self._rules, executor)
        )
        self._members: Members = {}
        self.forwarded: list[PortfolioInput] | None = None if keeps_books else []
        self._idle_timeout_ns = duration_ns(settings.idle_timeout)
        self._lead_ns = allowed_lead_ns(duration_ns(settings.lateness))
        self._expiry_ns = duration_ns(settings.limits.idle_expiry)
        self.symbols: dict[str, SymbolMonitor] = {}
        self.touched: set[str] = set()  # changed or expired, until the StateStore empties it
        self._by_clock = ClockCloser(duration_ns(settings.stall_timeout), self._close)
        # Live, one call closes about this many symbols, and `catch_up` does the rest.
        self.most_closes: int | None = None
        self._put_off: dict[SymbolMonitor, None] = {}  # those whose last ticks wait for a close
        self._ticks = 0
        self._early = 0
        self._quiet_since_ns = 0  # of the whole feed; 0 until the next `advance`
        self._live_until_ns = 0  # some tick was lately about as new as the wall clock
        self._refused: Counter[str] = Counter()
        self._refusal_minute = 0
        self._refusals_reported = 0

    def process(self, batch: TickBatch, now_ns: int | None = None) -> list[Message]:
        """Take a batch. `now_ns` is the wall clock when the feed is live."""
        time_ns = now_ns or (batch.ts_ns.item(0) if batch else 0)
        messages = self._refuse(batch.refusals, time_ns)
        if not len(batch):
            return messages
        self._ticks += len(batch)
        self.portfolio_stage.now_ns = now_ns or 0
        self._quiet_since_ns = now_ns or 0
        if now_ns and abs(batch.ts_ns.item(-1) - now_ns) < MINUTE_NS:
            self._live_until_ns = now_ns + MINUTE_NS
        early = int((batch.ts_ns > now_ns + self._lead_ns).sum()) if now_ns else 0
        self._early += early
        self._by_clock.hear_from(batch.symbols)
        grouped = by_symbol(batch)
        codes = self._find_symbols(batch, grouped, now_ns or 0, messages)
        for cohort, symbols in self._by_cohort(codes):
            if batch.ids is not None:
                cohort.intake.table.expect_ids()
            own = np.array([codes[each] for each in symbols])
            arrival = Arrival(symbols, grouped.ticks, grouped.bounds[own], grouped.bounds[own + 1])
            if now_ns and (early or any(len(each.early.waiting) for each in symbols)):
                arrival = _due_now(symbols, now_ns, [grouped.of(code) for code in own.tolist()])
            messages += self._take(cohort, arrival, now_ns or 0)
        return self.route(messages, live=bool(now_ns))

    @property
    def stalled(self) -> frozenset[str]:
        """As of the last `advance`."""
        return self._by_clock.stalled

    @property
    def is_behind(self) -> bool:
        """Whether closes were put off, which `catch_up` is to do."""
        return bool(self._put_off or self._by_clock.unfinished_ns)

    def catch_up(self, now_ns: int) -> list[Message]:
        """Do some more of the closes that were put off."""
        if self._put_off:
            messages = self._take_waiting(list(islice(self._put_off, self.most_closes)), now_ns)
        elif clock_ns := self._by_clock.unfinished_ns:
            messages = self._close_by_clock(clock_ns)
        else:
            messages = []
        return self.route(messages, live=True)

    def route(self, messages: list[Message], live: bool) -> list[Message]:
        """Pass on the records for portfolios, and return the rest with the portfolios' messages."""
        if not self.settings.portfolios:
            return messages
        records = [message for message in messages if isinstance(message, PortfolioInput)]
        messages = [message for message in messages if not isinstance(message, PortfolioInput)]
        if self.forwarded is not None:
            self.forwarded += records
            return messages
        messages += self.portfolio_stage.take(records, live)
        messages += self.follow_own_members()
        problems = self.portfolio_stage.problems
        self.portfolio_stage.problems = []
        return messages + [
            self.report(None, "bad_positions", "positions", text) for text in problems
        ]

    def take_forwarded(self) -> list[PortfolioInput]:
        taken = self.forwarded or []
        self.forwarded = None if self.forwarded is None else []
        return taken

    def update_positions(self, payload: bytes, source: str, now_ns: int) -> list[Message]:
        update = past_limit(payload) or read_update(payload)
        fault = update if isinstance(update, str) else fault_of(update, self.portfolio_stage.plans)
        if fault or isinstance(update, str):
            return self._refuse(
                (Refusal("bad_positions", source, str(fault)[:PAYLOAD_LENGTH]),), now_ns
            )
        return self.route([update], live=True)

    def resume(self, now_ns: int) -> None:
        """The feed is back after an outage or a start, so give its producers time to catch up."""
        self._by_clock.resumed_ns = now_ns
        self._quiet_since_ns = 0

    def advance(self, now_ns: int) -> list[Message]:
        """Close quiet symbols' intervals by the clock. Call it only with no backlog left."""
        self._quiet_since_ns = self._quiet_since_ns or now_ns
        idle = now_ns - self._quiet_since_ns >= self._idle_timeout_ns
        live = now_ns < self._live_until_ns
        symbols = list(self.symbols.values())
        waiting = [
            each for each in symbols if len(each.early.waiting) and each not in self._put_off
        ]
        messages = self._take_waiting(waiting, now_ns)
        if self._put_off:
            return self.route(messages, live=True)
        if idle or live:
            unpaced = [each for each in symbols if not (each.clock and each.clock.paced)]
            messages += self._end_backlog(unpaced, now_ns, flush=idle)
        for symbol in symbols:
            symbol.heard_ns = symbol.heard_ns or now_ns
            if now_ns - symbol.heard_ns > self._expiry_ns:
                messages += self.drop(symbol.name, now_ns, "has been silent for too long")
        messages += self._close_by_clock(now_ns)
        return self.route(messages, live=True) + self.portfolio_stage.advance(now_ns)

    def drop(self, name: str, now_ns: int, why: str) -> list[Message]:
        """Forget a symbol, and resolve its alerts."""
        self.touched.add(name)
        symbol = self.symbols[name]
        self.forget(symbol)
        return symbol.retire(now_ns, why)

    def finish(self) -> list[Message]:
        """The input has ended: close the intervals that hold ticks."""
        self.touched.update(self.symbols)
        messages = [message for cohort in self._cohorts.values() for message in cohort.finish()]
        return self.route(messages, live=False) + self.portfolio_stage.finish()

    def follow(self, rules: tuple[Rule, ...]) -> None:
        if rules is not self._rules and rules != self._rules:
            self.portfolio_stage.follow(rules)
            for cohort in self._cohorts.values():
                cohort.follow(rules)
        self._rules = rules

    def follow_plans(self, plans: Plans) -> list[Message]:
        """Take up changed portfolios."""
        if plans is self.portfolio_stage.plans:
            return []
        self.settings = plans.settings
        return self.portfolio_stage.follow_plans(plans) + self._follow_holders()

    def follow_members(self, members: Members) -> list[Message]:
        """Report to each portfolio the symbols that it asks for, besides those of its plan."""
        if members is self._members or members == self._members:
            return []
        self._members = members
        return self._follow_holders()

    def follow_own_members(self) -> list[Message]:
        """The same, for the portfolios that this monitor keeps."""
        keeps_books = self.forwarded is None
        return self.follow_members(self.portfolio_stage.members()) if keeps_books else []

    def _follow_holders(self) -> list[Message]:
        gained = self._context.holders.follow(self.portfolio_stage.plans, self._members)
        known = (name for name in gained if name in self.symbols)
        reports = [each for name in known for each in self.symbols[name].introduce(gained[name])]
        return self.route(reports, live=bool(self.portfolio_stage.now_ns))

    def cohort_for(self, name: str) -> Cohort:
        key = self.schedules.of(name), runs_multiscale(name, self._context.settings)
        if key not in self._cohorts:
            self._cohorts[key] = Cohort(self._context, *key)
        return self._cohorts[key]

    def add_symbol(self, name: str) -> SymbolMonitor:
        cohort = self.cohort_for(name)
        self.symbols[name] = cohort.add(name, self._rules)
        self._cohort_of[self.symbols[name]] = cohort
        return self.symbols[name]

    def forget(self, symbol: SymbolMonitor) -> None:
        del self.symbols[symbol.name]
        self._put_off.pop(symbol, None)
        self._cohort_of.pop(symbol).remove(symbol)

    def report(self, symbol: str | None, reason: str, source: str, text: str) -> Reject:
        """A counted problem that is not about one tick."""
        self._refused[reason] += 1
        return Reject(symbol=symbol, reason=reason, source=source, payload=text)

    def cancel_refits(self) -> None:
        for symbol in list(self.symbols.values()):
            symbol.model.cancel_refits()
        for portfolio in list(self.portfolio_stage.books.values()):
            portfolio.cancel_refit()

    @property
    def counts(self) -> Counter[str]:
        outside = self._drops.by_reason().get("outside_hours", 0)
        return Counter(ticks=self._ticks, outside_hours=outside, early=self._early)

    @property
    def last_outside_ns(self) -> int:
        return self._drops.last_outside_ns

    @property
    def rejected(self) -> Counter[str]:
        """Refused input by reason. Unlike the messages on `rejects`, these are never limited."""
        dropped = Counter(self._drops.by_reason())
        del dropped["outside_hours"]
        return dropped + self._refused

    @property
    def refits_pending(self) -> int:
        return sum(
            refitted.request is not None
            for symbol in self.symbols.values()
            for refitted in symbol.model.refitted_filters
        )

    @property
    def tick_warnings(self) -> list[str]:
        """Those of the `warnings` that hold even if more input is to come."""
        return warnings_of([each.intake for each in self._cohorts.values()], self._ticks)

    @property
    def warnings(self) -> list[str]:
        stage = self.portfolio_stage
        if self.forwarded is not None:
            return self.tick_warnings
        latest = {name: each.latest[0] for name, each in stage.books.items() if each.latest}
        return self.tick_warnings + describe_unpriced(stage.plans, latest, self.symbols.keys())

    @property
    def _drops(self) -> DropCounts:
        return all_drops(each.intake for each in self._cohorts.values())

    def _find_symbols(
        self, batch: TickBatch, grouped: GroupedTicks, now_ns: int, messages: list[Message]
    ) -> dict[SymbolMonitor, int]:
        """The code of each symbol that has ticks. Outside series take theirs, before any close."""
        codes = {}
        counts = np.diff(grouped.bounds).tolist()
        for code, name in enumerate(batch.symbols):
            if not counts[code]:
                continue
            if name in self.outside:
                self._refused["bad_price"] += self.outside[name].take(grouped.of(code))
            elif name in self.symbols or not (reason := self._reason_to_refuse(name)):
                symbol = self.symbols.get(name) or self.add_symbol(name)
                symbol.source = batch.source
                symbol.heard_ns = now_ns
                codes[symbol] = code
            else:
                refusal = Refusal(reason, batch.source, name)
                messages += self._refuse((refusal,), now_ns or batch.ts_ns.item(0))
                self._refused[reason] += counts[code] - 1
                continue
            self.touched.add(name)
        return codes

    def _by_cohort(
        self, symbols: Collection[SymbolMonitor]
    ) -> Iterable[tuple[Cohort, list[SymbolMonitor]]]:
        groups: dict[Cohort, list[SymbolMonitor]] = {}
        for symbol in symbols:
            groups.setdefault(self._cohort_of[symbol], []).append(symbol)
        return groups.items()

    def _take(self, cohort: Cohort, arrival: Arrival, now_ns: int) -> list[Message]:
        for symbol in arrival.symbols if self._put_off else ():
            self._put_off.pop(symbol, None)
        messages, put_off = cohort.take(arrival, now_ns, self.most_closes if now_ns else None)
        self._put_off |= dict.fromkeys(put_off)
        return messages

    def _take_waiting(self, waiting: list[SymbolMonitor], now_ns: int) -> list[Message]:
        """Take the ticks of these symbols whose time has come."""
        messages = []
        for cohort, symbols in self._by_cohort(waiting):
            arrival = _due_now(symbols, now_ns)
            if arrival.ticks["id"].any():
                cohort.intake.table.expect_ids()
            messages += self._take(cohort, arrival, now_ns)
        self.touched.update(each.name for each in waiting)
        return messages

    def _end_backlog(self, unpaced: list[SymbolMonitor], now_ns: int, flush: bool) -> list[Message]:
        """From now on silence is time passing. `flush` also closes what the backlog left open."""
        messages = []
        for cohort, symbols in self._by_cohort(unpaced) if flush else ():
            messages += cohort.flush(symbols, now_ns)
        for symbol in unpaced:
            symbol.see_time(symbol.grid.newest_ns, now_ns)
            if symbol.clock:
                symbol.clock.paced = True
            self.touched.add(symbol.name)
        return messages

    def _close_by_clock(self, now_ns: int) -> list[Message]:
        messages = self._by_clock.close(self.symbols.values(), now_ns, self.most_closes)
        self.touched.update(each.symbol for each in messages if isinstance(each, Alert))
        return messages

    def _close(self, symbols: list[SymbolMonitor], now_ns: int) -> list[Message]:
        self.touched.update(each.name for each in symbols)
        groups = self._by_cohort(symbols)
        return [message for cohort, own in groups for message in cohort.close(own, now_ns)]

    def _reason_to_refuse(self, name: str) -> str | None:
        if self.settings.portfolio_of(name):
            return "bad_symbol"
        return "too_many_symbols" if len(self.symbols) >= self.settings.limits.symbols else None

    def _refuse(self, refusals: tuple[Refusal, ...], time_ns: int) -> list[Message]:
        if not refusals:
            return []
        self._refused.update(refusal.reason for refusal in refusals)
        if time_ns // MINUTE_NS != self._refusal_minute:
            self._refusal_minute = time_ns // MINUTE_NS
            self._refusals_reported = 0
        reported = refusals[: _REFUSALS_A_MINUTE - self._refusals_reported]
        self._refusals_reported += len(reported)
        return [
            Reject(symbol=None, reason=reason, source=source, payload=payload)
            for reason, source, payload in reported
        ]


def _due_now(
    symbols: list[SymbolMonitor], now_ns: int, news: list[StructArray] | None = None
) -> Arrival:
    """Each symbol's waiting ticks and then its `news`, but for those that are still early."""
    parts = [
        each.early.due(now_ns, news[place]) if news else each.early.due(now_ns)
        for place, each in enumerate(symbols)
    ]
    counts = np.array(list(map(len, parts)))
    ends = counts.cumsum()
    return Arrival(symbols, join_ticks(parts), ends - counts, ends)
