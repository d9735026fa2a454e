"""A live monitor with its stored state: ticks go in, and checkpoints to commit come out."""

import re
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Literal, NamedTuple

from volmon.consumers.batch import TickBatch
from volmon.consumers.decoding.json import JSON_ERRORS
from volmon.consumers.decoding.translate import Translator
from volmon.consumers.source import Delivery
from volmon.stream.alerts.rules import Rule
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.delivery.gate import BacklogGate
from volmon.stream.delivery.records import Writes, to_writes
from volmon.stream.live.freshness import Freshness
from volmon.stream.messages import Alert, Message
from volmon.stream.portfolios.holders import Members
from volmon.stream.portfolios.plans import Plans
from volmon.stream.portfolios.records import PortfolioInput, decode_record
from volmon.stream.scanning.scanner import decode_quickly
from volmon.stream.state.codec import Changes, key_of
from volmon.stream.state.store import StateRecords, StateStore
from volmon.stream.timing.units import SECOND_NS, duration_ns

# Which stage a shard is. Without Kafka, one shard is all of them.
Role = Literal["all", "ticks", "positions", "books"]

# More would keep a crash that comes in the middle of a large close waiting for too long.
_CLOSES_AT_ONCE = 256
_BUSY_COMMIT_S = 0.5
_AMOUNTS = re.compile(b'"(positions|quantities)"')


class Decoded(NamedTuple):
    positions: list[bytes]  # the messages that update a portfolio
    ticks: TickBatch


class Checkpoint(NamedTuple):
    """What happened since the last checkpoint. Its messages and its state commit together."""

    messages: list[Message]
    forwarded: list[PortfolioInput]  # to the stage of portfolios
    notices: Writes  # to the ledger of deliveries
    changes: Changes
    set_aside: dict[bytes, bytes]
    arrived: set[str]  # symbols that are new
    expired: set[str]
    retired: set[str]  # portfolios
    counts: Counter[str]
    rejected: Counter[str]
    received_ns: int  # of the last ticks, or 0


