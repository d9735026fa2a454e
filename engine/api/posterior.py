"""The Bayesian nonparametric variance of one period's returns (Liu 2017, ch. 3)."""

import math
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.api.inputs import Data, per_series, whole_number
from volmon.engine.dpm.blocks import block_returns
from volmon.engine.dpm.sampler import Sweeps, variance_posterior
from volmon.engine.numerics.arrays import Floats

_FEWEST_MOVES = 10
_FEWEST_BLOCKS = 12
_HARMLESS_ZEROS = 0.1
_HIGHEST_ORDER = 3


class DpmVariance(NamedTuple):
    """The variance's posterior mean and 95% band, its log's moments, and the model behind them."""

    mean: float = math.nan
    low: float = math.nan
    high: float = math.nan
    log_mean: float = math.nan
    log_variance: float = math.nan
    clusters: float = math.nan
    ma_order: float = math.nan


def dpm_variance(
    returns: Data,
    ma_order: int | None = None,
    draws: int = 5000,
    burn_in: int = 1000,
    seed: int = 0,
) -> Any:
    """The posterior of the period's variance under the DPM-MA(q) model, net of noise if q > 0.

    `ma_order` is q, chosen from the returns if None. Fewer than ten price changes give NaN.
    """
    order = None if ma_order is None else whole_number(ma_order, "ma_order", 0)
    sweeps = Sweeps(whole_number(burn_in, "burn_in", 0), whole_number(draws, "draws", 2))
    key = whole_number(seed, "seed", 0) % 2**63
    return per_series(lambda values: _posterior(values, order, sweeps, key), returns)


def _posterior(returns: Floats, order: int | None, sweeps: Sweeps, key: int) -> DpmVariance:
    moves = returns[returns != 0.0]
    if moves.size < _FEWEST_MOVES:
        return DpmVariance()
    # Zero returns would capture a cluster of no variance. The plain DPM loses nothing without them.
    on_grid = order != 0 and moves.size < (1 - _HARMLESS_ZEROS) * returns.size
    sample = _off_the_grid(returns, moves, key) if on_grid else moves
    if order is None:
        # Averaged prices have autocorrelated changes, whatever the noise.
        order = max(_significant_order(sample), int(on_grid))
    if sample.size <= 2 * order:
        return DpmVariance()
    found = variance_posterior(sample, order, sweeps, key)
    return DpmVariance(
        found.mean, found.low, found.high, found.log_mean, found.log_variance, found.clusters, order
    )


def _off_the_grid(returns: Floats, moves: Floats, key: int) -> Floats:
    """Jittered prices averaged in blocks, for the reasons in `volmon.engine.dpm.blocks`."""
    repeats = 1 - moves.size / returns.size
    width = float(np.median(np.abs(moves))) * repeats
    jittered = returns + width * np.diff(np.random.default_rng(key).random(returns.size + 1))
    # A block must outlast the runs of equal prices, and the bounce between bid and ask.
    longest = max(returns.size // _FEWEST_BLOCKS, 1)
    block = min(math.ceil(1.5 * repeats / (1 - repeats)), longest)
    sample = block_returns(jittered, block)
    while 2 * block <= longest and sample[1:] @ sample[:-1] < -0.1 * (sample @ sample):
        block *= 2
        sample = block_returns(jittered, block)
    return sample * math.sqrt(returns.size / (sample.size * block))


def _significant_order(returns: Floats) -> int:
    """The last lag whose autocovariance is two standard errors from zero; three, after lag 1."""
    for lag in range(_HIGHEST_ORDER, 0, -1):
        products = returns[lag:] * returns[:-lag]
        if abs(products.sum()) > (2 if lag == 1 else 3) * np.linalg.norm(products):
            return lag
    return 0
