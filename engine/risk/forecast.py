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
from volmon.engine.risk.jumps import add_jumps, combine_jumps, jump_variance, one_jump, summed_jumps
from volmon.engine.risk.mixture import LogGrid, convolve, fill_var_and_es, to_components
from volmon.engine.risk.projection import Projection, next_log_variance, next_means, project
from volmon.engine.risk.skewed import skewed_components
from volmon.engine.risk.summed import summed_log_variance, summed_variance

NEXT_INTERVAL = 0
NEXT_GAP = -1

_NO_PROBLEM = 0
_BAD_HORIZON = 1
_BAD_SCALE = 2
_BAD_CONFIDENCE = 3
_PROBLEMS = {
    _BAD_HORIZON: (
        "A horizon must be NEXT_GAP, NEXT_INTERVAL or a count of intervals "
        "that scales and gaps cover."
    ),
    _BAD_SCALE: "Scales and gaps must be finite and not negative.",
    _BAD_CONFIDENCE: "A confidence must be above 0.5 and at most 0.99999.",
}


class Forecast(NamedTuple):
    """The forecast at H horizons and L confidences. VaR and ES are positive log-return losses."""

    variance: Floats  # (H,)
    var: Floats  # (H, L)
    es: Floats  # (H, L)


class _ForecastRequest(NamedTuple):
    scales: Floats  # (n,)
    gaps: Floats  # (n,)
    horizons: Ints  # (H,)
    confidences: Floats  # (L,)


class _Prediction(NamedTuple):
    """What the filter predicts, before a horizon is chosen."""

    level: float
    errors: Errors
    centre: float  # the mean of the next h, from the level
    expected: float  # the mean of exp(h - centre) in the next interval
    one_return: LogGrid  # the log variance of one return, less the level and the centre
    jump_variance: float  # what jumps add to the variance of a return whose scale is 1
    projection: Projection


class _HorizonReturn(NamedTuple):
    """The return over one horizon, which is sqrt(unit) times a mixture of Gaussians."""

    components: Floats32
    unit: float
    variance: float


def forecast(
    filter: ParticleFilter, scales: Floats, gaps: Floats, horizons: Ints, confidences: Floats
) -> Forecast:
    """Forecast the variance, VaR and ES at each horizon and confidence.

    `scales[i]` and `gaps[i]` multiply exp(h) in coming interval i and in the gap before it.
    """
    shape = len(horizons), len(confidences)
    result = np.empty(len(horizons)), np.empty(shape), np.empty(shape)
    # These are plain tuples because a named one costs microseconds to pass into a kernel.
    particles = filter.states, filter.table, filter.level
    request = (
        np.ascontiguousarray(scales, np.float64),
        np.ascontiguousarray(gaps, np.float64),
        np.ascontiguousarray(horizons, np.int64),
        np.ascontiguousarray(confidences, np.float64),
    )
    problem = _forecast(
        particles, filter.last_errors, filter.jumps, filter.errors[:], request, result
    )
    if problem:
        raise ValueError(_PROBLEMS[problem])
    return Forecast(*result)


# numba drops the branches for an argument that is None, so a model compiles only its own parts.
# That is why `last_errors` and `jumps` are arguments of their own, and not fields of a tuple.
@kernel
def _forecast(
    particles: tuple[Floats32, Floats, float],
    last_errors: Floats32 | None,
    jumps: Floats | None,
    errors: tuple[int, Floats, float],
    request_fields: tuple[Floats, Floats, Ints, Floats],
    result: tuple[Floats, Floats, Floats],
) -> int:
    """Fill in `result`, which holds the fields of a Forecast, or return a key of _PROBLEMS."""
    request = _ForecastRequest(*request_fields)
    problem, longest = _check(request)
    if problem:
        return problem
    prediction = _predict(particles, last_errors, jumps, Errors(*errors), longest)
    variance, var, es = result
    for i, horizon in enumerate(request.horizons):
        if horizon > 1 or (horizon == 1 and request.gaps[0] > 0.0):
            ahead = _summed_return(prediction, last_errors, jumps, request, horizon)
        else:
            scale = request.gaps[0] if horizon == NEXT_GAP else request.scales[0]
            ahead = _single_return(prediction, scale)
        variance[i] = ahead.variance
        fill_var_and_es(ahead.components, request.confidences, var[i], es[i])
        for j in range(len(request.confidences)):
            var[i, j] = var[i, j] * math.sqrt(ahead.unit) if ahead.unit else 0.0
            es[i, j] = es[i, j] * math.sqrt(ahead.unit) if ahead.unit else 0.0
    return _NO_PROBLEM


