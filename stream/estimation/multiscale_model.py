"""One symbol's default model: how its filter begins, and how it is refitted."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.observation import KIND, LOG_MEASURE, RETURN, ROW_WIDTH, typical_level
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.multiscale.refit import pooled_draws, refit
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.engine.sv.refit import Refit

PROVISIONAL = -1  # the KIND of an interval whose measure sums up all the intervals so far

_FADING = 2.0  # the most of a break, in log variance, that goes to the slowest time scale
_SPREADS = np.array(POOLED.spreads)
_POOLED_DRAWS = pooled_draws()


class MultiscaleModel:
    width = ROW_WIDTH
    ready_without_fit = True

    def __init__(self, name: str, own: MultiscaleFilter) -> None:
        """`own` is the symbol's row in a table of filters, and the only filter that it gives."""
        self.name = name
        self.meaning = name
        self._own = own

    def informs(self, row: Floats) -> bool:
        return math.isfinite(row[RETURN]) or math.isfinite(row[LOG_MEASURE])

    def supersedes(self, row: Floats) -> bool:
        return bool(row[KIND] == PROVISIONAL)

    def blank(self) -> MultiscaleFilter:
        return self._own

    def begin(
        self, rows: Floats, key: int, before: MultiscaleFilter | None = None
    ) -> MultiscaleFilter | None:
        """A crisis looks like a lasting break at first, so a part of either is expected to fade."""
        level = typical_level(rows)
        if math.isnan(level):
            return None
        earlier = before.level()[0] if before else None
        self._own.restart(level, _POOLED_DRAWS)
        if earlier is not None:
            self._own.move_level(min(max(earlier, level - _FADING), level + _FADING))
        self._own.run(rows, key)
        return self._own

    def refit(
        self, rows: Floats, running: MultiscaleFilter | None, warm: Floats | None, key: int
    ) -> Callable[[], Refit[StructArray]]:
        draws = running.draws if running else _POOLED_DRAWS
        return partial(refit, self._own.laws, _SPREADS, rows, draws, key)

    def adopt(
        self, running: MultiscaleFilter | None, draws: StructArray, unseen: Floats, key: int
    ) -> MultiscaleFilter:
        """The particles stay, since they remember more than a window does."""
        if running is None:
            raise ValueError("The filter has no state to go on from.")
        running.take_draws(draws)
        return running
