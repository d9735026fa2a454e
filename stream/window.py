"""The rolling window of observations that refits are made on."""

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.sv.model import Observations


class Window:
    """The last `size` observations, each a return, J log measures and their J known variances."""

    def __init__(self, size: int, measures: int) -> None:
        self.rows = np.zeros((size, 1 + 2 * measures), np.float32)
        self.count = 0  # ever appended

    def append(self, row: Floats) -> None:
        self.rows[self.count % len(self.rows)] = row
        self.count += 1

    def since(self, first: int = 0) -> Floats:
        """The rows from observation number `first` on, as far back as they are kept."""
        numbers = np.arange(max(first, self.count - len(self.rows)), self.count)
        return self.rows[numbers % len(self.rows)].astype(np.float64)


def split_row(row: Floats) -> tuple[float, Floats, Floats]:
    measures = len(row) // 2
    return float(row[0]), row[1 : 1 + measures], row[1 + measures :]


def as_observations(rows: Floats) -> Observations:
    measures = rows.shape[1] // 2
    return Observations(
        rows[:, 0].copy(), rows[:, 1 : 1 + measures].copy(), rows[:, 1 + measures :].copy()
    )
