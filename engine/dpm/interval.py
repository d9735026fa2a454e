"""What one closed interval says about its variance."""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.dpm.live import interval_posterior
from volmon.engine.numerics.arrays import Floats, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.primitives import count_nonzero
from volmon.engine.realized.crossings import CROSSING_MEMORY, CROSSINGS, count_crossings
from volmon.engine.realized.grid import (
    STEPS,
    first_priced_cell,
    grid_returns,
    learn_step,
    price_spacing,
)
from volmon.engine.realized.log_moments import log_chi_square_moments
from volmon.engine.realized.noise import NOISE_MEMORY, learn_noise
from volmon.engine.realized.parzen import parzen_bandwidth, parzen_kernel
from volmon.engine.realized.spikes import without_spikes
from volmon.engine.realized.variation import bipower_variation, realized_variance

# All that a symbol learns from its past intervals. Every field is made of doubles.
MEMORY = np.dtype(
    [
        ("signature", "f8", (len(STEPS),)),
        ("noise", NOISE_MEMORY),
        ("crossings", CROSSING_MEMORY),
        ("return_noise", "f8"),  # the variance that noise adds to a return over any span
    ]
)
# Variances of the interval's log return, NaN where unknown.
MEASURED = np.dtype(
    [
        ("returns", "i8"),
        ("step", "i8"),  # 0 if the interval had no ticks
        ("rv", "f8"),
        ("bipower", "f8"),
        ("kernel", "f8"),
        ("variance", "f8"),  # the best estimate, which is unbiased and so can be added up
        ("log_measure", "f8"),  # an unbiased estimate of the log of the variance
        ("log_measure_variance", "f8"),
        ("dpm", "f8"),
        ("dpm_low", "f8"),
        ("dpm_high", "f8"),
        ("ma_order", "i8"),
        ("clusters", "f8"),
        ("signal_share", "f8"),  # of the variance of the interval's return: what is no noise
        ("crossings", CROSSINGS),  # if `coarse`, the price grid is so for the other measures
    ],
    align=True,
)
_UNMEASURED = np.zeros(1, MEASURED)
for _name in MEASURED.names or ():
    if MEASURED[_name] == np.float64:
        _UNMEASURED[_name] = 1.0 if _name == "signal_share" else np.nan

_FEWEST_RETURNS = 20
_FEWEST_MOVES = 10
_GRID_MISFIT = 1.5  # the sd of the error that a grid causes, in squared ticks
_BAND_SCORE = 1.959964


class IntervalOptions(NamedTuple):
    """`step` is in cells, and 0 follows the data; `ma_order` -1 is chosen from the data."""

    dpm: bool = True
    step: int = 0
    ma_order: int = -1


class _Estimate(NamedTuple):
    """A variance net of noise."""

    variance: float
    degrees: float  # of a chi-square that is as uncertain
    clusters: float  # NaN without a DPM
    ma_order: int
    signal_share: float


def new_memory() -> StructArray:
    return np.zeros(1, MEMORY)


def unmeasured(count: int) -> StructArray:
    """(count,) of MEASURED, with nothing known."""
    return np.frombuffer(bytearray(_UNMEASURED.tobytes()) * count, MEASURED)  # `repeat` is slow.


def measure_interval(
    log_prices: Floats, memory: StructArray, options: IntervalOptions, key: int, continues: bool
) -> StructRow:
    """`fill_measures` for one interval. The result's fields are attributes."""
    if memory.dtype != MEMORY or log_prices.size < 2 or options.step < 0:
        raise ValueError("pass at least one cell, a step of 0 or more, and a new_memory() array")
    measured = unmeasured(1)
    fill_measures(log_prices, memory[0], options, key, continues, measured[0])
    return measured.view(np.recarray)[0]


@kernel
def fill_measures(
    log_prices: Floats,
    memory: StructRow,
    options: IntervalOptions,
    key: int,
    continues: bool,
    out: StructRow,
) -> None:
    """Measure an interval into an `unmeasured` row, and update its symbol's MEMORY.

    `log_prices` holds the last log price at or before the start, then the last in each of the
    interval's equal cells, with NaN where there is none. `continues` says that no gap or change of
    units lies between the last interval's prices and these. The filter's forecast is not used: a
    measure that leant on it would feed the filter its own opinion.
    """
    dense = grid_returns(log_prices, 1)
    spacing = options.step or price_spacing(log_prices)
    out.step = spacing
    returns = dense
    if options.step or spacing == 1:
        out.step = options.step or learn_step(log_prices, memory.signature)
        returns = dense if out.step == 1 else grid_returns(log_prices, out.step)
    out.returns = len(returns)
    out.rv = realized_variance(returns)
    out.kernel = parzen_kernel(dense, parzen_bandwidth(dense, out.rv))
    out.bipower = bipower_variation(returns)
    out.variance = out.rv
    if not options.dpm:
        _add_log_measure(out, log_prices, float(len(returns)))
        return

    sample = returns if options.step else dense
    crossings = out.crossings
    estimate = _net_of_noise(
        log_prices, sample, memory, spacing, options.ma_order, key, continues, crossings
    )
    if crossings.coarse:
        out.variance = crossings.variation
        if len(sample) >= _FEWEST_RETURNS:
            _add_crossings_posterior(out, crossings)
        return
    out.variance = estimate.variance
    out.signal_share = estimate.signal_share
    if not math.isnan(estimate.clusters):
        _add_posterior(out, estimate, crossings.step_variance)
    _add_log_measure(out, log_prices, estimate.degrees if len(sample) > 1 else 0.0)


