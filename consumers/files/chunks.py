"""Some rows of a table, whatever kind of file it came from."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


class Chunk(NamedTuple):
    columns: dict[str, pa.Array]  # by name
    places: NDArray[np.int64]  # (n,) each row's number in the file, from 1
    malformed: list[tuple[int, str]]  # the place and text of what is not a row
    unit: str = "line"  # what a place counts
    legacy: bool = False  # decoded by a guess at its code page

    def take(self, rows: NDArray[np.intp]) -> "Chunk":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return self._replace(columns=columns, places=self.places[rows])

    def without_blank_lines(self) -> "Chunk":
        blank = np.full(len(self.places), self.unit == "line")
        for cells in self.columns.values():
            if not blank.any():
                return self
            blank &= pc.binary_length(cells).to_numpy() == 0
        return self.take(np.flatnonzero(~blank))

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"
