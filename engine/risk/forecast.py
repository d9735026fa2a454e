"""VaR and expected shortfall from a filter's predictive distribution.

A horizon n >= 1 is the sum of the first n intervals' returns and of the gaps before them. A gap
is one return of its own, with the h of the interval that follows it and the same error
distribution. Two more horizons are single returns: NEXT_INTERVAL leaves out the gap before it,
and NEXT_GAP is that gap alone. A single return's forecast is exact for the particles' mixture;
`engine.risk.summed` approximates a sum's. Variances include the jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.errors import Errors
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.arrays import Floats, Floats32, Ints
from volmon.engine.numerics.jit import kernel
from volmon.engine.risk.jumps import add_jumps, either, jump_variance, one_jump, summed_jumps
from volmon.engine.risk.mixture import add, losses, to_nodes
from volmon.engine.risk.projection import look_ahead, next_log_variance, next_means
from volmon.engine.risk.skewed import skewed_nodes
from volmon.engine.risk.summed import summarise, summed_log_variance

NEXT_INTERVAL = 0
NEXT_GAP = -1

_PROBLEMS = (
    "",
    "A horizon must be NEXT_GAP, NEXT_INTERVAL or a count of intervals that scales and gaps cover.",
    "Scales and gaps must be finite and not negative.",
    "A confidence must be above 0.5 and at most 0.99999.",
)


class Forecast(NamedTuple):
    """For H horizons and L confidences. VaR and ES are positive log-return losses."""

    variance: Floats  # (H,)
    var: Floats  # (H, L)
    es: Floats  # (H, L)


def forecast(
    filter: ParticleFilter, scales: Floats, gaps: Floats, horizons: Ints, confidences: Floats
) -> Forecast:
    """`scales[i]` and `gaps[i]` multiply exp(h) in coming interval i and the gap before it."""
    shape = len(horizons), len(confidences)
    result = Forecast(np.empty(shape[0]), np.empty(shape), np.empty(shape))
    problem = _forecast(
        filter.states,
        filter.last_errors,
        filter.table,
        filter.jumps,
        filter.level,
        *filter.errors,  # A named tuple costs microseconds to pass into a kernel.
        np.ascontiguousarray(scales, np.float64),
        np.ascontiguousarray(gaps, np.float64),
        np.ascontiguousarray(horizons, np.int64),
        np.ascontiguousarray(confidences, np.float64),
        *result,
    )
    if problem:
        raise ValueError(_PROBLEMS[problem])
    return result


@kernel
def _check(scales: Floats, gaps: Floats, horizons: Ints, confidences: Floats) -> tuple[int, int]:
    """The index of a problem, and the longest horizon."""
    longest = 1
    for i in range(len(horizons)):
        longest = max(longest, horizons[i])
        if horizons[i] < NEXT_GAP:
            return 1, 0
    if longest > min(len(scales), len(gaps)):
        return 1, 0
    for i in range(longest):
        if not (0.0 <= scales[i] < math.inf and 0.0 <= gaps[i] < math.inf):
            return 2, 0
    for i in range(len(confidences)):
        if not 0.5 < confidences[i] <= 0.99999:
            return 3, 0
    return 0, longest


@kernel
def _forecast(
    states: Floats32,
    last_errors: Floats32 | None,
    table: Floats,
    jumps: Floats | None,
    level: float,
    first_error: int,
    error_weights: Floats,
    error_power: float,
    scales: Floats,
    gaps: Floats,
    horizons: Ints,
    confidences: Floats,
    variance: Floats,
    var: Floats,
    es: Floats,
) -> int:
    problem, longest = _check(scales, gaps, horizons, confidences)
    if problem:
        return problem
    errors = Errors(first_error, error_weights, error_power)
    predicted = next_means(states, table, len(states) if last_errors is None else len(states) - 1)
    centre, expected, next_h = next_log_variance(predicted, table)
    single_return = add(next_h, (first_error, error_weights))
    jumped = 0.0
    added = (0, np.zeros(0))
    if jumps is not None:
        single_return = add_jumps(single_return, one_jump(jumps, centre))
        jumped = jump_variance(jumps) * math.exp(level)
    outlook = look_ahead(predicted, table, longest)
    for i in range(len(horizons)):
        horizon = horizons[i]
        if horizon > 1 or (horizon == 1 and gaps[0] > 0.0):
            total = summarise(outlook, scales, gaps, horizon, error_power)
            unit = total.mean * math.exp(level)
            variance[i] = unit
            if jumps is not None:
                added = either(
                    summed_jumps(jumps, scales, horizon, total.mean),
                    summed_jumps(jumps, gaps, horizon, total.mean),
                )
                for j in range(horizon):
                    variance[i] += jumped * (scales[j] + gaps[j])
            if last_errors is None:
                grid = summed_log_variance(total, errors)
                if jumps is not None:
                    grid = add_jumps(grid, added)
                nodes = to_nodes(grid, 0.0)
            if last_errors is not None:
                nodes = skewed_nodes(total, outlook, scales, errors, added)
        else:
            scale = gaps[0] if horizon == NEXT_GAP else scales[0]
            unit = scale * math.exp(level + centre)
            nodes = to_nodes(single_return, 0.0)
            variance[i] = unit * expected + scale * jumped
        losses(nodes, confidences, var[i], es[i])
        for j in range(len(confidences)):
            var[i, j] = var[i, j] * math.sqrt(unit) if unit else 0.0
            es[i, j] = es[i, j] * math.sqrt(unit) if unit else 0.0
    return 0
