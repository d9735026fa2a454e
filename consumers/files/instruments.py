"""Finding the column that tells instruments apart, when its name does not give it away.

Several instruments under one symbol would give huge returns that look like volatility.
"""

import re
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volmon.consumers.decoding.columns import listed, plain
from volmon.consumers.decoding.timestamps import NO_TIME
from volmon.consumers.errors import InputError
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.first_rows import (
    Numbers,
    is_numeric,
    only_positive,
    read_roughly,
    steps_within,
)
from volmon.consumers.files.hops import find_hop
from volmon.consumers.files.options import Layout
from volmon.consumers.files.sniffing import Clock
from volmon.consumers.files.tables import Table, first_chunk, read_chunks

Codes = NDArray[np.int64]

_NAMES_AN_INSTRUMENT = re.compile(
    r"((ts|stock|sec|security|wind|stk|scrip|fund|inst|instrument|market|symbol|asset)"
    r"(code|cd|id|no|token)|instrumentname|conid|symbol|ticker|symb|mnemonic|cusip|sedol|figi|gvkey|代码|代號)$"
    rf"|^(code|coin|{plain('コード')}|{plain('銘柄コード')}|{plain('종목코드')})$"
)
_MAY_IDENTIFY = re.compile(r"(id|code|no|number|key|token|name|level\d)$")
_MAY_NAME_ELSE = ("code", "marketid", "marketcode")  # a sale's code, or a venue
_TERM_OF_CONTRACT = re.compile(r"expir|maturity|(contract|delivery)month|strike|putcall|optiontyp")
_SIDE = re.compile(r"(?i)(best.?)?(bid|ask|offer|buy|sell).*|[bsa]|true|false|-?1|0")
_MOST_CANDIDATES = 40
_FEWEST_ROWS = 6
_QUIET = 2e-4  # a mean move from row to row that no second instrument could hide in
_MANY_REPEATS = 0.1
_WIDEST_SPREAD = 0.1  # that a column of trades' sides may explain


class _Series(NamedTuple):
    """The usable rows of a table's first chunk, oldest first."""

    rows: NDArray[np.intp]
    ts_ns: NDArray[np.int64]
    log_prices: Numbers

    def mean_move(self, groups: Codes) -> float:
        moves = np.abs(steps_within(groups, self.log_prices))
        return float(moves.mean()) if len(moves) else 0.0

    def repeats(self, groups: Codes) -> float:
        """The share of rows with the stamp of their group's row before, at another price."""
        same_time = steps_within(groups, self.ts_ns) == 0
        return float((same_time & (steps_within(groups, self.log_prices) != 0)).sum() / len(groups))


def tell_instruments_apart(
    table: Table, layout: Layout, clock: Clock, first: Chunk, dates_may_repeat: bool = False
) -> Layout:
    """The layout, with any column of symbols that its numbers show. One in doubt is refused."""
    if layout.wide or table.mapping.fields.symbol == "":
        return layout
    unused = [name for name in table.sample if name and name not in layout.roles.values()]
    unused += [layout.roles[role] for role in ("id", "venue") if role in layout.roles]
    unused = [name for name in unused if table.names.count(name) == 1][:_MOST_CANDIDATES]
    if "symbol" not in layout.roles:
        for name in unused:
            if _names_an_instrument(name) and _changes_only_later(table, name):
                return _with_symbols(layout, name)
    series = _series(table, layout, clock, first)
    if len(series.rows) < _FEWEST_ROWS:
        return layout
    groups = _symbol_codes(layout, first)[series.rows]
    has_repeats = (layout.bars or clock.daily) and series.repeats(groups) > _MANY_REPEATS
    if has_repeats or series.mean_move(groups) > _QUIET:
        if found := _separating(table, layout, clock, unused, has_repeats):
            return _adopt_or_refuse(table, layout, found)
        if has_repeats and clock.daily and not dates_may_repeat:
            raise InputError(
                f"{first.place(0)}: many dates have several prices. Name the column of symbols"
                " with --field symbol=NAME, or that of times with --field time=NAME;"
                " or give --field symbol= to take the last price of each date"
            )
    return layout


def _names_an_instrument(name: str) -> bool:
    return bool(_NAMES_AN_INSTRUMENT.search(plain(name)))


def _changes_only_later(table: Table, name: str) -> bool:
    """A file may hold one instrument after another, and its first rows only the first."""
    with closing(read_chunks(table, [name])) as chunks:
        seen: set[str] = set()
        for number, (chunk, _) in enumerate(chunks):
            seen.update(filter(None, as_strings(chunk.columns[name]).unique().to_pylist()))
            if len(seen) > 1:
                return number > 0 or plain(name) not in _MAY_NAME_ELSE
    return False


