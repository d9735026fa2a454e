"""How often VaR was breached lately."""

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Ints
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable
from volmon.stream.estimation.limits import LONG, JudgedReturn

SPAN = 250  # intervals, as in the Basel backtest
NOT_JUDGED = -1  # in place of a depth


def breached_levels(
    confidences: tuple[float, ...], judged_returns: list[JudgedReturn]
) -> tuple[float, ...] | None:
    """The confidences whose VaR an interval's own return breached, or None if it wasn't judged."""
    if not judged_returns or judged_returns[-1].overnight:
        return None
    own = judged_returns[-1]
    levels = zip(confidences, own.limit.var[LONG].tolist(), strict=True)
    return tuple(confidence for confidence, var in levels if own.log_return < -var)


class Breaches(SeriesTable):
    """For each of the last judged intervals, its depth: how many confidence levels it breached.

    A breach of one level breaches all lower ones.
    """

    def __init__(self, confidences: tuple[float, ...]) -> None:
        self.ranks = np.array([sorted(confidences).index(each) for each in confidences])
        ranked = list(zip(confidences, self.ranks.tolist(), strict=True))
        # The confidences that are breached, by depth.
        self.levels: dict[int, tuple[float, ...] | None] = {NOT_JUDGED: None} | {
            depth: tuple(confidence for confidence, rank in ranked if rank < depth)
            for depth in range(len(confidences) + 1)
        }
        self.depths = np.zeros((1, SPAN), np.int16)
        self.judged = np.zeros(1, np.int64)
        self._declare("depths", "judged")

    def add(self, rows: Ints, depths: Ints) -> None:
        _add(self.depths, self.judged, rows, depths)

    def count(self, row: int, level: int) -> int:
        """`level` is a place in the confidences."""
        return int(np.count_nonzero(self.depths[row] > self.ranks[level]))


@kernel
def _add(rings: NDArray[np.int16], judged: Ints, rows: Ints, depths: Ints) -> None:
    for i, row in enumerate(rows):
        if depths[i] != NOT_JUDGED:
            rings[row, judged[row] % SPAN] = depths[i]
            judged[row] += 1
