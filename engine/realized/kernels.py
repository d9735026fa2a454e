"""Realized kernels (Barndorff-Nielsen et al. 2008 and 2011; Liu 2017, 3.7 to 3.12).

    RK = gamma_0 + 2 (w_1 gamma_1 + ... + w_H gamma_H),    gamma_h = sum of r_i r_(i-h)

A flat-top kernel has w_h = k((h - 1) / H), and the non-negative one k(h / (H + 1)).

The variances 3.8 and 3.12 are limits that hold only at the ideal bandwidth, and give too narrow an
interval where noise is slight. The intervals use the moments of which they are the limits: those
of this quadratic form, with the weights in use, for a random walk plus white noise.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.band import UNKNOWN, Band, chi_square_band
from volmon.engine.realized.power import rv, unevenness
from volmon.engine.realized.two_scale import overlapping_returns, subsampled_variance

_SPARSE_RETURNS = 39  # ten minutes each, in a day of 6.5 hours
_FEWEST_FOR_BAND = 5
_LEAST_PRICE_SHARE = 0.4
_LONGEST_DIRECT = 200  # lags; beyond them the Fourier transform is quicker


class Kernel(NamedTuple):
    """A weight function, and its bandwidth rule H = constant (xi^2)^noise_power n^size_power."""

    weight: Callable[[Floats], Floats]
    flat_top: bool
    constant: float
    noise_power: float = 0.5
    size_power: float = 0.5


def _tukey_hanning(x: Floats) -> Floats:
    return np.sin(math.pi / 2 * (1 - x) ** 2) ** 2


def _parzen(x: Floats) -> Floats:
    return np.where(x <= 0.5, 1 - 6 * x * x * (1 - x), 2 * (1 - x) ** 3)


FLAT_TOP = Kernel(_tukey_hanning, True, 5.74)
FLAT_TOP_PARZEN = Kernel(_parzen, True, 4.77)
NON_NEGATIVE = Kernel(_parzen, False, 3.5134, 0.4, 0.6)


def choose_bandwidth(returns: Floats, kernel: Kernel) -> int:
    """The bandwidth H, with xi^2 the noise's variance over a sparse RV. It needs two returns."""
    n = returns.size
    sparse = _sparse_variance(returns)
    if not sparse > 0.0:
        return n - 1
    # A repeated price brings no new noise.
    ratio = rv(returns) / (2 * int(np.count_nonzero(returns)) * sparse)
    ideal: float = kernel.constant * ratio**kernel.noise_power * n**kernel.size_power
    return math.ceil(min(ideal, n - 1))


def realized_kernel(returns: Floats, kernel: Kernel, bandwidth: int | None = None) -> float:
    """The estimate, raised to zero if negative; NaN unless there are more returns than lags."""
    if returns.size <= (bandwidth or 1):
        return math.nan
    lags = bandwidth or choose_bandwidth(returns, kernel)
    gammas = _autocovariances(returns, lags)
    return max(float(2 * (_weights(kernel, lags) @ gammas) - gammas[0]), 0.0)


def noise_variance(returns: Floats) -> float:
    """The variance of the noise in a log price (3.9)."""
    return _noise_given(returns, realized_kernel(returns, FLAT_TOP))


def kernel_band(
    returns: Floats, kernel: Kernel, bandwidth: int | None = None, confidence: float = 0.95
) -> Band:
    """The estimate and its confidence interval, which allows for the bias from noise."""
    n = returns.size
    total = rv(returns)
    if n < _FEWEST_FOR_BAND or n <= (bandwidth or 1):
        return UNKNOWN._replace(estimate=realized_kernel(returns, kernel, bandwidth))
    if total == 0.0:
        return Band(0.0, 0.0, 0.0)
    lags = bandwidth or choose_bandwidth(returns, kernel)
    estimate = realized_kernel(returns, kernel, lags)
    # In units of RV from here, so that no square overflows or vanishes.
    noise = _noise_given(returns, estimate) / total
    bias = 2 * noise * (n - (n - 1) * float(_weights(kernel, lags)[1]))
    # The bias is itself a rough estimate, and may not take more than half.
    centre = max(estimate / total - bias, estimate / total / 2)
    uneven = _price_unevenness(returns, (lags + 1) // 2, estimate)
    variance = sampling_variance(kernel, lags, n, KernelInputs(centre, uneven * centre**2, noise))
    band = chi_square_band(centre, max(2 * centre**2 / variance, 1.0), confidence)
    # Where noise swamps the estimate, the error is additive and no multiple of it is a bound.
    high = max(band.high, centre + float(ndtri((1 + confidence) / 2)) * math.sqrt(variance))
    return Band(estimate, min(band.low * total, estimate), max(high * total, estimate))


class KernelInputs(NamedTuple):
    variance: float
    quarticity: float
    noise_variance: float


def sampling_variance(kernel: Kernel, lags: int, n: int, market: KernelInputs) -> float:
    """The variance of the estimate from n returns."""
    level, slope, curvature = _weight_sums(kernel, lags)
    noise = market.noise_variance
    within = level * market.quarticity / n + 2 * slope * noise * market.variance
    # The noise in the first and last prices is never averaged away.
    return 2 * (within + n * curvature * noise**2) + 4 * noise**2


def _price_unevenness(returns: Floats, step: int, estimate: float) -> float:
    """IQ / IV^2 from sums of `step` returns, allowing for the noise that evens them out."""
    slow = overlapping_returns(returns, step)
    with_noise = rv(slow) * returns.size / (step * slow.size)
    if with_noise == 0.0:
        return 1.0
    price_share = min(max(estimate / with_noise, _LEAST_PRICE_SHARE), 1.0)
    return 1.0 + (unevenness(slow) - 1.0) / price_share**2


def _noise_given(returns: Floats, estimate: float) -> float:
    total = rv(returns)
    return total / (2 * returns.size) * math.exp(-estimate / total) if total > 0.0 else estimate


def _sparse_variance(returns: Floats) -> float:
    return subsampled_variance(returns, math.ceil(returns.size / _SPARSE_RETURNS))


def _autocovariances(returns: Floats, lags: int) -> Floats:
    """The realized autocovariances gamma_0 to gamma_lags."""
    if lags <= _LONGEST_DIRECT:
        return np.correlate(np.concatenate((returns, np.zeros(lags))), returns)
    size = 1 << (returns.size + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(returns, size)) ** 2)[: lags + 1]


@lru_cache(maxsize=128)
def _weights(kernel: Kernel, lags: int) -> Floats:
    """The weights w_0 to w_lags."""
    lag = np.arange(lags + 1.0)
    return kernel.weight(np.maximum(lag - 1, 0) / lags if kernel.flat_top else lag / (lags + 1))


@lru_cache(maxsize=128)
def _weight_sums(kernel: Kernel, lags: int) -> tuple[float, float, float]:
    """The sums of squares, over both signs of the lag, of the weights and two differences."""
    weights = _weights(kernel, lags)
    window = np.pad(np.concatenate((weights[:0:-1], weights)), 2)
    return rv(window), rv(np.diff(window)), rv(np.diff(window, 2))
