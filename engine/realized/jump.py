"""A test for a jump: is any return too large for its neighbours? After Lee and Mykland (2008).

On a Brownian path the share of one return in the sum of w squared returns is exactly
Beta(1/2, (w - 1) / 2). So the test holds its size with five returns and far into the tail, where
tests on the ratio of bipower variation to RV do not. Zero returns are left out, because they would
make any move look large; bid-ask bounce only makes the test more cautious.
"""

import math

import numpy as np
from scipy.special import betainc, ndtri

from volmon.engine.arrays import Floats

_FEWEST_MOVES = 5
_WINDOW = 31  # short enough to follow the volatility's pattern through a day
_ROUNDING = 1e-8  # of the largest return; anything less is a zero with rounding error
_LEAST_P, _MOST_P = 1e-300, 1 - 1e-9


def jump_z(returns: Floats) -> float:
    """The normal quantile of the test's p-value, large for a jump; NaN below five price changes."""
    sizes = np.abs(returns)
    largest = sizes.max(initial=0.0)
    squares = (sizes[sizes > _ROUNDING * largest] / largest) ** 2
    n = squares.size
    if n < _FEWEST_MOVES:
        return math.nan
    width = min(n, _WINDOW)
    sums = np.convolve(squares, np.ones(width), "valid")
    around = sums.take(np.arange(n) - width // 2, mode="clip")
    single = float(betainc((width - 1) / 2, 0.5, ((around - squares) / around).min()))
    any_of_them = -math.expm1(n * math.log1p(-single))
    return -float(ndtri(min(max(any_of_them, _LEAST_P), _MOST_P)))
