"""Realized variance (Liu 2017, 3.3) and bipower variation (Barndorff-Nielsen and Shephard 2004)."""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel


@kernel
def autocovariance(returns: Floats, lag: int) -> float:
    """The sum of products of returns `lag` apart, neither centred nor averaged."""
    total = 0.0
    for i in range(lag, returns.size):
        total += returns[i] * returns[i - lag]
    return total


@kernel
def realized_variance(returns: Floats) -> float:
    """The sum of squared returns; NaN without any."""
    total = 0.0 if returns.size else math.nan
    for value in returns:
        total += value * value
    return total


@kernel
def bipower_variation(returns: Floats) -> float:
    """Variance without jumps, scaled by n / (n - 1) to be unbiased; NaN below two returns."""
    n = returns.size
    if n < 2:
        return math.nan
    total = 0.0
    for i in range(1, n):
        total += abs(returns[i] * returns[i - 1])
    return 0.5 * math.pi * total * n / (n - 1)
