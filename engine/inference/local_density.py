"""The density of draws at zero, by a local log-quadratic fit (Loader 1996).

It is exact for a normal distribution at any distance, and follows any other near zero.
"""

import math

import numpy as np
from scipy.special import logsumexp

from volmon.engine.numerics.arrays import Floats


def kernel_root(draws: Floats, share: float) -> Floats:
    """The root (R, R) of the covariance of a normal kernel that takes in a share of the draws."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    squares = (np.linalg.solve(root, draws.T) ** 2).sum(axis=0)
    width = 0.2
    while effective_share(-0.5 * squares / width**2) < share:
        width *= 1.2
    return np.asarray(width * root, np.float64)


def local_fit(kernel: Floats, draws: Floats) -> float:
    """The log density at zero of `draws` (D, R)."""
    points = np.linalg.solve(kernel, draws.T).T
    log_weights = -0.5 * (points**2).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    centre = np.average(points, axis=0, weights=weights)
    spread = np.atleast_2d(np.cov(points.T, aweights=weights))
    # The density times the kernel is taken to be normal, and the kernel is 1 at zero.
    distance = centre @ np.linalg.solve(spread, centre)
    normal = -0.5 * (distance + np.linalg.slogdet(2 * math.pi * spread)[1])
    return float(log_mean(log_weights) + normal - np.log(np.diag(kernel)).sum())


def log_mean(logs: Floats) -> float:
    return float(logsumexp(logs)) - math.log(len(logs))


def effective_share(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
