"""Reads the series of an offline fit from a table with one row an interval."""

import codecs
import gzip
import io
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volmon.consumers.errors import InputError
from volmon.engine.arrays import Floats
from volmon.stream.cli.fit_times import read_times

MAX_ROWS = 1_000_000
MAX_BYTES = 256 * 2**20
_MISSING = ["", ".", "na", "n/a", "#n/a", "nan", "null", "none"]


class Sheet(NamedTuple):
    """A file's rows in its own order, and their times if it has any."""

    path: Path
    table: pd.DataFrame
    times: pd.DatetimeIndex | None


def read_sheet(path: Path, date: str | None) -> Sheet:
    table = _read_table(path)
    return Sheet(path, table, read_times(path, table, date))


def read_returns(sheet: Sheet, column: str, *, are_returns: bool) -> "pd.Series[float]":
    """Log returns, oldest first, each on the row where it ends."""
    values = _numbers(sheet.path, sheet.table, column)
    if are_returns:
        return _in_order(sheet, values, column)
    wanted = "a positive price; for returns, pass --returns"
    _refuse(sheet.path, sheet.table[column], values <= 0, wanted)
    return _in_order(sheet, np.log(values), column).diff().iloc[1:]


def read_beside(sheet: Sheet, sources: Sequence[str], *, variances: bool) -> pd.DataFrame | None:
    """A column for each `[FILE:]COLUMN`, on the rows of `sheet`."""
    columns = [_read_source(sheet, source, variances) for source in sources]
    return pd.concat(columns, axis=1) if columns else None


def _read_source(main: Sheet, source: str, variances: bool) -> "pd.Series[float]":
    file, _, name = source.rpartition(":")
    if not file or _transform(main, source)[0] in main.table.columns:
        return _read_column(main, source, variances)
    other = read_sheet(Path(file), None)
    for sheet in main, other:
        if sheet.times is None:
            raise InputError(
                f"{sheet.path} has no dates to join by: call their column date or time, and "
                "write them like 2024-03-25."
            )
    column = _read_column(other, name, variances)
    rows = _in_order(main, np.zeros(len(main.table)), "").index
    if not (main.times is None or main.times.is_unique) or not column.index.is_unique:
        raise InputError(f"{main.path} or {file} repeats a date: keep one row for each.")
    if not rows.isin(column.index).any():
        raise InputError(f"{main.path} and {file} have no date in common: check their periods.")
    return column.reindex(rows)


def _transform(sheet: Sheet, name: str) -> tuple[str, str]:
    """The column and what to take of it. A column that has the very name wins."""
    if name not in sheet.table.columns:
        if name.endswith("^2"):
            return name[:-2], "square"
        if name.startswith("log(") and name.endswith(")"):
            return name[4:-1], "log"
    return name, ""


def _read_column(sheet: Sheet, name: str, variances: bool) -> "pd.Series[float]":
    column, transform = _transform(sheet, name)
    values = _numbers(sheet.path, sheet.table, column)
    if transform == "square":
        values = values**2
    elif transform == "log" or variances:
        wanted = "zero or more; correct it or leave it empty"
        _refuse(sheet.path, sheet.table[column], values < 0, wanted)
    if transform == "log":
        values = np.log(np.where(values > 0, values, np.nan))
    return _in_order(sheet, values, name)


def _in_order(sheet: Sheet, values: Floats, name: str) -> "pd.Series[float]":
    rows = pd.RangeIndex(1, len(values) + 1, name="row")
    series = pd.Series(values, rows if sheet.times is None else sheet.times, name=name)
    return series.sort_index(kind="stable")


def _read_table(path: Path) -> pd.DataFrame:
    try:
        content = _read_bytes(path)
        table = _parse_parquet(content) if content.startswith(b"PAR1") else _parse_csv(content)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or str(error).strip()
        raise InputError(
            f"{path} cannot be read ({cause}): give a CSV file with a header, or a Parquet file."
        ) from error
    if len(table) > MAX_ROWS:
        raise InputError(f"{path} has over {MAX_ROWS:,} rows: fit a part, or longer intervals.")
    return table.rename(columns=lambda name: str(name).strip())


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        is_gzip = file.peek(2).startswith(b"\x1f\x8b")
        content = (gzip.GzipFile(fileobj=file) if is_gzip else file).read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES >> 20} MiB")
    return content


def _parse_parquet(content: bytes) -> pd.DataFrame:
    table = pd.read_parquet(io.BytesIO(content))
    if isinstance(table.index, pd.DatetimeIndex):
        return table.reset_index(names=str(table.index.name or "date"))
    return table


def _parse_csv(content: bytes) -> pd.DataFrame:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig").strip()
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace").strip()
    header = next(iter(text[:100_000].splitlines()), "")
    separator = max(",;\t|", key=header.count)
    if separator not in header:
        separator = ";"  # One column, so a comma in it is a decimal mark.
    table = pd.read_csv(
        io.StringIO(text),
        sep=separator,
        dtype=str,
        index_col=False,
        skip_blank_lines=separator in header,  # In a single column a blank line is a missing value.
        nrows=MAX_ROWS + 1,
    )
    table.attrs["decimal_comma"] = separator != ","
    return table


def _numbers(path: Path, table: pd.DataFrame, name: str) -> Floats:
    if list(table.columns).count(name) != 1:
        known = ", ".join(repr(column[:40]) for column in table.columns[:30])
        raise InputError(f"{path} has no single column {name!r}: choose from {known}.")
    cells = table[name]
    if not pd.api.types.is_numeric_dtype(cells):
        cells = cells.astype("string").str.strip()
        cells = cells.mask(cells.str.lower().isin(_MISSING))
        if table.attrs.get("decimal_comma") and not cells.str.contains(r"\d\.|\.\d").any():
            cells = cells.str.replace(",", ".")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    unreadable = cells.notna().to_numpy() & ~np.isfinite(values)
    _refuse(path, table[name], unreadable, "a finite number; correct it or leave it empty")
    return values


def _refuse(path: Path, cells: pd.Series, bad: NDArray[np.bool_], wanted: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        found = str(cells.iloc[row])[:40]
        raise InputError(f"{path}: {found!r} in row {row + 1} of {cells.name!r} is not {wanted}.")
