"""The rolling window of observations that refits are made on."""

import numpy as np

from volmon.engine.arrays import Floats


class Window:
    """The last `size` rows."""

    def __init__(self, size: int, width: int) -> None:
        self.rows = np.zeros((size, width), np.float32)
        self.count = 0  # ever appended

    def append(self, row: Floats) -> None:
        self.rows[self.count % len(self.rows)] = row
        self.count += 1

    def since(self, first: int = 0) -> Floats:
        """The rows from observation number `first` on, as far back as they are kept."""
        numbers = np.arange(max(first, self.count - len(self.rows)), self.count)
        return self.rows[numbers % len(self.rows)].astype(np.float64)
