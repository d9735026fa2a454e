"""Quantiles that move up after a breach and creep down otherwise, until their rates are right.

The 95% and 99% losses of a long and of a short position are tracked. What the two sides share is
learned from both, and their difference more slowly. Other levels follow by a power law through
those two, so the corrected forecast is still one distribution. The mean loss beyond the 99% level
is tracked too.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

PROBES = (0.95, 0.99)
# The state: each probe's shared log shift, then the long side's extra, and then these.
SKEW = 2
_COUNT = 4
_DEPTH = 5  # the depth is the ES that is missing at 99%, over VaR
SIZE = 6
_CHANCES = 1 - np.array(PROBES)
_DENSITIES = np.array([0.125, 0.032])  # of a log loss at each probe, for typical fat tails
# A step is one over the count of outcomes, which starts at a prior's worth and stops growing.
_PRIOR_COUNT = 300.0
_LONGEST = 3000.0
_SKEW_PRIOR_DAYS = 20.0
_SKEW_LONGEST = 20_000.0  # The longer a period, the more skewed it is.
_DEPTH_PRIOR_COUNT = 2000.0
_LARGEST_SHIFT = 0.7
_POWERS = 0.7, 2.0

Probed = tuple[float, float, float]  # the filter's VaR at both probes, and its ES at the higher


@kernel
def _corrected(
    tails: Floats, side: float, probed: Probed, var: float, es: float
) -> tuple[float, float]:
    low, high, _ = probed
    shift = tails[0] + side * tails[SKEW]
    power = 1 + (tails[1] + side * tails[SKEW + 1] - shift) / math.log(high / low)
    power = min(max(power, _POWERS[0]), _POWERS[1])
    # The mean of a power, to second order, with losses beyond VaR about exponential.
    bend = 1 + 0.5 * power * (power - 1) * min(1.5 * (1 - var / es) ** 2, 0.5)
    unit = math.exp(shift) * low
    return unit * (var / low) ** power, unit * (es / low) ** power * bend


@kernel
def correct(
    tails: Floats, side: float, probed: Probed, confidences: Floats, var: Floats, es: Floats
) -> None:
    """In place. `side` is 1 for a long position and -1 for a short."""
    if not 0 < probed[0] < probed[1]:
        return
    high = _corrected(tails, side, probed, probed[1], probed[2])[0]
    for i in range(len(var)):
        var[i], es[i] = _corrected(tails, side, probed, var[i], es[i])
        missing = tails[_DEPTH] * max(high, var[i]) * min(_CHANCES[1] / (1 - confidences[i]), 1.0)
        es[i] += max(missing, 0.5 * (var[i] - es[i]))


@kernel
def learn(
    tails: Floats, in_use: Floats, outcome: float, probed: Probed, overlap: float, a_day: float
) -> None:
    """Judge an outcome by the shifts `in_use`, and move `tails`. `a_day` such periods fit a day."""
    if not 0 < probed[0] < probed[1]:
        return
    count = tails[_COUNT] + 1 / overlap
    tails[_COUNT] = count
    var, es = _corrected(in_use, -math.copysign(1.0, outcome), probed, probed[1], probed[2])
    if abs(outcome) > var:
        breaches = 2 * _CHANCES[1] * min(count + _DEPTH_PRIOR_COUNT, _SKEW_LONGEST)
        tails[_DEPTH] += (min((abs(outcome) - es) / var, 8.0) - tails[_DEPTH]) / (
            overlap * breaches
        )
    skew_prior = max(_SKEW_PRIOR_DAYS * a_day, _PRIOR_COUNT)
    rate = 1 / (overlap * min(count + _PRIOR_COUNT, _LONGEST))
    skew_rate = 1 / (overlap * min(count + skew_prior, _SKEW_LONGEST))
    for i in range(2):
        long = 1.0 if -outcome > probed[i] * math.exp(in_use[i] + in_use[SKEW + i]) else 0.0
        short = 1.0 if outcome > probed[i] * math.exp(in_use[i] - in_use[SKEW + i]) else 0.0
        tails[i] += rate * ((long + short) / 2 - _CHANCES[i]) / _DENSITIES[i]
        tails[SKEW + i] += skew_rate * (long - short) / 2 / _DENSITIES[i]
    for i in range(_COUNT):
        tails[i] = min(max(tails[i], -_LARGEST_SHIFT), _LARGEST_SHIFT)
