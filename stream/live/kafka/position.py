"""Where a partition's state stands in its input. The group's own offsets can expire or be reset."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from volmon.consumers.brokers.kafka import Fingerprint
from volmon.stream.live.kafka.borrowing import Borrowed
from volmon.stream.state.codec import Changes, DamagedStateError, PagedRecord


class Position(NamedTuple):
    offset: int  # of the next message
    last_read: Fingerprint | None = None
    borrowed: tuple[Borrowed, ...] = ()


class StoredPosition:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._record = PagedRecord("position", "")

    def read(self, records: Mapping[bytes, bytes]) -> Position | None:
        """Format 1 has the offset alone."""
        try:
            values = self._record.read(records)
        except DamagedStateError:
            return None
        if values["topic"] != self._topic:
            return None
        last_read = msgspec.convert(values.get("last_read"), Fingerprint | None)
        borrowed = msgspec.convert(values.get("borrowed", ()), tuple[Borrowed, ...])
        return Position(int(values["offset"]), last_read, borrowed)

    def write(self, position: Position, changes: Changes) -> None:
        self._record.write({"topic": self._topic, **position._asdict()}, changes)
