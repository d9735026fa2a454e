"""Measures made of powers of returns, for returns far enough apart that noise does not matter.

RV, RAV and the quarticities follow Liu (2017, 3.3 to 3.10); MedRV and MinRV, Andersen, Dobrev and
Schaumburg (2012); the range, Parkinson (1980). Each is NaN with too few returns.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.band import UNKNOWN, Band, chi_square_band

_MEDRV_SCALE = math.pi / (6 - 4 * math.sqrt(3) + math.pi)
_MINRV_SCALE = math.pi / (math.pi - 2)
_ABSOLUTE_MOMENT = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)  # E |N(0, 1)|^(4/3)


def rv(returns: Floats) -> float:
    """Realized variance: sum r_i^2."""
    return float(returns @ returns) if returns.size else math.nan


def rv_band(returns: Floats, confidence: float = 0.95) -> Band:
    """RV has variance 2 IQ / n (3.4), and so n IV^2 / IQ degrees of freedom."""
    n = returns.size
    total = rv(returns)
    if n < 2:
        return UNKNOWN._replace(estimate=total)
    if total == 0.0:
        return Band(0.0, 0.0, 0.0)
    return chi_square_band(total, max(n / unevenness(returns), 1.0), confidence)


def unevenness(returns: Floats) -> float:
    """IQ / IV^2, which is 1 at constant volatility and never less. Some return must be non-zero."""
    shares = returns * returns / rv(returns)
    # With n + 2 in place of RQ's n, the mean on a Brownian path is 1 at any n.
    return max((returns.size + 2) / 3 * rv(shares), 1.0)


def rav(returns: Floats) -> float:
    """Realized absolute variation: sqrt(pi / 2n) sum |r_i|."""
    n = returns.size
    return math.sqrt(math.pi / (2 * n)) * float(np.abs(returns).sum()) if n else math.nan


def semivariance_up(returns: Floats) -> float:
    return rv(np.maximum(returns, 0.0))


def semivariance_down(returns: Floats) -> float:
    return rv(np.minimum(returns, 0.0))


def bipower(returns: Floats, unbiased: bool = False) -> float:
    """Bipower variation: (pi / 2) sum |r_i r_(i-1)|, times n / (n - 1) if `unbiased`."""
    n = returns.size
    sizes = np.abs(returns)
    if n < 2:
        return math.nan
    return math.pi / 2 * float(sizes[1:] @ sizes[:-1]) * (n / (n - 1) if unbiased else 1.0)


def medrv(returns: Floats) -> float:
    """The scaled sum of the squared medians of each three neighbouring |r|."""
    n = returns.size
    sizes = np.abs(returns)
    if n < 3:
        return math.nan
    smaller = np.minimum(sizes[:-2], sizes[2:])
    larger = np.maximum(sizes[:-2], sizes[2:])
    return _MEDRV_SCALE * n / (n - 2) * rv(np.maximum(smaller, np.minimum(larger, sizes[1:-1])))


def minrv(returns: Floats) -> float:
    """The scaled sum of the squared minima of each two neighbouring |r|."""
    n = returns.size
    sizes = np.abs(returns)
    if n < 2:
        return math.nan
    return _MINRV_SCALE * n / (n - 1) * rv(np.minimum(sizes[1:], sizes[:-1]))


def quarticity(returns: Floats) -> float:
    """Realized quarticity: (n / 3) sum r_i^4."""
    return returns.size / 3 * rv(returns * returns)


def tripower_quarticity(returns: Floats) -> float:
    """The scaled sum of |r_i r_(i-1) r_(i-2)|^(4/3): a quarticity that is robust to jumps."""
    if returns.size < 3:
        return math.nan
    powers = np.abs(returns) ** (4 / 3)
    return float(returns.size / _ABSOLUTE_MOMENT**3 * ((powers[2:] * powers[1:-1]) @ powers[:-2]))


def parkinson(returns: Floats) -> float:
    """The squared range of the log price, over 4 log 2."""
    if not returns.size:
        return math.nan
    path = returns.cumsum()
    return (max(float(path.max()), 0.0) - min(float(path.min()), 0.0)) ** 2 / (4 * math.log(2))
