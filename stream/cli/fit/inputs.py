"""What an offline fit is asked for, and its returns, measures and regressors."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from msgspec import structs

from volmon.consumers.decoding.columns import listed
from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.errors import InputError
from volmon.consumers.files.series import Sheet
from volmon.stream.cli.fit import price_moves
from volmon.stream.cli.terminal import say
from volmon.stream.replaying.files import read_options
from volmon.stream.settings.sections import Settings

_MOST_NOTES = 10


class FitRequest(NamedTuple):
    """The flags of `volmon fit`."""

    file: Path
    settings: Settings
    model: str
    are_returns: bool
    seed: int
    column: list[str]
    portfolio: str | None
    measure: list[str]
    regressor: list[str]
    scales: int | None
    factors: str | None
    regimes: int | None
    method: str | None
    filter: str | None
    prior: list[str]
    draws: int | None
    horizon: list[int]
    odds: bool
    plot: Path | None

    def weights(self) -> dict[str, float] | None:
        """A portfolio's: as given, or as shares of its gross positions."""
        if self.portfolio is None:
            return None
        if not (book := self.settings.portfolios.get(self.portfolio)):
            raise InputError(f"There is no [portfolios.{self.portfolio}] in the file of --config.")
        if book.positions_file:
            raise InputError(
                "--portfolio needs `weights` or `positions`, and not a positions_file."
            )
        gross = 1.0 if book.weights else sum(map(abs, book.amounts.values())) or 1.0
        return {name: amount / gross for name, amount in book.amounts.items()}

    def inputs(self) -> dict[str, "FitInput"]:
        """A portfolio's holdings are columns, or with one --column the file's symbols."""
        names = list(self.weights() or self.column)
        settings = self.settings
        if len(set(names)) < len(names) or (self.portfolio and len(self.column) > 1):
            raise InputError("Give each --column once, and at most one with --portfolio.")
        found = {}
        for name in names:
            column = name
            if self.portfolio and self.column:
                files = structs.replace(settings.files, symbol=name)
                column = self.column[0]
                settings = structs.replace(settings, files=files)
            found[name] = FitInput(self.file, column, self.are_returns, settings)
        say_how_read(list(found.values()))
        return found


def say_how_read(inputs: Sequence["FitInput"]) -> None:
    """Say it at once, and leave the doubts as warnings of the fit."""
    first = inputs[0]
    columns = listed(list(dict.fromkeys(each.column for each in inputs)))
    kind = "values as they are" if first.are_returns else "log returns of the prices"
    order = "in the order of the rows"
    if isinstance(first.rows, pd.DatetimeIndex) and len(first.rows):
        order = f"by {first.sheet.describe_times()} from {first.rows[0]:%F} to {first.rows[-1]:%F}"
    say(f"Reading {first.sheet.label}: {kind} in {columns}, {len(first.rows):,} rows {order}.")
    if notes := dict.fromkeys(note for each in inputs for note in each.notes):
        say(" ".join(list(notes)[:_MOST_NOTES]))
    for doubt in [doubt for each in inputs for doubt in each.doubts][:_MOST_NOTES]:
        warnings.warn(doubt, stacklevel=2)


def side_by_side(inputs: dict[str, "FitInput"]) -> pd.DataFrame:
    """A return is missing where it does not span the same rows as the others."""
    series = {name: each.returns for name, each in inputs.items()}
    first = next(iter(series.values()))
    if all(each.index.equals(first.index) for each in series.values()):
        return pd.DataFrame({name: each.to_numpy() for name, each in series.items()}, first.index)
    if not all(
        isinstance(each.index, pd.DatetimeIndex) and each.index.is_unique
        for each in series.values()
    ):
        raise InputError("The series have different rows: give each row a date or time, once.")
    rows = reduce(pd.Index.union, (each.rows for each in inputs.values()))
    for name, each in inputs.items():
        if len(each.rows) > len(each.returns):
            series[name] = each.returns.where(np.diff(rows.get_indexer(each.rows)) == 1)
    return pd.DataFrame(series).sort_index()


class FitInput:
    def __init__(
        self, path: Path, column: str | None, are_returns: bool, settings: Settings
    ) -> None:
        self._options = read_options(settings)
        self.sheet = Sheet(path, self._options, column)
        self.column = column or self.sheet.usual_column()
        self.are_returns = are_returns
        self.notes = self.sheet.notes
        self.doubts: list[str] = []
        if are_returns:
            self.returns = self.sheet.read(self.column)
            self.rows = self.returns.index
            self._kept = np.ones(len(self.rows), np.bool_)
            return
        self.sheet.find_symbols(self.column)
        prices = self.sheet.read(
            self.column, math.ulp(0), "a positive price. For returns, pass --returns"
        )
        self._kept = ~price_moves.holidays(prices)
        if holidays := np.count_nonzero(~self._kept):
            self.notes.append(
                f"{self.column!r} is empty in {holidays:,} rows, which count as holidays."
            )
        prices = prices[self._kept]
        self.rows = prices.index
        before = prices.shift()
        for adjustment in {
            *settings.adjusting(self.sheet.symbol),
            *settings.adjusting(self.column),
        }:
            row = int(self._dated(prices).searchsorted(pd.Timestamp(adjustment.date)))
            if 0 < row < len(prices):
                before.iloc[row] *= adjustment.scale(before.iloc[row])
        returns = (np.log(prices) - np.log(before)).iloc[1:]
        self.doubts = price_moves.doubts(returns, prices)
        self.returns = price_moves.without_shifts(returns)

    def beside(self, sources: Sequence[str], *, variances: bool) -> pd.DataFrame | None:
        """A column for each `[FILE:]COLUMN`, on the rows of the returns."""
        columns = [self._read_source(source, variances) for source in sources]
        first = len(self.rows) - len(self.returns)
        return pd.concat(columns, axis=1).iloc[first:] if columns else None

    def _dated(self, series: "pd.Series[float]", label: str | None = None) -> pd.DatetimeIndex:
        if not isinstance(series.index, pd.DatetimeIndex):
            raise InputError(
                f"{label or self.sheet.label} has no dates to join by: call their column date or"
                " time, and write them like 2024-03-25."
            )
        return series.index

    def _read_source(self, source: str, variances: bool) -> "pd.Series[float]":
        file, _, name = source.rpartition(":")
        if not file or _transform(self.sheet, source)[0] in self.sheet.names:
            return _read_column(self.sheet, source, variances)[self._kept]
        options = replace(self._options, mapping=_conventions_only(self._options.mapping))
        other = Sheet(Path(file), options, name.removesuffix("^2"))
        column = _read_column(other, name, variances)
        self._dated(self.returns)
        both = f"{self.sheet.label} and {other.label}"
        if not (self._dated(column, other.label).is_unique and self.rows.is_unique):
            raise InputError(f"One of {both} repeats a date: keep one row for each.")
        if not self.rows.isin(column.index).any():
            raise InputError(f"{both} have no date in common: check their periods.")
        return column.reindex(self.rows)


def _conventions_only(mapping: FileMapping) -> FileMapping:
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
