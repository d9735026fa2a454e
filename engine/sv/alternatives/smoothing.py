"""Paths of g = mu + h given the returns and the parameters, by weighting an importance density.

The importance density replaces each return's log density by b g - c g^2 / 2 (Bos 2011, 2.4), so a
path's weight is a product over its rows:

    log w_t = -g_t / 2 - r_t^2 exp(-g_t) / 2 - (b_t g_t - c_t g_t^2 / 2)

Unweighted paths give too low a volatility, as the true law leans to the right. The weights of whole
paths grow uneven with the length of the series, until one path has them all. So a few paths are
drawn together, a row at a time, and resampled whenever their effective number has halved.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.numerics.tridiagonal import ScalarConditionals, forward_scalar
from volmon.engine.sv.alternatives.likelihood import FittedSites, Theta

_PARTICLES = 32


class Smoothed(NamedTuple):
    paths: Floats  # (D, T): one for each draw of the parameters
    ends: Floats  # (D, _PARTICLES): equally weighted draws of g_T


def smooth(rng: Rng, sites: FittedSites, thetas: Floats) -> Smoothed:
    """`thetas` is (D, 3), with the fields of `Theta`."""
    found = Smoothed(np.empty((len(thetas), len(sites.b))), np.empty((len(thetas), _PARTICLES)))
    for theta, path, ends in zip(thetas.tolist(), *found, strict=True):
        _draw_path(rng, sites, Theta(*theta), path, ends)
    return found


@fast_kernel
def _draw_path(rng: Rng, sites: FittedSites, theta: Theta, path: Floats, ends: Floats) -> None:
    """Fill `path` (T,) with one path, and `ends` (N,) with the last rows of all N."""
    length = len(path)
    count = len(ends)
    means, variances, upper = _conditionals(sites, theta)
    h = np.zeros((length, count))
    parents = np.empty((length, count), np.uint8)
    ancestors = np.arange(count)
    log_weights = np.zeros(count)
    weights = np.ones(count)
    for t in range(1, length):
        mean = means[length - 1 - t]
        variance = variances[length - 1 - t]
        sd = math.sqrt(variance)
        for n in range(count):
            parents[t, n] = ancestors[n]
            h[t, n] = mean - variance * upper * h[t - 1, ancestors[n]] + sd * normal(rng)
            ancestors[n] = n
        if _weigh(sites, t, theta.mu, h[t], log_weights, weights) < count / 2 or t == length - 1:
            _choose_ancestors(rng, weights, ancestors)
            log_weights.fill(0.0)
    for n in range(count):
        ends[n] = theta.mu + h[-1, ancestors[n]]
    chosen = ancestors[int(uniform(rng) * count)]
    for t in range(length - 1, 0, -1):
        path[t] = theta.mu + h[t, chosen]
        chosen = parents[t, chosen]
    path[0] = theta.mu


@fast_kernel
def _conditionals(sites: FittedSites, theta: Theta) -> ScalarConditionals:
    """The importance density of each h_t given h_t-1, from the last row back to the second."""
    mu, phi, sigma = theta
    precision = 1.0 / (sigma * sigma)
    steps = len(sites.b) - 1
    diagonal = np.empty(steps)
    covector = np.empty(steps)
    for i in range(steps):
        c = sites.c[steps - i]
        diagonal[i] = c + precision * (1.0 + phi * phi if i else 1.0)
        covector[i] = sites.b[steps - i] - c * mu
    return forward_scalar(diagonal, -phi * precision, covector)


@fast_kernel
def _weigh(
    sites: FittedSites, t: int, mu: float, h: Floats, log_weights: Floats, weights: Floats
) -> float:
    """Add log w_t at h (N,) to `log_weights`, and set `weights`. Returns their effective number."""
    half_square = 0.5 * sites.squares[t]
    slope = 0.5 * sites.seen[t] + sites.b[t]
    half_c = 0.5 * sites.c[t]
    for n in range(len(h)):
        g = mu + h[n]
        log_weights[n] += (half_c * g - slope) * g - half_square * exp32(single(-g))
    top = log_weights[0]
    for value in log_weights:
        top = max(top, value)
    total = 0.0
    squares = 0.0
    for n in range(len(h)):
        weights[n] = exp32(single(log_weights[n] - top))
        total += weights[n]
        squares += weights[n] * weights[n]
    return total * total / squares


@fast_kernel
def _choose_ancestors(rng: Rng, weights: Floats, ancestors: Ints) -> None:
    """Systematic resampling. Both arrays are (N,)."""
    total = 0.0
    for weight in weights:
        total += weight
    start = uniform(rng)
    chosen = 0
    reached = weights[0]
    for n in range(len(weights)):
        while reached < (start + n) * total / len(weights) and chosen < len(weights) - 1:
            chosen += 1
            reached += weights[chosen]
        ancestors[n] = chosen
