"""Which of a table's columns make its ticks. Names propose, and the first rows' numbers check."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from volmon.consumers.decoding.columns import (
    PRICE_ROLES,
    TIME_ROLES,
    find_roles,
    has_price,
    is_bar_close,
    listed,
    plain,
)
from volmon.consumers.errors import InputError
from volmon.consumers.files import ohlc, quotes, sides, wide
from volmon.consumers.files.cells import composed
from volmon.consumers.files.first_rows import DECIMAL, FirstRows, mostly
from volmon.consumers.files.options import Layout
from volmon.consumers.files.tables import Table
from volmon.consumers.files.text import LEGACY
from volmon.consumers.files.time_columns import find_time_roles, runs_backwards

_SUFFIXES = "gz zst zstd bz2 xz zip csv tsv txt json jsonl ndjson parquet pq xlsx xlsm"


class _Evidence(NamedTuple):
    table: Table
    sample: FirstRows
    others: list[str]  # the named columns that hold no time, and that no filter fixes


def find_layout(table: Table) -> Layout:
    with _at_header(table):
        roles = _roles_by_name(table)
        times = {role: roles[role] for role in TIME_ROLES if role in roles}
        taken = {*times.values(), *table.mapping.where, ""}
        sample = FirstRows(table, roles.get("symbol"))
        evidence = _Evidence(table, sample, [name for name in table.names if name not in taken])
        layout = Layout(roles, default_symbol(table), bars=table.mapping.bar_stamps is not None)
        if table.mapping.wide:
            wide.refuse_twins(evidence.others)
            return _as_wide(layout, {name: name for name in evidence.others})
        if has_price(roles):
            wide.refuse_price_among_tickers(table, sample, roles, evidence.others)
            return _check_named_price(evidence, layout)
        found = _bars(evidence, layout) or _unnamed_prices(evidence, layout)
        return found or _columns_as_symbols(evidence, layout)


def default_symbol(table: Table) -> str:
    """That of rows without one: as given, or else the file's name."""
    path = Path(table.member.name)
    while path.suffix[1:].lower() in _SUFFIXES.split():
        path = path.with_suffix("")
    return composed(table.mapping.symbol or path.name)


@contextmanager
def _at_header(table: Table) -> Iterator[None]:
    """Add the header's line to an error, and any doubt of how the header was decoded."""
    try:
        yield
    except InputError as error:
        line = f"line {table.shape.skip}: " if table.shape.skip and not table.is_numbered else ""
        garbled = table.is_legacy and not "".join(table.names).isascii()
        hint = (
            f". It is not UTF-8, and was read as {LEGACY}: if the names look wrong, give its code"
            " page, as in --encoding gbk or --encoding cp1251"
        )
        raise InputError(f"{line}{error}{hint * garbled}") from None


def _roles_by_name(table: Table) -> dict[str, str]:
    given = table.mapping.fields.given()
    roles = find_roles(table.names, given)
    roles = {role: name for role, name in roles.items() if role not in TIME_ROLES}
    roles = find_time_roles(table) | roles
    if not roles.keys() & TIME_ROLES:
        _refuse_without_header(table)
        if len(table.names) == 1:
            raise InputError(
                "there is no time column, as it has only one column. If its fields have a fixed"
                " width, save it as CSV"
            )
        raise InputError(
            f"there is no time column among {listed(table.names)}. Name it with --field ts=NAME"
        )
    symbols = table.sample.get(roles.get("symbol", ""), [])
    holds_prices = "symbol" not in given and mostly(DECIMAL, symbols)  # as one called STOCK may
    if "symbol" in roles and (holds_prices or not any(symbols)):
        del roles["symbol"]
    if not (has_price(roles) or given.keys() & PRICE_ROLES):
        roles |= _nested_prices(table)
    return roles


def _nested_prices(table: Table) -> dict[str, str]:
    """A key such as `data.price`, if no other ends in that way."""
    nested = [name for name in table.names if re.fullmatch(r"(\D[^.]*\.)+[^.]+", name)]
    leaves = [name.rpartition(".")[2] for name in nested]
    if table.kind == "CSV" or len(set(leaves)) < len(leaves):
        return {}
    found = find_roles(leaves)
    return {role: nested[leaves.index(found[role])] for role in PRICE_ROLES if role in found}


