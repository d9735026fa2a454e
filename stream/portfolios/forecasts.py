"""The latest forecast of each holding, and the book's that follows from them."""

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.portfolio.correlation import Correlations, Known, combine
from volmon.stream.estimation.forecast import INTERVAL_ROW, RawForecast

_NEXT_SD = INTERVAL_ROW  # A flat forecast starts with its standard deviations.


def _is_usable(flat: list[float] | None, width: int) -> bool:
    return flat is not None and len(flat) == width and flat[_NEXT_SD] > 0


class HoldingForecasts:
    def __init__(self, size: int, horizons: int, levels: int) -> None:
        self._shape = horizons, levels
        self.table = np.zeros(
            (size, RawForecast.width(horizons, levels))
        )  # a flat RawForecast for each
        self.seen = np.zeros(size, np.int64)  # 1 once a holding has had one of its own

    @property
    def each(self) -> RawForecast:
        """Every field has a first axis of holdings."""
        return RawForecast.of(self.table, *self._shape)

    def renew(self, given: list[list[float] | None]) -> Known:
        """Take each holding's new flat forecast, and return which had one.

        A holding without one stays in proportion to the others, or starts as the riskiest.
        """
        width = self.table.shape[1]
        new = np.array([_is_usable(each, width) for each in given])
        if not new.any():
            return new
        table = np.array([each for each, is_new in zip(given, new, strict=True) if is_new])
        if not new.all():
            before = self.table[:, _NEXT_SD]
            now = table.mean(axis=0)
            ratios = np.full(len(new), table[:, _NEXT_SD].max() / now[_NEXT_SD])
            if before[new].all():
                ratios = np.where(self.seen, before / before[new].mean(), ratios)
            self.table[~new] = RawForecast.stretched(now, ratios[~new], self._shape[0])
        self.table[new] = table
        self.seen[new] = 1
        return new

    def of_book(self, weights: Floats, correlations: Correlations, lengths: Ints) -> RawForecast:
        each = self.each
        shares = np.abs(weights) + 1e-12
        matrices = [correlations.over(length) for length in (*lengths.tolist(), 1)]
        sds, var, es = (
            np.array(
                [combine(matrix, weights, risks[:, row]) for row, matrix in enumerate(matrices)]
            )
            for risks in (each.sds, each.var, each.es)
        )
        return RawForecast(sds, var, es, np.average(each.scales, axis=0, weights=shares))
