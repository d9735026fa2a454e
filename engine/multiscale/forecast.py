"""VaR and expected shortfall at every horizon, as projections of the one model.

A single return is a mixture of normals over its predicted h, burst by burst. A sum of returns is
normal given its variance V and the returns' effect on that, and `sums.py` gives the law of both.
Outliers are left out: they stand for bad prices as much as for true ones.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.kalman import NormalStates, predict, unseen_drive
from volmon.engine.multiscale.model import INTERVAL, LAW, OUTLIER, STEP_KINDS, adapt
from volmon.engine.multiscale.particles import collapse
from volmon.engine.multiscale.sums import Steps, SumMoments, sum_moments
from volmon.engine.multiscale.vectors import apply, dot, plus_matrix, vector
from volmon.engine.numerics.arrays import Floats, Floats32, Ints, StructArray, StructRow
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.risk.mixture import (
    COMPONENT_ROWS,
    INVERSE_SD,
    MEAN,
    WEIGHT,
    WEIGHTED_SD,
    fill_var_and_es,
)

LONG = 0
SHORT = 1

# Standard normal scores to integrate over. They reach further on the side that makes losses.
_SCORES = np.arange(-5, 11) * 0.6 - 0.3
_MASSES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_LARGEST_SKEW = 1.5
_LARGEST_CORRELATION = 0.9


class Coming(NamedTuple):
    """The next n intervals. A scale is a factor on the model's variance."""

    scales: Floats  # (n,)
    gaps: Floats  # (n,): the scale of the gap before each, or 0
    kinds: Ints  # (n,): the kind of step of that gap
    lengths: Ints  # (H,): the horizons in intervals. The first is the next interval alone.
    next_scale: float  # of the next interval, when it is forecast alone
    noise: float  # the variance that microstructure noise adds to any return


class SidedForecast(NamedTuple):
    """H horizons and then the gap before the next interval, at L confidences.

    VaR and ES are positive log-return losses.
    """

    variance: Floats  # (H + 1,), without the noise
    var: Floats  # (2, H + 1, L): LONG and SHORT
    es: Floats  # (2, H + 1, L)


def forecast(running: MultiscaleFilter, coming: Coming, confidences: Floats) -> SidedForecast:
    rows = len(coming.lengths) + 1
    shape = 2, rows, len(confidences)
    result = SidedForecast(np.zeros(rows), np.zeros(shape), np.zeros(shape))
    model = running.particles, running.laws, running.centre[0], running.origin
    fill_forecast(model, coming, confidences, result)
    return result


@kernel
def fill_forecast(
    model: tuple[StructArray, StructArray, StructRow, float],
    coming: Coming,
    confidences: Floats,
    result: SidedForecast,
) -> None:
    """`model` is a filter's particles, its laws, its central draw and its origin."""
    particles, pooled, centre, origin = model
    laws = np.empty(STEP_KINDS, LAW)
    for kind in range(STEP_KINDS):
        adapt(pooled, kind, centre, laws, kind)
    unit = centre.ratio * math.exp(origin)
    now = collapse(particles)

    state = now
    if coming.gaps[0] > 0.0:
        law = laws[coming.kinds[0]]
        state = predict(state, law)
        variance, components = _single_return(state, law, unit * coming.gaps[0], coming.noise)
        _solve(components, variance, confidences, result, len(coming.lengths))
        state = NormalStates(state.mean, plus_matrix(state.covariance, 1.0, unseen_drive(law)))
    state = predict(state, laws[INTERVAL])
    scale = unit * coming.next_scale
    variance, components = _single_return(state, laws[INTERVAL], scale, coming.noise)
    _solve(components, variance, confidences, result, 0)

    for row in range(1, len(coming.lengths)):
        moments = sum_moments(now, laws, _steps(coming, coming.lengths[row]))
        variance = unit * moments.mean
        components = _sum_of_returns(moments, coming.noise / variance)
        _solve(components, variance, confidences, result, row)


