"""Quotes in two columns: stale trades beside them, and rows that have only one side."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.timestamps import SECOND_NS
from volmon.consumers.files.first_rows import FirstRows, Numbers

_FEWEST_ROWS = 8
_FEWEST_ROWS_OF_ONE = 20  # for a symbol among others to be judged alone
_MOST_CANDIDATES = 24
_WIDEST_SPREAD = 0.01
_WIDEST_THIN_SPREAD = 0.1
_SAME_LEVEL = 0.2
_LONGEST_CARRY_NS = 3600 * SECOND_NS


def last_trade_is_stale(sample: FirstRows, roles: dict[str, str]) -> bool:
    """Whether the quote keeps moving while the price beside it stays behind, for any symbol."""
    price, bid, ask = (sample.prices(roles[role]) for role in ("price", "bid", "ask"))
    both = np.isfinite(price + bid + ask)
    judged = np.flatnonzero(np.bincount(sample.groups[both]) >= _FEWEST_ROWS_OF_ONE)
    for rows in [both, *(both & (sample.groups == group) for group in judged)]:
        if rows.sum() < _FEWEST_ROWS:
            continue
        outside = ((price < bid) | (price > ask))[rows].mean()
        trades = int(np.count_nonzero(sample.steps(np.where(rows, price, np.nan))))
        quotes = np.count_nonzero(sample.steps(np.where(rows, bid + ask, np.nan)))
        if quotes > 3 * trades and (outside > 0.1 or quotes > 10 * max(trades, 1)):
            return True
    return False


def find_unnamed_quote(sample: FirstRows, price: str, names: Sequence[str]) -> dict[str, str]:
    """The bid and the ask: of the columns near the price, the closest pair that never crosses."""
    near = []
    for name in names[:_MOST_CANDIDATES]:
        apart = np.abs(sample.prices(name) / sample.prices(price) - 1)
        if name != price and (apart < _SAME_LEVEL).sum() > 0.8 * sample.rows:
            near.append(name)
    spreads = {
        (bid, ask): np.nanmean(sample.prices(ask) - sample.prices(bid))
        for bid, ask in permutations(near, 2)
        if are_sides(sample, bid, ask, _WIDEST_THIN_SPREAD)
    }
    pairs = sorted((spread, pair) for pair, spread in spreads.items() if spread > 0)
    return dict(zip(("bid", "ask"), pairs[0][1], strict=True)) if pairs else {}


def has_one_side_a_row(sample: FirstRows, roles: dict[str, str]) -> bool:
    bid, ask = (np.isfinite(sample.prices(roles[role])) for role in ("bid", "ask"))
    return bool((bid & ~ask).any() and (ask & ~bid).any() and (bid ^ ask).mean() > 0.1)


def are_sides(sample: FirstRows, bid: str, ask: str, widest: float = _WIDEST_SPREAD) -> bool:
    spreads = sample.prices(ask) / sample.prices(bid) - 1
    return bool(((spreads >= 0) & (spreads < widest)).mean() > 0.97)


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
        sources = last_known(all_codes, np.isfinite(all_prices))
        latest = np.zeros(len(symbols), np.intp)
        latest[all_codes] = sources
        pairs = zip(all_ns[latest].tolist(), all_prices[latest].tolist(), strict=True)
        self._last.update(zip(symbols, pairs, strict=True))
        is_fresh = all_ns <= all_ns[sources] + _LONGEST_CARRY_NS
        return np.where(is_fresh, all_prices[sources], np.nan)[len(symbols) :]


def last_known(groups: NDArray[np.intp], known: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each row, the last row of its group that is known, or else the group's first."""
    order = np.argsort(groups, kind="stable")
    serves = known[order] | (np.diff(groups[order], prepend=-1) != 0)
    sources = np.empty_like(order)
    sources[order] = order[np.maximum.accumulate(np.where(serves, np.arange(len(order)), 0))]
    return sources
