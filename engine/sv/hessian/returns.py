"""A return's log density in its log variance h, and five derivatives of it.

With y = r^2 exp(-h), the density is -h / 2 - (gain / damping) log(1 + damping y). That is
Student's t, and with no damping it is the normal density -h / 2 - gain y.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp64, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.sv.hessian.approximation import TERMS


class ReturnDensity(NamedTuple):
    squares: Floats  # (T,): r^2, or zero if r is missing
    seen: Floats  # (T,): 1 or 0
    gain: float = 0.5
    damping: float = 0.0
    constant: float = 0.0  # the sum of the log normalising constants that depend on nu

    @classmethod
    def student(cls, squares: Floats, seen: Floats, nu: float, spread: float) -> "ReturnDensity":
        """`spread` is nu for standard t errors, and nu - 2 for errors of unit variance."""
        each = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(spread)
        return cls(squares, seen, (nu + 1) / (2 * spread), 1 / spread, each * float(seen.sum()))

    def height(self, h: Floats) -> float:
        return self.constant + _height(self, h)

    def slopes(self, h: Floats) -> Floats:
        return _slopes(self, h)


@fast_kernel
def _height(density: ReturnDensity, h: Floats) -> float:
    """The sum of the log densities at h (T,), without their constants."""
    squares, seen, gain, damping, _ = density
    bases = np.empty(len(h))
    levels = 0.0
    total = 0.0
    for t in range(len(h)):
        y = squares[t] * exp64(-h[t])
        bases[t] = 1.0 + damping * y
        levels += seen[t] * h[t]
        total += y
    if damping > 0.0:
        total = sum_of_logs(bases) / damping
    return -0.5 * levels - gain * total


@fast_kernel
def _slopes(density: ReturnDensity, h: Floats) -> Floats:
    """The Taylor coefficients (TERMS, T) of the density's slope at h (T,).

    The slope is (gain / damping) p - 1 / 2, with p = damping y / (1 + damping y) a logistic curve.
    So p' = -p (1 - p), and each further derivative is a polynomial in p.
    """
    squares, seen, gain, damping, _ = density
    slopes = np.empty((TERMS, len(h)))
    for t in range(len(h)):
        y = squares[t] * exp64(-h[t])
        rest = 1.0 / (1.0 + damping * y)  # 1 - p
        information = gain * y * rest * rest
        product = rest * (1.0 - rest)
        slopes[0, t] = gain * y * rest - 0.5 * seen[t]
        slopes[1, t] = -information
        slopes[2, t] = information * (2.0 * rest - 1.0) / 2.0
        slopes[3, t] = -information * (1.0 - 6.0 * product) / 6.0
        slopes[4, t] = information * (2.0 * rest - 1.0) * (1.0 - 12.0 * product) / 24.0
    return slopes
