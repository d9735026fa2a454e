"""JSON documents whose rows are not one plain array: keyed by date, by column or by symbol."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from volmon.consumers.decoding.columns import find_roles, has_price, listed, plain
from volmon.consumers.decoding.flatten import Record, explode, flatten, holds_records
from volmon.consumers.errors import InputError

KeyPath = tuple[str, ...]

_STAMP = re.compile(r"\d{4}-\d\d-\d\d|1\d{9}(\d{3})*$")
_FEWEST_ROWS = 3
_DEEPEST = 8


@dataclass
class _Parts:
    """What a document holds, by path."""

    arrays: dict[KeyPath, list[Any]] = field(default_factory=dict)  # of records
    columns: dict[KeyPath, list[Any]] = field(default_factory=dict)  # of plain values
    dated: dict[KeyPath, dict[str, Any]] = field(default_factory=dict)
    values: dict[KeyPath, Any] = field(default_factory=dict)

    def collect(self, value: Any, path: KeyPath) -> None:
        if not isinstance(value, dict | list):
            self.values[path] = value
        elif len(path) > _DEEPEST or not value:
            return
        elif isinstance(value, dict) and len(value) > 1 and all(map(_STAMP.match, value)):
            self.dated[path] = value
        elif isinstance(value, dict):
            for key, item in value.items():
                self.collect(item, (*path, key))
        elif not holds_records(value):
            self.columns[path] = value
        elif len(value) == 1 and _has_columns(value[0]):
            self.collect(value[0], (*path, "0"))
        else:
            self.arrays[path] = value

    def labels(self) -> Record:
        """The symbol and the zone that hold for all rows."""
        names = {"symbol": "symbol", "ticker": "symbol", "timezone": "timezone"}
        found = ((names.get(plain(path[-1])), value) for path, value in self.values.items() if path)
        return {name: value for name, value in found if name}


def unfold(document: Any) -> list[Record] | None:
    """Its rows, or None if it has at most one array of them. Raises InputError if in doubt."""
    refuse_order_book(document)
    parts = _Parts()
    parts.collect(document, ())
    rows = _by_date(parts) or _under_names(parts) or _by_column(parts)
    if rows:
        return [parts.labels() | row for row in rows]
    if len(parts.arrays) > 1:
        return _of_several_arrays(document, parts.arrays)
    elements = next(iter(parts.arrays.values()), [])
    if elements and all(_is_envelope(element) for element in elements):
        return list(explode(elements, None))
    return None


def refuse_order_book(value: Any) -> None:
    parts = _Parts()
    parts.collect(value, ())
    sides = {path[-1].lower(): path for path in parts.arrays if path}
    if not sides.keys() >= {"bids", "asks"} or has_price(find_roles(_leaves(parts.values))):
        return
    first = "price" if isinstance(parts.arrays[sides["bids"]][0], dict) else "0"
    bid, ask = (".".join((*sides[side], "0", first)) for side in ("bids", "asks"))
    raise InputError(
        "it is an order book, whose levels are not trades. If each record is a whole book, best"
        f" level first, give --records= --field bid={bid} --field ask={ask}"
    )


def _leaves(values: dict[KeyPath, Any]) -> list[str]:
    return list({plain(path[-1]): path[-1] for path in values if path}.values())


def _has_columns(value: Any) -> bool:
    parts = _Parts()
    if isinstance(value, dict) and not has_price({plain(key): key for key in value}):
        parts.collect(value, ("",) * (_DEEPEST - 1))
    return any(len(column) >= _FEWEST_ROWS for column in parts.columns.values())


def _is_envelope(element: Any) -> bool:
    return isinstance(element, dict) and any(map(holds_records, element.values()))


def _by_date(parts: _Parts) -> list[Record]:
    """Each key is a row's stamp. Several such objects are the columns of one table."""
    rows: dict[str, Record] = {}
    for path, dated in parts.dated.items():
        name = path[-1] if path else "price"
        for stamp, item in dated.items():
            prefix = f"{name}." if len(parts.dated) > 1 else ""
            is_plain = not isinstance(item, dict | list)
            cells = {name: item} if is_plain else flatten(item, prefix=prefix)
            rows.setdefault(stamp, {"ts": stamp}).update(cells)
    return list(rows.values())


def _under_names(parts: _Parts) -> list[Record]:
    """Rows as bare arrays, beside an array that names their cells."""
    if len(parts.arrays) != 1:
        return []
    ((path, rows),) = parts.arrays.items()
    beside = {
        plain(key[-1]): cells for key, cells in parts.columns.items() if key[:-1] == path[:-1]
    }
    names = beside.get("columns") or beside.get("columnnames") or beside.get("fields")
    if not (names and all(isinstance(row, list) and len(row) == len(names) for row in rows)):
        return []
    named = [dict(zip(map(str, names), row, strict=True)) for row in rows]
    if len(beside.get("index", ())) != len(rows):
        return named
    return [{"": label} | row for label, row in zip(beside["index"], named, strict=True)]


def _by_column(parts: _Parts) -> list[Record]:
    """Arrays of one length, an array to a field."""
    length = max(map(len, parts.columns.values()), default=0)
    columns = {path: cells for path, cells in parts.columns.items() if len(cells) == length}
    longest_array = max(map(len, parts.arrays.values()), default=0)
    if len(columns) < 2 or length < max(_FEWEST_ROWS, longest_array + 1):
        return []
    names = [path[-1] for path in columns]
    if len(set(names)) < len(names):
        names = [".".join(path) for path in columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _of_several_arrays(document: Any, arrays: dict[KeyPath, list[Any]]) -> list[Record]:
    if (place := _place_of_symbols(arrays)) is not None:
        return [row for path in arrays for row in _rows_of_symbol(document, path, place)]
    priced = [path for path, rows in arrays.items() if _has_prices(path, rows)]
    if len(priced) == 1:
        return list(explode(document, priced[0]))
    raise InputError(
        f"the JSON holds several arrays: {listed(['.'.join(path) for path in arrays])}."
        " Name one with --records PATH, with * for any key"
    )


def _place_of_symbols(arrays: dict[KeyPath, list[Any]]) -> int | None:
    """The one step in which the paths differ, if it is written as tickers are."""
    if len(set(map(len, arrays))) > 1:
        return None
    differing = [
        place for place, keys in enumerate(zip(*arrays, strict=True)) if len(set(keys)) > 1
    ]
    are_tickers = all(path[differing[0]] == path[differing[0]].upper() for path in arrays)
    return differing[0] if len(differing) == 1 and are_tickers else None


def _rows_of_symbol(document: Any, path: KeyPath, place: int) -> Iterator[Record]:
    for key in path[: place + 1]:
        document = document[0] if isinstance(document, list) else document[key]
    for row in explode(document, path[place + 1 :]):
        yield {"symbol": path[place]} | row


def _has_prices(path: KeyPath, rows: list[Any]) -> bool:
    names = list({plain(name): name for name in flatten(rows[0])}.values())
    return plain(path[-1]) in ("prices", "trades") or has_price(find_roles(names))
