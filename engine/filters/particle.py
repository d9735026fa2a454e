"""The live particle filter for the family in `engine.sv.model`.

Each step moves the particles given the measures, weighs them and resamples them.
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
from volmon.engine.filters.evidence import ObservedReturn, gather_evidence
from volmon.engine.filters.latent import add_density_with_jumps, draw_errors, draw_jump_errors
from volmon.engine.filters.outliers import redraw
from volmon.engine.filters.parameters import DRAWS, LAST_ERROR, MU, NU, PERSISTENCE, PHI, PUSH
from volmon.engine.filters.proposal import (
    Proposal,
    add_return_density,
    condition_on_measures,
    propagate,
)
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
    """Equally weighted particles, and the posterior draws that move them.

    `ParticleFilter(f.level, f.table, f.states)` continues exactly as `f` would. The rows of the two
    arrays are named in `engine.filters.parameters`.
    """

    __slots__ = ("errors", "jumps", "level", "spec", "states", "table")

    def __init__(self, level: float, table: Floats, states: Floats | Floats32) -> None:
        self.level = float(level)  # h = level + the sum of a particle's first K states
        self.table = np.array(table, np.float64, order="C")  # (parameters, DRAWS)
        self.states = np.array(states, np.float32, order="C")  # (K, N), or (K + 1, N)
        self.spec = parameters.read_spec(self.table)
        if len(self.states) != self.spec.scales + self.spec.leverage:
            raise ValueError("The filter's table and states belong to different models.")
        self.errors = student_errors(self.table[NU])
        self.jumps = parameters.jump_rows(self.table) if self.spec.jumps else None

    @property
    def last_errors(self) -> Floats32 | None:
        return self.states[LAST_ERROR] if self.spec.leverage else None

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
        if expected:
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
            self._advance_without_data(steps - 1, key)
            gain = self.table[PERSISTENCE] - self.table[PHI]
            self.table[PUSH] = gain * (self.states[0].mean(dtype=float) - self.table[MU])
        else:
            self._advance_without_data(steps, key)

    def variance(self) -> tuple[float, float, float]:
        """The mean of exp(h) now, and its 2.5% and 97.5% quantiles."""
        return variance_band(self.states[: self.spec.scales], self.level)

    def _advance_without_data(self, steps: int, key: int) -> None:
        if steps:
            table = parameters.over_steps(self.table, self.spec.scales, steps)
            self._advance(table, math.nan, _NOTHING, _NOTHING, key)

    def _advance(
        self, table: Floats, log_return: float, log_measures: Floats, variances: Floats, key: int
    ) -> float:
        if len(log_measures):
            log_measures = np.ascontiguousarray(log_measures, np.float64)
            variances = np.ascontiguousarray(variances, np.float64)
        else:
            log_measures = _NOTHING
            variances = _NOTHING
        seen = float(log_return), log_measures, variances
        return _step(self.states, self.last_errors, table, self.jumps, self.level, *seen, key)


# numba drops the branches for an argument that is None, so a model compiles only its own parts.
# That is why `errors` and `jumps` are arguments of their own, and not fields of a tuple.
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
    """Propose, weigh and resample `states` in place. Return the log of the mean weight.

    The log measures and their known variances are (J,).
    """
    rows, count = states.shape
    scales = rows if errors is None else rows - 1
    rng = new_rng(key)
    has_return = math.isfinite(log_return)
    log_square = 2.0 * math.log(abs(log_return)) - level if has_return else math.nan
    observed = ObservedReturn(log_square, log_return)
    evidence = gather_evidence(table, scales, log_square, log_measures, measure_variances)

    offset = 0.0
    for is_outlier in (False, True):
        proposal = propagate(states, errors, table, rng)
        if is_outlier:
            offset = redraw(proposal, table, evidence, jumps, rng)
        else:
            condition_on_measures(proposal, table, evidence)
        _weigh_by_return(proposal, errors, table, jumps, observed, rng)
        top, total, effective = exponentiate(proposal.weights)
        if effective > _MIN_EFFECTIVE_SHARE * count and top > _MIN_LOG_WEIGHT:
            break
    resample(proposal.states, proposal.weights, total, rng, states)
    return offset + top + math.log(total / count) - (0.5 * level if has_return else 0.0)


@kernel
def _weigh_by_return(
    proposal: Proposal,
    errors: Floats32 | None,
    table: Floats,
    jumps: Floats | None,
    observed: ObservedReturn,
    rng: Rng,
) -> None:
    """Add the return's log density, less its normaliser, to the proposal's log weights.

    With leverage, when `errors` is not None, also draw this return's errors into the proposal.
    """
    h = proposal.h
    if errors is not None:
        draw_errors(h, table, observed, rng, proposal.states[LAST_ERROR])
    if math.isnan(observed.log_square):
        return
    if jumps is None:
        add_return_density(h, table, observed.log_square, proposal.weights)
    if jumps is not None:
        jumped = add_density_with_jumps(h, table, jumps, observed.log_square, rng, proposal.weights)
        if errors is not None:
            draw_jump_errors(jumped, jumps, observed, rng, proposal.states[LAST_ERROR])