@kernel
def _check(request: _ForecastRequest) -> tuple[int, int]:
    """What is wrong with the request, if anything, and its longest horizon."""
    scales, gaps, horizons, confidences = request
    longest = 1
    for i in range(len(horizons)):
        longest = max(longest, horizons[i])
        if horizons[i] < NEXT_GAP:
            return _BAD_HORIZON, 0
    if longest > min(len(scales), len(gaps)):
        return _BAD_HORIZON, 0
    for i in range(longest):
        if not (0.0 <= scales[i] < math.inf and 0.0 <= gaps[i] < math.inf):
            return _BAD_SCALE, 0
    for i in range(len(confidences)):
        if not 0.5 < confidences[i] <= 0.99999:
            return _BAD_CONFIDENCE, 0
    return _NO_PROBLEM, longest


@kernel
def _predict(
    particles: tuple[Floats32, Floats, float],
    last_errors: Floats32 | None,
    jumps: Floats | None,
    errors: Errors,
    intervals: int,
) -> _Prediction:
    """Predict one return's log variance, log(exp(h) lambda + q delta^2), and the later h."""
    states, table, level = particles
    time_scales = len(states) if last_errors is None else len(states) - 1
    predicted = next_means(states, table, time_scales)
    h = next_log_variance(predicted, table)
    one_return = convolve(h.grid, LogGrid(errors.first, errors.weights))
    from_jumps = 0.0
    if jumps is not None:
        one_return = add_jumps(one_return, one_jump(jumps, h.centre))
        from_jumps = jump_variance(jumps) * math.exp(level)
    projection = project(predicted, table, intervals)
    return _Prediction(level, errors, h.centre, h.expected, one_return, from_jumps, projection)


@kernel
def _single_return(prediction: _Prediction, scale: float) -> _HorizonReturn:
    """The next return alone, with its variance multiplied by `scale`."""
    unit = scale * math.exp(prediction.level + prediction.centre)
    variance = unit * prediction.expected + scale * prediction.jump_variance
    return _HorizonReturn(to_components(prediction.one_return, 0.0), unit, variance)


@kernel
def _summed_return(
    prediction: _Prediction,
    last_errors: Floats32 | None,
    jumps: Floats | None,
    request: _ForecastRequest,
    horizon: int,
) -> _HorizonReturn:
    """The sum of the returns of the first `horizon` intervals and of the gaps before them."""
    scales = request.scales
    gaps = request.gaps
    errors = prediction.errors
    total = summed_variance(prediction.projection, scales, gaps, horizon, errors.power)
    unit = total.mean * math.exp(prediction.level)
    variance = unit
    jump_grid = LogGrid(0, np.zeros(0))
    if jumps is not None:
        jump_grid = combine_jumps(
            summed_jumps(jumps, scales, horizon, total.mean),
            summed_jumps(jumps, gaps, horizon, total.mean),
        )
        for i in range(horizon):
            variance += prediction.jump_variance * (scales[i] + gaps[i])
    if last_errors is None:
        grid = summed_log_variance(total, errors)
        if jumps is not None:
            grid = add_jumps(grid, jump_grid)
        components = to_components(grid, 0.0)
    if last_errors is not None:
        components = skewed_components(total, prediction.projection, scales, errors, jump_grid)
    return _HorizonReturn(components, unit, variance)
