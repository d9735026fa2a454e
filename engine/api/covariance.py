"""One period's covariance, from prices that need not be synchronous (Liu 2017, ch. 4).

`prices` has a column for each instrument and a rising index of times, or of seconds. NaN is a time
at which an instrument has no tick. Results are covariances of the period's log returns, and
positive definite.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import as_floats, probability, whole_number
from volmon.engine.covariance import classical
from volmon.engine.covariance.sampler import covariance_draws
from volmon.engine.numerics.arrays import Floats

_FEWEST_MOVES = 10
_MOST_CELLS = 1_000_000
_GRID_IN_WAITS = 1.5

Step = str | float | pd.Timedelta


class CovarianceBand(NamedTuple):
    mean: pd.DataFrame
    low: pd.DataFrame
    high: pd.DataFrame


class CovariancePosterior:
    """`draws` is an array of covariance matrices, and `step` the grid's, in seconds."""

    def __init__(self, draws: Floats, names: pd.Index, step: float) -> None:
        self.draws = draws
        self.step = step
        self._names = names

    def covariance(self, level: float = 0.95) -> CovarianceBand:
        return self._band(self.draws, level)

    def correlation(self, level: float = 0.95) -> CovarianceBand:
        sds = np.sqrt(self.draws.diagonal(axis1=1, axis2=2))
        return self._band(self.draws / (sds[:, :, None] * sds[:, None, :]), level)

    def beta(self, level: float = 0.95) -> CovarianceBand:
        """Of each row's instrument against each column's."""
        return self._band(self.draws / self.draws.diagonal(axis1=1, axis2=2)[:, None, :], level)

    def _band(self, draws: Floats, level: float) -> CovarianceBand:
        tail = (1 - probability(level, "level")) / 2
        tables = draws.mean(axis=0), *np.quantile(draws, [tail, 1 - tail], axis=0)
        return CovarianceBand._make(
            pd.DataFrame(table, self._names, self._names) for table in tables
        )


def realized_covariance(prices: pd.DataFrame, step: Step | None = None) -> pd.DataFrame:
    """From the previous ticks on a grid of `step`, such as "5min", or else at every row."""
    times, logs = _read(prices)
    grid = logs if step is None else _on_grid(times, logs, _seconds(step))
    return _frame(classical.realized_covariance(grid), prices)


def multivariate_kernel(prices: pd.DataFrame, bandwidth: int | None = None) -> pd.DataFrame:
    """The Parzen kernel in refresh time, which allows for noise."""
    width = None if bandwidth is None else whole_number(bandwidth, "bandwidth", 0)
    return _frame(classical.refresh_kernel(_read(prices)[1], width), prices)


def hayashi_yoshida(prices: pd.DataFrame) -> pd.DataFrame:
    """From every tick. Noise inflates its variances."""
    return _frame(classical.hayashi_yoshida(_read(prices)[1]), prices)


def dpm_covariance(
    prices: pd.DataFrame,
    step: Step | None = None,
    *,
    moving_average: bool = True,
    draws: int = 2000,
    burn_in: int = 500,
    seed: int = 0,
) -> CovariancePosterior:
    """The posterior under DPM-VMA(1), or under the plain DPM without `moving_average`.

    By default the grid's step is 1.5 average waits for a change of price, or the rows' own step if
    that is even and few prices repeat. A cell without a change is missing, and its price is drawn.
    """
    times, logs = _read(prices)
    counts = whole_number(burn_in, "burn_in", 0), whole_number(draws, "draws", 2)
    changed = np.vstack(
        [logs[:1] == logs[:1], np.diff(classical.previous_ticks(logs), axis=0) != 0]
    )
    if step is None:
        wait = float(np.mean((times[-1] - times[0]) / changed[1:].sum(axis=0)))
        even = np.ptp(np.diff(times)) < 1e-6 and changed.mean() > 0.8
        step = times[1] - times[0] if even else _GRID_IN_WAITS * wait
    grid = _on_grid(times, logs, seconds := _seconds(step))
    filled = classical.previous_ticks(grid)
    grid[1:][filled[1:] == filled[:-1]] = np.nan  # Zero returns would draw a cluster to them.
    if np.isfinite(grid[1:]).sum(axis=0).min() < _FEWEST_MOVES:
        raise ValueError(
            f"Each price must change in {_FEWEST_MOVES} steps or more: use a shorter step."
        )
    key = whole_number(seed, "seed", 0) % 2**63
    return CovariancePosterior(
        covariance_draws(grid, moving_average, *counts, key), prices.columns, seconds
    )


def _read(prices: pd.DataFrame) -> tuple[Floats, Floats]:
    """Seconds from the first row, and log prices."""
    if not isinstance(prices, pd.DataFrame) or prices.empty:
        raise ValueError("prices must be a DataFrame with a column for each instrument")
    index = prices.index
    if not index.is_monotonic_increasing:
        raise ValueError("prices must be in time order: sort them by their index")
    values = np.column_stack(
        [as_floats(column, f"column {name!r}") for name, column in prices.items()]
    )
    for name, column in zip(prices.columns, values.T, strict=True):
        if (column <= 0).any() or len(np.unique(column[np.isfinite(column)])) < 2:
            raise ValueError(f"column {name!r} must hold positive prices that move")
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        index = pd.TimedeltaIndex(index - index[0]).total_seconds()
    times = as_floats(index, "the index of prices")
    return times - times[0], np.log(values)


def _seconds(step: Step) -> float:
    return (
        pd.Timedelta(step).total_seconds() if isinstance(step, str | pd.Timedelta) else float(step)
    )


def _on_grid(times: Floats, logs: Floats, step: float) -> Floats:
    if not (step > 0 and times[-1] / step <= _MOST_CELLS):
        raise ValueError(
            f"step must be positive, and cut the period into at most {_MOST_CELLS:,} cells"
        )
    return classical.on_grid(times, logs, step)


def _frame(covariance: Floats, prices: pd.DataFrame) -> pd.DataFrame:
    if not (covariance.diagonal() > 0).all():
        raise ValueError(
            "Too few prices move together in time: give more ticks, or a shorter step."
        )
    return pd.DataFrame(classical.positive_definite(covariance), prices.columns, prices.columns)
