"""How usual it is for a symbol's ticks to only repeat its price, as filler bars and heartbeats do.

Intervals with ticks form a Markov chain of two states: some trade, or repeats alone. A run is
learned from when it ends, so that a frozen feed can't excuse itself.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import StructRow
from volmon.engine.numerics.jit import kernel

REPEATS = np.dtype(
    [
        # Decaying counts.
        ("traded", "f8"),
        ("runs", "f8"),
        ("repeated", "f8"),
        ("run", "i8"),  # the intervals of repeats since the last trade
    ]
)

_MEMORY = 500  # intervals with a trade
_PRIOR_STAY = 0.05  # the chance that a run goes on, until one has been seen


@kernel
def log_chance_of_repeats(repeats: StructRow) -> float:
    """Of one more interval of them."""
    if repeats.run:
        return math.log((repeats.repeated - repeats.runs + _PRIOR_STAY) / (repeats.repeated + 1))
    return math.log((repeats.runs + 0.5) / (repeats.traded + 1))


@kernel
def learn_repeats(repeats: StructRow, traded: bool) -> None:
    """Learn from an interval that had ticks."""
    if not traded:
        repeats.run += 1
        return
    kept = 1 - 1 / _MEMORY
    repeats.traded = kept * repeats.traded + 1
    repeats.runs = kept * repeats.runs + (repeats.run > 0)
    repeats.repeated = kept * repeats.repeated + repeats.run
    repeats.run = 0
