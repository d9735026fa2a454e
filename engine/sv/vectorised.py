"""Exponentials and logarithms that are cheap inside the sampler's loops."""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel

# Logarithms are taken of products of this many terms.
_RUN = 32


@inline_kernel
def fast_exp(x: float) -> float:
    """exp(x / 256) to the power 256. Unlike math.exp it vectorises; 12 digits for |x| < 25."""
    y = x * (1.0 / 256.0)
    high = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320))))
    value = 1.0 + y * (1.0 + y * (0.5 + y * (1 / 6 + y * high)))
    for _ in range(8):
        value *= value
    return value


@fast_kernel
def sum_of_logs(values: Floats) -> float:
    total = 0.0
    whole = len(values) // _RUN
    for run in range(whole):
        product = 1.0
        for i in range(_RUN):
            product *= values[run * _RUN + i]
        # An underflow must not look like a perfect fit.
        total += math.log(product) if product > 0.0 else math.nan
    for t in range(whole * _RUN, len(values)):
        total += math.log(values[t])
    return total
