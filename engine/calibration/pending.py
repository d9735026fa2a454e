"""Forecasts that wait for their outcome.

Forecasts of a long horizon overlap, so only a few evenly spaced ones are followed at once.
"""

import math

import numpy as np

from volmon.engine.calibration.tails import PROBED, SIDES
from volmon.engine.numerics.arrays import StructArray, StructRow
from volmon.engine.numerics.jit import kernel

FOLLOWED = 4

PENDING = np.dtype(
    [
        ("left", "f8"),  # intervals until the outcome is known. 0 marks a free place.
        ("length", "f8"),  # intervals
        ("probed", PROBED, (SIDES,)),  # before any correction
        ("factor", "f8"),  # the correction of scale that it was published with
        # The outcome so far.
        ("log_return", "f8"),
        ("variance", "f8"),  # realized
        ("stale", "f8"),  # intervals without a return of their own
        ("settled", "f8"),  # 1 if the last interval ended it, and it is fit to learn from
    ]
)


@kernel
def spread(probed: StructArray) -> float:
    """About a standard deviation, but steady where the tails are too fat to have one."""
    return (
        math.sqrt(math.sqrt(probed[0].low * probed[0].high * probed[1].low * probed[1].high)) / 2.1
    )


@kernel
def stride(length: float) -> int:
    """The intervals between the forecasts of a horizon that are followed."""
    return max(math.ceil(length / FOLLOWED), 1)


@kernel
def overlap(kept: StructRow) -> float:
    """How many followed forecasts share each interval."""
    return float(kept.length / stride(kept.length))


@kernel
def follow(places: StructArray, length: int, probed: StructArray, factor: float) -> int:
    """Keep a forecast in a free one of `places` (FOLLOWED,). Returns which, or -1."""
    for place in range(FOLLOWED):
        kept = places[place]
        if kept.left <= 0:
            kept.left = length
            kept.length = length
            for side in range(SIDES):
                kept.probed[side] = probed[side]
            kept.factor = factor
            kept.log_return = 0.0
            kept.variance = 0.0
            kept.stale = 0.0
            return place
    return -1


@kernel
def advance(kept: StructRow, log_return: float, variance: float, stale: bool) -> None:
    """Add an interval to a forecast's outcome."""
    kept.settled = 0.0
    if kept.left > 0:
        kept.left -= 1
        kept.log_return += log_return
        kept.variance += variance
        kept.stale += stale
        usable = kept.stale <= kept.length / 2 and math.isfinite(kept.variance)
        kept.settled = kept.left == 0 and usable and spread(kept.probed) > 0
