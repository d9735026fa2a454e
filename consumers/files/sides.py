"""Tables with one price a row, and a column that marks it as a trade, a quote or a level."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.columns import plain
from volmon.consumers.files.first_rows import FirstRows, Numbers
from volmon.consumers.files.options import Layout
from volmon.consumers.files.quotes import last_known

Rows = NDArray[np.bool_]

_MARKS = {
    "bid": re.compile(r"(best|quote)?bids?(nb|price)?|b"),
    "ask": re.compile(r"(best|quote)?(asks?|offer)(nb|price)?|[ao]"),
    "trade": re.compile(r"trade(nb)?|last(price)?|t"),
}
# The numbers of FIX and of Interactive Brokers, by the name of their column.
_NUMBERED = {
    "mdentrytype": {"0": "bid", "1": "ask", "2": "trade"},
    "ticktype": {"1": "bid", "2": "ask", "4": "trade"},
}
_NAMES_A_KIND = re.compile(r"type|event|kind|field")
_BOOK_EVENTS = {"add", "cancel"}, {"add", "delete"}, {"insert", "delete"}
_BOOK_COLUMNS = {"issnapshot", "level", "depth", "marketdepth", "pricelevel", "updatetype"}
_BOOK_NAME = re.compile(r"(?i)order.?book|(?<![a-z])(depth|l[23]|mbo|level.?[23])(?![a-z\d])")
_MOST_MARKS = 6
_FEWEST_LEVELS = 8
_FEWEST_TURNS = 10  # from one side to the other
_LAG = 8
# Over _LAG rows a price moves about 2.8 times as far as over one. Levels mostly jump about.
_LEAST_DIFFUSION = 2.0


class _Column(NamedTuple):
    name: str
    cells: NDArray[np.str_]
    marks: dict[str, tuple[str, ...]]  # how it spells bid, ask and trade, of those that it has

    def rows_of(self, kind: str) -> Rows:
        return np.isin(self.cells, self.marks.get(kind, ()))


def find_order_book(sample: FirstRows, roles: dict[str, str], file_name: str) -> str | None:
    """The column that shows the rows to be levels or orders of a book."""
    prices = sample.prices(roles["price"])
    columns = list(_columns_of_marks(sample, roles))
    if any(_marks_trades(column) for column in columns):
        return None
    is_named_so = _BOOK_NAME.search(file_name) or _BOOK_COLUMNS & set(map(plain, sample.cells))
    halves = {}
    for column in columns:
        is_sided = (column.rows_of("bid") | column.rows_of("ask")).all()
        is_spelled = any(len(mark) > 1 for mark in column.marks.get("bid", ()))
        if _has_book_events(column) or (is_named_so and is_sided and is_spelled):
            return column.name
        if len(set(column.cells)) == 2:
            halves[column.name] = column.cells == column.cells[0]
    if "size" in roles:
        halves[roles["size"]] = sample.numbers(roles["size"]) < 0
    usable = np.isfinite(prices) & (
        sample.groups == np.bincount(sample.groups, minlength=1).argmax()
    )
    return next(
        (name for name, half in halves.items() if _are_levels(prices[usable], half[usable])), None
    )


def sort_out_kinds(sample: FirstRows, layout: Layout, file_name: str) -> Layout:
    """Use the trades among rows of several kinds, or pair bids with asks."""
    price = layout.roles["price"]
    prices = sample.prices(price)
    is_of_trades = "id" in layout.roles or "trade" in (plain(price) + file_name.lower())
    for column in _columns_of_marks(sample, layout.roles):
        if _marks_trades(column):
            return layout._replace(where={column.name: column.marks["trade"]}).noting(
                f"Column {column.name!r} marks the trades among other rows, and only they are used."
            )
        bids = column.rows_of("bid")
        is_sided = (bids | column.rows_of("ask")).all()
        if is_sided and not is_of_trades and _never_cross(sample.groups, prices, bids, ~bids):
            return _as_quotes(layout, column)
        if _NAMES_A_KIND.search(plain(column.name)) and not is_of_trades:
            layout = _doubting_kinds(sample, layout, column)
    return layout


def _columns_of_marks(sample: FirstRows, roles: dict[str, str]) -> Iterator[_Column]:
    for name, cells in sample.cells.items():
        values = sorted(set(cells))
        if name in roles.values() or not 0 < len(values) <= _MOST_MARKS:
            continue
        numbered = _NUMBERED.get(plain(name), {})
        # A letter is a side or a share's class too, so it counts only in a column of kinds.
        words = [v for v in values if len(v) > 1 or _NAMES_A_KIND.search(plain(name))]
        marks = {
            kind: tuple(v for v in words if numbered.get(v) == kind or form.fullmatch(plain(v)))
            for kind, form in _MARKS.items()
        }
        yield _Column(name, np.array(cells), {kind: each for kind, each in marks.items() if each})


def _has_book_events(column: _Column) -> bool:
    words = {cell.lower() for cell in set(column.cells)}
    return any(events <= words for events in _BOOK_EVENTS)


def _marks_trades(column: _Column) -> bool:
    return "trade" in column.marks and (len(column.marks) > 1 or _has_book_events(column))


def _as_quotes(layout: Layout, column: _Column) -> Layout:
    roles = {role: name for role, name in layout.roles.items() if role not in ("price", "size")}
    roles |= {"bid": layout.roles["price"], "ask": layout.roles["price"], "side": column.name}
    return layout._replace(roles=roles, carries_sides=True, side_marks=column.marks).noting(
        f"Column {column.name!r} says which side of the quote a row has."
    )


def _doubting_kinds(sample: FirstRows, layout: Layout, column: _Column) -> Layout:
    """Kinds that we have no words for may be bids and asks all the same."""
    prices = sample.prices(layout.roles["price"])
    values = sorted(set(column.cells))
    if any(plain(value).startswith(("buy", "sell")) for value in values):
        return layout
    for lower in values:
        for upper in values:
            rows = column.cells == lower, column.cells == upper
            if _turns(rows[0]) >= _FEWEST_TURNS and _never_cross(sample.groups, prices, *rows):
                return layout.doubting(
                    f"Prices where {column.name!r} is {str(lower)!r} stay below those where it is"
                    f" {str(upper)!r}. If these are bids and asks, their bounce counts as"
                    f" volatility: choose one kind of row with --where {column.name}=VALUE."
                )
    return layout


def _never_cross(groups: NDArray[np.intp], prices: Numbers, bids: Rows, asks: Rows) -> bool:
    """Trades that are marked by their aggressor's side soon do."""
    return _share_crossed(groups, prices, bids, asks) < 0.05


