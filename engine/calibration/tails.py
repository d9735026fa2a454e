"""Quantiles that move up after a breach and creep down otherwise, until their rates are right.

The 95% and 99% losses of a long and of a short position are tracked. What the two sides share is
learned from both, and their difference more slowly. Other levels follow by a power law through
those two, so the corrected forecast is still one distribution.
"""

import math

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.jit import kernel

PROBES = (0.95, 0.99)
SIZE = 5  # the shared log shift of each probe, the long side's extra, and the count of outcomes
SKEW = 2
_CHANCES = 1 - np.array(PROBES)
_DENSITIES = np.array([0.125, 0.032])  # of a log loss at each probe, for typical fat tails
_PRIOR_COUNT, _LONGEST = 300.0, 3000.0
_SKEW_PRIOR_COUNT, _SKEW_LONGEST = 6000.0, 20_000.0
_SLOW_SKEW_PRIOR_COUNT = 300.0  # Sums and gaps are more skewed, and have few outcomes.
_LARGEST_SHIFT = 0.7
_POWERS = 0.7, 1.5


@kernel
def _power_law(tails: Floats, side: float, low: float, high: float) -> tuple[float, float]:
    """The log shift at the lower probe, and the power. `low` and `high` are the probes' VaR."""
    shift = tails[0] + side * tails[SKEW]
    power = 1 + (tails[1] + side * tails[SKEW + 1] - shift) / math.log(high / low)
    return shift, min(max(power, _POWERS[0]), _POWERS[1])


@kernel
def correct(tails: Floats, side: float, low: float, high: float, var: Floats, es: Floats) -> None:
    """In place. `side` is 1 for a long position and -1 for a short."""
    if not 0 < low < high:
        return
    shift, power = _power_law(tails, side, low, high)
    for i in range(len(var)):
        # The mean of a power, to second order, with losses beyond VaR about exponential.
        spread = 1.5 * (1 - var[i] / es[i]) ** 2
        es[i] = math.exp(shift) * low * (es[i] / low) ** power
        es[i] *= 1 + 0.5 * power * (power - 1) * min(spread, 0.5)
        var[i] = math.exp(shift) * low * (var[i] / low) ** power


@kernel
def learn(
    tails: Floats,
    in_use: Floats,
    outcome: float,
    low: float,
    high: float,
    overlap: float,
    slow: bool,
) -> None:
    """Judge an outcome by the shifts `in_use`, and move `tails`."""
    if not 0 < low < high:
        return
    tails[4] += 1 / overlap
    skew_prior = _SLOW_SKEW_PRIOR_COUNT if slow else _SKEW_PRIOR_COUNT
    rate = 1 / (overlap * min(tails[4] + _PRIOR_COUNT, _LONGEST))
    skew_rate = 1 / (overlap * min(tails[4] + skew_prior, _SKEW_LONGEST))
    for i, var in enumerate((low, high)):
        long = 1.0 if -outcome > var * math.exp(in_use[i] + in_use[SKEW + i]) else 0.0
        short = 1.0 if outcome > var * math.exp(in_use[i] - in_use[SKEW + i]) else 0.0
        tails[i] += rate * ((long + short) / 2 - _CHANCES[i]) / _DENSITIES[i]
        tails[SKEW + i] += skew_rate * (long - short) / 2 / _DENSITIES[i]
    for i in range(4):
        tails[i] = min(max(tails[i], -_LARGEST_SHIFT), _LARGEST_SHIFT)
