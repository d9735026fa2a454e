"""The returns, measures and regressors of an offline fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from volmon.consumers.errors import InputError
from volmon.consumers.files.series import Sheet
from volmon.consumers.mapping import FileMapping
from volmon.stream.files import read_options
from volmon.stream.settings import Settings


class FitInput:
    def __init__(self, path: Path, column: str, are_returns: bool, settings: Settings) -> None:
        self._options = read_options(settings)
        self._sheet = Sheet(path, self._options, column)
        if are_returns:
            self.returns = self._sheet.read(column)
            self._rows = self.returns.index
            return
        prices = self._sheet.read(
            column, math.ulp(0), "a positive price. For returns, pass --returns"
        )
        self._rows, before = prices.index, prices.shift()
        for adjustment in {*settings.adjusting(self._sheet.symbol), *settings.adjusting(column)}:
            row = int(self._dated(prices).searchsorted(pd.Timestamp(adjustment.date)))
            if 0 < row < len(prices):
                before.iloc[row] *= adjustment.scale(before.iloc[row])
        self.returns = (np.log(prices) - np.log(before)).iloc[1:]

    def beside(self, sources: Sequence[str], *, variances: bool) -> pd.DataFrame | None:
        """A column for each `[FILE:]COLUMN`, on the rows of the returns."""
        columns = [self._read_source(source, variances) for source in sources]
        first = len(self._rows) - len(self.returns)
        return pd.concat(columns, axis=1).iloc[first:] if columns else None

    def _dated(self, series: "pd.Series[float]", label: str | None = None) -> pd.DatetimeIndex:
        if not isinstance(series.index, pd.DatetimeIndex):
            raise InputError(
                f"{label or self._sheet.label} has no dates to join by: call their column date or"
                " time, and write them like 2024-03-25."
            )
        return series.index

    def _read_source(self, source: str, variances: bool) -> "pd.Series[float]":
        file, _, name = source.rpartition(":")
        if not file or _transform(self._sheet, source)[0] in self._sheet.names:
            return _read_column(self._sheet, source, variances)
        options = replace(self._options, mapping=_habits_only(self._options.mapping))
        other = Sheet(Path(file), options, name.removesuffix("^2"))
        column = _read_column(other, name, variances)
        self._dated(self.returns)
        both = f"{self._sheet.label} and {other.label}"
        if not (self._dated(column, other.label).is_unique and self._rows.is_unique):
            raise InputError(f"One of {both} repeats a date: keep one row for each.")
        if not self._rows.isin(column.index).any():
            raise InputError(f"{both} have no date in common: check their periods.")
        return column.reindex(self._rows)


def _habits_only(mapping: FileMapping) -> FileMapping:
    """A second file has columns of its own, but was likely saved in the same way."""
    return FileMapping(
        encoding=mapping.encoding, date_order=mapping.date_order, decimal=mapping.decimal
    )


def _transform(sheet: Sheet, name: str) -> tuple[str, str]:
    """The column and what to take of it. A column that has the very name wins."""
    if name not in sheet.names:
        if name.endswith("^2"):
            return name[:-2], "square"
        if name.startswith("log(") and name.endswith(")"):
            return name[4:-1], "log"
    return name, ""


def _read_column(sheet: Sheet, name: str, variances: bool) -> "pd.Series[float]":
    column, transform = _transform(sheet, name)
    least = 0 if transform == "log" or (variances and not transform) else -math.inf
    values = sheet.read(column, least, "zero or more. Correct it or leave it empty").rename(name)
    if transform == "log":
        return values.where(values > 0).map(math.log)
    return values**2 if transform else values
