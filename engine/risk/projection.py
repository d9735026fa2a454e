"""What the particles and their draws imply for h over the coming intervals.

The next interval's h is the particles' own mixture. Further out h is taken as a Gaussian process:
it starts from the particles' moments and moves by the posterior means of the parameters. The
draws' disagreement about where h is heading adds a drift of unknown, constant size.

The last return and regressors move only the first interval. Later regressors follow h - mu.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.parameters import (
    DRAWS,
    MAX_DRIFT_VARIANCE,
    MU,
    PERSISTENCE,
    PHI,
    PUSH,
    RHO,
    SIGMA,
    scale_row,
)
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.risk.mixture import LogGrid, convolve, normal_grid, to_grid


class Projection(NamedTuple):
    """The Gaussian process of h over n coming intervals, measured from the filter's level."""

    means: Floats  # (n,)
    variances: Floats  # (n,)
    drifts: Floats  # (n,): the response to one standard deviation of the unknown drift
    shocked: Floats  # (n,): 1, or 0 in the first interval and past MAX_DRIFT_VARIANCE
    phi: Floats  # (K,)
    shock_variances: Floats  # (K,)
    leverages: Floats  # (K,): sigma rho, the covariance of a shock with the error before it
    covariance: Floats  # (K, K), of the states in the first interval


class NextLogVariance(NamedTuple):
    """The distribution of h in the next interval, measured from the filter's level."""

    centre: float  # the mean of h
    expected: float  # the mean of exp(h - centre)
    grid: LogGrid  # of h - centre


class _MeanDynamics(NamedTuple):
    """The transition's parameters, averaged over the draws."""

    phi: Floats  # (K,)
    shock_variances: Floats  # (K,): sigma^2
    leverages: Floats  # (K,): sigma rho
    intercept: float  # of the slowest scale
    drift_sd: float  # the standard deviation over draws of the expected change in h


