"""Named columns of numbers, with a row for each interval, read whole for an offline fit."""

import re
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from volmon.consumers.decoding.columns import find_column, find_roles, listed
from volmon.consumers.decoding.timestamps import NO_TIME, flags
from volmon.consumers.errors import InputError
from volmon.consumers.files.archives import Scratch, naming
from volmon.consumers.files.cells import as_strings, composed, is_missing, read_symbols
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.daily import find_day_rule, to_dates
from volmon.consumers.files.first_rows import DECIMAL
from volmon.consumers.files.instruments import tell_instruments_apart
from volmon.consumers.files.layout import default_symbol, find_layout
from volmon.consumers.files.numbers import find_decimal_mark, to_floats, to_numbers
from volmon.consumers.files.options import Layout, ReadOptions
from volmon.consumers.files.reader import check_options, choose_members
from volmon.consumers.files.sniffing import find_clock, find_zone
from volmon.consumers.files.tables import find_table, first_chunk, read_chunks
from volmon.consumers.files.time_columns import find_time_roles
from volmon.consumers.files.zones import LocalClock

MOST_ROWS = 1_000_000


class Sheet:
    """A table of one instrument, or with a column for each."""

    def __init__(self, path: Path, options: ReadOptions, column: str | None) -> None:
        """`column` helps to find the header."""
        check_options(options)
        self._scratch = Scratch()
        self._options = options
        member, *others = choose_members(path, options.mapping, self._scratch)
        if others:
            raise InputError(f"{path}: it holds several files. Unpack the one to fit.")
        self.label = member.label
        with naming(self.label):
            self._table = find_table(member, options.mapping, [column] if column else [])
            self._times = find_time_roles(self._table)
            self._symbols = self._symbol_column()
        self.names = self._table.names
        self.symbol = default_symbol(self._table)
        self.notes: list[str] = []  # the choices made in reading

    def read(self, name: str, least: float = -np.inf, hint: str = "") -> "pd.Series[float]":
        """Oldest first, by date if there is one row a day, else by UTC time, else by row.

        An empty cell is NaN. A value below `least` stops the read, with the hint.
        """
        with naming(self.label):
            name = find_column(self.names, name)
            chunk = self._read_rows(name)
            mapping = self._table.mapping
            cells = chunk.columns[name]
            mark = mapping.decimal or find_decimal_mark(chunk, [name], self._table.shape.delimiter)
            values = to_floats(to_numbers(cells, mark or "."))
            unreadable = ~np.isfinite(values) & ~flags(is_missing(cells))
            _refuse(chunk, name, unreadable, "a finite number. Correct it or leave it empty")
            _refuse(chunk, name, values < least, hint)
            return pd.Series(values, self._index(chunk), name=name).pipe(_oldest_first)

    def describe_times(self) -> str:
        return " and ".join(repr(name or "the index") for name in self._times.values())

    def find_symbols(self, prices: str) -> None:
        """Look for instruments that are mixed in a column of prices, before it is read."""
        if self._symbols or not self._times or self._counts_rows():
            return
        with naming(self.label):
            layout = Layout(self._times | {"price": find_column(self.names, prices)}, self.symbol)
            first = first_chunk(self._table, layout.wanted)
            clock = find_clock(self._table, self._times, first)
            layout = tell_instruments_apart(
                self._table, layout, clock, first, dates_may_repeat=True
            )
        self._symbols = layout.roles.get("symbol")
        self.notes += layout.notes

    def usual_column(self) -> str:
        """The price that a replay would take, or the one column that is no time or symbol."""
        with suppress(InputError):
            if (price := find_layout(self._table).roles.get("price")) in self.names:
                return price
        others = [name for name in self.names if name not in (*self._times.values(), self._symbols)]
        with naming(self.label):
            if price := find_roles(others).get("price"):
                return price
            if len(others) != 1:
                raise InputError(f"choose a column with --column: {listed(others)}")
        return others[0]

    def _symbol_column(self) -> str | None:
        """A column such as STOCK may hold prices."""
        if (given := self._table.mapping.fields.symbol) is not None:
            return find_column(self._table.names, given) if given else None
        for name, cells in self._table.sample.items():
            if "symbol" in find_roles([name]) and not any(map(DECIMAL.match, cells)):
                return name
        return None

    def _read_rows(self, name: str) -> Chunk:
        wanted = [name, *self._times.values(), *filter(None, [self._symbols])]
        first_chunk(self._table, wanted)
        parts = []
        count = 0
        with closing(read_chunks(self._table, wanted, keeps_blank=True)) as chunks:
            for chunk, _ in chunks:
                for place, text in chunk.malformed[:1]:
                    raise InputError(f"{chunk.unit} {place}: {text[:80]!r} is not a row. Remove it")
                parts.append(self._of_one_symbol(chunk))
                if (count := count + len(parts[-1].places)) > MOST_ROWS:
                    raise InputError(f"it has over {MOST_ROWS:,} rows. Fit a part of it")
        columns = {n: pa.concat_arrays([part.columns[n] for part in parts]) for n in wanted}
        rows = Chunk(columns, np.concatenate([part.places for part in parts]), [], parts[0].unit)
        filled = np.flatnonzero(np.logical_or.reduce([_is_filled(c) for c in columns.values()]))
        if not len(filled):
            raise InputError(f"it has no values of {name!r} for {self.symbol!r}. Check --symbol")
        # Without times, an empty row between others is a missing value.
        rows = rows.take(filled if self._times else np.arange(filled[0], filled[-1] + 1))
        if self._symbols:
            found = list(dict.fromkeys(self._symbols_of(rows).tolist()))
            if len(found := [symbol for symbol in found if symbol]) > 1:
                raise InputError(f"it has several symbols. Choose with --symbol: {listed(found)}")
            self.symbol = found[0] if found else self.symbol
        return rows

    def _of_one_symbol(self, chunk: Chunk) -> Chunk:
        if not (self._symbols and (symbol := self._options.mapping.symbol)):
            return chunk
        return chunk.take(np.flatnonzero(self._symbols_of(chunk) == composed(symbol)))

    def _symbols_of(self, chunk: Chunk) -> NDArray[np.str_]:
        symbols, codes = read_symbols(chunk.columns[str(self._symbols)])
        return np.array(symbols, str)[codes]

    def _counts_rows(self) -> bool:
        """Whether what is called a time only numbers the rows."""
        cells = self._table.sample[next(iter(self._times.values()))]
        if not all(re.fullmatch(r"\d{1,7}|\d{1,5}\.\d+", cell) for cell in cells):
            return False
        is_ordered = bool((np.diff(np.array(cells, float)) >= 0).all())
        return is_ordered and not self._table.mapping.time_unit

    def _index(self, chunk: Chunk) -> pd.Index:
        rows = pd.RangeIndex(1, len(chunk.places) + 1, name="row")
        if not self._times or self._counts_rows():
            return rows
        name = next(iter(self._times.values()))
        clock = find_clock(self._table, self._times, chunk)
        self.notes += [note for note in clock.notes if note not in self.notes]
        stamps = clock.read(chunk)
        ns, zoned = stamps
        _refuse(chunk, name, ns == NO_TIME, "a date. Write it like 2024-03-25, or see --help")
        zone = find_zone(self._table, clock, self._options)[0]
        calendar = self._options.calendar
        rule = None if clock.daily else find_day_rule(stamps, np.diff(ns), zone, calendar)
        written = pd.DatetimeIndex((to_dates(stamps, rule) if rule else ns).view("datetime64[ns]"))
        if (days := written.normalize()).is_unique or clock.daily:
            return days.rename("date")
        local = LocalClock(zone, clock.mapping.repeated_hour)
        order = np.arange(len(ns))
        order = order[::-1] if ns[0] > ns[-1] else order
        placed = local.place(np.where(zoned, NO_TIME, ns)[order], chunk.take(order), order >= 0)
        local.finish()
        ns = np.where(zoned, ns, placed[order])
        _refuse(chunk, name, ns == NO_TIME, f"a time that exists in {zone}. Check --timezone")
        return pd.DatetimeIndex(ns.view("datetime64[ns]"), name="time")


def _oldest_first(series: "pd.Series[float]") -> "pd.Series[float]":
    newest_first = series.index[0] > series.index[-1]
    return (series.iloc[::-1] if newest_first else series).sort_index(kind="stable")


def _is_filled(cells: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(as_strings(cells).fill_null("").to_numpy(zero_copy_only=False) != "")


def _refuse(chunk: Chunk, name: str, bad: NDArray[np.bool_], wanted: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        found = str(chunk.columns[name][row].as_py())[:40]
        raise InputError(f"{chunk.place(row)}: {found!r} in {name!r} is not {wanted}")