def _share_crossed(groups: NDArray[np.intp], prices: Numbers, bids: Rows, asks: Rows) -> float:
    bid = np.where(bids, prices, np.nan)[last_known(groups, bids)]
    ask = np.where(asks, prices, np.nan)[last_known(groups, asks)]
    both = np.isfinite(bid + ask)
    return float((bid >= ask)[both].mean()) if both.any() else 1.0


def _turns(half: Rows) -> int:
    return int(np.count_nonzero(np.diff(half)))


def _are_levels(prices: Numbers, half: Rows) -> bool:
    """One symbol's two sides seldom cross, and each has many prices that go nowhere."""
    sides = prices[half], prices[~half]
    if min(len(set(side.tolist())) for side in sides) < _FEWEST_LEVELS:
        return False
    if _turns(half) < _FEWEST_TURNS:
        return _is_ladder(*sides)
    groups = np.zeros(len(prices), np.intp)
    if min(_share_crossed(groups, prices, bids, ~bids) for bids in (half, ~half)) > 0.15:
        return False
    return all(_goes_nowhere(side) or _is_in_steps(side) for side in sides)


def _goes_nowhere(side: Numbers) -> bool:
    near = np.abs(np.diff(side))
    far = np.abs(side[_LAG:] - side[:-_LAG])
    is_restless = len(far) >= _LAG and (near > 0).mean() > 0.7
    return bool(is_restless and far.mean() < _LEAST_DIFFUSION * near.mean())


def _is_in_steps(side: Numbers) -> bool:
    """A snapshot lists its levels in order."""
    steps = np.diff(side)
    return bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.75)


def _is_ladder(one: Numbers, other: Numbers) -> bool:
    """A few snapshots, with the sides apart."""
    are_apart = one.max() < other.min() or other.max() < one.min()
    return bool(are_apart and all((np.diff(side) != 0).all() for side in (one, other))) and all(
        _is_in_steps(side) and np.ptp(side) < 0.1 * side.mean() for side in (one, other)
    )
