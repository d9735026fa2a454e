"""Saves and restores a monitor: what changed goes out as records, and all of them come back."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.core.monitor import Monitor
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.messages import Alert, Message
from volmon.stream.portfolios.portfolio import Portfolio
from volmon.stream.state import symbol as model
from volmon.stream.state.codec import Changes, DamagedStateError, PagedRecord, Values, owner_of
from volmon.stream.state.fields import array, dump, plain
from volmon.stream.state.filter import load_fit, load_window
from volmon.stream.state.open_intervals import dump_open, load_open
from volmon.stream.state.portfolio import dump_book, load_book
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
    "levels": "the confidence levels changed, so the next return is not judged",
}


class Restored(NamedTuple):
    """The caller stores `set_aside`, and publishes `reports`, with its first commit."""

    firing: list[Alert]  # already published
    set_aside: dict[bytes, bytes]  # damaged records, which the next changes delete
    reports: list[Message]
    notes: list[str]  # on what changed settings rebuilt


class _Saved:
    __slots__ = ("closes", "model", "open")

    def __init__(self, symbol: str) -> None:
        self.open = PagedRecord("open", symbol)
        self.model = PagedRecord("model", symbol)
        self.closes = -1


class StateStore:
    """Keys of groups other than `open`, `model`, `outside` and `book` belong to the caller."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._symbols: dict[str, _Saved] = {}
        self._outside: dict[str, PagedRecord] = {}
        self._books: dict[str, PagedRecord] = {}
        self._deleted: Changes = {}
        self._rebuilt: Counter[str] = Counter()

    def changes(self) -> Changes:
        """What to store since the last call. If storing fails, restore afresh."""
        changes = self._deleted
        self._deleted = {}
        touched = self._monitor.touched
        self._monitor.touched = set()
        for name in sorted(touched):
            if name in self._monitor.outside:
                values = dump("series", self._monitor.outside[name], ("ts_ns", "values"))
                self._outside.setdefault(name, PagedRecord("outside", name)).write(values, changes)
            elif name in self._monitor.symbols:
                self._write(name, changes)
            elif saved := self._symbols.pop(name, None):
                saved.open.erase(changes)
                saved.model.erase(changes)
        desk = self._monitor.portfolio_stage
        touched = desk.touched
        desk.touched = set()
        for name in sorted(touched):
            values = self._made_for() | dump_book(desk.books[name], self._monitor.settings)
            self._books.setdefault(name, PagedRecord("book", name)).write(values, changes)
        return changes

    def restore(self, records: StateRecords, source: str) -> Restored:
        """Load a new monitor. Raises NewerStateError for a later release's state."""
        keys: defaultdict[tuple[str, str], list[bytes]] = defaultdict(list)
        for key in records:
            group, owner = owner_of(key)
            if group in ("open", "model", "outside", "book"):
                keys["model" if group == "open" else group, owner].append(key)
        restored = Restored([], {}, [], [])
        for (group, name), own in keys.items():
            try:
                if group == "outside":
                    self._read_outside(name, records)
                elif group == "book" and name not in self._monitor.settings.portfolios:
                    restored.reports.extend(self._retire_book(name, records))
                else:
                    adopt = self.adopt_book if group == "book" else self.adopt
                    episodes = adopt(name, records).alerts.episodes.values()
                    restored.firing.extend(episode.alert for episode in episodes)
            except DamagedStateError as error:
                problem = (
                    f"The stored state of {name} was set aside, and it starts afresh: {error}."
                )
                log.error("%s", problem)
                restored.set_aside.update((key, records[key]) for key in own)
                restored.reports.append(
                    self._monitor.report(name, "corrupt_state", source, problem)
                )
        self._deleted |= dict.fromkeys(restored.set_aside)
        for cause, count in self._rebuilt.items():
            restored.notes.append(f"For {count} symbols of {source}, {_REBUILT[cause]}.")
            log.warning("%s", restored.notes[-1])
        return restored

    def adopt(self, name: str, records: StateRecords, stored: bool = True) -> SymbolMonitor:
        """Load one symbol. Unless the records are already `stored`, the next changes hold them."""
        saved = _Saved(name)
        symbol = self._monitor.new_symbol(name)
        opened = saved.open.read(records)
        values = saved.model.read(records)
        try:
            cause = self._load(symbol, opened, values)
        except (ValueError, OverflowError, IndexError) as error:
            raise DamagedStateError(f"it holds an impossible value ({error})") from None
        self._monitor.symbols[name] = symbol
        if stored:
            self._symbols[name] = saved
            saved.closes = -1 if cause else symbol.closes
        if cause:
            self._rebuilt[cause] += 1
        if cause or not stored:
            self._monitor.touched.add(name)
        return symbol

    def adopt_book(self, name: str, records: StateRecords, stored: bool = True) -> Portfolio:
        desk = self._monitor.portfolio_stage
        group = PagedRecord("book", name)
        book = desk.new_book(name)
        values = group.read(records)
        try:
            cause = load_book(book, values, self._monitor.settings, self._changed(values))
        except (ValueError, OverflowError, IndexError) as error:
            raise DamagedStateError(f"it holds an impossible value ({error})") from None
        desk.books[name] = book
        if stored:
            self._books[name] = group
        if cause:
            self._rebuilt[cause] += 1
        if cause or not stored:
            desk.touched.add(name)
        return book

    def _retire_book(self, name: str, records: StateRecords) -> list[Alert]:
        group = PagedRecord("book", name)
        alerts = Alerts(name, ())
        model.load_alerts(alerts, values := group.read(records))
        group.erase(self._deleted)
        at = to_datetime(plain(values, "queue.closed_until", int))
        return alerts.withdraw(list(alerts.episodes), at, "is no longer a portfolio")

    def _write(self, name: str, changes: Changes) -> None:
        symbol = self._monitor.symbols[name]
        saved = self._symbols.get(name) or self._symbols.setdefault(name, _Saved(name))
        saved.open.write(dump_open(symbol), changes)
        if saved.closes != symbol.closes:
            saved.closes = symbol.closes
            saved.model.write(self._made_for(symbol) | model.dump_model(symbol), changes)

    def _made_for(self, symbol: SymbolMonitor | None = None) -> Values:
        """The settings that give the state its meaning."""
        settings = self._monitor.settings
        values: Values = {
            "for.time": f"{self._monitor.schedule.interval_ns} {settings.calendar.upper()}"
        }
        if symbol:
            values["for.rows"] = msgspec.json.encode(symbol.estimator.observations.columns)
            values["for.model"] = symbol.estimator.refitted.model.meaning
        return values | {"for.levels": msgspec.json.encode(settings.risk.confidences)}

    def _changed(self, values: Values, symbol: SymbolMonitor | None = None) -> list[str]:
        return [
            name.removeprefix("for.")
            for name, now in self._made_for(symbol).items()
            if plain(values, name, type(now)) != now
        ]

    def _load(self, symbol: SymbolMonitor, opened: Values, values: Values) -> str | None:
        """Keep what still applies, and return the main reason why something does not."""
        schedule = self._monitor.schedule
        estimator = symbol.estimator
        changed = self._changed(values, symbol)
        model.load_alerts(symbol.alerts, values)
        kept_open = load_open(symbol, opened, schedule, "time" not in changed)
        if "time" in changed:
            return "time"
        model.load_scales(estimator, values, schedule.slot_count)
        load_window(estimator.refitted, values, "rows" not in changed)
        if "levels" not in changed:
            levels = len(self._monitor.settings.risk.confidences)
            model.load_limits(estimator.forecaster, estimator.breaches, values, levels)
        if "rows" in changed or "model" in changed:
            estimator.refitted.start_over()
        else:
            load_fit(estimator.refitted, values)
        if estimator.overlay and not model.load_watch(estimator.overlay, values):
            changed.append("regimes")
        return next(iter(changed), None) if kept_open else "open"

    def _read_outside(self, name: str, records: StateRecords) -> None:
        group = PagedRecord("outside", name)
        values = group.read(records)
        ts_ns = array(values, "series.ts_ns", (None,), np.int64)
        prices = array(values, "series.values", ts_ns.shape)
        if series := self._monitor.outside.get(name):
            series.ts_ns = ts_ns
            series.values = prices
            self._outside[name] = group
