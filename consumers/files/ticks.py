"""From a chunk of rows to a batch of ticks, refusing the rows that are not ticks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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
from volmon.consumers.decoding.columns import PRICE_ROLES
from volmon.consumers.decoding.conditions import CORRECTED, read_condition
from volmon.consumers.decoding.ids import hash_ids, within_venues
from volmon.consumers.decoding.timestamps import NO_TIME, flags
from volmon.consumers.files.bars import bar_ends, day_closes
from volmon.consumers.files.cells import as_strings, is_missing, read_symbols
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.numbers import find_decimal_mark, to_floats, to_numbers
from volmon.consumers.files.options import Layout, Sessions
from volmon.consumers.files.quotes import SideCarrier
from volmon.consumers.files.sniffing import Conventions
from volmon.consumers.files.tables import Table
from volmon.consumers.files.times import DAY_NS
from volmon.consumers.files.zones import LocalClock

Faults = dict[str, NDArray[np.bool_]]  # the rows to refuse, by reason


class SniffedFile(NamedTuple):
    """All that is settled about a file before its ticks are read."""

    table: Table
    layout: Layout
    conventions: Conventions
    calendar: Sessions | None
    market_of: Callable[[str], Sessions | None] | None


class TickMaker:
    """Turns one file's chunks into batches, in order, carrying state from each to the next."""

    def __init__(self, file: SniffedFile, repeated_hour: str | None = None) -> None:
        self._table, self._layout, self._conventions, self._calendar, self._market_of = file
        self._source = self._table.member.label
        self._mapping = self._table.mapping
        self.clock = LocalClock(
            self._conventions.zone, repeated_hour or self._mapping.repeated_hour
        )
        self.decimal_mark: str | None = self._mapping.decimal
        self._carriers = {"bid": SideCarrier(), "ask": SideCarrier()}

    @property
    def _carries_sides(self) -> bool:
        preset = self._table.preset
        is_quoted = self._layout.roles.keys() >= {"bid", "ask"}
        return is_quoted and (self._layout.carries_sides or bool(preset and preset.carries_sides))

    def make(self, chunk: Chunk) -> TickBatch:
        refused = [(place, "malformed", text) for place, text in chunk.malformed]
        batch = empty_batch(self._source)
        if len(chunk.places):
            roles = self._layout.roles
            wide = self._layout.wide
            prices = list(wide) or [roles[role] for role in PRICE_ROLES if role in roles]
            self.decimal_mark = self.decimal_mark or find_decimal_mark(
                chunk, prices, self._table.shape.delimiter
            )
            batch, faults, chunk = self._read_wide(chunk) if wide else self._read_long(chunk)
            if (faulty := np.logical_or.reduce(list(faults.values()))).any():
                refused += _describe(chunk, faults, np.flatnonzero(faulty))
            if faulty.any() or self._carries_sides:
                # The first sides of a quote are no ticks yet, but nothing is wrong with them.
                waiting = np.isnan(batch.price) & self._carries_sides
                batch = batch.take(~(faulty | waiting)).without_unused_symbols()
        refusals = (
            Refusal(reason, f"{self._source}, {chunk.unit} {place}", text[:PAYLOAD_LENGTH])
            for place, reason, text in sorted(refused)
        )
        return replace(batch, refusals=tuple(refusals))

    def _read_long(self, chunk: Chunk) -> tuple[TickBatch, Faults, Chunk]:
        """Every row as a tick, the rows to refuse, and the cells to show for them."""
        cells = {role: chunk.columns[name] for role, name in self._layout.roles.items()}
        symbols: tuple[str, ...] = (self._layout.symbol,)
        codes = np.zeros(len(chunk.places), np.int32)
        if "symbol" in cells:
            symbols, codes = read_symbols(cells["symbol"])
        numbers = {role: self._read_prices(cells[role]) for role in PRICE_ROLES if role in cells}
        traded = (
            flags(numbers["price"].is_valid()) if "price" in numbers else np.zeros(len(codes), bool)
        )
        batch = TickBatch(
            self._source,
            symbols,
            codes,
            self._when_known(self._read_times(chunk, codes), symbols, codes),
            to_floats(numbers["price"]) if "price" in numbers else np.full(len(codes), np.nan),
            ids=_read_trade_ids(cells),
            conditions=self._read_conditions(cells),
            size=self._read_optional(cells.get("size")),
            variance=self._read_optional(cells.get("variance")),
            bars=np.ones(len(codes), bool) if self._layout.bars else None,
        )
        quoted = np.zeros(len(codes), bool)
        if numbers.keys() >= {"bid", "ask"} and not traded.all():
            quoted = flags(pc.and_(numbers["bid"].is_valid(), numbers["ask"].is_valid())) & ~traded
            sides = replace(batch, bid=to_floats(numbers["bid"]), ask=to_floats(numbers["ask"]))
            if self._carries_sides:
                sides, has_side = self._with_both_sides(sides, cells.get("side"))
                quoted = has_side & ~traded
            batch = with_midpoints(sides, quoted)
        return batch, _faults(batch, ~traded & ~quoted), chunk._replace(columns=cells)

    def _read_wide(self, chunk: Chunk) -> tuple[TickBatch, Faults, Chunk]:
        """A tick for each cell that is filled."""
        names = list(self._layout.wide)
        count = len(chunk.places)
        ts_ns = self._read_times(chunk, np.zeros(count, np.int32))
        prices = np.column_stack([to_floats(self._read_prices(chunk.columns[n])) for n in names])
        text = pa.concat_arrays([as_strings(chunk.columns[name]) for name in names])
        rows, codes = np.nonzero(~flags(is_missing(text)).reshape(len(names), count).T)
        symbols = (
            (self._layout.symbol,)
            if self._mapping.symbol and len(names) == 1
            else tuple(self._layout.wide.values())
        )
        known_ns = self._when_known(ts_ns[rows], symbols, codes)
        batch = TickBatch(
            self._source, symbols, codes.astype(np.int32), known_ns, prices[rows, codes]
        )
        shown = {role: chunk.columns[name].take(rows) for role, name in self._layout.roles.items()}
        shown |= {"symbol": pa.array(symbols).take(codes), "price": text.take(codes * count + rows)}
        cells = chunk._replace(columns=shown, places=chunk.places[rows])
        return batch, _faults(batch, np.isnan(batch.price)), cells

    def _read_times(self, chunk: Chunk, codes: NDArray[np.int32]) -> NDArray[np.int64]:
        ns, zoned = self._conventions.clock.read(chunk)
        if self._conventions.clock.daily:
            return np.where(zoned | (ns % DAY_NS != 0), NO_TIME, ns)
        bars = self._conventions.bars
        if not zoned.all():
            new_bar = np.diff(codes, prepend=codes[0]) == 0 if bars else None
            ns = np.where(zoned, ns, self.clock.place(np.where(zoned, NO_TIME, ns), chunk, new_bar))
        return np.asarray(ns)

    def _when_known(
        self, ns: NDArray[np.int64], symbols: Sequence[str], codes: NDArray[np.integer]
    ) -> NDArray[np.int64]:
        """A date or the start of a bar stands for its close, in the symbol's own market."""
        bars = self._conventions.bars
        close: Callable[..., NDArray[np.int64]] = day_closes
        if bars and bars.stamped == "start":
            close = partial(bar_ends, bars=bars)
        elif not self._conventions.clock.daily:
            return ns
        known = close(ns, calendar=self._calendar)
        markets = list(map(self._market_of, symbols)) if self._market_of else []
        for market in set(markets) - {None}:
            rows = np.array([each is market for each in markets])[codes]
            known[rows] = close(ns[rows], calendar=market)
        return known

    def _read_prices(self, cells: pa.Array) -> pa.Array:
        numbers = to_numbers(cells, self.decimal_mark or ".")
        return (
            pc.divide(numbers, self._mapping.price_divisor)
            if self._mapping.price_scale
            else numbers
        )

    def _read_optional(self, cells: pa.Array | None) -> NDArray[np.float64] | None:
        return None if cells is None else to_floats(to_numbers(cells, self.decimal_mark or "."))

    def _with_both_sides(
        self, batch: TickBatch, marks: pa.Array | None
    ) -> tuple[TickBatch, NDArray[np.bool_]]:
        """Also returns the rows that have a side of their own. `marks` say which, if given."""
        filled = {}
        has_side = np.zeros(len(batch), np.bool_)
        for side in "bid", "ask":
            prices = getattr(batch, side)
            is_own = (prices > 0) & (batch.ts_ns != NO_TIME)
            if marks is not None:
                words = [word.lower() for word in self._layout.side_marks[side]]
                is_own &= flags(pc.is_in(pc.ascii_lower(as_strings(marks)), pa.array(words)))
            own = np.where(is_own, prices, np.nan)
            filled[side] = self._carriers[side].fill(batch.symbols, batch.codes, batch.ts_ns, own)
            has_side |= is_own
        return replace(batch, bid=filled["bid"], ask=filled["ask"]), has_side

    def _read_conditions(self, cells: dict[str, pa.Array]) -> NDArray[np.int64] | None:
        preset = self._table.preset
        readers: dict[str, Callable[[str], int]] = {
            "condition": preset.read_condition if preset else read_condition,
            "correction": _read_correction,
        }
        masks = []
        for role in readers.keys() & cells.keys():
            encoded = as_strings(cells[role]).fill_null("").dictionary_encode()
            bits = np.array(list(map(readers[role], encoded.dictionary.to_pylist())), np.int64)
            masks.append(bits[encoded.indices.to_numpy()])
        return np.bitwise_or.reduce(masks) if masks else None