@kernel
def _net_of_noise(
    log_prices: Floats,
    returns: Floats,
    memory: StructRow,
    spacing: int,
    ma_order: int,
    key: int,
    continues: bool,
    crossings: StructRow,
) -> _Estimate:
    """The DPM posterior, or with too few returns the share of their RV that is no noise."""
    moves = count_nonzero(returns)
    enough = len(returns) >= _FEWEST_RETURNS and moves >= _FEWEST_MOVES
    if enough and ma_order != 0:
        returns = without_spikes(returns)
    if ma_order != 0:
        count_crossings(log_prices, continues, memory.crossings, crossings)
    step = 1
    noise = 0.0
    share = 1.0
    if len(returns) and ma_order != 0:
        step, noise, share = learn_noise(returns, continues, max(ma_order, 0), memory.noise)
        memory.return_noise = 2.0 * noise
    if crossings.coarse:
        memory.return_noise = crossings.noise
    # The return over all n ticks has their signal n times, and their noise once.
    signal_share = len(returns) * share / (len(returns) * share + 1.0 - share) if share < 1 else 1.0

    sample = _every(returns, step)
    if enough and not crossings.coarse and count_nonzero(sample):
        # That of ticks that come at random, and nothing for bars.
        unevenness = max(1.0 - len(returns) * spacing / (len(log_prices) - 1), 0.0) / step
        found = interval_posterior(sample, noise, unevenness, key)
        order = step if noise > 0.0 or step > 1 else 0
        signal_share = found.mean / (found.mean + 2.0 * noise)
        return _Estimate(found.mean, found.degrees, found.clusters, order, signal_share)
    degrees = float(len(returns) if len(returns) < _FEWEST_RETURNS else max(moves, 1))
    variance = share * realized_variance(returns)
    return _Estimate(variance, degrees, math.nan, 0, signal_share)


@kernel
def _every(returns: Floats, step: int) -> Floats:
    """The sums of so many returns each."""
    sums = np.zeros(-(-len(returns) // step))
    for i in range(len(returns)):
        sums[i // step] += returns[i]
    for i in range(len(sums)):  # A bounce that cancels leaves a rounding error, not a move.
        sums[i] = sums[i] if abs(sums[i]) > 1e-13 else 0.0
    return sums


@kernel
def _add_posterior(out: StructRow, estimate: _Estimate, squared_tick: float) -> None:
    """The band is that of a scaled inverse chi-square, by Wilson and Hilferty's (1931) cube."""
    # Rounding errors on a wide grid are not quite the white noise of the model.
    misfit = min(_GRID_MISFIT * squared_tick / estimate.variance, 0.7)
    spread = min(2 / estimate.degrees + misfit**2, 1.0) / 9
    reach = _BAND_SCORE * math.sqrt(spread)
    out.dpm = estimate.variance
    out.dpm_low = estimate.variance / (1 - spread + reach) ** 3
    out.dpm_high = estimate.variance / (1 - spread - reach) ** 3
    out.ma_order = estimate.ma_order
    out.clusters = estimate.clusters


@kernel
def _add_crossings_posterior(out: StructRow, crossings: StructRow) -> None:
    """A gamma posterior: the steps are a Poisson count, and the usual variation is worth one."""
    shape = 1 + crossings.variation / crossings.step_variance
    spread = 1 / (9 * shape)
    reach = _BAND_SCORE * math.sqrt(spread)
    out.dpm = shape / (1 / crossings.step_variance + 1 / crossings.usual)
    out.dpm_low = out.dpm * (1 - spread - reach) ** 3
    out.dpm_high = out.dpm * (1 - spread + reach) ** 3
    out.clusters = 1.0


@kernel
def _add_log_measure(out: StructRow, log_prices: Floats, degrees: float) -> None:
    """One return alone is no measure."""
    if not (out.variance > 0.0 and degrees >= 1 and out.returns):
        return
    if degrees == 1 and out.returns == 1:
        return
    # Without an opening price the returns cover only the rest of the interval.
    cells = log_prices.size - 1
    stretch = cells / (cells - first_priced_cell(log_prices))
    bias, out.log_measure_variance = log_chi_square_moments(degrees)
    out.log_measure = math.log(out.variance * stretch) - bias