@fast_kernel
def next_means(states: Floats32, table: Floats, scales: int) -> Floats32:
    """The expected next states (K, N) of each particle, under its draw of the parameters.

    E[x_k] = intercept_k + phi_k x_k + sigma_k rho_k e
    """
    count = states.shape[1]
    means = np.zeros((scales, count), np.float32)
    phis = np.zeros(DRAWS, np.float32)
    intercepts = np.zeros(DRAWS, np.float32)
    leverages = np.zeros(DRAWS, np.float32)
    error_row = len(states) - 1  # Without leverage this row holds no errors, but rho is zero.
    for k in range(scales):
        for d in range(DRAWS):
            phi = table[scale_row(PHI, k), d]
            phis[d] = phi
            intercepts[d] = (1.0 - phi) * table[MU, d] + table[PUSH, d] if k == 0 else 0.0
            leverages[d] = table[scale_row(SIGMA, k), d] * table[scale_row(RHO, k), d]
        for run in range(0, count, DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                shift = intercepts[d] + leverages[d] * states[error_row, i]
                means[k, i] = phis[d] * states[k, i] + shift
    return means


@fast_kernel
def next_log_variance(predicted: Floats32, table: Floats) -> NextLogVariance:
    """Mix the particles' Gaussians for the next h, given their expected states (K, N).

        h ~ N(sum_k E[x_k], sum_k sigma_k^2 - (sum_k sigma_k rho_k)^2)

    `to_grid` can only give a point a small variance. So the particles' mean variance is taken out
    first, and put back by a convolution.
    """
    scales, count = predicted.shape
    means = np.zeros(count)
    variances = np.zeros(count)
    masses = np.zeros(count)
    for d in range(DRAWS):
        variance = 0.0
        leverage = 0.0
        for k in range(scales):
            sigma = table[scale_row(SIGMA, k), d]
            variance += sigma * sigma
            leverage += sigma * table[scale_row(RHO, k), d]
        for i in range(d, count, DRAWS):
            variances[i] = max(variance - leverage * leverage, 0.0)
    for k in range(scales):
        for i in range(count):
            means[i] += predicted[k, i]
    centre = 0.0
    shared = 0.0
    expected = single(0.0)
    for i in range(count):
        centre += means[i] / count
        shared += variances[i] / count
    for i in range(count):
        means[i] -= centre
        expected += exp32(single(means[i] + 0.5 * variances[i]))
        variances[i] -= shared
        masses[i] = 1.0 / count
    grid = convolve(normal_grid(shared), to_grid(means, masses, variances))
    return NextLogVariance(centre, expected / count, grid)


@fast_kernel
def _state_moments(states: Floats32) -> tuple[Floats, Floats]:
    """The mean (K,) and the covariance (K, K) of the states (K, N)."""
    scales, count = states.shape
    means = np.zeros(scales)
    covariance = np.zeros((scales, scales))
    for k in range(scales):
        total = 0.0
        for i in range(count):
            total += states[k, i]
        means[k] = total / count
        for other in range(k + 1):
            total = 0.0
            for i in range(count):
                total += (states[k, i] - means[k]) * (states[other, i] - means[other])
            covariance[k, other] = total / count
            covariance[other, k] = total / count
    return means, covariance


@fast_kernel
def _mean_dynamics(table: Floats, x: Floats) -> _MeanDynamics:
    """Average the transition over the draws. The drift is that at the mean states x (K,)."""
    phi = np.zeros(len(x))
    shock_variances = np.zeros(len(x))
    leverages = np.zeros(len(x))
    intercept = 0.0
    total = 0.0
    squares = 0.0
    for d in range(DRAWS):
        change = (1.0 - table[PERSISTENCE, d]) * table[MU, d]
        intercept += change / DRAWS
        for k in range(len(x)):
            sigma = table[scale_row(SIGMA, k), d]
            phi[k] += table[scale_row(PHI, k) if k else PERSISTENCE, d] / DRAWS
            shock_variances[k] += sigma * sigma / DRAWS
            leverages[k] += sigma * table[scale_row(RHO, k), d] / DRAWS
        change += (table[PERSISTENCE, d] - 1.0) * x[0]
        total += change / DRAWS
        squares += change * change / DRAWS
    drift_sd = math.sqrt(max(squares - total * total, 0.0))
    return _MeanDynamics(phi, shock_variances, leverages, intercept, drift_sd)


@fast_kernel
def project(predicted: Floats32, table: Floats, intervals: int) -> Projection:
    """Project h over the coming intervals, from the particles' expected next states (K, N).

    In interval i, counted from zero, and with C the covariance of the states in the first,

        var(h_i) = sum_kl decay_k decay_l C_kl + sum_k added_k + drift^2,    decay_k = phi_k^i,
        added_k <- phi_k^2 added_k + sigma_k^2,    drift <- phi_0 drift + drift_sd.

    The last two stop gaining once they have added MAX_DRIFT_VARIANCE.
    """
    x, covariance = _state_moments(predicted)
    phi, shock_variances, leverages, intercept, drift_sd = _mean_dynamics(table, x)
    means = np.zeros(intervals)
    variances = np.zeros(intervals)
    drifts = np.zeros(intervals)
    shocked = np.zeros(intervals)
    decay = np.zeros(len(x))
    added = np.zeros(len(x))
    drift = 0.0
    total = 0.0  # the variance that shocks and drift have added so far
    for k in range(len(x)):
        covariance[k, k] += shock_variances[k]
        for other in range(len(x)):
            covariance[k, other] -= leverages[k] * leverages[other]
    for i in range(intervals):
        is_shocked = 1.0 if i > 0 and total < MAX_DRIFT_VARIANCE else 0.0
        shocked[i] = is_shocked
        drift = phi[0] * drift + is_shocked * drift_sd
        total = drift * drift
        for k in range(len(x)):
            x[k] = phi[k] * x[k] + (intercept if k == 0 else 0.0) if i else x[k]
            decay[k] = phi[k] * decay[k] if i else 1.0
            added[k] = phi[k] * phi[k] * added[k] + is_shocked * shock_variances[k]
            means[i] += x[k]
            total += added[k]
        variances[i] = total
        drifts[i] = drift
        total += shock_variances[0] * decay[0] * decay[0]
        for k in range(len(x)):
            for other in range(len(x)):
                variances[i] += decay[k] * decay[other] * covariance[k, other]
    return Projection(
        means, variances, drifts, shocked, phi, shock_variances, leverages, covariance
    )
