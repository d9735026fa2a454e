"""What one closed interval says about its variance."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from volmon.engine.dpm.ticks import MEMORY_SIZE, MIN_RETURNS, TickPosterior, tick_posterior
from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.grid import (
    STEPS,
    first_priced_cell,
    grid_returns,
    learn_step,
    price_spacing,
)
from volmon.engine.realized.parzen import parzen_bandwidth, parzen_kernel
from volmon.engine.realized.variation import bipower_variation, realized_variance

_MEMORY_SIZE = len(STEPS) + MEMORY_SIZE


class IntervalOptions(NamedTuple):
    """`step` is in cells, and 0 follows the data; `ma_order` -1 is chosen from the data."""

    dpm: bool = True
    step: int = 0
    ma_order: int = -1


class IntervalMeasures(NamedTuple):
    """Variances of the interval's log return, NaN where unknown."""

    returns: int
    step: int
    rv: float
    bipower: float
    kernel: float
    dpm: float = math.nan
    dpm_low: float = math.nan
    dpm_high: float = math.nan
    ma_order: int = 0
    clusters: float = math.nan
    log_measure: float = math.nan
    log_measure_variance: float = math.nan


def new_memory() -> Floats:
    """All that a symbol learns from its past intervals."""
    return np.zeros(_MEMORY_SIZE)


def measure_interval(
    log_prices: Floats, memory: Floats, options: IntervalOptions, key: int
) -> IntervalMeasures:
    """Measure an interval, and update `memory` in place.

    `log_prices` holds the last log price at or before the start, then the last in each of the
    interval's equal cells, with NaN where there is none. The filter's forecast is not
    used: a measure that leant on it would feed the filter its own opinion.
    """
    if memory.shape != (_MEMORY_SIZE,) or log_prices.size < 2 or options.step < 0:
        raise ValueError("pass at least one cell, a step of 0 or more, and a new_memory() array")
    dense = grid_returns(log_prices, 1)
    step = price_spacing(log_prices)
    spacing = step
    returns = dense
    if options.step or spacing == 1:
        step = options.step or learn_step(log_prices, memory[: len(STEPS)])
        returns = grid_returns(log_prices, step)
    rv = realized_variance(returns)
    kernel = parzen_kernel(dense, parzen_bandwidth(dense, rv))
    measures = IntervalMeasures(returns.size, step, rv, bipower_variation(returns), kernel)
    if dense.size < 2:
        return measures
    # Without an opening price the returns cover only the rest of the interval.
    cells = log_prices.size - 1
    stretch = cells / (cells - first_priced_cell(log_prices))
    sample, gap = (returns, step) if options.step else (dense, spacing)
    if options.dpm and sample.size >= MIN_RETURNS:
        scaled = sample * math.sqrt(stretch)
        even = sample.size * gap * stretch > 0.9 * cells
        if found := tick_posterior(scaled, memory[len(STEPS) :], options.ma_order, key, even):
            return _with_posterior(measures, found)
    if returns.size < 2 or rv == 0.0:
        return measures
    bias, variance = _log_chi_square_moments(returns.size)
    return measures._replace(
        log_measure=math.log(rv * stretch) - bias, log_measure_variance=variance
    )


def _with_posterior(measures: IntervalMeasures, found: TickPosterior) -> IntervalMeasures:
    return measures._replace(
        dpm=found.variance.mean,
        dpm_low=found.variance.low,
        dpm_high=found.variance.high,
        ma_order=found.ma_order,
        clusters=found.variance.clusters,
        log_measure=found.variance.log_mean,
        log_measure_variance=found.variance.log_variance,
    )


@cache
def _log_chi_square_moments(n: int) -> tuple[float, float]:
    """The mean and variance of log(chi-square(n) / n), by the recurrences of di- and trigamma."""
    euler = np.euler_gamma
    digamma, trigamma = (
        (-euler - math.log(4), math.pi**2 / 2) if n % 2 else (-euler, math.pi**2 / 6)
    )
    halves = np.arange(2 - n % 2, n, 2) / 2
    return (
        float(digamma + np.sum(1 / halves) - math.log(n / 2)),
        float(trigamma - np.sum(1 / halves**2)),
    )
