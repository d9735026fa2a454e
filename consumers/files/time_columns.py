"""Which of a table's columns hold its times: by their names, checked against their cells."""

import re

import numpy as np
import pyarrow as pa

from volmon.consumers.decoding.columns import TIME_ROLES, find_roles, plain
from volmon.consumers.decoding.timestamps import NO_TIME
from volmon.consumers.files import times
from volmon.consumers.files.first_rows import FirstRows, mostly
from volmon.consumers.files.tables import Table

_WRITTEN = r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}(?!\d)|(19|20)\d\d[01]\d[0-3]\d([ T-]\d|$)"
_NAMED_MONTH = r"(\w{3,9},? )?(\d\d? [A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d\d?),? \d{4}"
_DATE = re.compile(f"{_WRITTEN}|{_NAMED_MONTH}")
_DATE_ALONE = re.compile(r"(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d{8})( 0?0:00(:00)?)?$")
_EPOCH = re.compile(r"1\d{9}(\d{3})*(\.\d+)?$")
_TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?$")
_PRICE = re.compile(r"\d{1,4}[.,]\d+$")
_HINT = re.compile(r"(?i)time|date|stamp|created|(^|[\W_])(t|ts|day|at)$")


def find_time_roles(table: Table) -> dict[str, str]:
    """The column of each of `TIME_ROLES` that the table has."""
    given = {r: name for r, name in table.mapping.fields.given().items() if r in TIME_ROLES}
    names = [name for name in table.names if name in given.values() or _names_a_time(table, name)]
    roles = find_roles(table.names if given else names, given)
    found = {role: roles[role] for role in TIME_ROLES if role in roles} or _by_cells(table)
    return found if given else _with_times_of_day(table, _not_the_envelopes(table, found))


def runs_backwards(table: Table, sample: FirstRows, roles: dict[str, str]) -> bool:
    """Whether most rows are older than the row before. Either order of day and month shows it."""
    cells = {role: pa.array(sample.cells[name], pa.string()) for role, name in roles.items()}
    ns = times.read_stamps(cells, table.mapping.with_date_order("dmy")).ns
    steps = sample.steps(np.where(ns == NO_TIME, np.nan, ns))
    return bool((steps < 0).sum() > (steps > 0).sum())


def _names_a_time(table: Table, name: str) -> bool:
    """TS, DT and TIME are tickers too."""
    cells = table.sample[name]
    if not find_roles([name]).keys() & TIME_ROLES:
        return False
    is_price = name.isupper() and mostly(_PRICE, cells)
    return not (is_price and (len(name) == 2 or _rises_and_falls(table, name)))


def _rises_and_falls(table: Table, name: str) -> bool:
    sample = FirstRows(table)
    steps = sample.steps(sample.numbers(name))
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 5)


def _not_the_envelopes(table: Table, roles: dict[str, str]) -> dict[str, str]:
    """An answer in JSON may bear the time at which it was given, around rows with their own."""
    stamps = [table.sample[name] for name in roles.values()]
    if not table.kind.startswith("JSON") or any(len(set(cells)) > 1 for cells in stamps):
        return roles
    own = _by_cells(table)
    if own and len(set(table.sample[own["ts"]])) > 1:
        return own
    for name, cells in table.sample.items():  # Bars start on whole minutes, and ids don't.
        are_epochs = len(set(cells)) > 2 and all(_EPOCH.match(c) and c.isdigit() for c in cells)
        if are_epochs and all(int(cell[:10]) % 60 == 0 for cell in cells):
            return {"ts": name}
    return roles


def _by_cells(table: Table) -> dict[str, str]:
    """The first column of dates that change. A number is an epoch only if more speaks for it."""
    found = []
    for place, (name, cells) in enumerate(table.sample.items()):
        may_be_epoch = place == 0 or not name or name.isdigit() or _HINT.search(name)
        if mostly(_DATE, cells) or (may_be_epoch and mostly(_EPOCH, cells)):
            found.append(name)
        if len(found) > 8:
            break
    found = [name for name in found if table.names.count(name) == 1 and "expir" not in plain(name)]
    changing = [name for name in found if len(set(table.sample[name])) > 1]
    in_utc = [name for name in changing if plain(name) == plain(changing[0]) + "utc"]
    return {"ts": (in_utc or changing or found)[0]} if found else {}


def _with_times_of_day(table: Table, roles: dict[str, str]) -> dict[str, str]:
    """Dates alone would make every row a day's close, so any column of times goes with them."""
    dates = roles.get("ts") or roles.get("date")
    if dates is None or not mostly(_DATE_ALONE, table.sample[dates]):
        return roles
    clocks = (name for name, cells in table.sample.items() if mostly(_TIME_OF_DAY, cells))
    clock = roles.get("time") or next(clocks, None)
    return {"date": dates, "time": clock} if clock else roles
