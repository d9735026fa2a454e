"""The DPM-MA(q) sampler, and its summary of the variance (Liu 2017, 3.42)."""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.dpm.mixture import draw_concentration, draw_labels, draw_precisions
from volmon.engine.dpm.model import (
    MAX_CLUSTERS,
    Chain,
    Prior,
    scaled_prior,
    start_chain,
)
from volmon.engine.dpm.moving_average import draw_location, draw_theta
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, new_rng

_TARGET_ACCEPTANCE = 0.38


class Sweeps(NamedTuple):
    burn_in: int = 1000
    kept: int = 5000


class VariancePosterior(NamedTuple):
    """The mean and 95% band of the variance, the moments of its log, and the mean cluster count."""

    mean: float
    low: float
    high: float
    log_mean: float
    log_variance: float
    clusters: float


def variance_posterior(
    returns: Floats, ma_order: int, sweeps: Sweeps, key: int, prior: Prior | None = None
) -> VariancePosterior:
    """The posterior of the variance of the returns' sum, net of noise if `ma_order` is positive."""
    returns = np.ascontiguousarray(returns, np.float64)
    if returns.ndim != 1 or not 0 <= ma_order < returns.size:
        raise ValueError(
            f"ma_order must be from 0 to one less than the length of a 1-D array of returns: "
            f"got {ma_order} with shape {returns.shape}"
        )
    if sweeps.burn_in < 0 or sweeps.kept < 2:
        raise ValueError(f"burn in for 0 or more sweeps and keep at least 2: got {sweeps}")
    mean_square = float(returns @ returns) / returns.size
    if not 0.0 < mean_square < math.inf:
        raise ValueError("returns must be finite and not all zero: drop the missing ones")
    prior = Prior._make(map(float, prior or scaled_prior(mean_square, returns.size)))
    if not all(value > 0.0 for value in prior):
        raise ValueError(f"every number in the prior must be positive: got {prior}")
    draws = np.empty(sweeps.kept)
    chain = start_chain(returns, ma_order, prior)
    clusters = run_chain(new_rng(key), chain, returns, prior, sweeps.burn_in, draws)
    return _summarise(draws, clusters)


def _summarise(draws: Floats, clusters: float) -> VariancePosterior:
    draws.sort()
    mean, log_mean, log_variance = _moments(draws)
    # The k-th of m draws has, on average, k / (m + 1) of the posterior below it.
    tail = max(int(0.025 * (draws.size + 1)), 1)
    low = draws.item(tail - 1)
    high = draws.item(-tail)
    return VariancePosterior(mean, low, high, log_mean, log_variance, clusters)


@kernel
def _moments(draws: Floats) -> tuple[float, float, float]:
    """The mean, and the mean and variance of the log."""
    count = len(draws)
    middle = draws[len(draws) // 2]
    total = 0.0
    logs = 0.0
    squares = 0.0
    for draw in draws:
        log = math.log(draw / middle)
        total += draw
        logs += log
        squares += log * log
    return total / count, math.log(middle) + logs / count, (squares - logs**2 / count) / (count - 1)


@kernel
def run_chain(
    rng: Rng, chain: Chain, returns: Floats, prior: Prior, burn_in: int, draws: Floats
) -> float:
    """Fill `draws` with draws of the variance, and return the mean number of clusters."""
    size = chain.innovations.size
    scalars = chain.scalars
    labels, _, precisions = chain.mixture
    densities = np.empty((MAX_CLUSTERS, size))
    weights = np.empty(size)
    trial = np.empty(size)
    cluster_total = 0
    for sweep in range(burn_in + draws.size):
        clusters = draw_labels(rng, chain, prior.base_shape, densities)
        draw_precisions(rng, chain, prior, clusters)
        alpha = scalars["concentration"]
        scalars["concentration"] = draw_concentration(rng, alpha, prior, clusters, size)
        for i in range(size):
            weights[i] = precisions[np.uint64(labels[i])]
        draw_location(rng, chain, prior.mean_sd, weights, trial)
        for _ in range(2 if chain.theta.size else 0):
            moved = draw_theta(rng, chain, returns, prior.ma_sd, weights, trial)
            if sweep < burn_in:
                scalars["proposal_sd"] *= math.exp((moved - _TARGET_ACCEPTANCE) / (4 + 0.1 * sweep))
        if sweep >= burn_in:
            draws[sweep - burn_in] = _variance(chain, clusters)
            cluster_total += clusters
    return cluster_total / draws.size


@kernel
def _variance(chain: Chain, clusters: int) -> float:
    """V = (1 + sum theta)^2 sum delta_i^2, without the q innovations before the first return."""
    labels, counts, precisions = chain.mixture
    total = 0.0
    gain = 1.0
    for k in range(clusters):
        total += counts[k] / precisions[k]
    for j in range(chain.theta.size):
        total -= 1.0 / precisions[labels[j]]
        gain += chain.theta[j]
    return gain * gain * total
