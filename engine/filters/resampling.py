"""From log weights to equally weighted particles, by systematic resampling (Kitagawa 1996)."""

import numpy as np

from volmon.engine.numerics.arrays import Floats32
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, uniform


@fast_kernel
def exponentiate(weights: Floats32) -> tuple[float, float, float]:
    """Turn log weights (N,) into weights whose largest is 1, in place.

    Returns the largest log weight, the sum of the weights, and the effective number of particles.
    """
    top = weights[0]
    for i in range(len(weights)):
        top = weights[i] if weights[i] > top else top
    total = single(0.0)
    squares = single(0.0)
    for i in range(len(weights)):
        weight = exp32(weights[i] - top)
        weights[i] = weight
        total += weight
        squares += weight * weight
    return float(top), float(total), float(total * total / squares)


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
    scale = count / total
    position = uniform(rng)
    for i in range(count - 1):
        position += weights[i] * scale
        ancestors[min(np.uint64(np.int64(position)), np.uint64(count))] = i + 1
    ancestor = np.uint32(0)
    for j in range(count):
        ancestor = max(ancestor, ancestors[j])
        ancestors[j] = ancestor
    rotation = min(np.uint64(uniform(rng) * count), last)
    for k in range(len(states)):
        place = rotation
        for j in range(count):
            states[k, place] = moved[k, ancestors[j]]
            place = np.uint64(0) if place == last else place + np.uint64(1)
