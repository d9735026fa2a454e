"""Tunes the chain during burn-in, then draws from it with the tuning frozen."""

import math
from collections.abc import Sequence

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.rng import new_rng
from volmon.engine.sv.chain import State, Trace, Tuning, run_sweeps
from volmon.engine.sv.mode import find_mode
from volmon.engine.sv.target import Target, empty_point

_SETTLING_SWEEPS = 10
_FEWEST_LEAPS, _MOST_LEAPS = 2, 8
# The Laplace approximation counts as this many sweeps in the proposal's moments.
_LAPLACE_WEIGHT = 30.0


class Sampler:
    """One chain on one target, whose anchor it moves while tuning."""

    def __init__(self, target: Target, start: Floats, key: int) -> None:
        self._target = target
        self._points = empty_point(target), empty_point(target)
        centre, self._covariance = find_mode(target, self._points[0], start)
        self._weight = _LAPLACE_WEIGHT
        self._tuning = Tuning(centre, self._root(), _MOST_LEAPS)
        noise = np.random.default_rng(key).standard_normal(self._points[0].path[1:].size + 1)
        self._state = State(np.zeros(len(start)), noise, new_rng(key))

    def burn_in(self, stages: Sequence[int]) -> None:
        """Run stages of so many sweeps, tuning after each."""
        self.draw(_SETTLING_SWEEPS)
        self._tuning = self._tuning._replace(leaps=_FEWEST_LEAPS)
        for sweeps in stages:
            trace, acceptance = self._run(sweeps)
            self._move_anchor(trace)
            self._fit_proposal(trace.positions, self._choose_leaps(acceptance))
        self.draw(_SETTLING_SWEEPS)

    def draw(self, sweeps: int) -> Trace:
        return self._run(sweeps)[0]

    def _root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._covariance), np.float64)

    def _run(self, sweeps: int) -> tuple[Trace, float]:
        count = len(self._state.offset)
        trace = Trace(
            np.zeros((sweeps, count)),
            np.zeros((sweeps, count + 1 + self._target.spec.scales)),
            np.zeros_like(self._target.anchor),
        )
        accepted = run_sweeps(self._target, self._tuning, self._state, self._points, trace)
        return trace, accepted / sweeps

    def _move_anchor(self, trace: Trace) -> None:
        """Fit the quadratics over the posterior's spread, which is closer than at its mode."""
        mean, square = trace.moments / len(trace.positions)
        self._target.anchor[:] = mean, np.exp(np.minimum(0.5 * (square - mean**2), 1.0) - mean)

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
