"""Finds the dates of a table's rows, by which an offline fit orders them and joins other files."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from volmon.consumers.errors import InputError
from volmon.consumers.files.tables import Chunk
from volmon.consumers.files.times import TimeReader

_DATES = ("date", "day", "observation_date")
_TIMES = ("timestamp", "datetime", "ts", "time")
_UNNAMED = "unnamed: 0"  # an index that pandas or R saved


def read_times(path: Path, table: pd.DataFrame, name: str | None) -> pd.DatetimeIndex | None:
    """Calendar days if there is one row a day, else UTC times. None if the rows have no times."""
    if name is not None and list(table.columns).count(name) != 1:
        raise InputError(f"{path} has no single column {name!r}: check --date.")
    columns = _time_columns(table) if name is None else {"ts": table[name]}
    if not columns or table.empty:
        return None
    first = next(iter(columns.values()))
    text = {role: cells.astype("string").str.strip() for role, cells in columns.items()}
    is_counter = all(cells.str.fullmatch(r"[\d.]{1,7}").all() for cells in text.values())
    times = pd.DatetimeIndex([None] * len(table)) if is_counter else _parse(path, text)
    if name is None and times.isna().all():
        return None
    if times.hasnans:
        row = int(times.isna().argmax())
        raise InputError(
            f"{path}: {str(first.iloc[row])[:40]!r} in row {row + 1} of {first.name!r} is not a "
            "date: write it like 2024-03-25, or remove the row."
        )
    # A stamp's own date, as midnight in Tokyo is the day before in UTC.
    written = pd.to_datetime(first.astype("string").str[:10], format="%Y-%m-%d", errors="coerce")
    days = pd.DatetimeIndex(times.normalize() if written.hasnans else written).as_unit("ns")
    return days.rename("date") if days.is_unique else times.rename("time")


def _time_columns(table: pd.DataFrame) -> "dict[str, pd.Series[str]]":
    places = {name.lower(): place for place, name in enumerate(table.columns)}
    found = {
        role: table.iloc[:, places[name]]
        for role, names in (("date", _DATES), ("ts", _TIMES))
        for name in reversed(names)
        if name in places
    }
    if not found and _UNNAMED in places:
        return {"ts": table.iloc[:, places[_UNNAMED]]}
    return found


def _parse(path: Path, text: "dict[str, pd.Series[str]]") -> pd.DatetimeIndex:
    columns = {
        role: pa.array(cells.fillna("").tolist(), pa.string()) for role, cells in text.items()
    }
    rows = np.arange(1, len(next(iter(text.values()))) + 1)
    try:
        ns = TimeReader(ZoneInfo("UTC")).read(Chunk(columns, rows, [], "row"))
    except InputError as error:
        raise InputError(f"{path}: {error}.") from error
    return pd.DatetimeIndex(ns.view("datetime64[ns]"))
