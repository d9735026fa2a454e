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
from volmon.engine.risk.mixture import Grid, add, to_grid
from volmon.engine.risk.projection import Projection

SCORES = np.arange(-7, 12) / 2.0  # of H, standardised; further on the side that makes losses
MASSES = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()


class Sum(NamedTuple):
    """V over n intervals."""

    mean: float  # E[V], from the filter's level
    theta: float
    expected: Floats  # (n,): E[exp(h_i)] / E[V]
    loadings: Floats  # (n,): cov(h_i, H) / sd(H)
    exposure: Floats  # (K, n): the response of H to a shock to scale k in interval i
    sd: float  # of H
    log_volatility_part: Floats  # at SCORES, as a share of E[V]


@fast_kernel
def _covariances(outlook: Projection, shares: Floats) -> tuple[Floats, float, Floats]:
    """cov(h_i, H), var(H) and the exposures, by a backward and a forward pass for each scale."""
    count = len(shares)
    scales = len(outlook.phi)
    exposure = np.zeros((scales, count))
    result = np.zeros(count)
    for k in range(scales):
        running = 0.0
        for i in range(count - 1, -1, -1):
            running = shares[i] + outlook.phi[k] * running
            exposure[k, i] = running
    drift = 0.0
    for i in range(count):
        drift += shares[i] * outlook.drifts[i]
    for i in range(count):
        result[i] = drift * outlook.drifts[i]
    for k in range(scales):
        phi = outlook.phi[k]
        shock_variance = outlook.shock_variances[k]
        running = 0.0
        for other in range(scales):
            running += outlook.covariance[k, other] * exposure[other, 0]
        for i in range(count):
            running += shock_variance * outlook.shocked[i] * exposure[k, i]
            result[i] += running
            running *= phi
    variance = 0.0
    for i in range(count):
        variance += shares[i] * result[i]
    return result, max(variance, 1e-20), exposure


@fast_kernel
def _volatility_part(shares: Floats, loadings: Floats) -> Floats:
    terms = np.zeros((2, len(shares)), np.float32)
    for i in range(len(shares)):
        terms[0, i] = shares[i]
        terms[1, i] = loadings[i]
    logs = np.zeros(len(SCORES))
    for node in range(len(SCORES)):
        score = single(SCORES[node])
        total = single(0.0)
        for i in range(len(shares)):
            total += terms[0, i] * exp32(terms[1, i] * (score - single(0.5) * terms[1, i]))
        logs[node] = log32(total + single(1e-30))
    return logs


@fast_kernel
def error_part(errors: Errors, theta: float) -> Grid:
    work = np.zeros((2, len(errors.weights)))
    for i in range(len(errors.weights)):
        mixing = exp32(single(GRID_STEP) * single(errors.first + i))
        work[0, i] = log32(single(1.0 - theta) + single(theta) * mixing)
    return to_grid(work[0], errors.weights, work[1])


@fast_kernel
def summarise(outlook: Projection, scales: Floats, gaps: Floats, count: int, tail: float) -> Sum:
    """V over the first `count` intervals. `tail` is the power p."""
    work = np.zeros((2, count))
    expected = work[0]
    shares = work[1]
    total = 0.0
    for i in range(count):
        expected[i] = exp32(single(outlook.means[i] - outlook.means[0] + outlook.variances[i] / 2))
        total += (scales[i] + gaps[i]) * expected[i]
    for i in range(count):
        expected[i] = expected[i] / total if total > 0.0 else 0.0
        shares[i] = (scales[i] + gaps[i]) * expected[i]
    covariances, variance, exposure = _covariances(outlook, shares)

    power = single(tail)
    powers = single(0.0)
    for i in range(count):
        # The shares are themselves random, which makes them less even than their expectations.
        unevenness = outlook.variances[i] - 2.0 * covariances[i] + variance
        boost = single(0.5) * (power - single(1.0)) * single(unevenness)
        powers += exp32(power * (log32(single(scales[i] * expected[i] + 1e-30)) + boost))
        powers += exp32(power * (log32(single(gaps[i] * expected[i] + 1e-30)) + boost))
    theta = min(math.exp(math.log(powers) / tail), 1.0)
    sd = math.sqrt(variance)
    for i in range(count):
        covariances[i] /= sd
    logs = _volatility_part(shares, covariances)
    return Sum(total * math.exp(outlook.means[0]), theta, expected, covariances, exposure, sd, logs)


@fast_kernel
def summed_log_variance(total: Sum, errors: Errors) -> Grid:
    """The distribution of log(V / E[V])."""
    work = np.zeros((2, len(SCORES)))
    for node in range(len(SCORES)):
        work[0, node] = MASSES[node]
    volatility = to_grid(total.log_volatility_part, work[0], work[1])
    return add(volatility, error_part(errors, total.theta))
