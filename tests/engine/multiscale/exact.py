"""An exact smoother of the multiscale model, which the filter is checked against.

It draws each step's pair of mixture components, with the states integrated out.

Given the states, a jump could never be added or removed, since the path would have to change with
it. So the sampler is that of Gerlach, Carter and Kohn (2000). A backward pass gathers what later
data say about each x_t+, and a forward pass combines that with the Kalman filter.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale.chi_square import PARTS
from volmon.engine.multiscale.kalman import (
    PAIRS,
    TERMS,
    NormalStates,
    choose,
    error_moments,
    predict,
    pushed_by_inputs,
    set_terms,
    stationary,
    update,
    weigh_pairs,
)
from volmon.engine.multiscale.model import BURSTS, JUMP
from volmon.engine.multiscale.vectors import (
    PACKED,
    STATES,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    dot,
    inverse,
    matrix,
    pack,
    plus,
    plus_matrix,
    plus_outer,
    store,
    stretched,
    times,
    vector,
)
from volmon.engine.numerics.arrays import Ints, StructArray, StructRow
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.numerics.rng import Rng, new_rng, uniform

FUTURE = np.dtype([("slope", "f8", (STATES,)), ("precision", "f8", (PACKED,))])


class Information(NamedTuple):
    """A likelihood of the states: exp(slope' x - x' precision x / 2)."""

    slope: Vector
    precision: Matrix


@fast_kernel
def gather_futures(laws: StructArray, seen: StructArray, pairs: Ints, out: StructArray) -> None:
    """Set out[t] to the likelihood of x_t + d w_t from all later steps. Shapes are (T,).

    Every step must have an observation.
    """
    future = Information(ZERO, ZERO_MATRIX)
    for t in range(len(seen) - 1, -1, -1):
        law = laws[seen[t].kind]
        future = _shifted(future, pushed_by_inputs(law, seen[t]))
        store(future.slope, out[t].slope)
        pack(future.precision, out[t].precision)
        future = _before_transition(_with_observation(future, law, seen[t], pairs[t]), law)


@inline_kernel
def _shifted(future: Information, push: Vector) -> Information:
    """The likelihood of x, from that of x + push."""
    return Information(plus(future.slope, -1.0, apply(future.precision, push)), future.precision)


@inline_kernel
def _with_observation(
    future: Information, law: StructRow, seen: StructRow, pair: int
) -> Information:
    """The likelihood of x_t from y_t and later steps, with the burst integrated out."""
    burst = pair // PARTS
    error_mean, error_variance = error_moments(seen, pair - burst * PARTS)
    sharpness = 1.0 / error_variance
    y = seen.y - error_mean + law.log_mean
    loading = vector(law.loading)
    lasting = vector(law.lasting[burst])
    # The joint likelihood of (x_t, w_t) has these blocks besides those of x_t alone.
    along = apply(future.precision, lasting)
    cross = plus(along, sharpness, loading)
    burst_precision = dot(lasting, along) + sharpness + 1.0 / law.variances[burst]
    burst_slope = dot(lasting, future.slope) + sharpness * y
    burst_slope += law.means[burst] / law.variances[burst]
    slope = plus(future.slope, sharpness * y, loading)
    precision = plus_outer(future.precision, sharpness, loading)
    return Information(
        plus(slope, -burst_slope / burst_precision, cross),
        plus_outer(precision, -1.0 / burst_precision, cross),
    )


@inline_kernel
def _without_shock(future: Information, k: int, variance: float) -> Information:
    """Integrate out a shock to state k."""
    row = future.precision[k]
    share = variance / (1.0 + variance * row[k])
    slope = plus(future.slope, -share * future.slope[k], row)
    return Information(slope, plus_outer(future.precision, -share, row))


@inline_kernel
def _before_transition(future: Information, law: StructRow) -> Information:
    """The likelihood of x_(t-1)+, from that of x_t."""
    future = _without_shock(future, 0, law.shocks[0])
    future = _without_shock(future, 1, law.shocks[1])
    future = _without_shock(future, 2, law.shocks[2])
    future = _without_shock(future, 3, law.shocks[3])
    future = _without_shock(future, 4, law.shocks[4])
    phi = vector(law.phi)
    return Information(times(phi, future.slope), stretched(future.precision, phi))


@fast_kernel
def draw_pairs(
    first: NormalStates,
    laws: StructArray,
    seen: StructArray,
    futures: StructArray,
    rng: Rng,
    pairs: Ints,
) -> None:
    """Draw pairs[t] in turn, given the new pairs before it and those in `futures` after it."""
    state = first
    terms = np.zeros(1, TERMS)
    weights = np.empty(PAIRS, np.float32)
    for t in range(len(seen)):
        law = laws[seen[t].kind]
        state = predict(state, law)
        future = Information(vector(futures[t].slope), matrix(futures[t].precision))
        _set_conditional_terms(terms[0], state, future, law, seen[t])
        total, _ = weigh_pairs(terms[0], weights)
        pairs[t] = choose(weights, uniform(rng) * total)
        state = update(state, law, seen[t], pairs[t])[0]


@inline_kernel
def _set_conditional_terms(
    terms: StructRow, state: NormalStates, future: Information, law: StructRow, seen: StructRow
) -> None:
    """The density of y_t and of all later data under each pair, up to a common factor.

    Given the later data and no lasting burst, x_t is N(m, C) with C = (P^-1 + precision)^-1.
    A burst w that lasts by d shifts that mean by -C precision d w. It also multiplies the later
    data's density by exp(pull w - curvature w^2 / 2), which tilts the burst's own normal.
    """
    covariance = inverse(plus_matrix(inverse(state.covariance), 1.0, future.precision))
    gradient = plus(future.slope, -1.0, apply(future.precision, state.mean))
    move = apply(covariance, gradient)
    loading = vector(law.loading)
    with_signal = apply(covariance, loading)
    signal = dot(loading, plus(state.mean, 1.0, move)) - law.log_mean
    signal_variance = dot(loading, with_signal)
    for burst in range(BURSTS):
        chance = law.chances[burst]
        mean = law.means[burst]
        variance = law.variances[burst]
        if burst >= JUMP:
            lasting = vector(law.lasting[burst])
            along = apply(future.precision, lasting)
            curvature = dot(lasting, along) - dot(along, apply(covariance, along))
            pull = dot(lasting, gradient) - dot(along, move)
            kept = 1.0 / (1.0 + variance * curvature)
            tilt = 0.5 * kept * (pull * (2.0 * mean + variance * pull) - curvature * mean**2)
            for part in range(PARTS):
                terms.tilt[burst * PARTS + part] = tilt
            response = 1.0 - dot(with_signal, along)  # of h_t to the burst
            chance *= math.sqrt(kept)
            mean = response * kept * (mean + variance * pull)
            variance *= response**2 * kept
        set_terms(terms, seen, burst, chance, signal + mean, signal_variance + variance)


@fast_kernel
def last_state(
    first: NormalStates, laws: StructArray, seen: StructArray, pairs: Ints
) -> NormalStates:
    state = first
    for t in range(len(seen)):
        law = laws[seen[t].kind]
        state = update(predict(state, law), law, seen[t], pairs[t])[0]
    return state


def smoothed_last_states(laws, seen, level_sd, sweeps):
    """The means (sweeps, 5) and covariances of the last x_t+, given each draw of the components."""
    first = stationary(laws, 0.0, level_sd)
    rng = new_rng(0)
    pairs = np.zeros(len(seen), np.int64)
    futures = np.zeros(len(seen), FUTURE)
    states = []
    for _ in range(sweeps):
        draw_pairs(first, laws, seen, futures, rng, pairs)
        gather_futures(laws, seen, pairs, futures)
        states.append(last_state(first, laws, seen, pairs))
    return np.array([each.mean for each in states]), np.array([each.covariance for each in states])
