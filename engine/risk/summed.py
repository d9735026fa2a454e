"""The variance of a sum of returns, V = sum_i s_i exp(h_i) lambda_i, in O(n).

Given V the sum is Gaussian. V is approximated by a product of two independent parts:

- sum_i s_i exp(h_i) is replaced by its expectation given H = sum_i w_i h_i, where w_i is term i's
  share of the expected variance. This keeps the mean, and unlike a moment-matched lognormal it
  stays close in the upper tail when h wanders far.
- sum_i w_i lambda_i is replaced by 1 - theta + theta lambda, with theta^p = sum_i w_i^p. With p = 2
  this keeps the kurtosis, and with p = nu / 2 < 2 the power-law tail. So longer sums thin out.
"""

import math

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.fastmath import exp32, log32, single
from volmon.engine.filters.errors import GRID_STEP, Errors
from volmon.engine.jit import fast_kernel
from volmon.engine.risk.mixture import Grid, add, to_grid
from volmon.engine.risk.outlook import Outlook

_SCORES = np.arange(-7, 12) / 2.0  # of H, standardised; further on the side that makes losses
_MASSES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()


@fast_kernel
def _covariances(outlook: Outlook, shares: Floats) -> tuple[Floats, float]:
    """cov(h_i, H) and var(H), by a backward and a forward pass for each time scale."""
    count, scales = len(shares), len(outlook.phi)
    # exposure[k, i] is the response of H to a shock to scale k in interval i.
    exposure, result = np.zeros((scales, count)), np.zeros(count)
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
        phi, shock_variance, running = outlook.phi[k], outlook.shock_variances[k], 0.0
        for other in range(scales):
            running += outlook.covariance[k, other] * outlook.phi[other] * exposure[other, 0]
        for i in range(count):
            running = phi * running + shock_variance * outlook.shocked[i] * exposure[k, i]
            result[i] += running
    variance = 0.0
    for i in range(count):
        variance += shares[i] * result[i]
    return result, max(variance, 1e-20)


@fast_kernel
def _volatility_part(shares: Floats, covariances: Floats, variance: float) -> Grid:
    terms = np.zeros((2, len(shares)), np.float32)
    for i in range(len(shares)):
        terms[0, i] = shares[i]
        terms[1, i] = covariances[i] / math.sqrt(variance)
    work = np.zeros((3, len(_SCORES)))
    for node in range(len(_SCORES)):
        score, total = single(_SCORES[node]), single(0.0)
        for i in range(len(shares)):
            total += terms[0, i] * exp32(terms[1, i] * (score - single(0.5) * terms[1, i]))
        work[0, node], work[1, node] = log32(total), _MASSES[node]
    return to_grid(work[0], work[1], work[2])


@fast_kernel
def _error_part(errors: Errors, theta: float) -> Grid:
    work = np.zeros((2, len(errors.weights)))
    for i in range(len(errors.weights)):
        mixing = exp32(single(GRID_STEP) * single(errors.first + i))
        work[0, i] = log32(single(1.0 - theta) + single(theta) * mixing)
    return to_grid(work[0], errors.weights, work[1])


@fast_kernel
def summed_log_variance(
    outlook: Outlook, scales: Floats, gaps: Floats, count: int, errors: Errors
) -> tuple[float, Grid]:
    """E[V] over the first `count` intervals, and the distribution of log(V / E[V])."""
    work = np.zeros((2, count))
    expected, shares = work[0], work[1]
    total = 0.0
    for i in range(count):
        expected[i] = exp32(single(outlook.means[i] - outlook.means[0] + outlook.variances[i] / 2))
        total += (scales[i] + gaps[i]) * expected[i]
    for i in range(count):
        expected[i] = expected[i] / total if total > 0.0 else 0.0
        shares[i] = (scales[i] + gaps[i]) * expected[i]
    covariances, variance = _covariances(outlook, shares)

    power, powers = single(errors.power), single(0.0)
    for i in range(count):
        # The shares are themselves random, which makes them less even than their expectations.
        unevenness = outlook.variances[i] - 2.0 * covariances[i] + variance
        boost = single(0.5) * (power - single(1.0)) * single(unevenness)
        powers += exp32(power * (log32(single(scales[i] * expected[i] + 1e-30)) + boost))
        powers += exp32(power * (log32(single(gaps[i] * expected[i] + 1e-30)) + boost))
    theta = min(math.exp(math.log(powers) / errors.power), 1.0)

    grid = add(_volatility_part(shares, covariances, variance), _error_part(errors, theta))
    return total * math.exp(outlook.means[0]), grid
