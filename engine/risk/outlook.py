"""What the particles and their draws imply for h over the coming intervals.

The next interval's h is the particles' own mixture. Further out h is taken as a Gaussian process:
it starts from the particles' moments and moves by the posterior means of the parameters. The
draws' disagreement about where h is heading adds a drift of unknown, constant size.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats, Floats32
from volmon.engine.fastmath import exp32, single
from volmon.engine.filters.parameters import DRAWS, MAX_DRIFT_VARIANCE, MU, PHI, SIGMA, scale_row
from volmon.engine.jit import fast_kernel
from volmon.engine.risk.mixture import Grid, add, normal_grid, to_grid


class Outlook(NamedTuple):
    """h over n coming intervals, from the filter's level."""

    means: Floats  # (n,)
    variances: Floats  # (n,)
    drifts: Floats  # (n,): the response to one standard deviation of the unknown drift
    shocked: Floats  # (n,): 1, or 0 where shocks are held back by MAX_DRIFT_VARIANCE
    phi: Floats  # (K,)
    shock_variances: Floats  # (K,)
    covariance: Floats  # (K, K), of the states now


@fast_kernel
def next_log_variance(states: Floats32, table: Floats) -> tuple[float, float, Grid]:
    """The next h: its centre, the mean of exp(h - centre), and the grid of h - centre."""
    count = states.shape[1]
    work = np.zeros((3, count))
    means, variances, masses = work[0], work[1], work[2]
    for k in range(len(states)):
        phi, sigma = table[scale_row(PHI, k)], table[scale_row(SIGMA, k)]
        carries_mu = 1.0 if k == 0 else 0.0
        for row in range(count // DRAWS):
            for d in range(len(phi)):
                at = np.uint64(row * DRAWS + d)
                means[at] += phi[d] * states[k, at] + carries_mu * (1.0 - phi[d]) * table[MU, d]
                variances[at] += sigma[d] * sigma[d]
    centre, shared, expected = 0.0, 0.0, single(0.0)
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
    means, covariance = np.zeros(scales), np.zeros((scales, scales))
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
def _mean_dynamics(table: Floats, x: Floats) -> tuple[Floats, Floats, float, float]:
    """Mean phi, shock variances and intercept, and the sd over draws of the next change in h."""
    phi, shock_variances = np.zeros(len(x)), np.zeros(len(x))
    intercept, total, squares = 0.0, 0.0, 0.0
    for d in range(DRAWS):
        change = (1.0 - table[PHI, d]) * table[MU, d]
        intercept += change / DRAWS
        for k in range(len(x)):
            phi[k] += table[scale_row(PHI, k), d] / DRAWS
            shock_variances[k] += table[scale_row(SIGMA, k), d] ** 2 / DRAWS
        change += (table[PHI, d] - 1.0) * x[0]
        total += change / DRAWS
        squares += change * change / DRAWS
    return phi, shock_variances, intercept, math.sqrt(max(squares - total * total, 0.0))


@fast_kernel
def look_ahead(states: Floats32, table: Floats, intervals: int) -> Outlook:
    x, covariance = _state_moments(states)
    phi, shock_variances, intercept, drift_sd = _mean_dynamics(table, x)
    paths, running = np.zeros((4, intervals)), np.zeros((2, len(x)))
    means, variances, drifts, shocked = paths[0], paths[1], paths[2], paths[3]
    decay, added = running[0], running[1]
    drift, total = 0.0, 0.0
    for i in range(intervals):
        live = shocked[i] = 1.0 if total < MAX_DRIFT_VARIANCE else 0.0
        drift = phi[0] * drift + live * drift_sd
        total = drift * drift
        for k in range(len(x)):
            x[k] = phi[k] * x[k] + (intercept if k == 0 else 0.0)
            decay[k] = phi[k] * (decay[k] if i else 1.0)
            added[k] = phi[k] * phi[k] * added[k] + live * shock_variances[k]
            means[i] += x[k]
            total += added[k]
        variances[i], drifts[i] = total, drift
        for k in range(len(x)):
            for other in range(len(x)):
                variances[i] += decay[k] * decay[other] * covariance[k, other]
    return Outlook(means, variances, drifts, shocked, phi, shock_variances, covariance)
