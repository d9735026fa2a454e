"""Corrects forecasts, and learns from each once its outcome is known.

A forecast has R spans. The first is the next interval alone. Later ones are sums of intervals and
gaps, but for the last, which is the gap before the next interval. Each call is for n series, whose
`rows` (n,) in the tables are given.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration import pending, tails
from volmon.engine.calibration.pending import FOLLOWED, PENDING
from volmon.engine.calibration.tails import PROBED, PROBES, SIDES, TAILS, Shifts, TailPace
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable

HOURS_A_WEEK = 168

_LEAST_PRIOR_COUNT = 300.0
_SKEW_PRIOR_DAYS = 20.0
# A model that has its own skew and long memory is corrected slowly beyond the next interval. Long
# horizons have few outcomes, and a quantile learned from those is noisier than the model's.
_QUICK = (_LEAST_PRIOR_COUNT, 3000.0, _LEAST_PRIOR_COUNT)
_STEADY = (_LEAST_PRIOR_COUNT, 8000.0, 3000.0)
_SLOW = (2500.0, 20_000.0, 6000.0)


# The interval that was last forecast. NaN is unknown, or no gap.
SEEN = np.dtype(
    [
        ("log_return", "f8"),
        ("variance", "f8"),
        ("gap_return", "f8"),
        ("alone", "?"),  # Its return does not also span a silence before it.
    ],
    align=True,
)


class Ahead(NamedTuple):
    """The next interval's place in the calendar."""

    slot: int
    hour: int  # of the week
    minute: int  # of the hour, at its start


class Uncorrected(NamedTuple):
    """For L confidences, long and then short."""

    var: Floats  # (n, 2, R, L)
    es: Floats  # (n, 2, R, L)
    # (n, R): the next interval's variance factor, the share of gaps in each later span's variance,
    # and the gap's variance factor.
    scales: Floats
    excess: Floats  # (n,): the multiscale model's slow log variance, over its level


class ScaleCorrection(SeriesTable, ABC):
    """A factor on each span's volatility."""

    trusts_model: bool

    @abstractmethod
    def factors(self, rows: Ints, probed: StructArray, raw: Uncorrected, ahead: Ahead) -> Floats:
        """(n, R), for the forecasts' PROBED (n, R, SIDES)."""

    @abstractmethod
    def keep(self, rows: Ints, places: Ints) -> None:
        """The last forecasts wait for their outcome at these places (n, R - 1), where not -1."""

    @abstractmethod
    def learn(
        self, rows: Ints, waiting: StructArray, gap_probed: StructArray, seen: StructArray
    ) -> None:
        """Learn from an interval (n,) of SEEN, and from what it settled in the calibrator."""

    @abstractmethod
    def rescale(self, row: int, ratio: float) -> None: ...


class Calibrator(SeriesTable):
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
        self.tails = np.zeros((1, horizons + 1), TAILS)
        self.pending = np.zeros((1, horizons, FOLLOWED), PENDING)
        self.gap_probed = np.zeros((1, SIDES), PROBED)  # the last forecast's gap, with its factor
        self.steps = np.zeros(1, np.int64)  # forecasts made
        self._declare("tails", "pending", "gap_probed", "steps", parts=(scale,))

    def correct(self, rows: Ints, raw: Uncorrected, lengths: Ints, ahead: Ahead) -> Floats:
        """Correct `raw.var` and `raw.es` in place, and return the factors (n, R) on volatility.

        The horizons' `lengths` are in intervals.
        """
        probed = np.empty((*raw.scales.shape, SIDES), PROBED)
        if not _probe(raw.var, raw.es, self._probes, probed):
            return self._correct_usable(rows, raw, lengths, ahead)
        factors = self.scale.factors(rows, probed, raw, ahead)
        if not self._corrects_scale:
            factors[:] = 1.0
        places = np.empty((len(rows), len(lengths)), np.int64)
        _follow(self.pending, self.gap_probed, self.steps, rows, lengths, probed, factors, places)
        self.scale.keep(rows, places)
        if self._corrects_tails:
            inherits = self._inherits_skew
            _correct_tails(self.tails, rows, inherits, probed, self.levels, raw.var, raw.es)
        _stretch(raw.var, raw.es, factors, lengths)
        return factors

    def observe(self, rows: Ints, seen: StructArray) -> None:
        """`seen` is (n,) of SEEN."""
        state = self.tails, self.pending, self.gap_probed
        _observe_all(state, rows, self._inherits_skew, self._paces, seen)
        self.scale.learn(rows, self.pending, self.gap_probed, seen)

    def rescale(self, row: int, ratio: float) -> None:
        """From now on the series is this many times as volatile, by construction."""
        self.scale.rescale(row, ratio)
        waiting = self.pending[row]
        for name in "low", "high", "es":
            waiting["probed"][name] *= ratio
        waiting["log_return"] *= ratio
        waiting["variance"] *= ratio**2

    def forget_pending(self, row: int) -> None:
        """The intervals that were forecast are not those that came."""
        self.pending[row]["left"] = 0
        self.gap_probed[row] = 0

    def _correct_usable(self, rows: Ints, raw: Uncorrected, lengths: Ints, ahead: Ahead) -> Floats:
        """A forecast of no risk, as a flat book has, is left as it is."""
        factors = np.ones(raw.scales.shape)
        var = raw.var[:, 0, 0, self._probes[0]]
        if (usable := (var > 0) & (var < math.inf)).any():
            part = Uncorrected._make(field[usable] for field in raw)
            factors[usable] = self.correct(rows[usable], part, lengths, ahead)
            raw.var[usable] = part.var
            raw.es[usable] = part.es
        return factors


