"""Quantiles that move up after a breach and creep down otherwise, until their rates are right.

The 95% and 99% losses of a long and of a short position are tracked. What the two sides share is
learned from both, and their difference more slowly. Other levels follow by a power law through
those two, so the corrected forecast is still one distribution. The mean loss beyond the 99% level
is tracked too.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, StructRow
from volmon.engine.numerics.jit import kernel

PROBES = (0.95, 0.99)
SIDES = 2  # long, then short

TAILS = np.dtype(
    [
        ("shared", "f8", (len(PROBES),)),  # the log shift of both sides' VaR
        ("skew", "f8", (len(PROBES),)),  # added for the long side, and taken off the short
        ("count", "f8"),  # of outcomes
        ("depth", "f8"),  # the ES that is missing at 99%, over VaR
    ]
)
# One side's VaR at both probes and its ES at the higher, before the tails are corrected.
PROBED = np.dtype([("low", "f8"), ("high", "f8"), ("es", "f8")])

_CHANCES = 1 - np.array(PROBES)
_DENSITIES = np.array([0.125, 0.032])  # of a log loss at each probe, for typical fat tails
_DEPTH_PRIOR_COUNT = 2000.0
_LONGEST = 20_000.0  # outcomes that the skew and the depth remember
_LARGEST_SHIFT = 0.7
_POWERS = 0.7, 2.0


class Shifts(NamedTuple):
    """One side's log shifts at the two probes."""

    low: float
    high: float


class TailPace(NamedTuple):
    """A step is one over the count of outcomes, which starts at a prior's worth and has a limit."""

    prior_count: float
    longest_count: float
    skew_prior_count: float


@kernel
def shifts_of(tails: StructRow, side: int, inherited: Shifts) -> Shifts:
    """`inherited` is a skew that is added to the horizon's own."""
    sign = 1 - 2 * side
    return Shifts(
        tails.shared[0] + sign * (tails.skew[0] + inherited.low),
        tails.shared[1] + sign * (tails.skew[1] + inherited.high),
    )


@kernel
def _corrected(shifts: Shifts, probed: StructRow, var: float, es: float) -> tuple[float, float]:
    power = 1 + (shifts.high - shifts.low) / math.log(probed.high / probed.low)
    power = min(max(power, _POWERS[0]), _POWERS[1])
    # The mean of a power, to second order, with losses beyond VaR about exponential.
    bend = 1 + 0.5 * power * (power - 1) * min(1.5 * (1 - var / es) ** 2, 0.5)
    unit = math.exp(shifts.low) * probed.low
    return unit * (var / probed.low) ** power, unit * (es / probed.low) ** power * bend


@kernel
def correct(
    shifts: Shifts, depth: float, probed: StructRow, confidences: Floats, var: Floats, es: Floats
) -> None:
    """Correct one side's `var` and `es` (L,) in place."""
    if not 0 < probed.low < probed.high:
        return
    high = _corrected(shifts, probed, probed.high, probed.es)[0]
    for i in range(len(var)):
        var[i], es[i] = _corrected(shifts, probed, var[i], es[i])
        missing = depth * max(high, var[i]) * min(_CHANCES[1] / (1 - confidences[i]), 1.0)
        es[i] += max(missing, 0.5 * (var[i] - es[i]))


@kernel
def learn(
    tails: StructRow,
    inherited: Shifts,
    outcome: float,
    probed: StructRow,
    overlap: float,
    pace: TailPace,
) -> None:
    """Judge a return against the forecast of the side that it loses on, and move the tails.

    `overlap` outcomes share each interval.
    """
    if not 0 < probed.low < probed.high:
        return
    tails.count += 1 / overlap
    side = losing_side(outcome)
    shifts = shifts_of(tails, side, inherited)
    var, es = _corrected(shifts, probed, probed.high, probed.es)
    if abs(outcome) > var:
        breaches = 2 * _CHANCES[1] * min(tails.count + _DEPTH_PRIOR_COUNT, _LONGEST)
        tails.depth += (min((abs(outcome) - es) / var, 8.0) - tails.depth) / (overlap * breaches)
    rate = 1 / (overlap * min(tails.count + pace.prior_count, pace.longest_count))
    skew_rate = 1 / (overlap * min(tails.count + pace.skew_prior_count, _LONGEST))
    limits = probed.low * math.exp(shifts.low), probed.high * math.exp(shifts.high)
    for i in range(len(PROBES)):
        breach = 1.0 if abs(outcome) > limits[i] else 0.0
        shared = tails.shared[i] + rate * (breach / 2 - _CHANCES[i]) / _DENSITIES[i]
        skew = tails.skew[i] + skew_rate * (1 - 2 * side) * breach / 2 / _DENSITIES[i]
        tails.shared[i] = min(max(shared, -_LARGEST_SHIFT), _LARGEST_SHIFT)
        tails.skew[i] = min(max(skew, -_LARGEST_SHIFT), _LARGEST_SHIFT)


@kernel
def losing_side(log_return: float) -> int:
    return 0 if log_return < 0 else 1
