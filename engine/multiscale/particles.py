"""The steps of the multiscale model's particle filter: a mixture Kalman filter (Chen and Liu 2000).

A particle is a history of mixture components, and carries the Gaussian law of the states given
that history. The slow states are thus never sampled, and can't dwindle to a single value as they
would in a plain particle filter. Each step is fully adapted: particles are resampled by their
exact predictive density, and then draw their components from the exact posterior.

Every step deals the posterior draws of the parameters to the particles afresh. A refit replaces
the draws and leaves the particles alone, so the states carry over from one refit to the next.
"""

import math

import numpy as np

from volmon.engine.multiscale.kalman import (
    PAIRS,
    TERMS,
    NormalStates,
    choose,
    predict,
    set_terms,
    stationary,
    unseen_drive,
    update,
    weigh_pairs,
)
from volmon.engine.multiscale.model import (
    BURSTS,
    INTERVAL,
    LAW,
    adapt,
)
from volmon.engine.multiscale.observation import GOLDEN_RATIO, kind_of, prepare
from volmon.engine.multiscale.summary import summarise
from volmon.engine.multiscale.vectors import (
    PACKED,
    STATES,
    ZERO,
    ZERO_MATRIX,
    apply,
    dot,
    matrix,
    pack,
    plus,
    plus_matrix,
    plus_outer,
    store,
    vector,
)
from volmon.engine.numerics.arrays import Floats, Floats32, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, new_rng, uniform

# The law of x_t+ given a particle's history. The level is counted from the filter's origin.
PARTICLE = np.dtype([("mean", "f4", (STATES,)), ("covariance", "f4", (PACKED,))])

_FIRST_LEVEL_SD = 1.0


@inline_kernel
def _load(particle: StructRow) -> NormalStates:
    return NormalStates(vector(particle.mean), matrix(particle.covariance))


@inline_kernel
def _save(state: NormalStates, particle: StructRow) -> None:
    store(state.mean, particle.mean)
    pack(state.covariance, particle.covariance)


@kernel
def start_particles(particles: StructArray, laws: StructArray) -> None:
    state = stationary(laws, 0.0, _FIRST_LEVEL_SD)
    for i in range(len(particles)):
        _save(state, particles[i])


@fast_kernel
def collapse(particles: StructArray) -> NormalStates:
    """The mean and covariance of the states over all the particles."""
    share = 1.0 / len(particles)
    mean = ZERO
    for i in range(len(particles)):
        mean = plus(mean, share, vector(particles[i].mean))
    covariance = ZERO_MATRIX
    for i in range(len(particles)):
        state = _load(particles[i])
        covariance = plus_matrix(covariance, share, state.covariance)
        covariance = plus_outer(covariance, share, plus(state.mean, -1.0, mean))
    return NormalStates(mean, covariance)


@inline_kernel
def _without_data(state: NormalStates, law: StructRow) -> NormalStates:
    """x_t+ from x_t, when the step was not observed."""
    return NormalStates(state.mean, plus_matrix(state.covariance, 1.0, unseen_drive(law)))


@fast_kernel
def skip_steps(particles: StructArray, laws: StructArray, centre: StructArray, steps: int) -> None:
    own = np.empty(1, LAW)
    adapt(laws, INTERVAL, centre[0], own, 0)
    state = collapse(particles)
    for _ in range(steps):
        state = _without_data(predict(state, own[0]), own[0])
    for i in range(len(particles)):
        _save(state, particles[i])


@kernel
def run_steps(
    particles: StructArray,
    recent: StructRow,
    parameters: tuple[StructArray, StructArray, StructRow],
    origin: float,
    rows: Floats,
    key: int,
    seen: StructArray,
    summary: StructRow,
) -> None:
    """Advance by rows (T, ROW_WIDTH), and fill in each one's OBSERVATION and the last SUMMARY."""
    laws, draws, centre = parameters
    rng = new_rng(key)
    dealt = np.empty(len(particles), LAW)
    central = np.empty(1, LAW)
    for t in range(len(rows)):
        kind = kind_of(rows[t])
        adapt(laws, kind, centre, central, 0)
        _predict_all(particles, laws, kind, draws, rng, dealt)
        predicted = collapse(particles)
        loading = vector(central[0].loading)
        signal = dot(loading, predicted.mean)
        expected = signal + 0.5 * dot(loading, apply(predicted.covariance, loading))
        prepare(rows[t], origin + expected, centre.ratio, recent, seen[t])
        seen[t].y -= origin
        summary.log_density = _observe(particles, dealt, seen[t], rng)
        if t == len(rows) - 1:
            unit = centre.ratio * math.exp(origin)
            summarise(predicted, collapse(particles), central[0], seen[t], unit, summary)


@fast_kernel
def _predict_all(
    particles: StructArray,
    laws: StructArray,
    kind: int,
    draws: StructArray,
    rng: Rng,
    dealt: StructArray,
) -> None:
    """Deal each particle a law, into `dealt` (N,), and move it to x_t."""
    first = int(uniform(rng) * len(draws))
    for i in range(len(particles)):
        adapt(laws, kind, draws[(first + i) % len(draws)], dealt, i)
        _save(predict(_load(particles[i]), dealt[i]), particles[i])


@fast_kernel
def _observe(particles: StructArray, dealt: StructArray, seen: StructRow, rng: Rng) -> float:
    """Move the particles from x_t to x_t+. Returns the log predictive density of y_t."""
    count = len(particles)
    if math.isnan(seen.y):
        for i in range(count):
            _save(_without_data(_load(particles[i]), dealt[i]), particles[i])
        return 0.0
    weights = np.empty((count, PAIRS), np.float32)
    totals, log_units = _weigh(particles, dealt, seen, weights)
    top = log_units.max()
    densities = totals * np.exp(log_units - top)
    parents = _systematic(densities, uniform(rng))
    before = particles.copy()
    # The children's uniform numbers lie on a randomly shifted lattice, which spreads them evenly.
    position = uniform(rng)
    for i in range(count):
        parent = parents[i]
        position = (position + GOLDEN_RATIO) % 1.0
        pair = choose(weights[parent], position * totals[parent])
        _save(update(_load(before[parent]), dealt[parent], seen, pair)[0], particles[i])
    return float(top + math.log(densities.mean()))


@fast_kernel
def _weigh(
    particles: StructArray, dealt: StructArray, seen: StructRow, weights: Floats32
) -> tuple[Floats, Floats]:
    """Weigh each particle's pairs of components. Returns their sums, and the logs of the units."""
    totals = np.empty(len(particles))
    log_units = np.empty(len(particles))
    terms = np.zeros(1, TERMS)
    for i in range(len(particles)):
        law = dealt[i]
        state = _load(particles[i])
        loading = vector(law.loading)
        mean = dot(loading, state.mean) - law.log_mean
        variance = dot(loading, apply(state.covariance, loading))
        for b in range(BURSTS):
            set_terms(
                terms[0], seen, b, law.chances[b], mean + law.means[b], variance + law.variances[b]
            )
        totals[i], log_units[i] = weigh_pairs(terms[0], weights[i])
    return totals, log_units


@kernel
def _systematic(weights: Floats, start: float) -> Ints:
    """The parents of as many children as there are weights, by systematic resampling."""
    count = len(weights)
    parents = np.empty(count, np.int64)
    spacing = weights.sum() / count
    parent = 0
    reached = weights[0]
    for i in range(count):
        while reached < (start + i) * spacing and parent < count - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent
    return parents
