"""From log weights to equally weighted particles, by systematic resampling (Kitagawa 1996)."""

import numpy as np

from volmon.engine.numerics.arrays import Floats32
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, uniform

# The running sum of weights is in fixed point, as whole numbers add four times as fast.
_FRACTION_BITS = 40
_ONE = 2.0**_FRACTION_BITS
_LANES = 64


@fast_kernel
def exponentiate(weights: Floats32) -> tuple[float, float, float]:
    """Turn log weights (N,) into weights whose largest is 1, in place.

    Returns the largest log weight, the sum of the weights, and the effective number of particles.
    """
    top = _largest(weights)
    total = single(0.0)
    squares = single(0.0)
    for i in range(len(weights)):
        weight = exp32(weights[i] - top)
        weights[i] = weight
        total += weight
        squares += weight * weight
    return float(top), float(total), float(total * total / squares)


@fast_kernel
def _largest(values: Floats32) -> np.float32:
    """By lanes, since a single running maximum does not vectorise. NaN is passed over."""
    tops = np.full(_LANES, values[0])
    whole = len(values) - len(values) % _LANES
    for run in range(0, whole, _LANES):
        for lane in range(_LANES):
            value = values[np.uint64(run + lane)]
            tops[lane] = value if value > tops[lane] else tops[lane]
    top: np.float32 = values[0]
    for rest in tops, values[whole:]:
        for value in rest:
            top = value if value > top else top
    return top


@fast_kernel
def resample(moved: Floats32, weights: Floats32, total: float, rng: Rng, states: Floats32) -> None:
    """Fill `states` with columns of `moved`, both (rows, N), in proportion to `weights` (N,).

    `total` is the sum of the weights. The result is rotated by a random number of columns. That
    gives each particle a fresh draw of the parameters, because the draws stay in their columns.
    """
    count = len(weights)
    last = np.uint64(count - 1)
    # Mark the place where each particle's offspring begin, and fill the rest by a running maximum.
    # Unlike the usual search, this has no branch to mispredict.
    ancestors = np.zeros(count + 1, np.uint32)
    scale = count / total * _ONE
    position = np.int64(uniform(rng) * _ONE)
    for i in range(count - 1):
        position += np.int64(weights[i] * scale)
        ancestors[min(np.uint64(position >> _FRACTION_BITS), np.uint64(count))] = i + 1
    rotation = min(np.uint64(uniform(rng) * count), last)
    unwrapped = np.uint64(count) - rotation
    for k in range(len(states)):
        ancestor = np.uint32(0)
        for j in range(unwrapped):
            ancestor = max(ancestor, ancestors[j])
            states[k, rotation + j] = moved[k, ancestor]
        for j in range(rotation):
            ancestor = max(ancestor, ancestors[unwrapped + j])
            states[k, j] = moved[k, ancestor]
