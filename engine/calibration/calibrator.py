"""Corrects one series' forecasts, and learns from each once its outcome is known.

Row 0 of a forecast is the next interval alone. Later rows are sums of intervals and gaps, but for
the last, which is the gap before the next interval.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from volmon.engine.calibration import pending, tails
from volmon.engine.calibration.pending import FOLLOWED, PENDING
from volmon.engine.calibration.tails import PROBED, PROBES, SIDES, TAILS, Shifts, TailPace
from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.engine.numerics.jit import kernel

HOURS_A_WEEK = 168

_LEAST_PRIOR_COUNT = 300.0
_SKEW_PRIOR_DAYS = 20.0
# A model that has its own skew and long memory is corrected slowly beyond the next interval. Long
# horizons have few outcomes, and a quantile learned from those is noisier than the model's.
_QUICK = (_LEAST_PRIOR_COUNT, 3000.0, _LEAST_PRIOR_COUNT)
_STEADY = (_LEAST_PRIOR_COUNT, 8000.0, 3000.0)
_SLOW = (2500.0, 20_000.0, 6000.0)


class Ahead(NamedTuple):
    """The next interval, and the state that it starts from."""

    time_of_day: float  # its scale of volatility
    slot: int
    hour: int  # of the week
    minute: int  # of the hour, at its start
    opens: bool
    excess: float = 0.0  # the multiscale model's slow log variance, over its level


class Corrected(NamedTuple):
    """For R rows and L confidences, long and then short."""

    factors: Floats  # (R,) on volatility
    var: Floats  # (2, R, L)
    es: Floats  # (2, R, L)


class Outcome(NamedTuple):
    """The interval that was last forecast. NaN is unknown, or no gap."""

    log_return: float
    variance: float
    gap_return: float
    alone: bool  # Its return does not also span a silence before it.


class ScaleCorrection(Protocol):
    """A factor on each row's volatility."""

    trusts_model: bool

    def factors(self, probed: StructArray, gap_shares: Floats, ahead: Ahead) -> Floats:
        """(R,), for a forecast's PROBED (R, SIDES) and the gaps' share of each row's variance."""

    def keep(self, places: Ints) -> None:
        """The last forecast waits for its outcome at these places (R - 1,), where not -1."""

    def learn(self, waiting: StructArray, gap_probed: StructArray, outcome: Outcome) -> None:
        """Learn from an interval, and from the PENDING (R - 1, FOLLOWED) that it settled."""

    def rescale(self, ratio: float) -> None: ...


class Calibrator:
    def __init__(
        self,
        confidences: tuple[float, ...],
        horizons: int,
        slots: int,
        scale: ScaleCorrection,
        applies: tuple[bool, bool] = (True, True),
    ) -> None:
        """It always learns. `applies` says whether the scale and the tails are corrected."""
        levels = [*confidences, *(probe for probe in PROBES if probe not in confidences)]
        self.levels = np.array(levels)  # at which it must be given forecasts
        self._probes = levels.index(PROBES[0]), levels.index(PROBES[1])
        self._corrects_scale, self._corrects_tails = applies
        self._inherits_skew = not scale.trusts_model
        self._paces = np.array([_SLOW if scale.trusts_model else _QUICK] * (horizons + 1))
        first = _STEADY if scale.trusts_model else _QUICK
        self._paces[0] = *first[:-1], max(_SKEW_PRIOR_DAYS * slots, first[-1])
        self.scale = scale
        self.tails = np.zeros(horizons + 1, TAILS)
        self.pending = np.zeros((horizons, FOLLOWED), PENDING)
        self.gap_probed = np.zeros(SIDES, PROBED)  # of the last forecast's gap, with its factor
        self.steps = 0  # forecasts made

    def correct(
        self, var: Floats, es: Floats, lengths: Ints, gap_shares: Floats, ahead: Ahead
    ) -> Corrected:
        """Correct `var` and `es` (2, R, L) in place. The horizons' `lengths` are in intervals."""
        probed = _probe(var, es, self._probes)
        if not 0 < var.item(0, 0, self._probes[0]) < math.inf:
            return Corrected(np.ones(len(probed)), var, es)
        factors = self.scale.factors(probed, gap_shares, ahead)
        if not self._corrects_scale:
            factors[:] = 1.0
        self.steps += 1
        self.scale.keep(
            _follow(self.pending, self.gap_probed, self.steps, lengths, probed, factors)
        )
        if self._corrects_tails:
            _correct_tails(self.tails, self._inherits_skew, probed, self.levels, var, es)
        _stretch(var, es, factors, lengths)
        return Corrected(factors, var, es)

    def observe(self, log_return: float, variance: float, gap_return: float, alone: bool) -> None:
        outcome = Outcome(log_return, variance, gap_return, alone)
        # Plain tuples, as a named one costs microseconds to pass into a kernel.
        state = self.tails, self.pending, self.gap_probed
        _observe(state, self._inherits_skew, self._paces, outcome[:])
        self.scale.learn(self.pending, self.gap_probed, outcome)

    def rescale(self, ratio: float) -> None:
        """From now on the series is this many times as volatile, by construction."""
        self.scale.rescale(ratio)
        for name in "low", "high", "es":
            self.pending["probed"][name] *= ratio
        self.pending["log_return"] *= ratio
        self.pending["variance"] *= ratio**2

    def forget_pending(self) -> None:
        """The intervals that were forecast are not those that came."""
        self.pending["left"] = 0
        self.gap_probed[:] = 0


