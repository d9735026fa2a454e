"""The Markov chain on the parameters and the smoother's noise. Every move is exact.

The parameters move with the noise held, so the whole path moves with them. Their proposals leave
a Student-t law invariant: most are independent draws from it, and the rest stay near the current
point, which gets the chain out of corners that the law covers badly.

The noise moves by Hamiltonian dynamics whose Gaussian part is solved exactly, as a rotation
(Shahbaba, Lan, Johnson and Neal 2014).
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.inference.hamiltonian import leapfrog, rotate
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform
from volmon.engine.sv.leverage_jumps import Extras, draw_last_error
from volmon.engine.sv.priors import parameter_names
from volmon.engine.sv.series import ReturnSeries
from volmon.engine.sv.target import Point, Target, kick, set_noise, set_parameters

_DEGREES = 10.0
# For each parameter move of a sweep, the correlation of the proposal with the current point.
# More parameters get more moves, since the law then covers the posterior less well.
_MEMORIES = (0.0, 0.75, 0.0, 0.5, 0.9, 0.5, 0.9, 0.75)


class Tuning(NamedTuple):
    """Proposed coordinates are centre + root u, with u a standard Student-t vector."""

    centre: Floats  # (P,)
    root: Floats  # (P, P)
    leaps: int  # of the noise's trajectory


class State(NamedTuple):
    """Where the chain is. Sweeps change it in place."""

    offset: Floats  # (P,): u
    noise: Floats  # see `noise_size`
    rng: Rng


class Trace(NamedTuple):
    """What S sweeps saw."""

    positions: Floats  # (S, P)
    values: Floats  # (S, P + 2 + K): the parameters, mu, x_T and, with leverage, e_T
    h_sums: Floats  # (T,): over the sweeps
    h_square_sums: Floats  # (T,)
    jump_sums: Floats  # (T,): of the probability of a jump
    slots: Ints  # (S,): the row of `paths` in which to keep each sweep's h, or -1
    paths: Floats  # (kept, T)


class _Trajectory(NamedTuple):
    """The Hamiltonian system of the noise z. Its energy is (z'z + p'p) / 2 less the remainder."""

    target: Target
    point: Point
    noise: Floats  # z
    momentum: Floats  # p


def empty_trace(target: Target, slots: Ints, paths: Floats) -> Trace:
    count = len(parameter_names(target.spec))
    return Trace(
        positions=np.zeros((len(slots), count)),
        values=np.zeros((len(slots), count + 2 + target.spec.scales)),
        h_sums=np.zeros(target.length),
        h_square_sums=np.zeros(target.length),
        jump_sums=np.zeros(target.length),
        slots=slots,
        paths=paths,
    )


@kernel
def run_sweeps(
    target: Target, tuning: Tuning, state: State, points: tuple[Point, Point], trace: Trace
) -> int:
    """Advance `state` and fill `trace`. Returns how many moves of the noise were accepted.

    A sweep is one move of the noise and several of the parameters. One of the `points` follows the
    chain, and the other takes the proposed parameters.
    """
    current, spare = points
    rng = state.rng
    offset = np.empty(len(state.offset))
    noise = np.empty(len(state.noise))
    momentum = np.empty(len(state.noise))
    accepted = 0
    _locate(tuning, state.offset, trace.positions[0])
    evidence = set_parameters(target, trace.positions[0], current, current.extras)
    remainder = set_noise(target, state.noise, current, current.extras)
    for sweep in range(len(trace.positions)):
        step = _start_trajectory(state, noise, momentum) / tuning.leaps
        trajectory = _Trajectory(target, current, noise, momentum)
        energy_rise = leapfrog(rotate, _kick, trajectory, step, tuning.leaps)
        new_remainder = set_noise(target, noise, current, current.extras)
        if math.log(uniform(rng)) < new_remainder - energy_rise - remainder:
            _copy(noise, state.noise)
            remainder = new_remainder
            accepted += 1
        else:
            set_noise(target, state.noise, current, current.extras)

        position = trace.positions[sweep]
        for move in range(max(4, len(offset) - 2)):
            log_ratio = _propose_offset(state, _MEMORIES[move % len(_MEMORIES)], offset)
            _locate(tuning, offset, position)
            new_evidence = set_parameters(target, position, spare, spare.extras)
            if not math.isfinite(new_evidence):
                continue
            new_remainder = set_noise(target, state.noise, spare, spare.extras)
            log_ratio += new_evidence + new_remainder - evidence - remainder
            if math.log(uniform(rng)) < log_ratio:
                _copy(offset, state.offset)
                current, spare = spare, current
                evidence = new_evidence
                remainder = new_remainder

        _locate(tuning, state.offset, position)
        _record(current.parameters, current.h, current.states, trace, sweep)
        _record_extras(rng, target.returns, current.h, trace, sweep, current.extras)
    return accepted


@kernel
def _square(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@kernel
def _copy(source: Floats, out: Floats) -> None:
    for i in range(len(source)):
        out[i] = source[i]


@kernel
def _locate(tuning: Tuning, offset: Floats, position: Floats) -> None:
    """position = centre + root offset."""
    for i in range(len(offset)):
        position[i] = tuning.centre[i]
        for j in range(len(offset)):
            position[i] += tuning.root[i, j] * offset[j]


@kernel
def _propose_offset(state: State, memory: float, out: Floats) -> float:
    """Propose u' = memory u + a scale mixture of normals, which keeps the Student-t law.

    Leaves u' in `out` (P,). Returns the log ratio of the proposal densities, backward over forward.
    """
    shape = 0.5 * (_DEGREES + len(out))
    before = _DEGREES + _square(state.offset)
    if memory == 0.0:
        variance = 0.5 * _DEGREES / gamma(state.rng, 0.5 * _DEGREES)
    else:
        variance = (1.0 - memory**2) * 0.5 * before / gamma(state.rng, shape)
    for i in range(len(out)):
        out[i] = memory * state.offset[i] + math.sqrt(variance) * normal(state.rng)
    return shape * math.log((_DEGREES + _square(out)) / before)


@kernel
def _start_trajectory(state: State, noise: Floats, momentum: Floats) -> float:
    """Start at the chain's noise with a fresh momentum. Returns the time to travel."""
    rng = state.rng
    _copy(state.noise, noise)
    for i in range(len(noise)):
        momentum[i] = normal(rng)
    # An occasional short trajectory gets through where the remainder is steep.
    return 1.5 if uniform(rng) < 0.8 else 1.5 * uniform(rng)


