"""The state of many series as arrays with a row for each, so that one kernel can serve them all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ONLY_ROW = np.zeros(1, np.int64)  # the rows of a table that serves a single series


class SeriesTable:
    """A subclass makes its columns with one row, as a new series has it, and then declares them.

    Growing replaces the arrays, so keep a row's number and never a view of it.
    """

    def _declare(self, *columns: str, parts: "tuple[SeriesTable, ...]" = ()) -> None:
        """`parts` are other tables whose rows go with ours."""
        self._new_rows: dict[str, NDArray[Any]] = {n: getattr(self, n).copy() for n in columns}
        self._parts = parts
        self._rows = 1

    def prepare(self, row: int) -> None:
        """Make a row that of a new series, growing if need be."""
        if row >= self._rows:
            self.grow(max(row + 1, self._rows * 3 // 2))
        self.reset(row)

    def grow(self, rows: int) -> None:
        """Have at least so many rows. Until one is prepared, it takes no memory."""
        if rows <= self._rows:
            return
        self._rows = rows
        for name in self._new_rows:
            column = getattr(self, name)
            grown = np.zeros((rows, *column.shape[1:]), column.dtype)
            grown[: len(column)] = column
            setattr(self, name, grown)
        for part in self._parts:
            part.grow(rows)

    def reset(self, row: int) -> None:
        for name, new_row in self._new_rows.items():
            place = getattr(self, name)[row : row + 1]
            if place.tobytes() != new_row.tobytes():
                place[:] = new_row
        for part in self._parts:
            part.reset(row)

    def _widen(self, name: str, width: int) -> None:
        """Make a column's last axis at least this long, with zeros."""
        if (old_width := getattr(self, name).shape[-1]) < width:
            for owner in vars(self), self._new_rows:
                wide = np.zeros((*owner[name].shape[:-1], width), owner[name].dtype)
                wide[..., :old_width] = owner[name]
                owner[name] = wide
