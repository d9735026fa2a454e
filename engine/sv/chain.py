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

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform
from volmon.engine.sv.leverage_jumps import Extras, record_extras
from volmon.engine.sv.priors import parameter_names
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
    offset: Floats  # (P,): u
    noise: Floats  # see `noise_size`
    rng: Rng


class Trace(NamedTuple):
    """What S sweeps saw."""

    positions: Floats  # (S, P)
    values: Floats  # (S, P + 2 + K): the parameters, mu, x_T and, with leverage, e_T
    moments: Floats  # (3, T): sums of h, of h^2 and of the probability of a jump
    slots: Ints  # (S,): the row of `paths` in which to keep each sweep's h, or -1
    paths: Floats


def empty_trace(target: Target, slots: Ints, paths: Floats) -> Trace:
    count = len(parameter_names(target.spec))
    length = target.returns.shape[1]
    values = np.zeros((len(slots), count + 2 + target.spec.scales))
    return Trace(np.zeros((len(slots), count)), values, np.zeros((3, length)), slots, paths)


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
    for i in range(len(offset)):
        position[i] = tuning.centre[i]
        for j in range(len(offset)):
            position[i] += tuning.root[i, j] * offset[j]


@kernel
def _propose_offset(state: State, memory: float, out: Floats) -> float:
    """Returns the log ratio of the proposal densities, backward over forward."""
    shape = 0.5 * (_DEGREES + len(out))
    before = _DEGREES + _square(state.offset)
    if memory == 0.0:
        variance = 0.5 * _DEGREES / gamma(state.rng, 0.5 * _DEGREES)
    else:
        variance = (1.0 - memory**2) * 0.5 * before / gamma(state.rng, shape)
    for i in range(len(out)):
        out[i] = memory * state.offset[i] + math.sqrt(variance) * normal(state.rng)
    return shape * math.log((_DEGREES + _square(out)) / before)


@fast_kernel
def _rotate(noise: Floats, momentum: Floats, angle: float) -> float:
    """Returns the Gaussian part of the energy, which the rotation keeps."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    energy = 0.0
    for i in range(len(noise)):
        z = noise[i]
        p = momentum[i]
        noise[i] = cos * z + sin * p
        momentum[i] = cos * p - sin * z
        energy += z * z + p * p
    return 0.5 * energy


@kernel
def _propose_noise(
    target: Target, point: Point, state: State, leaps: int, work: Floats
) -> tuple[float, float]:
    """Leave a proposal in work[0]. Returns its remainder, and the Gaussian energy lost."""
    noise = work[0]
    momentum = work[1]
    rng = state.rng
    for i in range(len(noise)):
        noise[i] = state.noise[i]
        momentum[i] = normal(rng)
    # An occasional short trajectory gets through where the remainder is steep.
    step = (1.5 if uniform(rng) < 0.8 else 1.5 * uniform(rng)) / leaps
    before = _rotate(noise, momentum, 0.5 * step)
    after = before
    for leap in range(leaps):
        set_noise(target, noise, point, point.extras)
        kick(point, step, momentum, point.extras)
        after = _rotate(noise, momentum, step if leap < leaps - 1 else 0.5 * step)
    return set_noise(target, noise, point, point.extras), before - after


@kernel
def _record(point: Point, trace: Trace, sweep: int) -> None:
    count = len(point.parameters)
    path = point.path
    values = trace.values[sweep]
    moments = trace.moments
    if trace.slots[sweep] >= 0:
        _copy(path[0], trace.paths[trace.slots[sweep]])
    _copy(point.parameters, values)
    values[count] = path[0, -1]
    for k in range(1, len(path)):
        values[count + k] = path[k, -1]
        values[count] -= path[k, -1]
    for t in range(path.shape[1]):
        moments[0, t] += path[0, t]
        moments[1, t] += path[0, t] ** 2


@kernel
def _record_extras(
    target: Target, h: Floats, trace: Trace, rng: Rng, extras: Extras | None
) -> float:
    if extras is None:
        return 0.0
    return record_extras(h, target.returns, trace.moments[2], rng, extras)


@kernel
def run_sweeps(
    target: Target, tuning: Tuning, state: State, points: tuple[Point, Point], trace: Trace
) -> int:
    """Advance `state` and fill `trace`. Returns how many moves of the noise were accepted."""
    current, spare = points
    offset = np.empty(len(state.offset))
    work = np.empty((2, len(state.noise)))
    accepted = 0
    _locate(tuning, state.offset, trace.positions[0])
    evidence = set_parameters(target, trace.positions[0], current, current.extras)
    remainder = set_noise(target, state.noise, current, current.extras)
    for sweep in range(len(trace.positions)):
        position = trace.positions[sweep]
        new_remainder, ratio = _propose_noise(target, current, state, tuning.leaps, work)
        if math.log(uniform(state.rng)) < ratio + new_remainder - remainder:
            _copy(work[0], state.noise)
            remainder = new_remainder
            accepted = accepted + 1
        else:
            set_noise(target, state.noise, current, current.extras)
        for move in range(max(4, len(offset) - 2)):
            ratio = _propose_offset(state, _MEMORIES[move % len(_MEMORIES)], offset)
            _locate(tuning, offset, position)
            new_evidence = set_parameters(target, position, spare, spare.extras)
            if not math.isfinite(new_evidence):
                continue
            new_remainder = set_noise(target, state.noise, spare, spare.extras)
            ratio += new_evidence + new_remainder - evidence - remainder
            if math.log(uniform(state.rng)) < ratio:
                _copy(offset, state.offset)
                current, spare, evidence, remainder = spare, current, new_evidence, new_remainder
        _locate(tuning, state.offset, position)
        _record(current, trace, sweep)
        trace.values[sweep, -1] = _record_extras(
            target, current.path[0], trace, state.rng, current.extras
        )
    return accepted
