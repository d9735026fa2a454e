"""The compact form of what is stored most often: a symbol's open intervals, and closed prices.

    words     a count n, a bit for each of n words, then for each set bit the word's difference
              from the last one that was set. Words without a bit, and those after n, are 0.
    prices    a byte d, then as `words` the prices times 10^d. If that would lose anything, d is
              255 and the words are the prices' bits.
    open      the INTAKE_RECORD as `words`, the cells' stamps as `words`, and their `prices`.

Counts and differences are the zigzag varints of Protocol Buffers.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.engine.numerics.jit import kernel

Bytes = NDArray[np.uint8]

_BITS = 255
_MOST_DECIMALS = 12
_LARGEST_WHOLE = 2.0**52
_MOST_BYTES_A_WORD = 11
_DAMAGED = -1  # in place of a position


def pack_prices(prices: Floats) -> list[bytes]:
    """For each row of (n, cells)."""
    out = _room(len(prices), prices.shape[1])
    ends = np.zeros(len(prices) + 1, np.int64)
    _pack_prices(prices, out, ends)
    return _split(out, ends)


def unpack_prices(packed: bytes, cells: int) -> Floats:
    prices = np.zeros(cells)
    _check_whole(_get_prices(np.frombuffer(packed, np.uint8), 0, prices), packed)
    return prices


def pack_open(words: Ints, cells: StructArray, rows: Ints) -> list[bytes]:
    """`words` (n, words) are the intake records of these rows of `cells` (N, 2, cells)."""
    out = _room(len(rows), words.shape[1] + 4 * cells.shape[2])
    ends = np.zeros(len(rows) + 1, np.int64)
    _pack_open(words, cells, rows, out, ends)
    return _split(out, ends)


def unpack_open(packed: bytes, words: Ints, cells: StructArray) -> None:
    """Fill in an intake record (words,) and its cells (2, cells)."""
    _check_whole(_get_open(np.frombuffer(packed, np.uint8), words, cells.reshape(-1)), packed)


def _room(count: int, words: int) -> Bytes:
    return np.empty(count * (words + 8) * _MOST_BYTES_A_WORD, np.uint8)


def _split(out: Bytes, ends: Ints) -> list[bytes]:
    joined = out[: ends[-1]].tobytes()
    return [joined[start:end] for start, end in pairwise(ends.tolist())]


def _check_whole(end: int, packed: bytes) -> None:
    if end != len(packed):
        raise ValueError("packed numbers don't fit their place")


@kernel
def _pack_prices(prices: Floats, out: Bytes, ends: Ints) -> None:
    for i in range(len(prices)):
        ends[i + 1] = _put_prices(out, ends[i], prices[i])


@kernel
def _pack_open(words: Ints, cells: StructArray, rows: Ints, out: Bytes, ends: Ints) -> None:
    count = cells.shape[2]
    stamps = np.empty(2 * count, np.int64)
    prices = np.empty(2 * count)
    for i, row in enumerate(rows):
        for place in range(2):
            for cell in range(count):
                stamps[place * count + cell] = cells[row, place, cell].ts
                prices[place * count + cell] = cells[row, place, cell].price
        end = _put_words(out, _put_words(out, ends[i], words[i]), stamps)
        ends[i + 1] = _put_prices(out, end, prices)


@kernel
def _get_open(packed: Bytes, words: Ints, cells: StructArray) -> int:
    stamps = np.empty(len(cells), np.int64)
    prices = np.empty(len(cells))
    end = _get_prices(packed, _get_words(packed, _get_words(packed, 0, words), stamps), prices)
    for i, cell in enumerate(cells):
        cell.ts = stamps[i]
        cell.price = prices[i]
    return end


@kernel
def _put_prices(out: Bytes, at: int, prices: Floats) -> int:
    """Each `_put_` and `_get_` function returns the position after its bytes."""
    decimals = _decimals(prices)
    words = prices.view(np.int64)
    if decimals != _BITS:
        unit = 10.0**decimals
        words = np.empty(len(prices), np.int64)
        for i, price in enumerate(prices):
            words[i] = int(np.rint(price * unit))
    out[at] = decimals
    return _put_words(out, at + 1, words)


@kernel
def _get_prices(packed: Bytes, at: int, prices: Floats) -> int:
    if not 0 <= at < len(packed):
        return _DAMAGED
    words = prices.view(np.int64)
    end = _get_words(packed, at + 1, words)
    unit = 10.0 ** np.int64(packed[at])
    for i in range(len(prices) if packed[at] != _BITS else 0):
        prices[i] = words[i] / unit
    return end


@kernel
def _decimals(prices: Floats) -> int:
    """The fewest that give every price back exactly."""
    for decimals in range(_MOST_DECIMALS + 1):
        unit = 10.0**decimals
        for price in prices:
            if price and not (
                price * unit < _LARGEST_WHOLE and np.rint(price * unit) / unit == price
            ):
                break
        else:
            return decimals
    return _BITS


@kernel
def _put_words(out: Bytes, at: int, words: Ints) -> int:
    count = len(words)
    while count and not words[count - 1]:
        count -= 1
    bits = _put_varint(out, at, count)
    at = bits + (count + 7) // 8
    out[bits:at] = 0
    last = 0
    for i in range(count):
        if words[i]:
            out[bits + i // 8] |= 1 << i % 8
            at = _put_varint(out, at, words[i] - last)
            last = words[i]
    return at


@kernel
def _get_words(packed: Bytes, at: int, words: Ints) -> int:
    words[:] = 0
    count, bits = _get_varint(packed, at)
    at = bits + (count + 7) // 8
    if bits == _DAMAGED or not 0 <= count <= len(words) or at > len(packed):
        return _DAMAGED
    last = 0
    for i in range(count):
        if packed[bits + i // 8] >> i % 8 & 1:
            difference, at = _get_varint(packed, at)
            last += difference
            words[i] = last
    return at


@kernel
def _put_varint(out: Bytes, at: int, value: Any) -> int:
    rest = np.uint64((value << 1) ^ (value >> 63))
    while rest >= np.uint64(0x80):
        out[at] = rest & np.uint64(0x7F) | np.uint64(0x80)
        rest >>= np.uint64(7)
        at += 1
    out[at] = rest
    return at + 1


@kernel
def _get_varint(packed: Bytes, at: int) -> tuple[Any, int]:
    word = np.uint64(0)
    for shift in range(0, 64, 7):
        if not 0 <= at < len(packed):
            break
        word |= np.uint64(packed[at] & 0x7F) << np.uint64(shift)
        at += 1
        if packed[at - 1] < 0x80:
            return np.int64(word >> np.uint64(1)) ^ -np.int64(word & np.uint64(1)), at
    return np.int64(0), _DAMAGED
