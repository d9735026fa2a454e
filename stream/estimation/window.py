"""The rolling window of observations that refits are made on."""

import numpy as np

from volmon.engine.numerics.arrays import Floats, Floats32


class Window:
    """The last `size` rows."""

    def __init__(self, size: int, width: int) -> None:
        self.rows = np.zeros((size, width), np.float32)
        self.count = 0  # ever appended

    def append(self, row: Floats) -> None:
        self.rows[self.count % len(self.rows)] = row
        self.count += 1

    def between(self, first: int, end: int) -> Floats:
        """The rows numbered from `first` to before `end`, as far back as they are kept."""
        numbers = np.arange(max(first, self.count - len(self.rows), 0), end)
        return self.rows[numbers % len(self.rows)].astype(np.float64)

    def refill(self, rows: Floats32, count: int) -> None:
        """Take over another window's ring. What a smaller one had dropped is missing."""
        self.rows[: min(count, len(self.rows))] = np.nan
        numbers = np.arange(max(count - min(len(rows), len(self.rows)), 0), count)
        self.rows[numbers % len(self.rows)] = rows[numbers % len(rows)]
        self.count = count
