"""Log odds from a simulation, with their Monte Carlo error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats

TIE_ERRORS = 2.0  # Log odds within so many standard errors of zero are a tie.
_BLOCKS = 20


class LogOdds(NamedTuple):
    value: float = 0.0
    error: float = 0.0  # the Monte Carlo standard error

    @property
    def tie(self) -> bool:
        return abs(self.value) <= TIE_ERRORS * self.error

    def plus(self, other: "LogOdds") -> "LogOdds":
        """`other` must come from independent draws, here and in `minus`."""
        return LogOdds(self.value + other.value, math.hypot(self.error, other.error))

    def minus(self, other: "LogOdds") -> "LogOdds":
        return self.plus(other._replace(value=-other.value))


def jackknife(
    statistic: Callable[[Floats], float], draws: Floats, unbiased: bool = False
) -> LogOdds:
    """A statistic of a chain's draws, with its error from leaving out each block.

    If `unbiased`, the part of its bias that falls as one over the draws is taken out.
    """
    blocks = np.array_split(np.arange(len(draws)), _BLOCKS)
    without = [statistic(np.delete(draws, block, axis=0)) for block in blocks]
    value = statistic(draws)
    bias = (_BLOCKS - 1) * (float(np.mean(without)) - value) if unbiased else 0.0
    return LogOdds(value - bias, math.sqrt((_BLOCKS - 1) * np.var(without)))