def _refuse_without_header(table: Table) -> None:
    if table.is_numbered:
        row = table.shape.delimiter.join("".join(cells[:1]) for cells in table.sample.values())
        raise InputError(
            f"line {table.shape.skip + 1}: there is no header above {row[:60]!r}."
            " Name the columns, as in --columns ts,price,size"
        )


def _check_named_price(evidence: _Evidence, layout: Layout) -> Layout:
    table, sample, _ = evidence
    is_chosen = bool(table.mapping.fields.given().keys() & PRICE_ROLES)
    if layout.roles.keys() >= {"bid", "ask"}:
        layout = _check_quotes(sample, layout, is_chosen)
    elif not table.preset:
        layout = _check_single_price(evidence, layout, is_chosen)
    if "price" in layout.roles:
        layout = _check_bars(evidence, layout, is_chosen)
    if table.kind.startswith("JSON") and not (table.mapping.fields.given() or layout.notes):
        roles = {role: role for role in PRICE_ROLES} | layout.roles  # Quotes may follow trades.
        layout = layout._replace(roles=roles)
    return layout


def _check_quotes(sample: FirstRows, layout: Layout, is_chosen: bool) -> Layout:
    roles = layout.roles
    if "price" in roles and not is_chosen and quotes.last_trade_is_stale(sample, roles):
        kept = {role: name for role, name in roles.items() if role not in ("price", "size", "id")}
        layout = layout._replace(roles=kept).noting(
            f"The trade in {roles['price']!r} is stale, so the quote beside it is used;"
            f" --field price={roles['price']} takes the trade."
        )
    if quotes.has_one_side_a_row(sample, roles):
        layout = layout._replace(carries_sides=True).noting(
            "A row has one side of the quote, and the other keeps its last value."
        )
    return layout


def _check_single_price(evidence: _Evidence, layout: Layout, is_chosen: bool) -> Layout:
    """It may be a level of a book, one side of a quote, or a trade that a quote has left behind."""
    table, sample, others = evidence
    price = layout.roles["price"]
    if column := sides.find_order_book(sample, layout.roles, table.member.name):
        found = (
            f"an order book, as column {column!r} shows, and levels are neither trades nor quotes"
        )
        if is_chosen:
            return layout.doubting(f"It seems to be {found}, so its volatility is likely wrong.")
        raise InputError(
            f"it is {found}. Give a file of trades or of best quotes, or --field price={price}"
            " if it is no book"
        )
    if is_chosen:
        return layout
    unused = [name for name in others if name not in layout.roles.values()]
    quoted = layout.roles | quotes.find_unnamed_quote(sample, price, unused)
    if quoted.keys() >= {"bid", "ask"} and quotes.last_trade_is_stale(sample, quoted):
        return _check_quotes(sample, layout._replace(roles=quoted), is_chosen)
    return sides.sort_out_kinds(sample, layout, table.member.name)


def _check_bars(evidence: _Evidence, layout: Layout, is_chosen: bool) -> Layout:
    """A price between a high and a low closes a bar. A close is better than a last trade."""
    table, sample, others = evidence
    price = layout.roles["price"]
    bar = ohlc.named_bars(others).get("")
    if bar and price in (bar.close, bar.adjusted):
        return layout._replace(bars=True)
    if bar and not is_chosen and plain(price) not in ("adjclose", "adjustedclose"):
        varies = len(set(sample.cells[bar.close])) > len(set(sample.cells[price])) / 2
        if varies and ohlc.lies_within(sample, bar.close, bar.high, bar.low):
            return layout._replace(roles=layout.roles | {"price": bar.close}, bars=True)
    if named := ohlc.named_range(others):
        is_bar = is_bar_close(price, table.names) or ohlc.closes_a_bar(sample, price, *named)
    else:
        bracket = ohlc.find_bracket(sample, others) if is_chosen else None
        is_bar = bracket is not None and price in bracket.inner and "bid" not in layout.roles
    return layout._replace(bars=layout.bars or is_bar)


