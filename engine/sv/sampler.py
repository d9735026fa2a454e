"""Tunes the chain during burn-in, then draws from it with the tuning frozen."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.chain import State, Trace, Tuning, empty_trace, run_sweeps
from volmon.engine.sv.mode import find_mode
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.plan import Plan, Sampled, path_slots
from volmon.engine.sv.priors import Priors, first_guess
from volmon.engine.sv.target import Target, empty_point, make_target, noise_size, set_anchor

_SETTLING_SWEEPS = 10
_SWEEPS_A_CALL = 250
_FEWEST_LEAPS = 2
_MOST_LEAPS = 8
# The Laplace approximation counts as this many sweeps in the proposal's moments.
_LAPLACE_WEIGHT = 30.0


def sample(
    spec: Spec, priors: Priors, data: Observations, plan: Plan, progress: Callable[[int], None]
) -> Sampled:
    start = first_guess(spec) if plan.start is None else plan.start
    sampler = Sampler(make_target(spec, priors, data), start, plan.key)
    sampler.burn_in(plan.stages)
    slots = path_slots(plan)
    paths = np.zeros((plan.paths, len(data.returns)))
    values = []
    jumps = np.zeros(len(data.returns))
    centre = np.zeros(len(start))
    for done in range(0, plan.sweeps, _SWEEPS_A_CALL):
        trace = sampler.draw(slots[done : done + _SWEEPS_A_CALL], paths)
        values.append(trace.values)
        jumps += trace.jump_sums / plan.sweeps
        centre += trace.positions.sum(axis=0) / plan.sweeps
        progress(len(trace.values))
    return Sampled(np.concatenate(values), paths, jumps, centre)


class Sampler:
    """One chain on one target, whose anchor it moves while tuning."""

    def __init__(self, target: Target, start: Floats, key: int) -> None:
        self._target = target
        self._points = empty_point(target), empty_point(target)
        centre, self._covariance = find_mode(target, self._points[0], start)
        self._weight = _LAPLACE_WEIGHT
        self._tuning = Tuning(centre, self._root(), _MOST_LEAPS)
        noise = np.random.default_rng(key).standard_normal(noise_size(target))
        self._state = State(np.zeros(len(start)), noise, new_rng(key))

    def burn_in(self, stages: Sequence[int]) -> None:
        """Run stages of so many sweeps, tuning after each."""
        self._run(_SETTLING_SWEEPS)
        self._tuning = self._tuning._replace(leaps=_FEWEST_LEAPS)
        for sweeps in stages:
            trace, acceptance = self._run(sweeps)
            self._move_anchor(trace)
            self._fit_proposal(trace.positions, self._choose_leaps(acceptance))
        self._run(_SETTLING_SWEEPS)

    def draw(self, slots: Ints, paths: Floats) -> Trace:
        """One sweep for each slot: the row of `paths` in which to keep its h, or -1."""
        trace = empty_trace(self._target, slots, paths)
        run_sweeps(self._target, self._tuning, self._state, self._points, trace)
        return trace

    def _root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._covariance), np.float64)

    def _run(self, sweeps: int) -> tuple[Trace, float]:
        trace = empty_trace(self._target, np.full(sweeps, -1), np.zeros((0, 0)))
        accepted = run_sweeps(self._target, self._tuning, self._state, self._points, trace)
        return trace, accepted / sweeps

    def _move_anchor(self, trace: Trace) -> None:
        """Fit the quadratics over the posterior's spread, which is closer than at its mode."""
        mean = trace.h_sums / len(trace.positions)
        square = trace.h_square_sums / len(trace.positions)
        set_anchor(self._target, mean, np.minimum(square - mean**2, 2.0))

    def _choose_leaps(self, acceptance: float) -> int:
        leaps = self._tuning.leaps
        if acceptance < 0.7:
            return min(math.ceil(1.5 * leaps), _MOST_LEAPS)
        return max(leaps - 1, _FEWEST_LEAPS) if acceptance > 0.9 else leaps

    def _fit_proposal(self, positions: Floats, leaps: int) -> None:
        """Blend the stage's moments into the proposal's, and keep the chain where it is."""
        self._weight += len(positions)
        share = len(positions) / self._weight
        centre = self._tuning.centre + share * (positions.mean(axis=0) - self._tuning.centre)
        spread = (positions - centre).T @ (positions - centre) / len(positions)
        self._covariance = (1 - share) * self._covariance + share * spread
        self._tuning = Tuning(centre, self._root(), leaps)
        self._state.offset[:] = np.linalg.solve(self._tuning.root, positions[-1] - centre)
