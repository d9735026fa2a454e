"""The DPM on real ticks, which sit on a price grid and mostly repeat the last price.

A mixture would give the zero returns a cluster of no variance, which pins theta to zero and lets
the noise through. So repeated prices are dropped, and the rest are averaged in blocks. Averaging
takes prices off their grid and shrinks the noise, yet keeps the long-run variance that the model
estimates, and a random walk plus white noise is still MA(1) after it (Working 1960).

The block length and the order q come from running averages of the block returns'
autocorrelations, which are all that is remembered. The prior owes nothing to the past.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.dpm.sampler import Sweeps, VariancePosterior, variance_posterior
from volmon.engine.jit import kernel
from volmon.engine.realized.variation import autocovariance, realized_variance

MIN_RETURNS = 20
_MAX_RETURNS = 100
_BLOCKS = (1, 2, 3, 4, 6, 8, 12, 16)
_LAGS = 3
_DECAY = 0.98
_LEAST_CORRELATION = -0.25
_SWEEPS = Sweeps(burn_in=30, kept=320)
# For each block length: the count of returns, then the count-weighted autocorrelations.
MEMORY_SIZE = len(_BLOCKS) * (1 + _LAGS)


class TickPosterior(NamedTuple):
    variance: VariancePosterior
    ma_order: int


def tick_posterior(
    returns: Floats, memory: Floats, ma_order: int, key: int
) -> TickPosterior | None:
    """The posterior from tick returns, or None if too few move; `ma_order` -1 follows the data."""
    moves = returns[returns != 0.0]
    if moves.size < max(MIN_RETURNS, 4 * ma_order):
        return None
    history = memory.reshape(len(_BLOCKS), 1 + _LAGS)
    _learn_correlations(moves, history)
    row = _choose_row(history, moves.size)
    block = max(_BLOCKS[row], moves.size // (_MAX_RETURNS + 1) + 1)
    if ma_order == 0:
        # Averages are autocorrelated, which the plain DPM would take for a lower variance.
        sample = np.add.reduceat(moves, np.arange(0, moves.size, block))
    else:
        sample = block_returns(moves, block)
    if ma_order < 0:
        ma_order = max(_choose_order(history[row], sample.size), int(block > 1))
    if sample.size <= ma_order or not sample.any():
        return None
    if ma_order:
        # The first and last averages lie inside the interval, so the returns span less than it.
        sample *= math.sqrt(moves.size / (sample.size * block))
    return TickPosterior(variance_posterior(sample, ma_order, _SWEEPS, key), ma_order)


@kernel
def block_returns(moves: Floats, block: int) -> Floats:
    """The changes in the mean price from one block to the next, with spare prices at both ends."""
    blocks = (moves.size + 1) // block
    returns = np.empty(blocks - 1)
    start = (moves.size + 1 - blocks * block) // 2
    for b in range(blocks - 1):
        total = 0.0
        for j in range(1, 2 * block):
            total += min(j, 2 * block - j) * moves[start + b * block + j - 1]
        returns[b] = total / block
    return returns


@kernel
def _learn_correlations(moves: Floats, history: Floats) -> None:
    for row in range(len(_BLOCKS)):
        if moves.size < _BLOCKS[row] * MIN_RETURNS // 2:
            break
        returns = block_returns(moves, _BLOCKS[row])
        n, total = returns.size, realized_variance(returns)
        if total > 0.0:
            history[row, 0] = _DECAY * history[row, 0] + n
            for lag in range(1, _LAGS + 1):
                correlation = autocovariance(returns, lag) / total * n / (n - lag)
                history[row, lag] = _DECAY * history[row, lag] + n * correlation


def _choose_row(history: Floats, moves: int) -> int:
    """The shortest block at which noise no longer dominates, among those of a usable count."""
    row = 0
    while row + 1 < len(_BLOCKS) and moves >= _BLOCKS[row + 1] * MIN_RETURNS // 2:
        noisy = history[row, 1] < _LEAST_CORRELATION * history[row, 0]
        if not noisy and moves <= _BLOCKS[row] * _MAX_RETURNS:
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
    error, harmless = count**-0.5, 0.5 * returns**-0.5
    for lag in range(_LAGS, 1, -1):
        if abs(sums[lag - 1]) / count > max(harmless, 3.0 * error):
            return lag
    return int(abs(sums[0]) / count + 2.0 * error > harmless)
