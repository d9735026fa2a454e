"""A record to write to Kafka, and the symbol that keys it."""

from typing import NamedTuple

import msgspec


class KafkaRecord(NamedTuple):
    topic: str
    value: bytes | None  # None deletes the key from a compacted topic
    key: bytes | None
    partition: int | None = None  # None leaves the choice to the partitioner


class _Keyed(msgspec.Struct):
    symbol: str | None


_KEYED = msgspec.json.Decoder(_Keyed)


def symbol_in(payload: bytes) -> str | None:
    """The `symbol` of a JSON tick or message. Raises one of JSON_ERRORS if the field is missing."""
    return _KEYED.decode(payload).symbol


def symbol_key(symbol: str | None) -> bytes | None:
    return None if symbol is None else symbol.encode()
