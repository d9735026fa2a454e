"""Saves and restores a monitor: what changed goes out as records, and all of them come back."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.core.cohort import Cohort
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.estimation.result import BatchResults
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.intake.grid import Grids
from volmon.stream.messages import Alert, Message, Volatility
from volmon.stream.portfolios.portfolio import Portfolio
from volmon.stream.settings.sections import matches
from volmon.stream.state.changelog import LoggedClose, dump_closes, load_closes, recompute
from volmon.stream.state.codec import (
    Changes,
    DamagedStateError,
    NewerStateError,
    PagedRecord,
    owner_of,
)
from volmon.stream.state.latest import dump_latest, load_latest
from volmon.stream.state.open_intervals import dump_open, load_open
from volmon.stream.state.portfolio import dump_book, load_book
from volmon.stream.state.risk import load_alerts
from volmon.stream.state.saved_symbol import SavedSymbol
from volmon.stream.state.schema import GROUPS, Values
from volmon.stream.state.symbol import dump_model, load_model, load_overlay
from volmon.stream.state.validation import StoredValues, validate
from volmon.stream.timing.units import to_datetime

log = logging.getLogger(__name__)

StateRecords = Mapping[bytes, bytes]

_REBUILT = {
    "time": "the interval or the calendar changed, so all but the alerts was rebuilt",
    "open": "the calendar's hours changed, so the open intervals were dropped",
    "rows": "the measures changed, so the filter was rebuilt from the window's returns",
    "model": "the model changed, so the filter was rebuilt from the window",
    "regimes": "the regime settings changed, so the regimes are learned afresh",
    "holdings": "the portfolio changed, so its corrections start afresh",
    "horizons": "the horizons changed, so the corrections of the new ones start afresh",
    "levels": "the confidence levels changed, so the next return is not judged",
}


class Restored(NamedTuple):
    """The caller stores `set_aside`, and publishes `reports`, with its first commit."""

    shown: list[Message]  # already published: the last closes, and the alerts that are firing
    set_aside: dict[bytes, bytes]  # damaged records, which the next changes delete
    reports: list[Message]
    notes: list[str]  # on what changed settings rebuilt

    @property
    def firing(self) -> list[Alert]:
        return [each for each in self.shown if isinstance(each, Alert)]


class StateStore:
    """Keys of groups that the schema does not declare belong to the caller."""

    def __init__(self, monitor: MonitorCore) -> None:
        self._monitor = monitor
        self._symbols: dict[str, SavedSymbol] = {}
        self._outside: dict[str, PagedRecord] = {}
        self._books: dict[str, PagedRecord] = {}
        self._deleted: Changes = {}
        self._rebuilt: Counter[str] = Counter()
        self._to_recompute: defaultdict[Cohort, list[LoggedClose]] = defaultdict(list)
        monitor.listeners.append(self._log_closes)

    def changes(self) -> Changes:
        """What to store since the last call. If storing fails, restore afresh."""
        changes = self._deleted
        self._deleted = {}
        monitor = self._monitor
        by_table: defaultdict[Grids, list[SymbolMonitor]] = defaultdict(list)
        for name in sorted(monitor.touched):
            if name in monitor.outside:
                self._write_outside(name, changes)
                continue
            symbol = monitor.symbols.get(name)
            if name in self._symbols and self._symbols[name].symbol is not symbol:
                self._symbols.pop(name).erase(changes)
            if symbol:
                by_table[symbol.grid.table].append(symbol)
        for table, symbols in by_table.items():
            for symbol, opened in zip(symbols, dump_open(table, symbols), strict=True):
                self._write_symbol(symbol, opened, changes)
        monitor.touched = set()
        for name in sorted(monitor.portfolio_stage.touched):
            self._write_book(name, changes)
        monitor.portfolio_stage.touched = set()
        return changes

    def restore(self, records: StateRecords, source: str) -> Restored:
        """Load a new monitor. Raises NewerStateError for a later release's state."""
        keys: defaultdict[tuple[str, str], list[bytes]] = defaultdict(list)
        for key in records:
            group, owner = owner_of(key)
            if group in GROUPS:
                keys["model" if group in ("open", "close") else group, owner].append(key)
        names = [name for group, name in keys if group == "model"]
        for cohort, count in Counter(map(self._monitor.cohort_for, names)).items():
            cohort.reserve(count)
        restored = Restored([], {}, [], [])
        loaded: list[SymbolMonitor | Portfolio] = []
        for (group, name), own in keys.items():
            try:
                if group == "outside":
                    self._read_outside(name, records)
                elif group == "book" and not self._monitor.settings.portfolio_of(name):
                    restored.reports.extend(self._retire_book(name, records))
                else:
                    adopt = self.adopt_book if group == "book" else self._read_symbol
                    loaded.append(adopt(name, records, True))
            except DamagedStateError as error:
                problem = (
                    f"The stored state of {name} was set aside, and it starts afresh: {error}."
                )
                log.error("%s", problem)
                restored.set_aside.update((key, records[key]) for key in own)
                restored.reports.append(
                    self._monitor.report(name, "corrupt_state", source, problem)
                )
        self._catch_up([each for each in loaded if isinstance(each, SymbolMonitor)])
        for series in loaded:
            restored.shown.extend(series.latest)
            restored.shown.extend(each.alert for each in series.alerts.episodes.values())
        self._deleted |= dict.fromkeys(restored.set_aside)
        restored.reports.extend(self._monitor.follow_own_members())
        for cause, count in self._rebuilt.items():
            restored.notes.append(f"For {count} symbols of {source}, {_REBUILT[cause]}.")
            log.warning("%s", restored.notes[-1])
        return restored

    def adopt(self, name: str, records: StateRecords, stored: bool = True) -> SymbolMonitor:
        """Load one symbol. Unless the records are already `stored`, the next changes hold them."""
        symbol = self._read_symbol(name, records, stored)
        self._catch_up([symbol])
        return symbol

    def adopt_book(self, name: str, records: StateRecords, stored: bool = True) -> Portfolio:
        """Load one portfolio, as `adopt` does a symbol."""
        stage = self._monitor.portfolio_stage
        record = PagedRecord("book", name)
        book = stage.new_book(name, stage.plans.of(name) or stage.plans.books[name])
        values = validate("book", record.read(records))
        try:
            cause = load_book(book, values, self._monitor.settings, self._changed(values))
        except (ValueError, OverflowError, LookupError) as error:
            raise DamagedStateError(f"it holds an impossible value ({error})") from None
        stage.books[name] = book
        if stored:
            self._books[name] = record
        if cause:
            self._rebuilt[cause] += 1
        if cause or not stored:
            stage.touched.add(name)
        return book

    def _retire_book(self, name: str, records: StateRecords) -> list[Alert]:
        """Erase a portfolio that the settings no longer have, and resolve its alerts."""
        record = PagedRecord("book", name)
        values = validate("book", record.read(records))
        alerts = Alerts(name, ())
        load_alerts(alerts, values)
        record.erase(self._deleted)
        at = to_datetime(values["queue.closed_until"])
        return alerts.withdraw(list(alerts.episodes), at, "is no longer a portfolio")

    def _log_closes(
        self, symbols: Sequence[SymbolMonitor], closed: ClosedIntervals, results: BatchResults
    ) -> None:
        """A restore can't repeat a day's end, a refit's outcome or an outside series' values."""
        uses = self._monitor.settings.outside
        logged = {}
        for place, symbol in enumerate(symbols):
            has_outside = bool(uses) and any(matches(symbol.name, use.symbols) for use in uses)
            is_repeatable = not (closed.interval.ends_day or place in results.fits or has_outside)
            saved = self._symbols.get(symbol.name)
            if saved and saved.symbol is symbol and saved.can_log(is_repeatable):
                logged[place] = saved
        if logged:
            for saved, entry in zip(
                logged.values(), dump_closes(closed, list(logged)), strict=True
            ):
                saved.entries.append(entry)

    def _write_symbol(self, symbol: SymbolMonitor, opened: Values, changes: Changes) -> None:
        if symbol.name not in self._symbols:
            self._symbols[symbol.name] = SavedSymbol(symbol)
        saved = self._symbols[symbol.name]
        saved.open.write(opened, changes)
        if saved.wants_snapshot:
            values = self._made_for(symbol) | dump_model(symbol) | dump_latest(symbol.latest)
            saved.write_snapshot(values, changes)
        elif saved.entries:
            saved.write_entries(changes)

    def _write_book(self, name: str, changes: Changes) -> None:
        if book := self._monitor.portfolio_stage.books.get(name):
            values = self._made_for() | dump_book(book)
            self._books.setdefault(name, PagedRecord("book", name)).write(values, changes)
        elif record := self._books.pop(name, None):
            record.erase(changes)

    def _write_outside(self, name: str, changes: Changes) -> None:
        series = self._monitor.outside[name]
        values = {"series.ts_ns": series.ts_ns, "series.values": series.values}
        self._outside.setdefault(name, PagedRecord("outside", name)).write(values, changes)

    def _made_for(self, symbol: SymbolMonitor | None = None) -> Values:
        """The settings that give the state its meaning."""
        settings = self._monitor.settings
        calendar = settings.calendar_of(symbol.name) if symbol else settings.calendar
        values: Values = {"for.time": f"{self._monitor.schedule.interval_ns} {calendar.upper()}"}
        if symbol:
            values["for.rows"] = msgspec.json.encode(symbol.estimator.family.columns_of(symbol.row))
            values["for.model"] = symbol.model.refitted.model.meaning
        values["for.horizons"] = msgspec.json.encode(self._monitor.schedule.horizon_names)
        return values | {"for.levels": msgspec.json.encode(settings.risk.confidences)}

    def _changed(self, values: StoredValues, symbol: SymbolMonitor | None = None) -> list[str]:
        """Which of the settings that the state was made for are different now."""
        made_for = self._made_for(symbol)
        return [key.removeprefix("for.") for key, now in made_for.items() if values[key] != now]

    def _read_symbol(self, name: str, records: StateRecords, stored: bool) -> SymbolMonitor:
        """Load its snapshot. `_catch_up` does the rest."""
        symbol = self._monitor.add_symbol(name)
        saved = SavedSymbol(symbol)
        try:
            cause = self._load(saved, records)
        except (DamagedStateError, ValueError, OverflowError, IndexError) as error:
            symbol.model.cancel_refits()
            self._monitor.forget(symbol)
            if isinstance(error, DamagedStateError | NewerStateError):
                raise
            raise DamagedStateError(f"it holds an impossible value ({error})") from None
        if stored:
            self._symbols[name] = saved
            saved.wants_snapshot = cause is not None
        if cause:
            self._rebuilt[cause] += 1
        if cause or not stored:
            self._monitor.touched.add(name)
        return symbol

    def _load(self, saved: SavedSymbol, records: StateRecords) -> str | None:
        """Keep what still applies, and return the main reason why something does not."""
        symbol = saved.symbol
        opened = validate("open", saved.open.read(records))
        model = validate("model", saved.model.read(records))
        changed = self._changed(model, symbol)
        load_alerts(symbol.alerts, opened if opened["alerts"] else model)
        kept_open = load_open(symbol, opened, symbol.schedule, "time" not in changed)
        saved.logged = range(model["estimator.closes"] + 1, symbol.closes + 1)
        if "time" in changed:
            return "time"
        closes = load_closes(symbol, saved.logged, records)
        load_model(symbol, model, changed)
        if symbol.model.overlay and not load_overlay(symbol.model.overlay, model):
            changed.append("regimes")
        symbol.latest = [] if changed or closes else load_latest(model, Volatility)
        self._to_recompute[self._monitor.cohort_for(symbol.name)] += closes
        is_whole = kept_open and len(closes) == len(saved.logged)
        return next(iter(changed), None) if is_whole else "open"

    def _catch_up(self, symbols: Sequence[SymbolMonitor]) -> None:
        while self._to_recompute:
            recompute(*self._to_recompute.popitem())
        for symbol in symbols:
            symbol.watch.arm()

    def _read_outside(self, name: str, records: StateRecords) -> None:
        record = PagedRecord("outside", name)
        values = validate("outside", record.read(records))
        if series := self._monitor.outside.get(name):
            series.ts_ns = values["series.ts_ns"]
            series.values = values["series.values"]
            self._outside[name] = record
