"""The live particle filter for the family in `engine.sv.model`.

Each step moves the particles by a proposal that sees the measures, weighs and resamples them.
Parameters carried through resampling would dwindle to one draw within a few hundred steps. So
only states are resampled, and each takes one of the posterior draws at random for its next step.
The filter is thus exact for a model whose parameters are drawn afresh every interval; learning
them is left to the refits. The slowest state includes mu, so a change of draw leaves h alone.
"""

import math
from typing import Self

import numpy as np

from volmon.engine.arrays import Floats, Floats32
from volmon.engine.filters import parameters
from volmon.engine.filters.errors import student_errors
from volmon.engine.filters.evidence import gather
from volmon.engine.filters.guided import propagate, see_measures, see_return
from volmon.engine.filters.parameters import DRAWS, NU
from volmon.engine.filters.resampling import exponentiate, resample
from volmon.engine.filters.rescue import redraw
from volmon.engine.filters.summary import variance_band
from volmon.engine.jit import kernel
from volmon.engine.rng import new_rng
from volmon.engine.sv.model import Draws, Spec

_MIN_EFFECTIVE_SHARE = 0.05
_MIN_LOG_WEIGHT = -40.0  # Further out, clamped single-precision weights can look falsely even.
_NO_MEASURES = np.empty(0)


class ParticleFilter:
    """`ParticleFilter(f.level, f.table, f.states)` continues exactly as `f` would."""

    __slots__ = ("_measures", "errors", "level", "states", "table")

    def __init__(self, level: float, table: Floats, states: Floats | Floats32) -> None:
        self.level = float(level)  # h = level + the sum of a particle's states
        self.table = np.array(table, np.float64, order="C")  # (parameters, DRAWS)
        self.states = np.array(states, np.float32, order="C")  # (K, N), equally weighted
        self.errors = student_errors(self.table[NU])
        self._measures = parameters.count_measures(self.table, len(self.states))

    @classmethod
    def start(cls, spec: Spec, draws: Draws, particles: int, key: int) -> Self:
        """Begin at the draws' states. `particles` is rounded up to a multiple of 64."""
        parameters.check(spec, draws)
        if particles < 1:
            raise ValueError(f"The filter needs at least one particle, not {particles}.")
        states = draws.state.T.astype(np.float64)
        states[0] += draws.mu
        level = float(states.sum(axis=0).mean())
        states[0] -= level
        count, available = -(-particles // DRAWS) * DRAWS, len(draws.mu)
        chosen = (np.arange(count) * available + key % available) // count
        return cls(level, parameters.tabulate(spec, draws, level), states[:, chosen])

    def step(
        self, log_return: float, log_measures: Floats, measure_variances: Floats, key: int
    ) -> float:
        """Advance one interval, and return the log predictive density of its data.

        The density is that of the return and the log measures. A value that is not finite is
        missing, and is left out of both the update and the density.
        """
        if not len(log_measures) == len(measure_variances) == self._measures:
            raise ValueError(f"This model takes {self._measures} measures and as many variances.")
        return _step(
            self.states,
            self.table,
            self.level,
            float(log_return),
            np.ascontiguousarray(log_measures, np.float64),
            np.ascontiguousarray(measure_variances, np.float64),
            key,
        )

    def skip(self, steps: int, key: int) -> None:
        """Advance many intervals without data, at the cost of one."""
        if steps < 0:
            raise ValueError(f"The filter cannot go back: asked to skip {steps} intervals.")
        if steps:
            table = parameters.over_steps(self.table, len(self.states), steps)
            _step(self.states, table, self.level, math.nan, _NO_MEASURES, _NO_MEASURES, key)

    def variance(self) -> tuple[float, float, float]:
        """The mean of exp(h) now, and its 2.5% and 97.5% quantiles."""
        return variance_band(self.states, self.level)


@kernel
def _step(
    states: Floats32,
    table: Floats,
    level: float,
    log_return: float,
    log_measures: Floats,
    measure_variances: Floats,
    key: int,
) -> float:
    scales, count = states.shape
    rng = new_rng(key)
    has_return = math.isfinite(log_return)
    log_square = 2.0 * math.log(abs(log_return)) - level if has_return else math.nan
    evidence = gather(table, scales, log_square, log_measures, measure_variances)

    moved, work = np.zeros((scales, count), np.float32), np.zeros((4, count), np.float32)
    h, shocks, weights = work[0], work[1], work[2]
    propagate(states, table, rng, moved, h, shocks)
    see_measures(moved, h, shocks, table, evidence, weights)
    if has_return:
        see_return(h, table, log_square, weights)
    top, total, effective = exponentiate(weights)

    if not (effective > _MIN_EFFECTIVE_SHARE * count and top > _MIN_LOG_WEIGHT):
        h = work[3]
        propagate(states, table, rng, moved, h, shocks)
        top = redraw(moved, h, table, evidence, rng, weights)
        total = exponentiate(weights)[1]
    resample(moved, weights, total, rng, states)
    return top + math.log(total / count) - (0.5 * level if has_return else 0.0)
