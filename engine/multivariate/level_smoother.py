"""`sv.smoother` for one time scale and no leverage, which makes it three times as fast.

Row t weighs h_t = mu + x_t by exp(b_t h_t - w_t h_t^2 / 2), and x is an AR(1). Then

    x_t | x_t+1, mu ~ N(m_t - mu n_t + g_t x_t+1, S_t),    g_t = S_t phi / sigma^2.

The noise is T + 1 standard normals, of which mu's is the last.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.sv.smoother import Quadratics

_LARGEST_MINOR = 1e100


class LevelFactor(NamedTuple):
    """The result of the forward pass."""

    roots: Floats  # (T + 1,): of S_t, and last the sd of mu
    means: Floats  # (T + 1,): m_t, and last the mean of mu
    loadings: Floats  # (T,): n_t
    gains: Floats  # (T,): g_t

    @classmethod
    def empty(cls, length: int) -> "LevelFactor":
        return cls(np.zeros(length + 1), np.zeros(length + 1), np.zeros(length), np.zeros(length))


@fast_kernel
def factorise(sites: Quadratics, phi: float, sigma: float, mu_sd: float, out: LevelFactor) -> float:
    """Returns the log of the prior expectation of the product of the weights.

    S_t / sigma^2 is a ratio of two leading minors of the precision times sigma^2. The minors'
    recursion has no division, so no step waits for one.
    """
    weights, covectors = sites
    roots, means, loadings, gains = out
    length = len(weights)
    variance = sigma * sigma
    minor = 1.0
    earlier = 0.0
    log_determinant = -math.log(1.0 - phi * phi)
    for t in range(length):
        inner = 1.0 - (t == 0) - (t == length - 1)
        later = (1.0 + inner * phi * phi + variance * weights[t]) * minor - phi * phi * earlier
        earlier = minor
        minor = later
        roots[t] = earlier / minor
        if minor > _LARGEST_MINOR:
            log_determinant += math.log(minor)
            earlier /= minor
            minor = 1.0
    covector = 0.0
    cross = 0.0
    gain = 0.0
    for t in range(length):
        covector = covectors[t] + gain * covector
        cross = weights[t] + gain * cross
        gain = phi * roots[t]
        means[t] = covector
        loadings[t] = cross
    mu_precision = 1.0 / mu_sd**2
    mu_covector = 0.0
    quadratic = 0.0
    for t in range(length):
        own = variance * roots[t]
        quadratic += own * means[t] ** 2
        mu_precision += weights[t] - own * loadings[t] ** 2
        mu_covector += covectors[t] - own * loadings[t] * means[t]
    for t in range(length):
        means[t] *= variance * roots[t]
        loadings[t] *= variance * roots[t]
    for t in range(length):
        gains[t] = phi * roots[t]
        roots[t] = sigma * math.sqrt(roots[t])
    means[length] = mu_covector / mu_precision
    roots[length] = 1.0 / math.sqrt(mu_precision)
    log_determinant += math.log(minor * mu_precision * mu_sd**2)
    return float(0.5 * (quadratic + mu_covector * means[length] - log_determinant))


@fast_kernel
def colour(factor: LevelFactor, noise: Floats, h: Floats) -> float:
    """The backward pass, which turns noise into a draw of `h` (T,). Returns that of mu."""
    roots, means, loadings, gains = factor
    length = len(h)
    mu: float = means[length] + roots[length] * noise[length]
    for t in range(length):
        h[t] = means[t] + roots[t] * noise[t] + mu * (1.0 - loadings[t] - gains[t])
    later = mu
    for t in range(length - 1, -1, -1):
        later = h[t] + gains[t] * later
        h[t] = later
    return mu


@fast_kernel
def find_noise(factor: LevelFactor, h: Floats, mu: float, noise: Floats) -> None:
    """The inverse of `colour`."""
    roots, means, loadings, gains = factor
    length = len(h)
    for t in range(length):
        noise[t] = h[t] - means[t] - mu * (1.0 - loadings[t])
    for t in range(length - 1):
        noise[t] -= gains[t] * (h[t + 1] - mu)
    noise[length] = mu - means[length]
    for t in range(length + 1):
        noise[t] /= roots[t]


@fast_kernel
def add_gradient(factor: LevelFactor, slopes: Floats, step: float, total: Floats) -> None:
    """Add to `total` `step` times the gradient in the noise of a function with `slopes` in h.

    This is the transpose of `colour`. It uses up `slopes`.
    """
    roots, _, loadings, gains = factor
    length = len(slopes)
    mu_slope = 0.0
    for t in range(length):
        mu_slope += slopes[t]
    carried = slopes[0]
    for t in range(1, length):
        carried = slopes[t] + gains[t - 1] * carried
        slopes[t] = carried
    for t in range(length):
        mu_slope -= loadings[t] * slopes[t]
        total[t] += step * roots[t] * slopes[t]
    total[length] += step * roots[length] * mu_slope
