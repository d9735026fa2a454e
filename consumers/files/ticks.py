"""From a chunk of rows to a batch of ticks, refusing the rows that are not ticks."""

from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volmon.consumers.batch import (
    PAYLOAD_LENGTH,
    Refusal,
    TickBatch,
    empty_batch,
    is_symbol,
    with_midpoints,
)
from volmon.consumers.conditions import CORRECTED, read_condition
from volmon.consumers.files.numbers import find_decimal_mark, to_floats, to_numbers
from volmon.consumers.files.options import ReadOptions
from volmon.consumers.files.tables import Chunk
from volmon.consumers.files.times import TimeReader
from volmon.consumers.ids import hash_ids
from volmon.consumers.stamps import NO_TIME, flags

_SUFFIXES = {".gz", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".pq"}
_PRICES = ("price", "bid", "ask")
_NO_ID = ("NA", "N/A", "NaN", "nan", "null", "NULL", "None", "-")


class TickMaker:
    """Turns one file's chunks into batches, keeping what earlier chunks showed of its habits."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._source = str(path)
        self._symbol = options.symbol or _name_without_suffixes(path)
        self._times = TimeReader(ZoneInfo(options.timezone))
        self._decimal_mark: str | None = None
        self._has_symbols = False

    def make(self, chunk: Chunk) -> TickBatch:
        refused = [(place, "malformed", text) for place, text in chunk.malformed]
        batch = empty_batch(self._source)
        if len(chunk.places):
            chunk = chunk._replace(columns={r: _tidy(c) for r, c in chunk.columns.items()})
            batch, reasons = self._read_rows(chunk)
            if (faulty := np.logical_or.reduce(list(reasons.values()))).any():
                refused += _describe(chunk, reasons, np.flatnonzero(faulty))
                batch = batch.take(~faulty).without_unused_symbols()
        refusals = (
            Refusal(reason, f"{self._source}, {chunk.unit} {place}", text[:PAYLOAD_LENGTH])
            for place, reason, text in sorted(refused)
        )
        return replace(batch, refusals=tuple(refusals))

    def _read_rows(self, chunk: Chunk) -> tuple[TickBatch, dict[str, NDArray[np.bool_]]]:
        """Every row as a tick, and the rows to refuse by reason."""
        columns, count = chunk.columns, len(chunk.places)
        ts_ns = self._times.read(chunk)
        symbols, codes = self._read_symbols(chunk)
        numbers = self._read_numbers(chunk)
        price, bid, ask = (numbers.get(role, pa.nulls(count, pa.float64())) for role in _PRICES)
        traded = flags(price.is_valid())
        quoted = flags(pc.and_(bid.is_valid(), ask.is_valid())) & ~traded
        batch = TickBatch(
            self._source,
            symbols,
            codes,
            ts_ns,
            to_floats(price),
            to_floats(numbers["size"]) if "size" in numbers else None,
            to_floats(bid),
            to_floats(ask),
            _read_ids(columns["id"]) if "id" in columns else None,
            _read_conditions(columns),
        )
        return with_midpoints(batch, quoted), {
            "bad_timestamp": ts_ns == NO_TIME,
            "bad_symbol": ~np.array([is_symbol(symbol) for symbol in symbols])[codes],
            "bad_price": ~traded & ~quoted,
        }

    def _read_symbols(self, chunk: Chunk) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        if "symbol" not in chunk.columns:
            return ("" if self._has_symbols else self._symbol,), np.zeros(
                len(chunk.places), np.int32
            )
        self._has_symbols = True
        encoded = chunk.columns["symbol"].cast(pa.string()).fill_null("").dictionary_encode()
        return tuple(encoded.dictionary.to_pylist()), encoded.indices.to_numpy().copy()

    def _read_numbers(self, chunk: Chunk) -> dict[str, pa.Array]:
        cells = {role: chunk.columns[role] for role in (*_PRICES, "size") if role in chunk.columns}
        text = [cells[r] for r in _PRICES if r in cells and pa.types.is_string(cells[r].type)]
        if text and self._decimal_mark is None:
            self._decimal_mark = find_decimal_mark(pa.concat_arrays(text), chunk.delimiter)
        return {role: to_numbers(cells[role], self._decimal_mark or ".") for role in cells}


def _name_without_suffixes(path: Path) -> str:
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name


def _tidy(cells: pa.Array) -> pa.Array:
    """Whole numbers, doubles and timestamps as they are, and all else as trimmed text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_timestamp(cells.type) or cells.type in (pa.int64(), pa.float64()):
        return cells
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))


def _read_ids(cells: pa.Array) -> NDArray[np.int64]:
    if cells.type == pa.int64():
        return hash_ids(cells)
    text = cells.cast(pa.string())
    # Placeholders would make every trade without an id a repeat of the first.
    return hash_ids(pc.if_else(pc.is_in(text, pa.array(_NO_ID)), "", text))


def _read_conditions(columns: dict[str, pa.Array]) -> NDArray[np.int64] | None:
    marks = []
    for role, read in (("condition", read_condition), ("correction", _read_correction)):
        if role in columns:
            encoded = columns[role].cast(pa.string()).fill_null("").dictionary_encode()
            bits = np.array([read(text) for text in encoded.dictionary.to_pylist()], np.int64)
            marks.append(bits[encoded.indices.to_numpy()])
    return np.bitwise_or.reduce(marks) if marks else None


def _read_correction(text: str) -> int:
    return CORRECTED if text.isdigit() and text.strip("0") else 0


def _describe(
    chunk: Chunk, reasons: dict[str, NDArray[np.bool_]], rows: NDArray[np.intp]
) -> list[tuple[int, str, str]]:
    """The place, reason and cells of each faulty row, but for the blank rows of a spreadsheet."""
    columns = {role: _as_text(cells.take(rows)) for role, cells in chunk.columns.items()}
    described = []
    for index, row in enumerate(rows.tolist()):
        cells = {role: column[index] for role, column in columns.items()}
        if any(cells.values()) or not chunk.delimiter:
            reason = next(reason for reason, faulty in reasons.items() if faulty[row])
            text = ", ".join(f"{role}={cell}" for role, cell in cells.items())
            described.append((int(chunk.places[row]), reason, text))
    return described


def _as_text(cells: pa.Array) -> list[str]:
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp(cells.type.unit))
    return list(cells.cast(pa.string()).fill_null("").to_pylist())
