"""A Gaussian of a few dimensions, given by its precision P = L L' and its covector P mean.

Each function works in place on the first `size` rows and columns.
"""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import inline_kernel


@inline_kernel
def factorise_and_whiten(precision: Floats, covector: Floats, size: int) -> None:
    """Leaves L in the lower triangle, with its diagonal inverted, and L^-1 covector."""
    for i in range(size):
        for j in range(i + 1):
            value = precision[i, j]
            for k in range(j):
                value -= precision[i, k] * precision[j, k]
            precision[i, j] = 1.0 / math.sqrt(value) if i == j else value * precision[j, j]
        for k in range(i):
            covector[i] -= precision[i, k] * covector[k]
        covector[i] *= precision[i, i]


@inline_kernel
def colour(root: Floats, white: Floats, size: int) -> None:
    """Leaves L'^-1 white, for the `root` that `factorise_and_whiten` left."""
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            white[i] -= root[k, i] * white[k]
        white[i] *= root[i, i]