@kernel
def _probe(var: Floats, es: Floats, probes: tuple[int, int]) -> StructArray:
    low, high = probes
    probed = np.empty((var.shape[1], SIDES), PROBED)
    for row in range(var.shape[1]):
        for side in range(SIDES):
            probed[row, side].low = var[side, row, low]
            probed[row, side].high = var[side, row, high]
            probed[row, side].es = es[side, row, high]
    return probed


@kernel
def _follow(
    waiting: StructArray,
    gap_probed: StructArray,
    steps: int,
    lengths: Ints,
    probed: StructArray,
    factors: Floats,
) -> Ints:
    """Keep the forecasts whose turn it is. Returns each horizon's place, or -1."""
    places = np.empty(len(lengths), np.int64)
    for row in range(len(lengths)):
        places[row] = -1
        if steps % pending.stride(lengths[row]) == 0:
            places[row] = pending.follow(waiting[row], lengths[row], probed[row], factors[row])
    for side in range(SIDES):
        gap_probed[side].low = probed[-1, side].low * factors[-1]
        gap_probed[side].high = probed[-1, side].high * factors[-1]
        gap_probed[side].es = probed[-1, side].es * factors[-1]
    return places


@kernel
def _inherited_skew(learned: StructArray, row: int, inherits: bool) -> Shifts:
    """A sum may start from the skew of the shorter horizons, which have far more outcomes."""
    low = 0.0
    high = 0.0
    for shorter in range(row if inherits and row < len(learned) - 1 else 0):
        low += learned[shorter].skew[0]
        high += learned[shorter].skew[1]
    return Shifts(low, high)


@kernel
def _correct_tails(
    learned: StructArray,
    inherits: bool,
    probed: StructArray,
    levels: Floats,
    var: Floats,
    es: Floats,
) -> None:
    for row in range(len(learned)):
        inherited = _inherited_skew(learned, row, inherits)
        for side in range(SIDES):
            shifts = tails.shifts_of(learned[row], side, inherited)
            depth = learned[row].depth
            tails.correct(shifts, depth, probed[row, side], levels, var[side, row], es[side, row])


@kernel
def _stretch(var: Floats, es: Floats, factors: Floats, lengths: Ints) -> None:
    """Apply the factors. A horizon that holds the one before it has losses no smaller."""
    for side in range(SIDES):
        for row in range(len(factors)):
            holds = 0 < row < len(lengths) and lengths[row] >= lengths[row - 1]
            for i in range(var.shape[2]):
                var[side, row, i] *= factors[row]
                es[side, row, i] *= factors[row]
                if holds:
                    var[side, row, i] = max(var[side, row, i], var[side, row - 1, i])
                    es[side, row, i] = max(es[side, row, i], es[side, row - 1, i])


@kernel
def _observe(
    state: tuple[StructArray, StructArray, StructArray],
    inherits: bool,
    paces: Floats,
    outcome: tuple[float, float, float, bool],
) -> None:
    learned, waiting, gap_probed = state
    log_return, variance, gap_return, alone = outcome
    stale = math.isnan(log_return)
    log_return = 0.0 if stale else log_return
    variance = log_return**2 if stale or math.isnan(variance) else variance
    gap = 0.0 if math.isnan(gap_return) else gap_return
    if not math.isnan(gap_return):
        probed = gap_probed[tails.losing_side(gap)]
        tails.learn(learned[-1], Shifts(0.0, 0.0), gap, probed, 1.0, _pace(paces[-1]))
    for row in range(len(waiting)):
        own_gap = gap if row else 0.0
        for kept in waiting[row]:
            pending.advance(kept, log_return + own_gap, variance + own_gap**2, stale or not alone)
            if kept.settled:
                unscaled = kept.log_return / kept.factor
                probed = kept.probed[tails.losing_side(unscaled)]
                inherited = _inherited_skew(learned, row, inherits)
                overlap = pending.overlap(kept)
                tails.learn(learned[row], inherited, unscaled, probed, overlap, _pace(paces[row]))


@kernel
def _pace(counts: Floats) -> TailPace:
    return TailPace(counts[0], counts[1], counts[2])
