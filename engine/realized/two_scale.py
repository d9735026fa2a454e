"""Two-scale realized variance (Zhang, Mykland and Ait-Sahalia 2005; Miller Lira 2012, 3.3).

With m = n - K + 1 overlapping sums of K returns, S the sum of their squares and RV that of the n
returns,    TSRV = (n S / m - RV) / (K - 1).

This is the thesis's estimator divided by the share of the variance that it keeps, and is unbiased
at any n under constant volatility and white noise.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.power import rv

_SLOW_RETURNS = 78  # five minutes each, in a day of 6.5 hours
_LEAST_STEP = 5


def overlapping_returns(returns: Floats, step: int) -> Floats:
    """The sum of every run of `step` consecutive returns."""
    path = np.zeros(returns.size + 1)
    returns.cumsum(out=path[1:])
    return path[step:] - path[:-step]


def subsampled_variance(returns: Floats, step: int) -> float:
    """RV at `step` returns a time, averaged over all the offsets."""
    slow = overlapping_returns(returns, step)
    return rv(slow) * returns.size / (step * slow.size)


def tsrv(returns: Floats, step: int | None = None) -> float:
    """TSRV with K = `step`, raised to zero if negative; NaN with too few returns."""
    n = returns.size
    if step is None:
        step = min(max(math.ceil(n / _SLOW_RETURNS), _LEAST_STEP), n // 2)
    if not 2 <= step <= n // 2:
        return math.nan
    return max((step * subsampled_variance(returns, step) - rv(returns)) / (step - 1), 0.0)