def _series(table: Table, layout: Layout, clock: Clock, chunk: Chunk) -> _Series:
    ts_ns = clock.read(chunk).ns
    prices = np.full(len(ts_ns), np.nan)
    for roles in ["bid"], ["bid", "ask"], ["price"]:  # The last that a row has is its price.
        if layout.roles.keys() >= set(roles):
            read = [only_positive(read_roughly(table, chunk, layout.roles[role])) for role in roles]
            found = np.mean(read, axis=0)
            prices = np.where(found > 0, found, prices)
    rows = np.flatnonzero((ts_ns != NO_TIME) & np.isfinite(prices))
    rows = rows[np.argsort(ts_ns[rows], kind="stable")]
    return _Series(rows, ts_ns[rows], np.log(prices[rows]))


def _symbol_codes(layout: Layout, chunk: Chunk) -> Codes:
    if "symbol" not in layout.roles:
        return np.zeros(len(chunk.places), np.int64)
    return _encode(chunk.columns[layout.roles["symbol"]])


def _encode(cells: pa.Array) -> Codes:
    indices = as_strings(cells).fill_null("").dictionary_encode().indices
    return np.asarray(indices.to_numpy(), np.int64)


def _separating(
    table: Table, layout: Layout, clock: Clock, names: list[str], has_repeats: bool
) -> str | None:
    """The column within whose values prices move far less, or stamps cease to repeat."""
    try:
        chunk = first_chunk(table, layout.wanted + names)
    except InputError:  # Its rows leave out their last cells.
        return None
    series = _series(table, layout, clock, chunk)
    groups = _symbol_codes(layout, chunk)[series.rows]
    mixed = series.mean_move(groups)
    hops = find_hop(groups, np.exp(series.log_prices)) is not None
    ranked = []
    for name in names:
        is_side = all(map(_SIDE.fullmatch, table.sample[name])) and "suffix" not in plain(name)
        if mixed < _WIDEST_SPREAD and is_side:
            continue
        finer = np.unique(
            groups * len(chunk.places) + _encode(chunk.columns[name])[series.rows],
            return_inverse=True,
        )[1]
        is_label = not is_numeric(table.sample[name]) or bool(_MAY_IDENTIFY.search(plain(name)))
        if not len(finer) or finer.max() >= len(finer) / 2 or finer.max() == groups.max():
            continue
        if not is_label and _follows_the_price(read_roughly(table, chunk, name), series):
            continue
        apart = series.mean_move(finer)
        is_term = bool(_TERM_OF_CONTRACT.search(plain(name)))
        is_label |= is_term or _names_an_instrument(name)
        least = 2 * apart if is_term else 0.001 + (4 if is_label else 10) * apart
        calms = mixed > least or (hops and mixed > 3 * apart)
        ends_repeats = has_repeats and series.repeats(finer) < series.repeats(groups) * 0.95
        is_fine = finer.max() >= len(finer) / 3
        if (calms and not is_fine and (hops or is_label)) or (
            ends_repeats and (is_term or apart < mixed)
        ):
            ranked.append((not _names_an_instrument(name), not is_label, apart, name))
    return min(ranked)[-1] if ranked else None


def _follows_the_price(values: Numbers, series: _Series) -> bool:
    """The low of a bar that is sent again as it forms tells the copies apart, but names nothing."""
    apart = np.abs(np.log(only_positive(values[series.rows])) - series.log_prices)
    return bool((apart < _WIDEST_SPREAD).mean() > 0.9)


def _adopt_or_refuse(table: Table, layout: Layout, name: str) -> Layout:
    if "symbol" not in layout.roles and _names_an_instrument(name):
        return _with_symbols(layout, name)
    if "symbol" not in layout.roles:
        raise InputError(
            f"prices differ by column {name!r}, as if it held symbols."
            f" Give --field symbol={name}, or --field symbol= if it doesn't"
        )
    values = list(dict.fromkeys(table.sample[name]))
    raise InputError(
        f"one symbol's prices differ by column {name!r} ({listed(values[:4])}), as if it had"
        f" several instruments. Choose one with --where {name}={values[0]},"
        f" or give --field symbol={name}"
    )


def _with_symbols(layout: Layout, name: str) -> Layout:
    roles = {role: each for role, each in layout.roles.items() if each != name} | {"symbol": name}
    return layout._replace(roles=roles).noting(f"Column {name!r} tells the instruments apart.")
