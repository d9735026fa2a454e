"""A table's first rows as numbers, against which guesses about its columns are checked."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volmon.consumers.errors import InputError
from volmon.consumers.files.cells import MISSING
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.numbers import find_decimal_mark, to_floats, to_numbers
from volmon.consumers.files.tables import Table, find_name

Numbers = NDArray[np.float64]

DECIMAL = re.compile(r"-?\d*[.,]\d+$")
_NUMBER = re.compile(r"[-+]?\D? ?[\d.,' \xa0\u202f\u2019]*\d([eE][-+]?\d+)?( ?\W)?")


class FirstRows:
    """The first rows that pass the table's filter. `symbol` is the column of symbols, if any."""

    def __init__(self, table: Table, symbol: str | None = None) -> None:
        self._table = table
        self._numbers: dict[str, Numbers] = {}
        self.cells = table.sample
        for name, kept in table.mapping.filters().items():
            passes = [cell in kept for cell in self.cells.get(find_name(table, name), ())]
            self.cells = {
                each: [cell for cell, is_kept in zip(cells, passes, strict=False) if is_kept]
                for each, cells in self.cells.items()
            }
        self.rows = len(next(iter(self.cells.values()), ()))
        self.groups = np.zeros(self.rows, np.intp)
        if symbol:
            encoded = pa.array(self.cells[symbol], pa.string()).dictionary_encode()
            self.groups = encoded.indices.to_numpy().astype(np.intp)

    def numbers(self, name: str) -> Numbers:
        """NaN where a cell holds no number."""
        if name not in self._numbers:
            cells = pa.array(self.cells[name], pa.string())
            chunk = Chunk({name: cells}, np.arange(self.rows), [])
            self._numbers[name] = read_roughly(self._table, chunk, name)
        return self._numbers[name]

    def prices(self, name: str) -> Numbers:
        """NaN where a cell holds no positive number."""
        return only_positive(self.numbers(name))

    def steps(self, values: Numbers) -> Numbers:
        """The known changes from each row to the next of the same symbol."""
        known = np.isfinite(values)
        return steps_within(self.groups[known], values[known])


def read_roughly(table: Table, chunk: Chunk, name: str) -> Numbers:
    """A column's numbers. A doubtful decimal mark is left for the real reading to refuse."""
    mark: str | None = table.mapping.decimal
    with contextlib.suppress(InputError):
        mark = mark or find_decimal_mark(chunk, [name], table.shape.delimiter)
    return to_floats(to_numbers(chunk.columns[name], mark or "."))


def only_positive(values: Numbers) -> Numbers:
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def steps_within(groups: NDArray[np.integer[Any]], values: NDArray[Any]) -> NDArray[Any]:
    """The change from each value to the next one of its group."""
    order = np.argsort(groups, kind="stable")
    return np.asarray(np.diff(values[order])[np.diff(groups[order]) == 0])


def mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    """Whether some cells are filled, and most of those begin with the pattern."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(filled) and sum(bool(pattern.match(cell)) for cell in filled) >= 0.8 * len(filled)


def is_numeric(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= 0.8 * len(filled)
