"""The factor model's auxiliary particle filter (Chib, Nardari and Shephard 2006, 3.2).

A particle holds all m = p + k log variances. The estimate of the likelihood is unbiased, so it
checks `factor_filter`, which is approximate. But its noise grows quickly with the p series.

The model is that of `factor`: t errors have unit variance, and a jump is a centred normal, whose
size is integrated out here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from volmon.engine.filters.bootstrap import systematic
from volmon.engine.multivariate.factor import FactorDraws, with_drawn_tails
from volmon.engine.multivariate.factor_filter import FilteredFactors
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel

PARTICLES = 2000
_PROPOSALS_EACH = 10  # R / M
# The paper's first stage knows no t errors and no jumps, so an outlier gives nearly all the
# proposals to one particle. Spreading this share of them evenly bounds the second stage's weights.
DEFENSIVE_SHARE = 0.5


class AuxiliaryStep(NamedTuple):
    """After one row."""

    log_likelihood: float
    variances: Floats  # (m,): the mean of exp(h)
    particles: Floats  # (M, m): equally weighted draws of h


def run_auxiliary_filter(
    returns: Floats,
    at: FactorDraws,
    key: int,
    particles: int = PARTICLES,
    defensive_share: float = DEFENSIVE_SHARE,
) -> FilteredFactors:
    """Filter `returns` (T, p), with NaN for a missing one, at one value of the parameters.

    A `defensive_share` of 0 gives the paper's first stage, and 1 gives a bootstrap filter.
    """
    if particles < 1:
        raise ValueError(f"The filter needs at least one particle, not {particles}.")
    if not 0 <= defensive_share <= 1:
        raise ValueError(f"defensive_share must be from 0 to 1: got {defensive_share}")
    random = np.random.default_rng(key)
    cloud = stationary_particles(random, at, particles)
    result = FilteredFactors(np.empty(len(returns)), np.empty((len(returns), len(at.mu))))
    for t, row in enumerate(returns):
        step = advance(random, at, cloud, row, defensive_share)
        result.log_likelihood[t] = step.log_likelihood
        result.variances[t] = step.variances
        cloud = step.particles
    return result


def stationary_particles(random: np.random.Generator, at: FactorDraws, count: int) -> Floats:
    return random.normal(at.mu, at.sigma / np.sqrt(1 - at.phi**2), (count, len(at.mu)))


def advance(
    random: np.random.Generator,
    at: FactorDraws,
    particles: Floats,
    row: Floats,
    defensive_share: float = DEFENSIVE_SHARE,
) -> AuxiliaryStep:
    """The paper's three steps: choose parents by the row, move them, and resample."""
    count = len(particles)
    row = np.ascontiguousarray(row)
    loadings = np.ascontiguousarray(at.loadings)
    expected = at.mu + at.phi * (particles - at.mu)
    chances = softmax(_log_densities(row, loadings, np.exp(expected)))
    chances = (1 - defensive_share) * chances + defensive_share / count
    parents = systematic(chances.repeat(_PROPOSALS_EACH), random) // _PROPOSALS_EACH

    logs = expected[parents] + at.sigma * random.standard_normal((len(parents), len(at.mu)))
    variances = np.exp(logs)
    log_weights = _log_densities(row, loadings, with_drawn_tails(random, at, variances))
    log_weights -= np.log(count * chances[parents])

    highest = log_weights.max()
    weights = np.exp(log_weights - highest)
    kept = systematic(weights, random)[random.integers(_PROPOSALS_EACH) :: _PROPOSALS_EACH]
    return AuxiliaryStep(
        float(highest + np.log(weights.mean())),
        weights @ variances / weights.sum(),
        logs[kept],
    )


@fast_kernel
def _log_densities(row: Floats, loadings: Floats, variances: Floats) -> Floats:
    """log N(y | 0, V + B D B') of equation 5, for each of the N rows (V, D) of `variances` (N, m).

    `row` is y (p,), and `loadings` is B (p, k). Each series in turn updates the factors' mean and
    covariance as in a Kalman filter, so the cost is linear in p.
    """
    series, factors = loadings.shape
    logs = np.zeros(len(variances))
    mean = np.empty(factors)
    covariance = np.empty((factors, factors))
    cross = np.empty(factors)  # the factors' covariance with one series
    for n in range(len(variances)):
        for a in range(factors):
            mean[a] = 0.0
            for b in range(factors):
                covariance[a, b] = variances[n, series + a] if a == b else 0.0
        for j in range(series):
            if math.isnan(row[j]):
                continue
            error = row[j]
            variance = variances[n, j]
            for a in range(factors):
                cross[a] = 0.0
                for b in range(factors):
                    cross[a] += covariance[a, b] * loadings[j, b]
                error -= loadings[j, a] * mean[a]
                variance += loadings[j, a] * cross[a]
            logs[n] -= 0.5 * (math.log(2 * math.pi * variance) + error**2 / variance)
            for a in range(factors):
                mean[a] += cross[a] * error / variance
                for b in range(factors):
                    covariance[a, b] -= cross[a] * cross[b] / variance
    return logs
