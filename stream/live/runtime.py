"""What every live feed works with: the threads that compute, the sinks and the latest values."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Protocol, TypeVar

from volmon.consumers.source import Delivery
from volmon.stream.alerts.compiling import compile_rules
from volmon.stream.delivery.dispatcher import Dispatcher
from volmon.stream.live.shard import Checkpoint, Decoded, Role, Shard
from volmon.stream.portfolios.holders import Members
from volmon.stream.portfolios.plans import read_plans
from volmon.stream.settings.sections import Settings
from volmon.stream.sinks.retry_queue import RetryQueue
from volmon.stream.state.store import StateRecords
from volmon.stream.status.latest import LatestValues, Totals
from volmon.stream.status.prometheus import Metrics
from volmon.stream.status.protocols import SourceStatus

T = TypeVar("T")

# More than one, so that a shard which waits for a refit does not hold up the others.
_THREADS = 3


class Feed(SourceStatus, Protocol):
    """A source of ticks together with the store of its state."""

    async def run(self, stop: asyncio.Event) -> None:
        """Reconnects by itself. After `stop` it commits what it has taken in, and returns."""


async def _nothing(_: Settings) -> None:
    pass


class Runtime:
    """Its methods run on the event loop. `latest` shows only what has been committed."""

    def __init__(self, settings: Settings, refits: Executor, latest: LatestValues) -> None:
        self.settings = settings
        self.latest = latest
        self.metrics = Metrics(latest)
        self.queues: Sequence[RetryQueue] = ()
        self.dispatcher = Dispatcher(())
        self.symbols: set[str] = set()  # of every worker
        self.rules = compile_rules(settings)  # replaced when they are reloaded
        self.plans = read_plans(settings)  # likewise, with the portfolios in `settings`
        self.members: Members = {}  # what the portfolios of all Kafka workers ask for
        self.prepare_for: Callable[[Settings], Awaitable[None]] = _nothing  # before a reload
        self.primed: StateRecords = {}
        self.warnings: dict[str, None] = {}  # in order, without repeats
        self._refits = refits
        self._threads = ThreadPoolExecutor(_THREADS, "monitor")
        self._pending: dict[Shard, int] = {}
        self._busy_since: dict[object, float] = {}

    async def compute(self, work: Callable[[], T]) -> T:
        """Run something slow off the event loop."""
        self._busy_since[token := object()] = time.monotonic()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            del self._busy_since[token]

    @property
    def longest_wait_s(self) -> float:
        """How long the oldest unfinished `compute` has taken."""
        return time.monotonic() - min(self._busy_since.values(), default=time.monotonic())

    async def open_shard(self, source: str, stored: StateRecords, role: Role = "all") -> Shard:
        shard = await self.compute(
            lambda: Shard(self.plans, self._refits, source, stored, self.primed, role)
        )
        self.latest.show(shard.restored.shown)
        self.symbols.update(shard.monitor.symbols)
        self.warnings.update(dict.fromkeys(shard.restored.notes))
        return shard

    async def take(self, shard: Shard, delivery: Delivery, decoded: Decoded | None = None) -> None:
        def work() -> None:
            shard.follow(self.rules, self.plans, self.members)
            shard.take(delivery, decoded)

        if decoded or delivery.payloads or delivery.complete_ns or shard.monitor.is_behind:
            before = shard.monitor.stalled
            await self.compute(work)
            self.latest.note_stalls(before, shard.monitor.stalled)

    def take_members(self, portfolio: str, symbols: Sequence[str]) -> None:
        """The mapping is replaced, so that a shard sees at a glance whether it has changed."""
        others = {name: each for name, each in self.members.items() if name != portfolio}
        self.members = others | {portfolio: symbols} if symbols else others

    def close_shard(self, shard: Shard, handed_over: bool) -> None:
        """If the shard was `handed_over` to another worker, stop showing its symbols here."""
        shard.monitor.cancel_refits()
        self.latest.note_stalls(shard.monitor.symbols.keys(), ())
        self.warnings.update(dict.fromkeys(shard.monitor.warnings))
        self._pending.pop(shard, None)
        self.latest.totals = self.latest.totals._replace(refits_pending=sum(self._pending.values()))
        if handed_over:
            self.latest.forget({*shard.monitor.symbols, *shard.monitor.portfolio_stage.books})

    def committed(self, shard: Shard, checkpoint: Checkpoint) -> None:
        """Show and count a checkpoint that is now durable, and queue its messages for MQTT."""
        latest = self.latest
        totals = latest.totals
        latest.show(checkpoint.messages)
        latest.count(checkpoint.messages)
        latest.forget(checkpoint.expired | checkpoint.retired)
        self.symbols |= checkpoint.arrived
        self.symbols -= checkpoint.expired
        for queue in self.queues:
            queue.offer(checkpoint.messages)
        self._pending[shard] = shard.monitor.refits_pending
        latest.totals = Totals(
            totals.ticks + checkpoint.counts["ticks"],
            totals.outside_hours + checkpoint.counts["outside_hours"],
            Counter(totals.rejected) + checkpoint.rejected,
            sum(self._pending.values()),
            totals.early + checkpoint.counts["early"],
            shard.monitor.last_outside_ns or totals.last_outside_ns,
        )
        if checkpoint.received_ns and checkpoint.messages:
            self.metrics.latency.observe((time.time_ns() - checkpoint.received_ns) / 1e9)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
