"""Reads the series of an offline fit from a table with one row an interval."""

import codecs
import gzip
import io
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volmon.consumers.errors import InputError
from volmon.engine.arrays import Floats
from volmon.engine.sv.fit import typical_size, without_stale_zeros
from volmon.engine.sv.model import Observations

MAX_ROWS = 1_000_000
MAX_BYTES = 256 * 2**20
_MISSING = ["", ".", "na", "n/a", "#n/a", "nan", "null", "none"]


def read_observations(
    path: Path, column: str, measures: Sequence[str], *, are_returns: bool
) -> Observations:
    """Demeaned log returns, and the logs of the measures on the rows where those returns end."""
    table = _read_table(path)
    returns = _numbers(path, table, column)
    if not are_returns:
        _refuse(path, table[column], returns <= 0, "a positive price; for returns, pass --returns")
        returns = np.diff(np.log(returns))
    returns = without_stale_zeros(returns)
    typical_size(returns)  # Demeaning would turn a constant series into rounding noise.
    logs = np.empty((len(returns), len(measures)))
    for j, name in enumerate(measures):
        values = _numbers(path, table, name)
        _refuse(path, table[name], values < 0, "a variance; correct it or leave it empty")
        if not (values > 0).any():
            raise InputError(f"{path}: column {name!r} holds no variances: choose another.")
        logs[:, j] = np.log(np.where(values > 0, values, np.nan))[-len(returns) :]
    return Observations(returns - np.nanmean(returns), logs, np.zeros_like(logs))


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
    return pd.read_parquet(io.BytesIO(content))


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
