"""The commonest messages of ticks as a batch, without an object for each tick.

The general decoder defines what a message means. The scanner gives the same batch or none at all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volmon.consumers.batch import TickBatch, is_symbol, with_midpoints
from volmon.consumers.decoding import timestamps
from volmon.consumers.decoding.ids import hash_ids
from volmon.consumers.decoding.json import LARGEST_MESSAGE, decode_messages
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import bare_kernel, kernel
from volmon.stream.scanning.tokens import (
    PADDING,
    UNUSUAL,
    Bytes,
    byte_at,
    read_decimal,
    read_whole,
    skip_space,
    skip_string,
)
from volmon.stream.scanning.words import word_at

_KEYS = "price", "size", "bid", "ask", "ts", "id", "symbol"
_PRICE, _SIZE, _BID, _ASK, _TS, _ID, _SYMBOL = range(len(_KEYS))
# Each key in its quotes as a word, its length, and the mask of its bytes.
_WORDS = np.array([int.from_bytes(f'"{key}"'.encode(), "little") for key in _KEYS])
_LENGTHS = np.array([len(key) + 2 for key in _KEYS])
_MASKS = np.array([(1 << 8 * length) - 1 for length in _LENGTHS.tolist()], np.uint64).view(np.int64)
_REQUIRED = 1 << _SYMBOL | 1 << _TS
_QUOTED = 1 << _BID | 1 << _ASK
_SHORTEST_TICK = len('{"symbol":"","ts":0,"price":0}')
_PADDING_BYTES = len(PADDING)
_FEWEST_BYTES = 2000  # The general decoder is as quick for less.
_OPEN, _CLOSE, _BEGIN, _END, _COLON, _COMMA, _QUOTE = b'[]{}:,"'
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class _Columns(NamedTuple):
    """For n ticks. Text is kept as its span in the bytes."""

    decimals: Floats  # (4, n), by key. Only the cells of keys in `given` are set.
    wholes: Ints  # (3, n) from _TS on: a number, or where text starts
    ends: Ints  # (3, n) where text ends, or 0 for a number
    given: NDArray[np.uint8]  # (n,) a bit for each key


def decode_quickly(payloads: Sequence[bytes], source: str) -> TickBatch:
    """What `decode_messages` gives."""
    is_worth_it = sum(map(len, payloads)) >= _FEWEST_BYTES
    return (scan(payloads, source) if is_worth_it else None) or decode_messages(payloads, source)


def scan(payloads: Sequence[bytes], source: str) -> TickBatch | None:
    """None if any message is unusual, or any tick is to be refused."""
    if not payloads or max(map(len, payloads)) > LARGEST_MESSAGE:
        return None
    joined = b"\0".join([*payloads, PADDING])
    data = np.frombuffer(joined, np.uint8)
    room = len(joined) // _SHORTEST_TICK + 1
    spans = np.empty((2, 3, room), np.int64)
    found = _Columns(np.empty((4, room)), spans[0], spans[1], np.empty(room, np.uint8))
    count = _scan_messages(data, len(payloads), *found)
    if count <= 0:
        return None
    found = _Columns._make(column[..., :count] for column in found)
    codes = np.empty(count, np.int32)
    starts = found.wholes[_SYMBOL - _TS]
    ends = found.ends[_SYMBOL - _TS]
    firsts = _number_texts(data, starts, ends, codes)
    spelled = zip(starts[firsts].tolist(), ends[firsts].tolist(), strict=True)
    symbols = tuple(joined[start:end].decode() for start, end in spelled)
    ts_ns = _stamps(data, found)
    if ts_ns is None or not all(map(is_symbol, symbols)):
        return None
    return _with_values(TickBatch(source, symbols, codes, ts_ns, np.empty(0)), data, found)


def _stamps(data: Bytes, found: _Columns) -> NDArray[np.int64] | None:
    if not found.ends[0].any():
        ts_ns = timestamps.from_whole_epochs(found.wholes[0])
    elif found.ends[0].all():
        ts_ns, zoned = timestamps.from_iso_text(_texts(data, found.wholes[0], found.ends[0]))
        if not zoned.all():
            return None
    else:
        return None
    return None if (ts_ns == timestamps.NO_TIME).any() else ts_ns


def _with_values(batch: TickBatch, data: Bytes, found: _Columns) -> TickBatch | None:
    anywhere = int(np.bitwise_or.reduce(found.given))
    everywhere = int(np.bitwise_and.reduce(found.given))

    def column(key: int) -> Floats:
        values: Floats = found.decimals[key]
        return values if everywhere >> key & 1 else np.where(has(key), values, math.nan)

    def has(key: int) -> NDArray[np.bool_]:
        return np.asarray(found.given & 1 << key != 0)

    size = column(_SIZE) if anywhere >> _SIZE & 1 else None
    batch = replace(batch, price=column(_PRICE), size=size)
    if anywhere >> _ID & 1:
        wholes = found.wholes[_ID - _TS]
        ends = found.ends[_ID - _TS]
        if not everywhere >> _ID & 1 or ends.any() != ends.all():
            return None
        ids = _texts(data, wholes, ends) if ends[0] else pa.array(wholes)
        batch = replace(batch, ids=hash_ids(ids))
    if everywhere >> _PRICE & 1:
        return batch
    return with_midpoints(replace(batch, bid=column(_BID), ask=column(_ASK)), ~has(_PRICE))


def _texts(data: Bytes, starts: Ints, ends: Ints) -> pa.Array:
    offsets = np.append(0, (ends - starts).cumsum()).astype(np.int32)
    letters = np.empty(offsets[-1], np.uint8)
    _gather(data, starts, ends, letters)
    return pa.StringArray.from_buffers(len(starts), pa.py_buffer(offsets), pa.py_buffer(letters))


@kernel
def _gather(data: Bytes, starts: Ints, ends: Ints, letters: Bytes) -> None:
    filled = 0
    for row in range(len(starts)):
        for at in range(starts[row], ends[row]):
            letters[filled] = data[at]
            filled += 1


@bare_kernel
def _scan_messages(
    data: Bytes, messages: int, decimals: Floats, wholes: Ints, ends: Ints, given: Bytes
) -> int:
    """Each message is a tick or an array of ticks, and then a 0. Returns the count of ticks."""
    at = 0
    row = 0
    for _ in range(messages):
        at = skip_space(data, at)
        is_array = byte_at(data, at) == _OPEN
        at += is_array
        while True:
            at = _scan_tick(data, skip_space(data, at), row, decimals, wholes, ends, given)
            if at == UNUSUAL:
                return UNUSUAL
            row += 1
            at = skip_space(data, at)
            if not (is_array and byte_at(data, at) == _COMMA):
                break
            at += 1
        if is_array and byte_at(data, at) != _CLOSE:
            return UNUSUAL
        at = skip_space(data, at + is_array)
        if byte_at(data, at):
            return UNUSUAL
        at += 1
    return row if at + _PADDING_BYTES == len(data) else UNUSUAL  # or some message held a 0


@bare_kernel
def _scan_tick(
    data: Bytes, at: int, row: int, decimals: Floats, wholes: Ints, ends: Ints, given: Bytes
) -> int:
    seen = 0
    before = _BEGIN
    while byte_at(data, at) == before:
        before = _COMMA
        key, at = _read_key(data, skip_space(data, at + 1))
        if at == UNUSUAL or seen >> key & 1:
            return UNUSUAL
        seen |= 1 << key
        if key < _TS:
            decimals[key, row], at = read_decimal(data, at)
        elif key == _SYMBOL or byte_at(data, at) == _QUOTE:
            wholes[key - _TS, row] = at + 1
            at = skip_string(data, at)
            ends[key - _TS, row] = at - 1
        else:
            wholes[key - _TS, row], at = read_whole(data, at)
            ends[key - _TS, row] = 0
        if at == UNUSUAL:
            return UNUSUAL
        at = skip_space(data, at)
    is_priced = seen & 1 << _PRICE != 0 or seen & _QUOTED == _QUOTED
    given[row] = seen
    is_whole = is_priced and seen & _REQUIRED == _REQUIRED and byte_at(data, at) == _END
    return at + 1 if is_whole else UNUSUAL


@bare_kernel
def _read_key(data: Bytes, at: int) -> tuple[int, int]:
    """Its place in _KEYS, and where its value begins."""
    word = word_at(data, at)
    for key in range(len(_WORDS)):
        if word & _MASKS[key] == _WORDS[key]:
            at = skip_space(data, at + _LENGTHS[key])
            return key, skip_space(data, at + 1) if byte_at(data, at) == _COLON else UNUSUAL
    return 0, UNUSUAL


@kernel
def _number_texts(data: Bytes, starts: Ints, ends: Ints, codes: NDArray[np.int32]) -> Any:
    """Fill in each text's number, in order of appearance. Returns the first row of each."""
    bits = 1
    while 1 << bits < 2 * len(codes):
        bits += 1
    slots = np.zeros(1 << bits, np.int32)  # a hash table of first rows, plus 1
    firsts = np.empty(len(codes), np.int64)
    count = 0
    for row in range(len(codes)):
        hashed = np.uint64(0)
        for at in range(starts[row], ends[row]):
            hashed = (hashed + np.uint64(byte_at(data, at))) * _GOLDEN
        slot = np.int64(hashed >> np.uint64(64 - bits))
        while slots[slot] and not _are_equal(data, starts, ends, row, slots[slot] - 1):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot]:
            codes[row] = codes[slots[slot] - 1]
        else:
            slots[slot] = row + 1
            firsts[count] = row
            codes[row] = count
            count += 1
    return firsts[:count]


@bare_kernel
def _are_equal(data: Bytes, starts: Ints, ends: Ints, one: int, other: int) -> bool:
    length = ends[one] - starts[one]
    is_same = length == ends[other] - starts[other]
    for offset in range(length if is_same else 0):
        is_same &= byte_at(data, starts[one] + offset) == byte_at(data, starts[other] + offset)
    return bool(is_same)
