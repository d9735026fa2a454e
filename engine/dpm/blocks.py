"""Averages of prices in blocks, which let the full sampler work on prices that sit on a grid.

A mixture would give the zero returns a cluster of no variance, which pins theta to zero and lets
the noise through. So each price is jittered within its tick, and prices are averaged in blocks.
Both keep the long-run variance that the model estimates, and a random walk plus white noise is
still MA(1) after them (Working 1960).
"""

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel


@kernel
def block_returns(returns: Floats, block: int) -> Floats:
    """The changes in the mean price from one block to the next, with spare prices at both ends."""
    blocks = (returns.size + 1) // block
    changes = np.empty(blocks - 1)
    start = (returns.size + 1 - blocks * block) // 2
    for b in range(blocks - 1):
        total = 0.0
        for j in range(1, 2 * block):
            total += min(j, 2 * block - j) * returns[start + b * block + j - 1]
        changes[b] = total / block
    return changes
