"""What the jump test needs to know of each closed interval."""

import math
from typing import Any

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.parallel import in_parallel
from volmon.engine.realized.grid import grid_returns
from volmon.engine.realized.jump import least_share, score_of
from volmon.stream.estimation.batch import Closing
from volmon.stream.estimation.daily import Days
from volmon.stream.estimation.outcome import measured_prices

OUTLIER = np.dtype([("moves", "i8"), ("others", "f8")])  # the results of `least_share`

_ENOUGH_RETURNS = 30
_ITEM_US = 8.0


def find_outliers(days: Days, batch: Closing) -> StructArray:
    """An OUTLIER for each symbol, with no moves where nothing can be tested."""
    outliers = np.zeros(len(batch.rows), OUTLIER)
    found = batch.log_prices, batch.outcomes, batch.measured, outliers
    in_parallel(_find_all, len(outliers), _ITEM_US, days.days, days.log_prices, batch.rows, found)
    return outliers


def jump_score(outlier: StructRow) -> float:
    """A standard normal score, or 0."""
    score = score_of(*outlier.item())
    return 0.0 if math.isnan(score) else score


@kernel
def _find_all(
    first: int, stop: int, days: StructArray, minutes: Floats, rows: Ints, batch: tuple[Any, ...]
) -> None:
    """A few returns have no power alone, so they are tested among the day's latest."""
    log_prices, outcomes, measured, outliers = batch
    for i in range(first, stop):
        if not measured[i].returns:
            continue
        returns = grid_returns(measured_prices(log_prices[i], outcomes[i].first_cell), 1)
        if len(returns) < _ENOUGH_RETURNS:
            day = days[rows[i]]
            returns = _latest_returns(minutes[rows[i], : day.minutes], day.added)
        outliers[i].moves, outliers[i].others = least_share(returns)


@kernel
def _latest_returns(minutes: Floats, added: int) -> Floats:
    """Empty unless the largest of them is among the `added` last."""
    returns = np.empty(max(_ENOUGH_RETURNS, added))
    place = len(returns)
    largest = place - 1
    later = math.nan
    for minute in range(len(minutes) - 1, -1, -1):
        if math.isfinite(minutes[minute]):
            if math.isfinite(later):
                place -= 1
                returns[place] = later - minutes[minute]
                largest = place if abs(returns[place]) >= abs(returns[largest]) else largest
            later = minutes[minute]
            if not place:
                break
    return returns[place if largest >= len(returns) - added else len(returns) :]
