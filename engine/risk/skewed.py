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
from volmon.engine.risk.mixture import Grid, add, to_grid, to_nodes
from volmon.engine.risk.projection import Projection
from volmon.engine.risk.summed import MASSES, SCORES, Sum, error_part

_MIN_SHARE = 0.02  # of the variance, left around the means


@fast_kernel
def _means(total: Sum, outlook: Projection, scales: Floats, errors: Errors) -> Floats:
    """The sum's mean at each of SCORES, in units of its standard deviation without jumps."""
    root_mixing = 0.0
    count = len(total.expected) - 1
    for j in range(len(errors.weights)):
        root_mixing += errors.weights[j] * math.exp(0.5 * GRID_STEP * (errors.first + j))
    terms = np.zeros((2, count), np.float32)
    means = np.zeros(len(SCORES))
    for i in range(count):
        gamma = 0.0
        for k in range(len(outlook.leans)):
            gamma += outlook.leans[k] * outlook.shocked[i + 1] * total.exposure[k, i + 1]
        size = math.sqrt(scales[i] * total.expected[i]) * exp32(single(-outlook.variances[i] / 8))
        terms[0, i] = root_mixing * size * gamma / total.sd
        terms[1, i] = 0.5 * total.loadings[i]
    for node in range(len(SCORES)):
        z = single(SCORES[node])
        mean = single(0.0)
        for i in range(count):
            half = terms[1, i]
            mean += terms[0, i] * exp32(half * (z - single(0.5) * half)) * (z - half)
        means[node] = mean
    return means


@kernel
def skewed_nodes(
    total: Sum, outlook: Projection, scales: Floats, errors: Errors, jumps: Grid
) -> Floats32:
    """The components of the sum, in the same units. `jumps` is as in `add_jumps`."""
    means = _means(total, outlook, scales, errors)
    share = 1.0
    for node in range(len(SCORES)):
        share -= MASSES[node] * means[node] ** 2
    share = max(share, _MIN_SHARE)
    mixing = error_part(errors, min(total.theta / share, 1.0))
    point = np.zeros((3, 1))
    parts = []
    size = 0
    for node in range(len(SCORES)):
        point[0, 0] = total.log_volatility_part[node] + math.log(share)
        point[1, 0] = MASSES[node]
        grid = add_jumps(add(to_grid(point[0], point[1], point[2]), mixing), jumps)
        parts.append(to_nodes(grid, means[node]))
        size += parts[node].shape[1]
    nodes = np.zeros((4, size), np.float32)
    used = 0
    for part in parts:
        for row in range(4):
            for i in range(part.shape[1]):
                nodes[row, used + i] = part[row, i]
        used += part.shape[1]
    return nodes
