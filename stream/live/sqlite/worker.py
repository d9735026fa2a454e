"""The monitor without a Kafka source: store, acknowledge, compute, commit, then publish."""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from volmon.consumers.brokers.backoff import run_beside, unless_stopped
from volmon.consumers.source import Inbox, Source
from volmon.stream.live.kafka.relay import Relay
from volmon.stream.live.memory import release_free_memory
from volmon.stream.live.runtime import Runtime
from volmon.stream.live.shard import Shard
from volmon.stream.live.sqlite.database import Database
from volmon.stream.live.sqlite.inbox import StoredInbox
from volmon.stream.live.sqlite.ledger import StoredLedger
from volmon.stream.live.sqlite.outbox import Outbox
from volmon.stream.state.codec import owner_of

Subscribe = Callable[[Inbox], Source]

_GRACE_S = 10.0
_SLOW_DELIVERY_S = 15.0


class InboxFeed:
    """A subscription that fills an inbox, beside some work that empties it."""

    def __init__(self, database: Database, subscribe: Subscribe, relay: Relay | None) -> None:
        self._database = database
        self._inbox = StoredInbox(database)
        self._source = subscribe(self._inbox)
        self._relay = relay
        self._delivering_since_s: float | None = None

    @property
    def connected(self) -> bool:
        return self._source.connected

    @property
    def silent(self) -> bool:
        return self._source.silent

    @property
    def ready(self) -> bool:
        since_s = self._delivering_since_s
        stalled = since_s is not None and time.monotonic() - since_s > _SLOW_DELIVERY_S
        return self.connected and not stalled and (not self._relay or self._relay.connected)

    @property
    def lag(self) -> int:
        return self._inbox.unread

    @property
    def dropped(self) -> int:
        return self._source.dropped

    async def _beside_source(self, work: Coroutine[Any, Any, None], stop: asyncio.Event) -> None:
        """Run the source and `work` together. What a stop cuts short stays in the file."""
        try:
            await run_beside(unless_stopped(work, stop, _GRACE_S), [self._source.run()])
        finally:
            if self._relay:
                await self._relay.close()

    async def _deliver(self, work: Coroutine[Any, Any, None]) -> None:
        self._delivering_since_s = time.monotonic()
        await work
        self._delivering_since_s = None


class LocalFeed(InboxFeed):
    def __init__(
        self, runtime: Runtime, database: Database, subscribe: Subscribe, relay: Relay | None
    ) -> None:
        super().__init__(database, subscribe, relay)
        self._runtime = runtime
        directory = runtime.settings.publish.directory
        self._outbox = Outbox(database, None if directory is None else Path(directory), relay)
        self._ledger = StoredLedger(database, runtime.dispatcher.ledger)

    async def run(self, stop: asyncio.Event) -> None:
        """What the last run left undelivered goes out first, even while the source is down."""
        dispatcher = self._runtime.dispatcher
        await self._ledger.open()
        await run_beside(self._monitor(stop), [dispatcher.run()] if dispatcher.couriers else [])

    async def _monitor(self, stop: asyncio.Event) -> None:
        query = "SELECT key, value FROM state"
        stored = await self._database.transact(lambda db: dict(db.execute(query)))
        shard = await self._runtime.open_shard(self._source.name, stored)
        del stored
        await self._runtime.compute(release_free_memory)
        with contextlib.ExitStack() as stack:
            stack.callback(self._runtime.close_shard, shard, handed_over=False)
            if self._database.problem:
                shard.report(None, "corrupt_state", self._database.problem)
            primed = {name for _, name in map(owner_of, self._runtime.primed)}
            await self._runtime.compute(lambda: shard.adopt(primed))
            await self._inbox.open()
            await self._beside_source(self._work(shard, stop), stop)
        await self._runtime.dispatcher.drain()

    async def _work(self, shard: Shard, stop: asyncio.Event) -> None:
        if self._relay:
            await self._relay.last_sent()
        await self._deliver(self._outbox.deliver())
        while not stop.is_set():
            delivery = await self._inbox.take(waits=not shard.monitor.is_behind)
            await self._runtime.take(shard, delivery)
            if shard.is_worth_committing(has_backlog=False):
                await self._commit(shard)
        if shard.unsaved:
            await self._commit(shard)

    async def _commit(self, shard: Shard) -> None:
        checkpoint = await self._runtime.compute(shard.checkpoint)

        def store(db: sqlite3.Connection) -> None:
            aside = [(time.time_ns(), *pair) for pair in checkpoint.set_aside.items()]
            db.executemany("INSERT INTO set_aside VALUES (?, ?, ?)", aside)
            changes = checkpoint.changes.items()
            db.executemany(
                "DELETE FROM state WHERE key = ?", ([k] for k, v in changes if v is None)
            )
            db.executemany(
                "REPLACE INTO state VALUES (?, ?)", ((k, v) for k, v in changes if v is not None)
            )
            self._inbox.discard_read(db)
            self._outbox.add(db, checkpoint.messages)

        await self._ledger.write(checkpoint.notices, beside=store)
        if checkpoint.messages:
            await self._deliver(self._outbox.deliver())
        self._runtime.committed(shard, checkpoint)