@kernel
def _probe(var: Floats, es: Floats, probes: tuple[int, int], probed: StructArray) -> bool:
    """Fill in `probed` (n, R, SIDES). Returns whether every series has some risk."""
    low, high = probes
    usable = True
    for i in range(len(var)):
        usable &= 0 < var[i, 0, 0, low] < math.inf
        for span in range(var.shape[2]):
            for side in range(SIDES):
                probed[i, span, side].low = var[i, side, span, low]
                probed[i, span, side].high = var[i, side, span, high]
                probed[i, span, side].es = es[i, side, span, high]
    return usable


@kernel
def _follow(
    waiting: StructArray,
    gap_probed: StructArray,
    steps: Ints,
    rows: Ints,
    lengths: Ints,
    probed: StructArray,
    factors: Floats,
    places: Ints,
) -> None:
    """Keep the forecasts whose turn it is, and fill in each one's place (n, R - 1), or -1."""
    for i, row in enumerate(rows):
        steps[row] += 1
        for span, length in enumerate(lengths):
            places[i, span] = -1
            if steps[row] % pending.stride(length) == 0:
                kept = waiting[row, span]
                places[i, span] = pending.follow(kept, length, probed[i, span], factors[i, span])
        for side in range(SIDES):
            gap_probed[row, side].low = probed[i, -1, side].low * factors[i, -1]
            gap_probed[row, side].high = probed[i, -1, side].high * factors[i, -1]
            gap_probed[row, side].es = probed[i, -1, side].es * factors[i, -1]


@kernel
def _inherited_skew(learned: StructArray, span: int, inherits: bool) -> Shifts:
    """A sum may start from the skew of the shorter horizons, which have far more outcomes."""
    low = 0.0
    high = 0.0
    for shorter in range(span if inherits and span < len(learned) - 1 else 0):
        low += learned[shorter].skew[0]
        high += learned[shorter].skew[1]
    return Shifts(low, high)


@kernel
def _correct_tails(
    learned: StructArray,
    rows: Ints,
    inherits: bool,
    probed: StructArray,
    levels: Floats,
    var: Floats,
    es: Floats,
) -> None:
    for i, row in enumerate(rows):
        for span in range(learned.shape[1]):
            own = learned[row, span]
            inherited = _inherited_skew(learned[row], span, inherits)
            for side in range(SIDES):
                shifts = tails.shifts_of(own, side, inherited)
                losses = var[i, side, span], es[i, side, span]
                tails.correct(shifts, own.depth, probed[i, span, side], levels, *losses)


@kernel
def _stretch(var: Floats, es: Floats, factors: Floats, lengths: Ints) -> None:
    """Apply the factors. A horizon that holds the one before it has losses no smaller."""
    for losses in var, es:
        for i in range(len(factors)):
            for span in range(factors.shape[1]):
                holds = 0 < span < len(lengths) and lengths[span] >= lengths[span - 1]
                for side in range(SIDES):
                    for level in range(losses.shape[3]):
                        loss = losses[i, side, span, level] * factors[i, span]
                        least = losses[i, side, span - 1, level] if holds else loss
                        losses[i, side, span, level] = max(loss, least)


@kernel
def _observe_all(
    state: tuple[StructArray, StructArray, StructArray],
    rows: Ints,
    inherits: bool,
    paces: Floats,
    seen: StructArray,
) -> None:
    learned, waiting, gap_probed = state
    for i, row in enumerate(rows):
        _observe(learned[row], waiting[row], gap_probed[row], inherits, paces, seen[i])


@kernel
def _observe(
    learned: StructArray,
    waiting: StructArray,
    gap_probed: StructArray,
    inherits: bool,
    paces: Floats,
    seen: StructRow,
) -> None:
    stale = math.isnan(seen.log_return)
    log_return = 0.0 if stale else seen.log_return
    variance = log_return**2 if stale or math.isnan(seen.variance) else seen.variance
    gap = 0.0 if math.isnan(seen.gap_return) else seen.gap_return
    if not math.isnan(seen.gap_return):
        probed = gap_probed[tails.losing_side(gap)]
        tails.learn(learned[-1], Shifts(0.0, 0.0), gap, probed, 1.0, _pace(paces[-1]))
    is_blurred = stale or not seen.alone
    for span in range(len(waiting)):
        own_gap = gap if span else 0.0
        for kept in waiting[span]:
            pending.advance(kept, log_return + own_gap, variance + own_gap**2, is_blurred)
            if kept.settled:
                unscaled = kept.log_return / kept.factor
                probed = kept.probed[tails.losing_side(unscaled)]
                inherited = _inherited_skew(learned, span, inherits)
                overlap = pending.overlap(kept)
                tails.learn(learned[span], inherited, unscaled, probed, overlap, _pace(paces[span]))


@kernel
def _pace(counts: Floats) -> TailPace:
    return TailPace(counts[0], counts[1], counts[2])