def _faults(batch: TickBatch, unpriced: NDArray[np.bool_]) -> Faults:
    return {
        "bad_timestamp": batch.ts_ns == NO_TIME,
        "bad_symbol": ~np.array([is_symbol(symbol) for symbol in batch.symbols])[batch.codes],
        "bad_price": unpriced,
    }


def _read_trade_ids(cells: dict[str, pa.Array]) -> NDArray[np.int64] | None:
    if "id" not in cells:
        return None
    ids = _read_ids(cells["id"])
    return within_venues(ids, hash_ids(as_strings(cells["venue"]))) if "venue" in cells else ids


def _read_ids(cells: pa.Array) -> NDArray[np.int64]:
    if cells.type == pa.int64():
        return hash_ids(cells)
    # Placeholders, and ids that a spreadsheet rounded to 4.2E+11, would make trades repeats.
    text = as_strings(cells)
    lost = pc.match_substring_regex(text, r"^(0|\d([.,]\d+)?[eE]\+\d+)$")
    return hash_ids(pc.if_else(pc.or_(is_missing(text), lost), "", text))


def _read_correction(text: str) -> int:
    return CORRECTED if text.isdigit() and text.strip("0") else 0


def _describe(chunk: Chunk, faults: Faults, rows: NDArray[np.intp]) -> list[tuple[int, str, str]]:
    """The place, reason and cells of each faulty row, but for the blank rows of a spreadsheet."""
    columns = {role: _as_text(cells.take(rows)) for role, cells in chunk.columns.items()}
    described = []
    for index, row in enumerate(rows.tolist()):
        cells = {role: column[index] for role, column in columns.items()}
        if any(cells.values()) or chunk.unit != "line":
            reason = next(reason for reason, faulty in faults.items() if faulty[row])
            text = ", ".join(f"{role}={cell}" for role, cell in cells.items())
            described.append((int(chunk.places[row]), reason, text))
    return described


def _as_text(cells: pa.Array) -> list[str]:
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp(cells.type.unit))
    return list(as_strings(cells).fill_null("").to_pylist())
