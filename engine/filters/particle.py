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

from volmon.engine.filters import parameters
from volmon.engine.filters.errors import student_errors
from volmon.engine.filters.evidence import gather
from volmon.engine.filters.latent import draw_errors, draw_jump_errors, see_return_or_jump
from volmon.engine.filters.outliers import redraw
from volmon.engine.filters.parameters import DRAWS, MU, NU, PERSISTENCE, PHI, PUSH
from volmon.engine.filters.proposal import propagate, see_measures, see_return
from volmon.engine.filters.resampling import exponentiate, resample
from volmon.engine.filters.summary import variance_band
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, new_rng
from volmon.engine.sv.model import Draws, Spec

_MIN_EFFECTIVE_SHARE = 0.05
_MIN_LOG_WEIGHT = -40.0  # Further out, clamped single-precision weights can look falsely even.
_NOTHING = np.empty(0)
_SECOND_STREAM = 0x5DEECE66D1CE4E5


class ParticleFilter:
    """`ParticleFilter(f.level, f.table, f.states)` continues exactly as `f` would."""

    __slots__ = ("errors", "jumps", "level", "spec", "states", "table")

    def __init__(self, level: float, table: Floats, states: Floats | Floats32) -> None:
        self.level = float(level)  # h = level + the sum of a particle's first K states
        self.table = np.array(table, np.float64, order="C")  # (parameters, DRAWS)
        # (K, N), equally weighted. With leverage, a further row holds the last return's error e.
        self.states = np.array(states, np.float32, order="C")
        self.spec = parameters.read_spec(self.table)
        if len(self.states) != self.spec.scales + self.spec.leverage:
            raise ValueError("The filter's table and states belong to different models.")
        self.errors = student_errors(self.table[NU])
        self.jumps = self.table[-2:] if self.spec.jumps else None  # kappa and log delta^2

    @property
    def last_errors(self) -> Floats32 | None:
        return self.states[-1] if self.spec.leverage else None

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
        if spec.leverage:
            states = np.vstack([states, np.asarray(draws.error)])
        count = -(-particles // DRAWS) * DRAWS
        available = len(draws.mu)
        chosen = (np.arange(count) * available + key % available) // count
        return cls(level, parameters.tabulate(spec, draws, level), states[:, chosen])

    def step(
        self,
        log_return: float,
        log_measures: Floats,
        measure_variances: Floats,
        key: int,
        regressors: Floats = _NOTHING,
    ) -> float:
        """Advance one interval, and return the log predictive density of its data.

        The density is that of the return and the log measures. A value that is not finite is
        missing, and is left out of both the update and the density. This interval's regressors
        move the next state; one that is missing counts as its centre.
        """
        measures = self.spec.measures
        expected = self.spec.regressors
        if not len(log_measures) == len(measure_variances) == measures:
            raise ValueError(f"This model takes {measures} measures and as many variances.")
        if len(regressors) != expected:
            raise ValueError(f"This model takes {expected} regressors, not {len(regressors)}.")
        density = self._advance(self.table, log_return, log_measures, measure_variances, key)
        self.take_regressors(regressors)
        return density

    def take_regressors(self, regressors: Floats) -> None:
        """Set the regressors that move the next state."""
        if self.spec.regressors:
            b, centres = parameters.regressor_rows(self.table, self.spec)
            excess = np.asarray(regressors, np.float64)[:, None] - centres
            self.table[PUSH] = (b * np.where(np.isfinite(excess), excess, 0.0)).sum(axis=0)

    def skip(self, steps: int, key: int) -> None:
        """Advance many intervals without data, at the cost of one or two.

        The regressors of those intervals are taken to follow h - mu.
        """
        if steps < 0:
            raise ValueError(f"The filter cannot go back: asked to skip {steps} intervals.")
        if steps and (self.spec.leverage or self.spec.regressors):
            # Only the first step feels the last return and regressors.
            self._advance(self.table, math.nan, _NOTHING, _NOTHING, key ^ _SECOND_STREAM)
            self._pause(steps - 1, key)
            gain = self.table[PERSISTENCE] - self.table[PHI]
            self.table[PUSH] = gain * (self.states[0].mean(dtype=float) - self.table[MU])
        else:
            self._pause(steps, key)

    def variance(self) -> tuple[float, float, float]:
        """The mean of exp(h) now, and its 2.5% and 97.5% quantiles."""
        return variance_band(self.states[: self.spec.scales], self.level)

    def _pause(self, steps: int, key: int) -> None:
        if steps:
            table = parameters.over_steps(self.table, self.spec.scales, steps)
            self._advance(table, math.nan, _NOTHING, _NOTHING, key)

    def _advance(
        self, table: Floats, log_return: float, log_measures: Floats, variances: Floats, key: int
    ) -> float:
        return _step(
            self.states,
            self.last_errors,
            table,
            self.jumps,
            self.level,
            float(log_return),
            np.ascontiguousarray(log_measures, np.float64),
            np.ascontiguousarray(variances, np.float64),
            key,
        )


@kernel
def weigh_return(
    h: Floats32,
    errors: Floats32 | None,
    table: Floats,
    jumps: Floats | None,
    log_square: float,
    sign: float,
    rng: Rng,
    work: Floats32,
) -> None:
    """Add the return's log density, less its normaliser, to the last row of `work`.

    With leverage, that is if there were `errors` before, draw the new ones into the row above.
    """
    log_weights = work[-1]
    if errors is not None:
        draw_errors(h, table, log_square, sign, rng, work[-2])
    if math.isnan(log_square):
        return
    if jumps is None:
        see_return(h, table, log_square, log_weights)
    if jumps is not None:
        found = see_return_or_jump(h, table, jumps, log_square, rng, log_weights)
        if errors is not None:
            draw_jump_errors(found, jumps, log_square, sign, rng, work[-2])


# numba drops the branches for an argument that is None, so a model compiles only its own parts.
@kernel
def _step(
    states: Floats32,
    errors: Floats32 | None,
    table: Floats,
    jumps: Floats | None,
    level: float,
    log_return: float,
    log_measures: Floats,
    measure_variances: Floats,
    key: int,
) -> float:
    rows, count = states.shape
    scales = rows if errors is None else rows - 1
    rng = new_rng(key)
    has_return = math.isfinite(log_return)
    log_square = 2.0 * math.log(abs(log_return)) - level if has_return else math.nan
    evidence = gather(table, scales, log_square, log_measures, measure_variances)

    work = np.zeros((rows + 1, count), np.float32)
    moved = work[:scales]
    weights = work[rows]
    offset = 0.0
    top = 0.0
    total = 0.0
    for attempt in range(2):
        h, shocks = propagate(states, errors, table, rng, moved)
        if attempt == 0:
            see_measures(moved, h, shocks, table, evidence, weights)
        else:
            offset = redraw(moved, h, table, evidence, jumps, rng, weights)
        weigh_return(h, errors, table, jumps, log_square, log_return, rng, work)
        top, total, effective = exponentiate(weights)
        if effective > _MIN_EFFECTIVE_SHARE * count and top > _MIN_LOG_WEIGHT:
            break
    resample(work, weights, total, rng, states)
    return offset + top + math.log(total / count) - (0.5 * level if has_return else 0.0)