@kernel
def _kick(trajectory: _Trajectory, step: float) -> None:
    """The flow of the remainder: p gains `step` times its gradient at z."""
    target, point, noise, momentum = trajectory
    set_noise(target, noise, point, point.extras)
    kick(point, step, momentum, point.extras)


@kernel
def _record(parameters: Floats, h: Floats, states: Floats, trace: Trace, sweep: int) -> None:
    values = trace.values[sweep]
    _copy(parameters, values)
    mu = h[-1]
    for k in range(len(states)):
        values[len(parameters) + 1 + k] = states[k, -1]
        mu -= states[k, -1]
    values[len(parameters)] = mu
    if trace.slots[sweep] >= 0:
        _copy(h, trace.paths[trace.slots[sweep]])
    sums = trace.h_sums
    square_sums = trace.h_square_sums
    for t in range(len(h)):
        sums[t] += h[t]
        square_sums[t] += h[t] ** 2


@kernel
def _record_extras(
    rng: Rng, returns: ReturnSeries, h: Floats, trace: Trace, sweep: int, extras: Extras | None
) -> None:
    if extras is None:
        return
    sums = trace.jump_sums
    chances = extras.chances
    for t in range(len(sums)):
        sums[t] += chances[t]
    trace.values[sweep, -1] = draw_last_error(rng, returns, h, extras)
