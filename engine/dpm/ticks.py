"""The DPM on real ticks, which sit on a price grid and mostly repeat the last price.

A mixture would give the zero returns a cluster of no variance, which pins theta to zero and lets
the noise through. So each price is jittered within its tick, and prices are averaged in blocks.
Both keep the long-run variance that the model estimates, and a random walk plus white noise is
still MA(1) after them (Working 1960). Dropping the repeated prices would not do: the time spent
within a tick is evidence, and without it the band lies too low.

The block length and the order q come from running averages of the block returns'
autocorrelations, which are all that is remembered. The prior owes nothing to the past.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.dpm.sampler import Sweeps, VariancePosterior, variance_posterior
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, new_rng, uniform
from volmon.engine.realized.variation import autocovariance, realized_variance

MIN_RETURNS = 20
_MIN_MOVES = 10
_FEWEST_BLOCKS = 12
_MOST_BLOCKS = 101
_BLOCKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96)
_LAGS = 3
_DECAY = 0.98
_LEAST_CORRELATION = -0.25
_JITTER_STREAM = 0x5DEECE66D
_SWEEPS = Sweeps(burn_in=25, kept=239)
# For each block length: the count of returns, then the count-weighted autocorrelations.
MEMORY_SIZE = len(_BLOCKS) * (1 + _LAGS)


class TickPosterior(NamedTuple):
    variance: VariancePosterior
    ma_order: int


def tick_posterior(
    returns: Floats, memory: Floats, ma_order: int, key: int, evenly_spaced: bool
) -> TickPosterior | None:
    """The posterior from tick returns, or None if too few move; `ma_order` -1 follows the data."""
    moves = np.abs(returns[returns != 0.0])
    if returns.size < MIN_RETURNS or moves.size < _MIN_MOVES:
        return None
    if ma_order == 0:
        sample = _plain_returns(returns)
    else:
        width = _jitter_width(returns, moves)
        returns = _jitter(new_rng(key ^ _JITTER_STREAM), returns, width)
        history = memory.reshape(len(_BLOCKS), 1 + _LAGS)
        _learn_correlations(returns, history)
        row = _choose_row(history, returns.size, moves.size)
        sample = block_returns(returns, _BLOCKS[row])
        # The first and last averages lie inside the interval, so the returns span less than it.
        sample *= math.sqrt(returns.size / (sample.size * _BLOCKS[row]))
        if ma_order < 0:
            # Averages are autocorrelated, and on uneven gaps the plain DPM's band is too narrow.
            least = 0 if row == 0 and evenly_spaced else 1
            ma_order = max(_choose_order(history[row], sample.size), least)
    if sample.size <= 2 * ma_order or not sample.any():
        return None
    return TickPosterior(variance_posterior(sample, ma_order, _SWEEPS, key), ma_order)


def _plain_returns(returns: Floats) -> Floats:
    """Returns for the plain DPM, which would take jitter for variance and averaging for calm."""
    step = math.ceil(returns.size / _MOST_BLOCKS)
    sums: Floats = np.add.reduceat(returns, np.arange(0, returns.size, step))
    return sums[np.flatnonzero(sums)]


def _jitter_width(returns: Floats, moves: Floats) -> float:
    """The median move, times the share of prices that repeat one of the last two.

    That is about a tick where the grid is coarse, and nothing where there is none.
    """
    median = float(np.sort(moves)[moves.size // 2])
    repeats = (returns[1:] == 0.0) | (np.abs(returns[1:] + returns[:-1]) < 1e-6 * median)
    return median * int(np.count_nonzero(repeats)) / returns.size


@kernel
def _jitter(rng: Rng, returns: Floats, width: float) -> Floats:
    """The returns after adding uniform noise of a given width to each price."""
    jittered = np.empty(returns.size)
    previous = uniform(rng)
    for i in range(returns.size):
        noise = uniform(rng)
        jittered[i] = returns[i] + width * (noise - previous)
        previous = noise
    return jittered


@kernel
def block_returns(returns: Floats, block: int) -> Floats:
    """The changes in the mean price from one block to the next, with spare prices at both ends."""
    blocks = (returns.size + 1) // block
    changes = np.empty(blocks - 1)
    start = (returns.size + 1 - blocks * block) // 2
    for b in range(blocks - 1):
        total = 0.0
        for j in range(1, 2 * block):
            total += min(j, 2 * block - j) * returns[start + b * block + j - 1]
        changes[b] = total / block
    return changes


@kernel
def _learn_correlations(returns: Floats, history: Floats) -> None:
    for row in range(len(_BLOCKS)):
        if returns.size < _BLOCKS[row] * _FEWEST_BLOCKS:
            break
        changes = block_returns(returns, _BLOCKS[row])
        n = changes.size
        total = realized_variance(changes)
        if total > 0.0:
            history[row, 0] = _DECAY * history[row, 0] + n
            for lag in range(1, _LAGS + 1):
                correlation = autocovariance(changes, lag) / total * n / (n - lag)
                history[row, lag] = _DECAY * history[row, lag] + n * correlation


def _choose_row(history: Floats, returns: int, moves: int) -> int:
    """The shortest block that is cheap, outlasts a run of equal prices and isn't mostly noise."""
    shortest = max((returns + 1) / _MOST_BLOCKS, 1.5 * (returns - moves) / moves)
    row = 0
    while row + 1 < len(_BLOCKS) and returns >= _BLOCKS[row + 1] * _FEWEST_BLOCKS:
        if _BLOCKS[row] >= shortest and history[row, 1] >= _LEAST_CORRELATION * history[row, 0]:
            break
        row += 1
    return row


def _choose_order(history: Floats, returns: int) -> int:
    """The last lag whose autocorrelation would bias the variance noticeably if left out.

    The first lag is kept until shown to be harmless, and later ones must be shown to matter.
    """
    count, *sums = history.tolist()
    if count == 0.0:
        return 1
    error = count**-0.5
    harmless = 0.5 * returns**-0.5
    for lag in range(_LAGS, 1, -1):
        if abs(sums[lag - 1]) / count > max(harmless, 3.0 * error):
            return lag
    return int(abs(sums[0]) / count + 2.0 * error > harmless)
