"""A live monitor with its stored state: ticks go in, and checkpoints to commit come out."""

import time
from collections import Counter
from concurrent.futures import Executor
from typing import NamedTuple

from volmon.consumers.decode import decode_messages
from volmon.consumers.source import Delivery
from volmon.consumers.translate import Translator
from volmon.stream.messages import Message
from volmon.stream.monitor import Monitor
from volmon.stream.settings import Settings
from volmon.stream.state.keeper import Keeper, Records
from volmon.stream.state.pages import Changes, key_of
from volmon.stream.times import SECOND_NS, duration_ns


class Checkpoint(NamedTuple):
    """All that happened since the last one. Messages, changes and set-aside commit together."""

    messages: list[Message]
    changes: Changes
    set_aside: dict[bytes, bytes]
    arrived: set[str]  # symbols that are new
    expired: set[str]
    counts: Counter[str]
    rejected: Counter[str]
    received_ns: int  # of the last ticks, or 0


class Shard:
    """Synchronous, and for one thread at a time. After a failed commit, make a new one."""

    def __init__(
        self, settings: Settings, refits: Executor, source: str, stored: Records, primed: Records
    ) -> None:
        """`primed` is state learned from history, for symbols that have none stored."""
        self.monitor = Monitor(settings, refits)
        self._keeper = Keeper(self.monitor)
        self._source = source
        self._primed = primed
        self._translate = settings.messages and Translator(settings.messages, settings.timezone)
        self._commit_every_s = duration_ns(settings.state.commit_every) / SECOND_NS
        self.restored = self._keeper.restore(stored, source)
        self._messages = list(self.restored.reports)
        self._set_aside = self.restored.set_aside
        self._known = set(self.monitor.symbols)
        self._counts: Counter[str] = Counter()
        self._rejected: Counter[str] = Counter()
        self._received_ns = 0
        self._committed_s = 0.0

    @property
    def unsaved(self) -> bool:
        return bool(self._messages or self._received_ns or self.monitor.touched)

    @property
    def due(self) -> bool:
        """Messages are committed at once. Ticks alone can be read again, so they wait."""
        waited = time.monotonic() - self._committed_s >= self._commit_every_s
        return bool(self._messages) or (waited and self.unsaved)

    def take(self, delivery: Delivery) -> None:
        if delivery.payloads:
            payloads = delivery.payloads
            if self._translate:
                payloads = list(map(self._translate, payloads))
            batch = decode_messages(payloads, self._source)
            if self._primed:
                self.adopt(set(batch.symbols))
            self._messages += self.monitor.process(batch, delivery.received_ns)
            self._received_ns = delivery.received_ns
        if delivery.complete_ns:
            self._messages += self.monitor.advance(delivery.complete_ns)

    def adopt(self, names: set[str]) -> None:
        """Start symbols from their history. Subscribers hear of the alerts still firing there."""
        for name in sorted(names - self.monitor.symbols.keys()):
            if key_of("model", name) in self._primed:
                episodes = self._keeper.adopt(name, self._primed, stored=False).alerts.episodes
                self._messages += [episode.alert for episode in episodes.values()]

    def report(self, symbol: str | None, reason: str, text: str) -> None:
        self._messages.append(self.monitor.report(symbol, reason, self._source, text))

    def checkpoint(self) -> Checkpoint:
        touched, present = self.monitor.touched, self.monitor.symbols.keys()
        arrived, expired = (touched & present) - self._known, (touched & self._known) - present
        self._known = (self._known | arrived) - expired if arrived or expired else self._known
        counts, rejected = self.monitor.counts, self.monitor.rejected
        checkpoint = Checkpoint(
            self._messages,
            self._keeper.changes(),
            self._set_aside,
            arrived,
            expired,
            counts - self._counts,
            rejected - self._rejected,
            self._received_ns,
        )
        self._messages, self._set_aside, self._received_ns = [], {}, 0
        self._counts, self._rejected, self._committed_s = counts, rejected, time.monotonic()
        return checkpoint
