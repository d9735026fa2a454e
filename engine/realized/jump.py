"""A test for a jump: is any return too large for its neighbours? After Lee and Mykland (2008).

On a Brownian path the share of one return in the sum of w squared returns is exactly
Beta(1/2, (w - 1) / 2). So the test holds its size with five returns and far into the tail, where
tests on the ratio of bipower variation to RV do not. Zero returns are left out, because they would
make any move look large; bid-ask bounce only makes the test more cautious.
"""

import math

import numpy as np
from scipy.special import betainc, ndtri

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, kernel

_FEWEST_MOVES = 5
_WINDOW = 31  # short enough to follow the volatility's pattern through a day
_ROUNDING = 1e-8  # of the largest return; anything less is a zero with rounding error
_LEAST_P = 1e-300
_MOST_P = 1 - 1e-9


def jump_z(returns: Floats) -> float:
    """The normal quantile of the test's p-value, large for a jump; NaN below five price changes."""
    return score_of(*least_share(np.ascontiguousarray(returns, np.float64)))


def score_of(n: int, others: float) -> float:
    """`jump_z`, from the results of `least_share`."""
    if n < _FEWEST_MOVES:
        return math.nan
    single = float(betainc((min(n, _WINDOW) - 1) / 2, 0.5, others))
    any_of_them = -math.expm1(n * math.log1p(-single))
    return -float(ndtri(min(max(any_of_them, _LEAST_P), _MOST_P)))


@kernel
def may_reach(score: float, n: int, others: float) -> bool:
    """False only if `score_of` is surely less, by I_x(a, 1/2) >= x^a / (a B(a, 1/2))."""
    if n < _FEWEST_MOVES:
        return False
    a = (min(n, _WINDOW) - 1) / 2
    log_beta = math.lgamma(a) + math.lgamma(0.5) - math.lgamma(a + 0.5)
    least_p = math.exp(a * math.log(others) - log_beta) / a
    return not least_p > 0.501 * math.erfc(score / math.sqrt(2.0))


@fast_kernel
def least_share(returns: Floats) -> tuple[int, float]:
    """Count the non-zero returns among `returns` (n,), and find the most outlying one.

    The second result is the least value of 1 - r_i^2 / (the sum of r^2 in the window around i).
    """
    largest = 0.0
    n = 0
    squares = np.empty(len(returns))
    least = 1.0
    for value in returns:
        largest = max(largest, abs(value))
    for value in returns:
        if abs(value) > _ROUNDING * largest:
            squares[n] = (value / largest) ** 2
            n = n + 1
    width = min(n, _WINDOW)
    for i in range(n):
        first = min(max(i - width // 2, 0), n - width)
        around = 0.0
        for j in range(width):
            around += squares[np.uint64(first + j)]
        least = min(least, (around - squares[i]) / around)
    return n, least
