"""Quotes among other things: stale trades beside them, one side a row, and order books."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.columns import plain
from volmon.consumers.decoding.timestamps import SECOND_NS
from volmon.consumers.errors import InputError
from volmon.consumers.files.first_rows import FirstRows, Numbers

BIDS = ("bid", "bids", "best_bid", "bestbid")
ASKS = ("ask", "asks", "offer", "best_ask", "bestask")
_BUYS = ("buy", "b", "1")
_SELLS = ("sell", "s", "a", "-1")
_BOOK_COLUMNS = {"issnapshot", "level", "depth", "marketdepth", "pricelevel", "updatetype"}
_BOOK_NAME = re.compile(r"(?i)order.?book|(?<![a-z])(depth|l[23]|mbo|level.?[23])(?![a-z\d])")
_FEWEST_ROWS = 8
_WIDEST_SPREAD = 0.01
_LONGEST_CARRY_NS = 3600 * SECOND_NS


class SideColumn(NamedTuple):
    """A column that says what each row's price is."""

    name: str
    trades: tuple[str, ...]  # how it marks trades, if it has any


def last_trade_is_stale(sample: FirstRows, roles: dict[str, str]) -> bool:
    """Whether the quote keeps moving while the price beside it stays behind."""
    price, bid, ask = (sample.prices(roles[role]) for role in ("price", "bid", "ask"))
    both = np.isfinite(price + bid + ask)
    if both.sum() < _FEWEST_ROWS:
        return False
    outside = ((price < bid) | (price > ask))[both].mean()
    trades = int(np.count_nonzero(sample.steps(np.where(both, price, np.nan))))
    quotes = np.count_nonzero(sample.steps(np.where(both, bid + ask, np.nan)))
    return bool(quotes > 3 * trades and (outside > 0.1 or quotes > 10 * max(trades, 1)))


def has_one_side_a_row(sample: FirstRows, roles: dict[str, str]) -> bool:
    bid, ask = (np.isfinite(sample.prices(roles[role])) for role in ("bid", "ask"))
    return bool((bid & ~ask).any() and (ask & ~bid).any() and (bid ^ ask).mean() > 0.3)


def are_sides(sample: FirstRows, bid: str, ask: str) -> bool:
    spreads = sample.prices(ask) / sample.prices(bid) - 1
    return bool(((spreads >= 0) & (spreads < _WIDEST_SPREAD)).mean() > 0.97)


def find_side_column(sample: FirstRows, roles: dict[str, str], file_name: str) -> SideColumn | None:
    """The column that marks one price a row as a bid or an ask. An order book is refused."""
    prices = sample.prices(roles["price"])
    for name, cells in sample.cells.items():
        marks = np.array([cell.lower() for cell in cells] if len(set(cells)) <= 4 else [])
        if name in roles.values() or not len(marks):
            continue
        trades = tuple(sorted({cell for cell in cells if cell.lower() in ("trade", "last")}))
        bids = np.isin(marks, BIDS)
        asks = np.isin(marks, ASKS)
        if trades and (bids | asks).any():
            return SideColumn(name, trades)
        buys = bids | np.isin(marks, _BUYS)
        sells = asks | np.isin(marks, _SELLS)
        if not (buys | sells).all():
            continue
        is_named_so = _BOOK_NAME.search(file_name) or _BOOK_COLUMNS & set(map(plain, sample.cells))
        if (is_named_so and (bids | asks).all()) or _are_levels(prices[buys], prices[sells]):
            raise InputError(
                f"it is an order book: column {name!r} gives each level's side, and the levels"
                " are neither trades nor the best quotes. Give a file of trades or of best quotes"
            )
        is_of_trades = "id" in roles or "trade" in (plain(roles["price"]) + file_name.lower())
        if (bids | asks).all() and not is_of_trades and _never_cross(sample, prices, bids):
            return SideColumn(name, ())
    return None


class SideCarrier:
    """Fills in a quote's missing side from the symbol's last row that had it."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, float]] = {}  # the stamp and the price, by symbol

    def fill(
        self,
        symbols: Sequence[str],
        codes: NDArray[np.int32],
        ts_ns: NDArray[np.int64],
        prices: Numbers,
    ) -> Numbers:
        """NaN stays where the side is not known yet, or was last seen over an hour ago."""
        before = [self._last.get(symbol, (0, np.nan)) for symbol in symbols]
        all_codes = np.concatenate([np.arange(len(symbols)), codes], dtype=np.intp)
        all_ns = np.append([ns for ns, _ in before], ts_ns)
        all_prices = np.append([price for _, price in before], prices)
        sources = _last_known(all_codes, np.isfinite(all_prices))
        latest = np.zeros(len(symbols), np.intp)
        latest[all_codes] = sources
        pairs = zip(all_ns[latest].tolist(), all_prices[latest].tolist(), strict=True)
        self._last.update(zip(symbols, pairs, strict=True))
        is_fresh = all_ns <= all_ns[sources] + _LONGEST_CARRY_NS
        return np.where(is_fresh, all_prices[sources], np.nan)[len(symbols) :]


def _last_known(groups: NDArray[np.intp], known: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each row, the last row of its group that is known, or else the group's first."""
    order = np.argsort(groups, kind="stable")
    serves = known[order] | (np.diff(groups[order], prepend=-1) != 0)
    sources = np.empty_like(order)
    sources[order] = order[np.maximum.accumulate(np.where(serves, np.arange(len(order)), 0))]
    return sources


def _never_cross(sample: FirstRows, prices: Numbers, bids: NDArray[np.bool_]) -> bool:
    """Trades that are marked by their aggressor's side soon do."""
    bid = np.where(bids, prices, np.nan)[_last_known(sample.groups, bids)]
    ask = np.where(bids, np.nan, prices)[_last_known(sample.groups, ~bids)]
    both = np.isfinite(bid + ask)
    return bool(both.any() and (bid >= ask)[both].mean() < 0.05)


def _are_levels(bids: Numbers, asks: Numbers) -> bool:
    """Many prices on each side, with the bids all below the asks."""
    bids = bids[np.isfinite(bids)]
    asks = asks[np.isfinite(asks)]
    if min(len(set(bids.tolist())), len(set(asks.tolist()))) < _FEWEST_ROWS:
        return False
    spread = np.quantile(asks, 0.02) - np.quantile(bids, 0.98)
    return bool(0 < spread < 2 * min(np.ptp(bids), np.ptp(asks)))
