"""N Gaussians of a few dimensions, each given by its precision P = L L' and its covector P mean.

The N are the last axis, so that the loops over them vectorise. Matrices are (k, k, N), of which
only the lower triangle is read, and vectors are (k, N). A root holds L with its diagonal inverted.
"""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, normal


@fast_kernel
def factorise(precision: Floats) -> None:
    """Replace `precision` by its root."""
    for i in range(len(precision)):
        for j in range(i + 1):
            values = precision[i, j]
            for k in range(j):
                _subtract_product(values, precision[i, k], precision[j, k])
            if j < i:
                _multiply(values, precision[j, j])
        values = precision[i, i]
        for n in range(len(values)):
            values[n] = 1.0 / math.sqrt(values[n])


@fast_kernel
def whiten(root: Floats, vectors: Floats) -> None:
    """Replace `vectors` by L^-1 vectors."""
    for i in range(len(root)):
        for k in range(i):
            _subtract_product(vectors[i], root[i, k], vectors[k])
        _multiply(vectors[i], root[i, i])


@fast_kernel
def colour(root: Floats, vectors: Floats) -> None:
    """Replace `vectors` by L'^-1 vectors."""
    for i in range(len(root) - 1, -1, -1):
        for k in range(i + 1, len(root)):
            _subtract_product(vectors[i], root[k, i], vectors[k])
        _multiply(vectors[i], root[i, i])


@fast_kernel
def draw(rng: Rng, precision: Floats, covector: Floats) -> None:
    """Replace `covector` by a draw of each Gaussian, and `precision` by its root."""
    factorise(precision)
    whiten(precision, covector)
    for i in range(len(covector)):
        for n in range(covector.shape[1]):
            covector[i, n] += normal(rng)
    colour(precision, covector)


@fast_kernel
def _subtract_product(values: Floats, first: Floats, second: Floats) -> None:
    for n in range(len(values)):
        values[n] -= first[n] * second[n]


@fast_kernel
def _multiply(values: Floats, by: Floats) -> None:
    for n in range(len(values)):
        values[n] *= by[n]
