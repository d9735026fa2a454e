"""A sum of returns under leverage, as a mixture of Gaussians with different means.

An interval's error e_i moves the later h, so it is correlated with the H of `engine.risk.summed`.
Let z be H standardised, beta_i = cov(h_i, z) and gamma_i = cov(e_i, z). As all are Gaussian,

    E[exp(h_i / 2) e_i | z] = E[exp(h_i / 2) | z] gamma_i (z - beta_i / 2)

gives the sum's exact mean at each z. With negative rho it is a loss where volatility is high. The
variance at each z shrinks by one factor, which keeps the total. A gap's error moves nothing.
"""

import math

import numpy as np

from volmon.engine.filters.errors import GRID_STEP, Errors
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.risk.jumps import add_jumps
from volmon.engine.risk.mixture import COMPONENT_ROWS, LogGrid, convolve, to_components, to_grid
from volmon.engine.risk.projection import Projection
from volmon.engine.risk.summed import MASSES, SCORES, SummedVariance, error_part

_MIN_SHARE = 0.02  # the least share of the variance that is left around the means


@fast_kernel
def _means(total: SummedVariance, projection: Projection, scales: Floats, errors: Errors) -> Floats:
    """The sum's mean at each of SCORES, in units of its standard deviation without jumps."""
    root_mixing = 0.0  # E[sqrt(lambda)]
    count = len(total.expected) - 1
    for j in range(len(errors.weights)):
        root_mixing += errors.weights[j] * math.exp(0.5 * GRID_STEP * (errors.first + j))
    amplitudes = np.zeros(count, np.float32)
    half_betas = np.zeros(count, np.float32)
    means = np.zeros(len(SCORES))
    for i in range(count):
        gamma = 0.0
        for k in range(len(projection.leverages)):
            gamma += projection.leverages[k] * projection.shocked[i + 1] * total.exposure[k, i + 1]
        size = math.sqrt(scales[i] * total.expected[i]) * exp32(
            single(-projection.variances[i] / 8)
        )
        amplitudes[i] = root_mixing * size * gamma / total.sd
        half_betas[i] = 0.5 * total.loadings[i]
    for node in range(len(SCORES)):
        z = single(SCORES[node])
        mean = single(0.0)
        for i in range(count):
            half = half_betas[i]
            mean += amplitudes[i] * exp32(half * (z - single(0.5) * half)) * (z - half)
        means[node] = mean
    return means


@kernel
def skewed_components(
    total: SummedVariance, projection: Projection, scales: Floats, errors: Errors, jumps: LogGrid
) -> Floats32:
    """The sum's Gaussian components, in the units of `_means`. `jumps` is as in `add_jumps`."""
    means = _means(total, projection, scales, errors)
    share = 1.0
    for node in range(len(SCORES)):
        share -= MASSES[node] * means[node] ** 2
    share = max(share, _MIN_SHARE)
    mixing = error_part(errors, min(total.theta / share, 1.0))
    point = np.zeros(1)
    mass = np.zeros(1)
    no_variance = np.zeros(1)
    parts = []
    size = 0
    for node in range(len(SCORES)):
        point[0] = total.log_volatility_part[node] + math.log(share)
        mass[0] = MASSES[node]
        grid = add_jumps(convolve(to_grid(point, mass, no_variance), mixing), jumps)
        parts.append(to_components(grid, means[node]))
        size += parts[node].shape[1]
    components = np.zeros((COMPONENT_ROWS, size), np.float32)
    used = 0
    for part in parts:
        for row in range(COMPONENT_ROWS):
            for i in range(part.shape[1]):
                components[row, used + i] = part[row, i]
        used += part.shape[1]
    return components