class Shard:
    """Synchronous, and for one thread at a time. After a failed commit, make a new one."""

    def __init__(
        self,
        plans: Plans,
        refits: Executor,
        source: str,
        stored: StateRecords,
        primed: StateRecords,
        role: Role = "all",
    ) -> None:
        """`primed` is state learned from history, for symbols that have none stored."""
        settings = plans.settings
        self.monitor = MonitorCore(settings, refits, role in ("all", "books"), plans)
        self.monitor.most_closes = _CLOSES_AT_ONCE
        self._role = role
        self._store = StateStore(self.monitor)
        self._source = source
        self._primed = primed
        self._translate = settings.messages and Translator(settings.messages, settings.timezone)
        self._commit_every_s = duration_ns(settings.state.commit_every) / SECOND_NS
        self.restored = self._store.restore(stored, source)
        self._messages = list(self.restored.reports)
        self._set_aside = self.restored.set_aside
        self._known = set(self.monitor.symbols)
        self._counts: Counter[str] = Counter()
        self._rejected: Counter[str] = Counter()
        self._received_ns = 0
        self._freshness = Freshness(self.monitor, role == "all", is_downstream=role == "books")
        self._committed_s = 0.0
        self._gate = BacklogGate(duration_ns(settings.publish.backlog_after))
        self._gated = len(self._messages)  # how many of the messages the gate has seen
        if settings.delivers_alerts:
            self._gate.restore(stored, self.restored.firing, time.time_ns())

    @property
    def unsaved(self) -> bool:
        return bool(
            self._messages
            or self._gate.has_notices
            or self._received_ns
            or self.monitor.touched
            or self.monitor.portfolio_stage.touched
        )

    @property
    def unsaved_s(self) -> float:
        """The seconds since the last checkpoint."""
        return time.monotonic() - self._committed_s

    @property
    def due(self) -> bool:
        """Messages are committed at once. Ticks alone can be read again, so they wait."""
        waited = self.unsaved_s >= self._commit_every_s
        has_news = self._messages or self.monitor.forwarded or self._gate.has_notices
        return bool(has_news) or (waited and self.unsaved)

    def is_worth_committing(self, has_backlog: bool) -> bool:
        """While there is more to do, a commit for every step would take longer than the work."""
        is_busy = has_backlog or self.monitor.is_behind
        can_wait = is_busy and self.unsaved_s < _BUSY_COMMIT_S and not self._gate.is_urgent
        return self.due and not can_wait

    def follow(self, rules: tuple[Rule, ...], plans: Plans, members: Members) -> None:
        """Take up whatever of these has changed. Only the stage of ticks needs `members`."""
        self.monitor.follow(rules)
        self._messages += self.monitor.follow_plans(plans)
        if self._role == "ticks":
            self._messages += self.monitor.follow_members(members)

    def decode(self, payloads: Sequence[bytes]) -> Decoded:
        """It changes nothing."""
        positions: list[bytes] = []
        if self.monitor.settings.portfolios:
            ticks: list[bytes] = []
            for payload in payloads:
                is_update = b'"portfolio"' in payload and _AMOUNTS.search(payload)
                (positions if is_update or self._role == "positions" else ticks).append(payload)
            payloads = ticks
        if self._translate:
            payloads = list(map(self._translate, payloads))
        return Decoded(positions, decode_quickly(payloads, self._source))

    def take(self, delivery: Delivery, decoded: Decoded | None = None) -> None:
        """If the caller has `decoded` the delivery, that stands for its payloads."""
        began_ns = time.monotonic_ns()
        self._freshness.begin(delivery)
        was_behind = self.monitor.is_behind
        has_input = bool(decoded or delivery.payloads)
        if self._role == "books" and delivery.payloads:
            self._take_records(delivery.payloads)
        elif has_input:
            decoded = decoded or self.decode(delivery.payloads)
            self._take_input(decoded, delivery.received_ns)
        if has_input:
            self._received_ns = delivery.received_ns
        complete_ns = self._freshness.complete_ns(delivery, decoded.ticks if decoded else None)
        if was_behind and self.monitor.is_behind:
            self._messages += self.monitor.catch_up(delivery.received_ns)
        elif complete_ns:
            self._messages += self.monitor.advance(complete_ns)
        self._show_gate(delivery.received_ns)
        self._gate.release(lambda name: self._freshness.has_caught_up(name, delivery))
        self._freshness.was_busy(time.monotonic_ns() - began_ns)

    def _show_gate(self, now_ns: int) -> None:
        if self.monitor.settings.delivers_alerts:
            unseen = self._messages[self._gated :]
            self._gate.see((each for each in unseen if isinstance(each, Alert)), now_ns)
            self._gated = len(self._messages)

    def adopt(self, names: set[str]) -> None:
        """Start from history. Subscribers hear of the alerts still firing there."""
        monitor = self.monitor
        store = self._store
        for name in sorted(names - monitor.symbols.keys() - monitor.portfolio_stage.books.keys()):
            is_book = monitor.settings.portfolio_of(name) is not None
            if is_book and monitor.forwarded is not None:
                continue
            if key_of("book" if is_book else "model", name) in self._primed:
                adopted = (store.adopt_book if is_book else store.adopt)(name, self._primed, False)
                self._messages += [episode.alert for episode in adopted.alerts.episodes.values()]

    def _take_input(self, decoded: Decoded, now_ns: int) -> None:
        for payload in decoded.positions:
            self._messages += self.monitor.update_positions(payload, self._source, now_ns)
        if self._primed:
            self.adopt(set(decoded.ticks.symbols))
        self._messages += self.monitor.process(decoded.ticks, now_ns)

    def _take_records(self, payloads: Sequence[bytes]) -> None:
        records: list[Message] = []
        for payload in payloads:
            try:
                records.append(decode_record(payload))
            except JSON_ERRORS as error:
                self.report(None, "malformed", str(error))
        self.adopt({str(record.symbol) for record in records})
        self._messages += self.monitor.route(records, live=True)

    def report(self, symbol: str | None, reason: str, text: str) -> None:
        self._messages.append(self.monitor.report(symbol, reason, self._source, text))

    def give_up(self, name: str, why: str) -> None:
        self._messages += self.monitor.drop(name, time.time_ns(), why)

    def checkpoint(self) -> Checkpoint:
        began_ns = time.monotonic_ns()
        touched = self.monitor.touched
        present = self.monitor.symbols.keys()
        arrived = (touched & present) - self._known
        expired = (touched & self._known) - present
        self._known = (self._known | arrived) - expired if arrived or expired else self._known
        stage = self.monitor.portfolio_stage
        retired = stage.touched - stage.books.keys()
        counts = self.monitor.counts
        rejected = self.monitor.rejected
        self._show_gate(time.time_ns())
        notices, noticed = self._gate.take()
        checkpoint = Checkpoint(
            messages=self._messages,
            forwarded=self.monitor.take_forwarded(),
            notices=to_writes(*notices),
            changes=self._store.changes() | noticed,
            set_aside=self._set_aside,
            arrived=arrived,
            expired=expired,
            retired=retired,
            counts=counts - self._counts,
            rejected=rejected - self._rejected,
            received_ns=self._received_ns,
        )
        self._messages = []
        self._gated = 0
        self._set_aside = {}
        self._received_ns = 0
        self._counts = counts
        self._rejected = rejected
        self._committed_s = time.monotonic()
        self._freshness.was_busy(time.monotonic_ns() - began_ns)
        return checkpoint
