"""The variance of a sum of returns, V = sum_i s_i exp(h_i) lambda_i, in O(n).

Given V the sum is Gaussian. V is approximated by a product of two independent parts:

- sum_i s_i exp(h_i) is replaced by its expectation given H = sum_i w_i h_i, where w_i is term i's
  share of the expected variance. This keeps the mean, and unlike a moment-matched lognormal it
  stays close in the upper tail when h wanders far.
- sum_i w_i lambda_i is replaced by 1 - theta + theta lambda, with theta^p = sum_i w_i^p. With p = 2
  this keeps the kurtosis, and with p = nu / 2 < 2 the power-law tail. So longer sums thin out.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.errors import GRID_STEP, Errors
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp32, log32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.risk.mixture import LogGrid, convolve, to_grid
from volmon.engine.risk.projection import Projection

# The quadrature nodes for H, standardised. They reach further on the side that makes losses.
SCORES = np.arange(-7, 12) / 2.0
MASSES = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()


class SummedVariance(NamedTuple):
    """The approximation of V over n intervals."""

    mean: float  # E[V], from the filter's level
    theta: float  # the weight of lambda in the second part
    expected: Floats  # (n,): E[exp(h_i)] / E[V]
    loadings: Floats  # (n,): cov(h_i, H) / sd(H)
    exposure: Floats  # (K, n): the response of H to a shock to scale k in interval i
    sd: float  # of H
    log_volatility_part: Floats  # log(E[V | H] / E[V]) at each of SCORES


@fast_kernel
def _covariances(projection: Projection, shares: Floats) -> tuple[Floats, float, Floats]:
    """cov(h_i, H) (n,), var(H) and the exposures (K, n), for H = sum_i shares_i h_i.

    A backward pass gives exposure_ki = shares_i + phi_k exposure_k,i+1. A forward pass then carries
    each shock's covariance with H to the later intervals.
    """
    count = len(shares)
    scales = len(projection.phi)
    exposure = np.zeros((scales, count))
    result = np.zeros(count)
    for k in range(scales):
        running = 0.0
        for i in range(count - 1, -1, -1):
            running = shares[i] + projection.phi[k] * running
            exposure[k, i] = running
    drift = 0.0
    for i in range(count):
        drift += shares[i] * projection.drifts[i]
    for i in range(count):
        result[i] = drift * projection.drifts[i]
    for k in range(scales):
        phi = projection.phi[k]
        shock_variance = projection.shock_variances[k]
        running = 0.0
        for other in range(scales):
            running += projection.covariance[k, other] * exposure[other, 0]
        for i in range(count):
            running += shock_variance * projection.shocked[i] * exposure[k, i]
            result[i] += running
            running *= phi
    variance = 0.0
    for i in range(count):
        variance += shares[i] * result[i]
    return result, max(variance, 1e-20), exposure


@fast_kernel
def _volatility_part(shares: Floats, loadings: Floats) -> Floats:
    """The log of sum_i w_i exp(beta_i z - beta_i^2 / 2) at each z in SCORES.

    w holds the shares (n,) and beta the loadings (n,), in single precision.
    """
    w = np.zeros(len(shares), np.float32)
    beta = np.zeros(len(shares), np.float32)
    for i in range(len(shares)):
        w[i] = shares[i]
        beta[i] = loadings[i]
    logs = np.zeros(len(SCORES))
    for node in range(len(SCORES)):
        score = single(SCORES[node])
        total = single(0.0)
        for i in range(len(shares)):
            total += w[i] * exp32(beta[i] * (score - single(0.5) * beta[i]))
        logs[node] = log32(total + single(1e-30))
    return logs


@fast_kernel
def error_part(errors: Errors, theta: float) -> LogGrid:
    """The distribution of log(1 - theta + theta lambda)."""
    points = np.zeros(len(errors.weights))
    for i in range(len(errors.weights)):
        mixing = exp32(single(GRID_STEP) * single(errors.first + i))
        points[i] = log32(single(1.0 - theta) + single(theta) * mixing)
    return to_grid(points, errors.weights, np.zeros(len(points)))


@fast_kernel
def summed_variance(
    projection: Projection, scales: Floats, gaps: Floats, count: int, tail: float
) -> SummedVariance:
    """Approximate V over the first `count` scales and gaps. `tail` is the power p."""
    expected = np.zeros(count)
    shares = np.zeros(count)
    total = 0.0
    for i in range(count):
        expected[i] = exp32(
            single(projection.means[i] - projection.means[0] + projection.variances[i] / 2)
        )
        total += (scales[i] + gaps[i]) * expected[i]
    for i in range(count):
        expected[i] = expected[i] / total if total > 0.0 else 0.0
        shares[i] = (scales[i] + gaps[i]) * expected[i]
    covariances, variance, exposure = _covariances(projection, shares)

    power = single(tail)
    powers = single(0.0)
    for i in range(count):
        # The shares are themselves random, which makes them less even than their expectations.
        unevenness = projection.variances[i] - 2.0 * covariances[i] + variance
        boost = single(0.5) * (power - single(1.0)) * single(unevenness)
        powers += exp32(power * (log32(single(scales[i] * expected[i] + 1e-30)) + boost))
        powers += exp32(power * (log32(single(gaps[i] * expected[i] + 1e-30)) + boost))
    theta = min(math.exp(math.log(powers) / tail), 1.0)
    sd = math.sqrt(variance)
    loadings = np.zeros(count)
    for i in range(count):
        loadings[i] = covariances[i] / sd
    logs = _volatility_part(shares, loadings)
    return SummedVariance(
        total * math.exp(projection.means[0]), theta, expected, loadings, exposure, sd, logs
    )


@fast_kernel
def summed_log_variance(total: SummedVariance, errors: Errors) -> LogGrid:
    """The distribution of log(V / E[V])."""
    masses = MASSES.copy()  # A global array is read-only, for which `to_grid` would compile again.
    volatility = to_grid(total.log_volatility_part, masses, np.zeros(len(SCORES)))
    return convolve(volatility, error_part(errors, total.theta))
