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
from volmon.engine.risk.mixture import Grid, add, normal_grid, to_grid


class Projection(NamedTuple):
    """h over n coming intervals, from the filter's level."""

    means: Floats  # (n,)
    variances: Floats  # (n,)
    drifts: Floats  # (n,): the response to one standard deviation of the unknown drift
    shocked: Floats  # (n,): 1, or 0 in the first interval and past MAX_DRIFT_VARIANCE
    phi: Floats  # (K,)
    shock_variances: Floats  # (K,)
    leans: Floats  # (K,): sigma rho, the covariance of a shock with the error before it
    covariance: Floats  # (K, K), of the states in the first interval


@fast_kernel
def next_means(states: Floats32, table: Floats, scales: int) -> Floats32:
    """The expected next states (K, N) of each particle, under its column's draw."""
    count = states.shape[1]
    means = np.zeros((scales, count), np.float32)
    terms = np.zeros((3, DRAWS), np.float32)
    last = len(states) - 1  # the errors with leverage; otherwise rho is zero
    for k in range(scales):
        for d in range(DRAWS):
            phi = table[scale_row(PHI, k), d]
            terms[0, d] = phi
            terms[1, d] = (1.0 - phi) * table[MU, d] + table[PUSH, d] if k == 0 else 0.0
            terms[2, d] = table[scale_row(SIGMA, k), d] * table[scale_row(RHO, k), d]
        for run in range(0, count, DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                shift = terms[1, d] + terms[2, d] * states[last, i]
                means[k, i] = terms[0, d] * states[k, i] + shift
    return means


@fast_kernel
def next_log_variance(predicted: Floats32, table: Floats) -> tuple[float, float, Grid]:
    """The next h: its centre, the mean of exp(h - centre), and the grid of h - centre."""
    scales, count = predicted.shape
    work = np.zeros((3, count))
    means = work[0]
    variances = work[1]
    masses = work[2]
    for d in range(DRAWS):
        variance = 0.0
        lean = 0.0
        for k in range(scales):
            sigma = table[scale_row(SIGMA, k), d]
            variance += sigma * sigma
            lean += sigma * table[scale_row(RHO, k), d]
        for i in range(d, count, DRAWS):
            variances[i] = max(variance - lean * lean, 0.0)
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
    return centre, expected / count, add(normal_grid(shared), to_grid(means, masses, variances))


@fast_kernel
def _state_moments(states: Floats32) -> tuple[Floats, Floats]:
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
            covariance[k, other] = covariance[other, k] = total / count
    return means, covariance


@fast_kernel
def _mean_dynamics(table: Floats, x: Floats) -> tuple[Floats, float, float]:
    """Mean phi, sigma^2 and sigma rho (3, K), the intercept, and the sd over draws of h's drift."""
    means = np.zeros((3, len(x)))
    intercept = 0.0
    total = 0.0
    squares = 0.0
    for d in range(DRAWS):
        change = (1.0 - table[PERSISTENCE, d]) * table[MU, d]
        intercept += change / DRAWS
        for k in range(len(x)):
            sigma = table[scale_row(SIGMA, k), d]
            means[0, k] += table[scale_row(PHI, k) if k else PERSISTENCE, d] / DRAWS
            means[1, k] += sigma * sigma / DRAWS
            means[2, k] += sigma * table[scale_row(RHO, k), d] / DRAWS
        change += (table[PERSISTENCE, d] - 1.0) * x[0]
        total += change / DRAWS
        squares += change * change / DRAWS
    return means, intercept, math.sqrt(max(squares - total * total, 0.0))


@fast_kernel
def look_ahead(predicted: Floats32, table: Floats, intervals: int) -> Projection:
    x, covariance = _state_moments(predicted)
    dynamics, intercept, drift_sd = _mean_dynamics(table, x)
    phi = dynamics[0]
    shock_variances = dynamics[1]
    leans = dynamics[2]
    paths = np.zeros((4, intervals))
    running = np.zeros((2, len(x)))
    means = paths[0]
    variances = paths[1]
    drifts = paths[2]
    shocked = paths[3]
    decay = running[0]
    added = running[1]
    drift = 0.0
    total = 0.0
    for k in range(len(x)):
        covariance[k, k] += shock_variances[k]
        for other in range(len(x)):
            covariance[k, other] -= leans[k] * leans[other]
    for i in range(intervals):
        live = 1.0 if i > 0 and total < MAX_DRIFT_VARIANCE else 0.0
        shocked[i] = live
        drift = phi[0] * drift + live * drift_sd
        total = drift * drift
        for k in range(len(x)):
            x[k] = phi[k] * x[k] + (intercept if k == 0 else 0.0) if i else x[k]
            decay[k] = phi[k] * decay[k] if i else 1.0
            added[k] = phi[k] * phi[k] * added[k] + live * shock_variances[k]
            means[i] += x[k]
            total += added[k]
        variances[i] = total
        drifts[i] = drift
        total += shock_variances[0] * decay[0] * decay[0]
        for k in range(len(x)):
            for other in range(len(x)):
                variances[i] += decay[k] * decay[other] * covariance[k, other]
    return Projection(means, variances, drifts, shocked, phi, shock_variances, leans, covariance)
