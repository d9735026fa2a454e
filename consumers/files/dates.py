"""Whether 01/02/2024 is in January or in February."""

from collections.abc import Iterable
from datetime import date
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volmon.consumers.decoding.timestamps import CLOCK, flags, full_year
from volmon.consumers.errors import InputError

SHORT_DATE = r"^(?P<date>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))(?:$|[ T,])"
_PARTS = {"d": r"(?P<day>\d\d?)", "m": r"(?P<month>\d\d?)", "y": r"(?P<year>\d{4}|\d\d)"}
PATTERNS = {
    order: f"(?i)^{'[-/.]'.join(_PARTS[part] for part in order)}{CLOCK}$"
    for order in ("dmy", "mdy", "ymd")
}
_MOST_CHANGES = 100_000


def settle_order(columns: Iterable[tuple[pa.Array, str]]) -> tuple[str, str] | None:
    """The order of a file's short dates, and how it is known. Each column comes with its place.

    Reads only as far as it must.
    """
    written: list[str] = []
    first_place = ""
    orders = list(PATTERNS)
    for cells, place in columns:
        found = pc.extract_regex(cells, SHORT_DATE).drop_null().field("date")
        if len(found):
            changes = np.append(True, flags(pc.not_equal(found[1:], found[:-1])))
            written += found.filter(changes).to_pylist()
            first_place = first_place or place
            orders = _possible(set(written))
        if len(orders) == 1 or len(written) > _MOST_CHANGES:
            break
    if not written:
        return None
    if len(orders) == 1:
        return orders[0], "no other order gives real dates"
    readings = {order: _dates(written, order) for order in orders}
    if len({tuple(dates) for dates in readings.values()}) == 1:
        return orders[0], "day and month are equal"
    if len(steady := [order for order in orders if _is_steady(readings[order])]) == 1:
        return steady[0], "no other order puts the rows in sequence"
    if "." in written[0] and "dmy" in steady and "ymd" not in steady:
        return "dmy", "dates with dots are written so"
    flags_wanted = " or ".join(f"--date-order {order}" for order in orders)
    raise InputError(
        f"{first_place}: dates such as {written[0]!r} could be day-first or month-first."
        f" Give {flags_wanted}"
    )


def _read(text: str, order: str) -> date | None:
    numbers = text.replace("/", "-").replace(".", "-").split("-")
    parts = dict(zip(order, map(int, numbers), strict=True))
    try:
        return date(int(full_year(np.array(parts["y"]))), parts["m"], parts["d"])
    except ValueError:
        return None


def _possible(written: set[str]) -> list[str]:
    """The orders under which fewest dates are impossible. Years don't change a row at a time."""
    dates = {order: [_read(text, order) for text in written] for order in PATTERNS}
    if len(written) > 1 and len({day.year for day in dates["ymd"] if day}) > len(written) / 2:
        del dates["ymd"]
    faults = {order: found.count(None) for order, found in dates.items()}
    if min(faults.values()) == len(written):
        return ["dmy", "mdy"]
    return [order for order in faults if faults[order] == min(faults.values())]


def _dates(written: list[str], order: str) -> list[date]:
    return [day for day, _ in groupby(_read(text, order) for text in written) if day]


def _is_steady(dates: list[date]) -> bool:
    return len({a < b for a, b in pairwise(dates)}) <= 1
