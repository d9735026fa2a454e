"""Student-t errors of p series with one nu, scaled so that S is their covariance.

An error u enters by its squared distance q = u' S^-1 u. An infinite nu is the Gaussian.
"""

import math

import numpy as np
from scipy.special import digamma

from volmon.engine.numerics.arrays import Floats

LOG_EXCESS_BOUNDS = math.log(0.05), math.log(500.0)  # of log(nu - 2) in a fit


def mean_log_density(distances: Floats, series: int, nu: float) -> float:
    """Without the term -log|S| / 2."""
    if math.isinf(nu):
        return -0.5 * float(series * math.log(2 * math.pi) + distances.mean())
    power = (nu + series) / 2
    constant = math.lgamma(power) - math.lgamma(nu / 2) - series / 2 * math.log(math.pi * (nu - 2))
    return constant - power * float(np.log1p(distances / (nu - 2)).mean())


def error_weights(distances: Floats, series: int, nu: float) -> Floats:
    """Minus twice the log density's slope in q."""
    return np.ones(len(distances)) if math.isinf(nu) else (nu + series) / (nu - 2 + distances)


def slope_in_nu(distances: Floats, series: int, nu: float) -> float:
    """Of `mean_log_density`."""
    constant = digamma((nu + series) / 2) - digamma(nu / 2) - series / (nu - 2)
    each = error_weights(distances, series, nu) * distances / (nu - 2)
    return 0.5 * float(constant + np.mean(each - np.log1p(distances / (nu - 2))))
