"""Messages that the broker has been told it may forget, kept until their effects are committed."""

import asyncio
import sqlite3
import time

import msgspec

from volmon.consumers.brokers.backoff import pause
from volmon.consumers.source import Delivery
from volmon.stream.live.sqlite.database import Database

_UNREAD_BYTES = 256 << 20
_DELIVERY_BYTES = 1 << 20
_KEPT_RECEIPTS = 4096  # batches


class StoredInbox:
    def __init__(self, database: Database) -> None:
        self.position = 0  # the number of the last batch read
        self.unread = 0  # messages
        self._database = database
        self._unread_bytes = 0
        self._complete_ns: int | None = None
        self._news = asyncio.Event()

    async def open(self) -> None:
        self.unread, self._unread_bytes = await self._measure(0, 2**62)

    async def skip_through(self, number: int) -> None:
        """Skip the batches up to `number`, which Kafka's offset shows were forwarded."""
        count, size = await self._measure(self.position, number)
        self.position = number
        self.unread -= count
        self._unread_bytes -= size

    async def room(self) -> None:
        while self._unread_bytes >= _UNREAD_BYTES:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def put(self, payloads: list[bytes], receipts: list[int]) -> None:
        encoded = msgspec.msgpack.encode(payloads)
        row = len(payloads), encoded

        def insert(db: sqlite3.Connection) -> None:
            number = db.execute("INSERT INTO inbox VALUES (NULL, ?, ?)", row).lastrowid
            db.execute(
                "INSERT INTO receipts VALUES (?, ?)", (number, msgspec.msgpack.encode(receipts))
            )

        # Counted first, since a reader may take the row before this task runs again.
        self.unread += len(payloads)
        self._unread_bytes += len(encoded)
        await self._database.transact(insert)
        self._news.set()

    async def receipts(self) -> set[int]:
        query = "SELECT receipts FROM receipts"
        rows = await self._database.transact(lambda db: db.execute(query).fetchall())
        return {receipt for (row,) in rows for receipt in msgspec.msgpack.decode(row)}

    def caught_up(self, at_ns: int) -> None:
        self._complete_ns = at_ns
        self._news.set()

    async def take(self, waits: bool = True) -> Delivery:
        """The next messages. If none comes within a short wait, the delivery is empty."""
        if waits and not self.unread and not self._complete_ns:
            self._news.clear()
            await pause(self._news, 0.1)
        complete_ns = self._complete_ns
        self._complete_ns = None
        payloads: list[bytes] = []
        for number, encoded in await self._database.transact(self._read) if self.unread else ():
            self.position = number
            self._unread_bytes -= len(encoded)
            payloads += msgspec.msgpack.decode(encoded)
        self.unread -= len(payloads)
        return Delivery(payloads, time.time_ns(), None if self.unread else complete_ns)

    def discard_read(self, db: sqlite3.Connection) -> None:
        """Delete the batches that were read, in the transaction that commits their effects."""
        db.execute("DELETE FROM inbox WHERE number <= ?", [self.position])
        db.execute("DELETE FROM receipts WHERE number <= ?", [self.position - _KEPT_RECEIPTS])

    async def _measure(self, after: int, through: int) -> tuple[int, int]:
        query = (
            "SELECT total(count), total(length(payloads)) FROM inbox WHERE number BETWEEN ? AND ?"
        )
        span = after + 1, through
        count, size = await self._database.transact(lambda db: db.execute(query, span).fetchone())
        return int(count), int(size)

    def _read(self, db: sqlite3.Connection) -> list[tuple[int, bytes]]:
        rows = []
        size = 0
        query = "SELECT number, payloads FROM inbox WHERE number > ? ORDER BY number"
        for number, encoded in db.execute(query, [self.position]):
            rows.append((number, encoded))
            size += len(encoded)
            if size >= _DELIVERY_BYTES:
                break
        return rows
