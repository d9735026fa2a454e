"""The non-negative realized kernel (Barndorff-Nielsen et al. 2011; Liu 2017, 3.11).

RK = sum over |h| <= H of k(h / (H + 1)) gamma_h,    H = 3.5134 xi^(4/5) n^(3/5)

k is Parzen's weight, gamma_h the realized autocovariance, and xi^2 the ratio of the noise's
variance to the price's.
"""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.realized.variation import autocovariance, realized_variance


@kernel
def parzen_bandwidth(returns: Floats, sparse_variance: float) -> int:
    """The bandwidth H, given a variance from returns too far apart for noise to matter."""
    n = returns.size
    moves = 0
    for value in returns:
        moves += value != 0.0
    if moves == 0:
        return 0
    noise_variance = realized_variance(returns) / (2 * moves)
    bandwidth = 3.5134 * (noise_variance / sparse_variance) ** 0.4 * n**0.6
    return math.ceil(bandwidth) if bandwidth < n - 1 else n - 1


@kernel
def parzen_kernel(returns: Floats, bandwidth: int) -> float:
    """The kernel's estimate of the variance; NaN without returns."""
    total = realized_variance(returns)
    for lag in range(1, bandwidth + 1):
        x = lag / (bandwidth + 1)
        weight = 1.0 - 6.0 * x * x * (1.0 - x) if x <= 0.5 else 2.0 * (1.0 - x) ** 3
        total += 2.0 * weight * autocovariance(returns, lag)
    # The weights are positive semi-definite, so only rounding can take the sum below zero.
    return 0.0 if total < 0.0 else total