@kernel
def _steps(coming: Coming, length: int) -> Steps:
    """The first `length` intervals, with the gaps before them, in the order of time."""
    kinds = np.empty(2 * length, np.int64)
    scales = np.empty(2 * length)
    count = 0
    for i in range(length):
        if coming.gaps[i] > 0.0:
            kinds[count] = coming.kinds[i]
            scales[count] = coming.gaps[i]
            count += 1
        kinds[count] = INTERVAL
        scales[count] = coming.scales[i]
        count += 1
    return Steps(kinds[:count], scales[:count])


@fast_kernel
def _single_return(
    state: NormalStates, law: StructRow, scale: float, noise: float
) -> tuple[float, Floats32]:
    """One step's variance, and its return as normal components in units of that variance."""
    loading = vector(law.loading)
    spread = dot(loading, apply(state.covariance, loading))
    variance = scale * math.exp(dot(loading, state.mean) + 0.5 * spread)
    components = np.zeros((COMPONENT_ROWS, OUTLIER * len(_SCORES)), np.float32)
    for burst in range(OUTLIER):
        mean = law.means[burst] - law.log_mean - 0.5 * spread
        sd = math.sqrt(spread + law.variances[burst])
        for node in range(len(_SCORES)):
            own = exp32(single(mean + sd * _SCORES[node])) + noise / variance
            weight = law.chances[burst] * _MASSES[node]
            _set_component(components, burst * len(_SCORES) + node, weight, 0.0, own)
    return variance, components


@fast_kernel
def _sum_of_returns(moments: SumMoments, noise: float) -> Floats32:
    """A sum as normal components, in units of its variance.

    log V is a shifted lognormal in a normal score z, with the sd and the skew of `moments`. Given z
    the sum is sqrt(V) (rho z + sqrt(1 - rho^2) e), less its mean, which is what leverage skews.
    """
    bend = max(min(moments.skew, _LARGEST_SKEW) / 3.0, 1e-3)
    bend *= 1.0 - 0.4 * bend**2  # A lognormal's skew is 3 bend + 1.75 bend^3 and more.
    width = moments.sd / math.sqrt(math.expm1(bend**2))
    rho = min(max(moments.correlation, -_LARGEST_CORRELATION), _LARGEST_CORRELATION)
    variances = np.empty(len(_SCORES))
    mean = 0.0
    square = 0.0
    for node in range(len(_SCORES)):
        z = _SCORES[node]
        variances[node] = math.exp(width * math.expm1(bend * z - 0.5 * bend**2))
        mean += _MASSES[node] * math.sqrt(variances[node]) * rho * z
        square += _MASSES[node] * variances[node] * (1.0 + rho**2 * (z * z - 1.0))
    total = square - mean**2
    components = np.zeros((COMPONENT_ROWS, len(_SCORES)), np.float32)
    for node in range(len(_SCORES)):
        shift = (math.sqrt(variances[node]) * rho * _SCORES[node] - mean) / math.sqrt(total)
        own = variances[node] * (1.0 - rho**2) / total + noise
        _set_component(components, node, _MASSES[node], shift, own)
    return components


@fast_kernel
def _set_component(
    components: Floats32, place: int, weight: float, mean: float, variance: float
) -> None:
    components[WEIGHT, place] = weight
    components[INVERSE_SD, place] = 1.0 / math.sqrt(variance)
    components[WEIGHTED_SD, place] = weight * math.sqrt(variance)
    components[MEAN, place] = mean


@kernel
def _solve(
    components: Floats32,
    variance: float,
    confidences: Floats,
    result: SidedForecast,
    row: int,
) -> None:
    """Fill in one row of the result, for both sides."""
    result.variance[row] = variance
    for side in (LONG, SHORT):
        var = result.var[side, row]
        es = result.es[side, row]
        fill_var_and_es(components, confidences, var, es)
        for i in range(len(confidences)):
            var[i] *= math.sqrt(variance)
            es[i] *= math.sqrt(variance)
        for i in range(components.shape[1]):
            components[MEAN, i] = -components[MEAN, i]