def _bars(evidence: _Evidence, layout: Layout) -> Layout | None:
    """Bars whose close has none of the usual names of a price."""
    sample = evidence.sample
    bars = {
        owner: bar.adjusted or bar.close
        for owner, bar in ohlc.named_bars(evidence.others).items()
        # C, H and L are tickers too.
        if len(bar.close) > 1 or ohlc.lies_within(sample, bar.close, bar.high, bar.low)
    }
    closes = {plain(owner): close for owner, close in bars.items()}
    as_bars = layout._replace(bars=True)
    if closes.keys() >= {"bid", "ask"} and not closes.keys() & {"", "mid", "price"}:
        return as_bars._replace(roles=layout.roles | {"bid": closes["bid"], "ask": closes["ask"]})
    usual = (closes[owner] for owner in ("", "price", "mid", "trade") if owner in closes)
    if close := next(usual, None) or (len(closes) == 1 and min(closes.values())):
        return as_bars._replace(roles=layout.roles | {"price": close})
    if bars and "symbol" not in layout.roles:
        return _as_wide(as_bars, {close: owner for owner, close in bars.items()})
    if len(owners := ohlc.named_closes(evidence.others)) > 1 and "symbol" not in layout.roles:
        return _as_wide(as_bars, owners)
    return _bars_by_numbers(evidence, as_bars)


def _bars_by_numbers(evidence: _Evidence, layout: Layout) -> Layout | None:
    table, sample, others = evidence
    if not (bracket := ohlc.find_bracket(sample, others)):
        return None
    times = {role: name for role, name in layout.roles.items() if role in TIME_ROLES}
    close = ohlc.close_by_continuity(sample, bracket, runs_backwards(table, sample, times))
    why = "each bar opens where the last one closed"
    if close is None:
        close = ohlc.close_by_place(others, bracket)
        why = "assumed from the usual order of open, high, low and close"
    found = f"{bracket.low!r} and {bracket.high!r} bracket the other prices"
    if close is not None:
        return layout._replace(roles=layout.roles | {"price": close}).noting(
            f"The rows are bars, as {found}. The close is {close!r}: {why}."
        )
    if wide.are_tickers(others) and ohlc.may_be_a_curve(sample, bracket):
        return None
    raise InputError(
        f"its rows seem to be bars, as {found}, but the close could be any of"
        f" {listed(bracket.inner)}. Name it with --field price=NAME,"
        " or give --wide if each column is a symbol"
    )


def _unnamed_prices(evidence: _Evidence, layout: Layout) -> Layout | None:
    """The only price among a tick's other parts, or a bid and an ask that have no names."""
    _, sample, others = evidence
    is_numbered = all(name.isdigit() and len(name) <= 2 for name in others)
    if not (is_numbered or layout.roles.keys() & {"size", "symbol"}):
        return None
    priced = wide.priced_columns(sample, others)
    if len(priced) == 1 and priced[0] not in layout.wanted:
        layout = layout._replace(roles=layout.roles | {"price": priced[0]})
        layout = layout.noting(f"Only column {priced[0]!r} moves like a price.")
        return _check_single_price(evidence, layout, is_chosen=False)
    if len(priced) == 2 and is_numbered and quotes.are_sides(sample, priced[0], priced[1]):
        bid, ask = priced
        return layout._replace(roles=layout.roles | {"bid": bid, "ask": ask}).noting(
            f"Column {ask!r} is always just above {bid!r}, so they are taken as ask and bid."
        )
    return None


def _columns_as_symbols(evidence: _Evidence, layout: Layout) -> Layout:
    table, sample, others = evidence
    _refuse_without_header(table)
    if table.mapping.wide is False or not (others and wide.seems_wide(sample, others)):
        raise InputError(
            f"there is no price column among {listed(table.names)}."
            " Name it with --field price=NAME, or give --wide if each column is a symbol"
        )
    wide.refuse_twins(others)
    wide.refuse_fields(sample, others)
    if len(others) == 1 and others[0].isdigit() and len(others[0]) <= 2:
        return layout._replace(roles=layout.roles | {"price": others[0]})
    return _as_wide(layout, {name: name for name in others})


def _as_wide(layout: Layout, symbols: dict[str, str]) -> Layout:
    times = {role: name for role, name in layout.roles.items() if role in TIME_ROLES}
    return layout._replace(roles=times, wide={name: composed(symbols[name]) for name in symbols})
