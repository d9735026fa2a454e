"""JSON Lines and JSON documents of any size, as chunks of rows."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import ijson
import numpy as np
import pyarrow as pa

from volmon.consumers.brokers.exchanges import EXCHANGES, recorded_ticks
from volmon.consumers.decoding.flatten import ANY_KEY, Record, explode, parse, split_path, within
from volmon.consumers.decoding.json import past_limit
from volmon.consumers.decoding.mapping import FileMapping, as_text
from volmon.consumers.errors import InputError
from volmon.consumers.files.archives import Opened
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.json_shapes import refuse_order_book, unfold
from volmon.consumers.files.limits import DEEPEST_JSON, LONGEST_LINE, MOST_COLUMNS
from volmon.consumers.files.text import pieces, text_blocks

_ROWS = 16_384
_TOO_DEEP = f"the JSON nests over {DEEPEST_JSON} deep. Export it as CSV"
_OPENS = ("start_map", "start_array")
_CLOSES = ("end_map", "end_array")

Placed = tuple[int, Record | str]  # text stands for what is not a record
Event = tuple[str, str, Any]


def is_json_lines(start: str) -> bool:
    """Whether a value is complete on each line. The first may be the cut end of a recording."""
    lines = [line for line in start.split("\n")[:-1] if line.strip()][:3]
    whole = [line[0] in "{[" and parse(line.encode()) is not None for line in lines]
    return any(whole[:1]) or (len(whole) == 3 and all(whole[1:]))


def read_unusual(start: str, mapping: FileMapping) -> list[Record] | None:
    """The rows of a small document that has no single array of them. `start` is how it begins."""
    data = start.encode()
    if mapping.records is not None or mapping.preset in EXCHANGES or past_limit(data):
        return None
    if isinstance(document := parse(data), dict):
        return unfold(document)
    refuse_order_book(parse(data.partition(b"\n")[0]))
    return None


def read_records(opened: Opened, mapping: FileMapping, by_line: bool) -> Iterator[Placed]:
    path = None if mapping.records is None else split_path(mapping.records)
    exchange = EXCHANGES.get(mapping.preset or "")
    if not by_line:
        yield from enumerate(_document_records(opened, mapping.encoding, path), 1)
        return
    for block in text_blocks(opened, mapping.encoding):
        for place, line in enumerate(block.data.split(b"\n"), block.first_line):
            if len(line) > 2 * DEEPEST_JSON and past_limit(line):
                raise InputError(f"line {place}: {_TOO_DEEP}")
            value = parse(line.rstrip(b", ")) if line.strip() else []
            if exchange and value:
                value = recorded_ticks(exchange, value)
            if not isinstance(value, dict | list):
                yield place, line.decode()
            elif value:
                for record in explode(value, path):
                    yield place, record


def to_chunks(records: Iterator[Placed], wanted: Sequence[str], unit: str) -> Iterator[Chunk]:
    while some := list(itertools.islice(records, _ROWS)):
        rows = []
        places = []
        malformed = []
        for place, record in some:
            if isinstance(record, dict) and not record.keys().isdisjoint(wanted):
                rows.append(record)
                places.append(place)
            else:
                malformed.append((place, str(record)))
        columns = {
            name: pa.array([as_text(row.get(name)) for row in rows], pa.string()) for name in wanted
        }
        yield Chunk(columns, np.array(places, np.int64), malformed, unit)


class _Reader:
    """Pieces of bytes as the file that ijson wants."""

    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts = parts
        self._part = b""
        self._at = 0
        self.line = 1  # at the start of the last read
        self._last = b""
        self.pending = 0  # bytes read since the last record, or the last value around them

    def read(self, size: int) -> bytes:
        while size and self._at >= len(self._part):
            self._part = next(self._parts, b"\n")
            self._at = 0
            if self._part == self._last == b"\n":
                return b""
        size += size and self.pending // 4  # The parser scans an unfinished value anew each time.
        self.line += self._last.count(b"\n")
        self._last = self._part[self._at : self._at + size]
        self._at += size
        self.pending += len(self._last)
        if self.pending > LONGEST_LINE:
            raise InputError(
                f"line {self.line}: a JSON record is over a million characters, too large to be"
                " a tick. Name the array of ticks with --records PATH"
            )
        return self._last


def _document_records(
    opened: Opened, encoding: str | None, path: list[str] | None
) -> Iterator[Record]:
    reader = _Reader(pieces(opened, encoding))
    events = ijson.parse(reader, buf_size=1024, multiple_values=True)
    try:
        for _, kind, _ in events:
            if kind in _OPENS:
                yield from _records_of_value(reader, events, kind, path)
    except (ijson.JSONError, UnicodeDecodeError) as error:
        cause = str(error).split("\n")[0][:100]
        raise InputError(
            f"line {reader.line}: the JSON is broken or cut short here or soon after ({cause})."
            " Export it again, as UTF-8 and without NaN"
        ) from None


def _records_of_value(
    reader: _Reader, events: Iterator[Event], kind: str, path: list[str] | None
) -> Iterator[Record]:
    """Streams the arrays of records, and gives each the plain values that came before it."""
    around: Record = {}
    depth = 1
    streamed = False
    array = "" if kind == "start_array" else None
    while depth:
        reader.pending = 0
        prefix, kind, value = next(events)
        if kind in _OPENS and array is not None and _is_wanted(split_path(array), path, streamed):
            steps = zip(path or (), split_path(array), strict=False)
            key = next((name for step, name in steps if step == ANY_KEY), None)
            while kind != "end_array":
                yield within(around, key, _build(events, kind, value))
                reader.pending = 0
                _, kind, value = next(events)
            streamed = True
        depth += (kind in _OPENS) - (kind in _CLOSES)
        array = prefix if kind == "start_array" else None
        if kind not in (*_OPENS, *_CLOSES, "map_key"):
            around[prefix] = value
        if depth > DEEPEST_JSON:
            raise InputError(_TOO_DEEP)
        if len(around) > MOST_COLUMNS:
            raise InputError("the JSON holds no array of records. Export it as CSV")
    if not streamed:
        yield around


def _is_wanted(found: list[str], path: list[str] | None, streamed: bool) -> bool:
    if path is None:
        if streamed:
            raise InputError(
                f"the JSON holds several arrays, such as {'.'.join(found)[:80]!r}."
                " Name one with --records PATH, with * for any key"
            )
        return True
    return len(found) == len(path) and all(
        step in (name, ANY_KEY) for step, name in zip(path, found, strict=True)
    )


def _build(events: Iterator[Event], kind: str, value: Any) -> Any:
    builder = ijson.ObjectBuilder()
    depth = 0
    while depth <= DEEPEST_JSON:
        builder.event(kind, value)
        depth += (kind in _OPENS) - (kind in _CLOSES)
        if not depth:
            return builder.value
        _, kind, value = next(events)
    raise InputError(_TOO_DEEP)
