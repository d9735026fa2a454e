"""Messages that are committed with the state, then copied to their destinations exactly once."""

import asyncio
import os
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from volmon.consumers.errors import InputError
from volmon.stream.live.kafka.records import KafkaRecord, symbol_in, symbol_key
from volmon.stream.live.kafka.relay import Relay
from volmon.stream.live.kafka.topics import stream_topic
from volmon.stream.live.sqlite.database import Database
from volmon.stream.messages import Message
from volmon.stream.sinks.jsonl import StreamFiles


class _Entry(NamedTuple):
    number: int
    stream: str
    start: int  # the length of the stream's file before these lines
    lines: bytes


class Outbox:
    def __init__(self, database: Database, directory: Path | None, relay: Relay | None) -> None:
        self._database = database
        self._relay = relay
        self._paths: dict[str, Path] = {}
        if directory:
            files = StreamFiles(directory)
            files.close()
            self._paths = files.paths

    def add(self, db: sqlite3.Connection, messages: Sequence[Message]) -> None:
        """Store messages in the transaction that commits the state. Call `deliver` first."""
        by_stream: defaultdict[str, list[Message]] = defaultdict(list)
        for message in messages:
            by_stream[message.stream].append(message)
        for stream, group in by_stream.items():
            path = self._paths.get(stream)
            start = path.stat().st_size if path and path.exists() else 0
            lines = msgspec.json.Encoder().encode_lines(group)
            db.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?)", (stream, start, lines))

    async def deliver(self) -> None:
        """Copy the stored messages to files and Kafka. It is safe to repeat after any crash."""
        query = "SELECT * FROM outbox ORDER BY number"
        entries = await self._database.transact(lambda db: [_Entry(*r) for r in db.execute(query)])
        if not entries:
            return
        for entry in entries if self._paths else ():
            await asyncio.to_thread(_complete, self._paths[entry.stream], entry)
        if self._relay:
            records = await asyncio.to_thread(_to_records, self._relay, entries)
            await self._relay.send(records, entries[-1].number)
        await self._database.transact(lambda db: db.execute("DELETE FROM outbox"))


def _complete(path: Path, entry: _Entry) -> None:
    """Append what the file lacks of the entry. Nothing is cut off, so a follower sees no repeat."""
    try:
        with path.open("a+b") as file:
            file.seek(entry.start)
            there = file.read(len(entry.lines))
            # If the file was rotated meanwhile, it holds none of the entry.
            file.write(entry.lines.removeprefix(there))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"can't write to {path}: {error.strerror}. Nothing is lost.") from None


def _to_records(relay: Relay, entries: list[_Entry]) -> list[KafkaRecord]:
    records = []
    for entry in entries:
        topic = stream_topic(relay.settings, entry.stream)
        for line in entry.lines.splitlines():
            records.append(KafkaRecord(topic, line, symbol_key(symbol_in(line))))
    return records
