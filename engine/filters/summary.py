"""The mean and 95% band of exp(h) over equally weighted particles."""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats32
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel

_BINS = 256
_REACH = 6.5  # standard deviations: by Chebyshev's inequality the band always lies within
_TAIL = 0.025


@fast_kernel
def variance_band(states: Floats32, level: float) -> tuple[float, float, float]:
    """The mean and the 2.5% and 97.5% quantiles of exp(h), for h = level + the sum of the states.

    `states` has shape (K, N). The quantiles are read from a fine histogram, which is several times
    faster than selection.
    """
    count = states.shape[1]
    h = np.zeros(count, np.float32)
    mean = single(0.0)
    for k in range(len(states)):
        for i in range(count):
            h[i] += states[k, i]
            mean += states[k, i]
    mean /= single(count)
    squares = single(0.0)
    total = single(0.0)
    for i in range(count):
        h[i] -= mean
        squares += h[i] * h[i]
        total += exp32(h[i])
    width = 2.0 * _REACH * math.sqrt(squares / count) / _BINS + 1e-12
    counts = np.zeros(_BINS, np.uint32)
    for i in range(count):
        place = int(h[i] * single(1.0 / width) + single(_BINS / 2))
        counts[np.uint64(min(max(place, 0), _BINS - 1))] += 1
    low = 0.0
    high = 0.0
    below = 0
    for b in range(_BINS):
        if below < _TAIL * count <= below + counts[b]:
            low = b + (_TAIL * count - below) / counts[b]
        if below < (1.0 - _TAIL) * count <= below + counts[b]:
            high = b + ((1.0 - _TAIL) * count - below) / counts[b]
        below += counts[b]
    origin = level + mean - width * _BINS / 2
    return (
        math.exp(level + mean) * total / count,
        math.exp(origin + width * low),
        math.exp(origin + width * high),
    )
