"""Corrects one series' forecasts, and keeps each until its outcome is known.

Row 0 of a forecast is the next interval alone. Later rows are sums of intervals and gaps, but for
the last, which is the gap before the next interval.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration import scale, signals, tails
from volmon.engine.calibration.tails import Probed
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import kernel

_PENDING = 4  # Forecasts of a long horizon overlap, so only this many are followed at once.
# A pending forecast is its signals, and these.
_LEFT = -9
_LENGTH = -8
_PROBED = -7
_FACTOR = -4
_RETURN = -3
_VARIANCE = -2
_STALE = -1
# What is kept of the last forecast.
_TOD, _SLOT, _HOUR, _STEPS, _GAP_PROBED = range(5)
# Calm spells end abruptly and wild ones fade, so each longer horizon leans this much more, in logs,
# towards the usual volatility.
_PULL = 0.05


class Ahead(NamedTuple):
    """The next interval."""

    time_of_day: float  # its scale of volatility
    slot: int
    hour: int  # of the week
    minute: int  # of the hour, at its start
    opens: bool


class Corrected(NamedTuple):
    """For R rows and L confidences, long and then short."""

    factors: Floats  # (R,) on volatility
    var: Floats  # (2, R, L)
    es: Floats  # (2, R, L)


class Calibrator:
    def __init__(
        self, confidences: tuple[float, ...], horizons: int, slots: int, scales: bool, tracks: bool
    ) -> None:
        """It always learns. `scales` and `tracks` say which of its corrections are applied."""
        levels = [*confidences, *(probe for probe in tails.PROBES if probe not in confidences)]
        self.levels = np.array(levels)  # at which it must be given forecasts
        self._options = scales, tracks, levels.index(tails.PROBES[0]), levels.index(tails.PROBES[1])
        self.memory = np.zeros(signals.MEMORY_SIZE)
        self.by_slot = np.zeros((slots, 2))
        self.by_hour = np.zeros((signals.HOURS_A_WEEK, 2))
        self.regressions = np.array([scale.new_regression() for _ in range(horizons)])
        self.tails = np.zeros((horizons + 1, tails.SIZE))
        self.pending = np.zeros((horizons, _PENDING, signals.SIZE - _LEFT))
        self.last = np.zeros(_GAP_PROBED + 3)

    def correct(
        self, var: Floats, es: Floats, lengths: Ints, gap_shares: Floats, ahead: Ahead
    ) -> Corrected:
        """A horizon has a length, in intervals, and a share of its variance that is in gaps."""
        result = Corrected(np.ones(len(var)), np.array([var, var]), np.array([es, es]))
        # Plain tuples, as a named one costs microseconds to pass into a kernel.
        _correct(self._state(), self._options, self.levels, lengths, gap_shares, ahead[:], *result)
        return result

    def observe(self, log_return: float, variance: float, gap_return: float, alone: bool) -> None:
        """The interval that was last forecast. NaN is unknown, or no gap.

        It is not `alone` if its return also spans a silence before it.
        """
        _observe(self._state(), log_return, variance, gap_return, alone)

    def rescale(self, ratio: float) -> None:
        """From now on the series is this many times as volatile, by construction."""
        signals.rescale(self.memory, ratio)
        self.pending[:, :, [_PROBED, _PROBED + 1, _PROBED + 2, _RETURN]] *= ratio
        self.pending[:, :, _VARIANCE] *= ratio**2

    def forget_pending(self) -> None:
        """The intervals that were forecast are not those that came."""
        self.pending[:, :, _LEFT] = 0
        self.last[_GAP_PROBED] = 0

    def _state(self) -> tuple[Floats, ...]:
        errors = self.by_slot, self.by_hour
        return self.memory, *errors, self.regressions, self.tails, self.pending, self.last


@kernel
def _probed(values: Floats, at: int) -> Probed:
    return values[at], values[at + 1], values[at + 2]


@kernel
def _spread(probed: Probed) -> float:
    """About a standard deviation, but steady where the tails are too fat to have one."""
    return math.sqrt(probed[0] * probed[1]) / 2.1


@kernel
def _with_inherited_skew(shifts: Floats, row: int) -> Floats:
    """A horizon starts from the skew of the shorter ones, which have far more outcomes."""
    in_use: Floats = shifts[row].copy()
    for shorter in range(row if row < len(shifts) - 1 else 0):
        for i in range(tails.SKEW, tails.SKEW + 2):
            in_use[i] += shifts[shorter, i]
    return in_use


@kernel
def _stride(length: int) -> int:
    return max(-(-length // _PENDING), 1)


@kernel
def _correct(
    state: tuple[Floats, ...],
    options: tuple[bool, bool, int, int],
    levels: Floats,
    lengths: Ints,
    gap_shares: Floats,
    ahead: tuple[float, int, int, int, bool],
    factors: Floats,
    var: Floats,
    es: Floats,
) -> None:
    memory, by_slot, by_hour, regressions, shifts, pending, last = state
    (scales, tracks, low, high) = options
    (tod, slot, hour, minute, opens) = ahead
    level = _spread((var[0, 0, low], var[0, 0, high], 0.0)) / tod
    found = np.zeros(signals.SIZE)
    if not 0 < level < math.inf:
        return
    signals.fill(found, memory, level, opens, minute, by_slot[slot], by_hour[hour])
    last[_STEPS] = last[_STEPS] + 1
    last[_HOUR] = hour
    last[_SLOT] = slot
    last[_TOD] = tod
    for row in range(len(factors)):
        probed = var[0, row, low], var[0, row, high], es[0, row, high]
        if row < len(lengths):
            if row:
                signals.for_sum(found, gap_shares[row])
            if scales:
                factors[row] = math.exp(scale.log_factor(regressions[row], found))
                factors[row] *= math.exp(_PULL * row * signals.calm(memory, level * factors[row]))
            if last[_STEPS] % _stride(lengths[row]) == 0:
                _follow(pending[row], found, lengths[row], probed, factors[row])
        else:
            # One gap a day is too few to learn from, so it takes half of the day's correction.
            factors[row] = math.sqrt(factors[row - 1])
            for i in range(3):
                last[_GAP_PROBED + i] = probed[i] * factors[row]
        in_use = _with_inherited_skew(shifts, row)
        for side in range(2):
            if tracks:
                tails.correct(in_use, 1 - 2 * side, probed, levels, var[side, row], es[side, row])
            _stretch(var[side], row, factors[row])
            _stretch(es[side], row, factors[row])


@kernel
def _stretch(losses: Floats, row: int, factor: float) -> None:
    """Each horizon holds the one before it, so its losses are no smaller."""
    for i in range(losses.shape[1]):
        least = losses[row - 1, i] if 0 < row < len(losses) - 1 else 0.0
        losses[row, i] = max(losses[row, i] * factor, least)


@kernel
def _follow(pending: Floats, found: Floats, length: int, probed: Probed, factor: float) -> None:
    for place in range(len(pending)):
        kept = pending[place]
        if kept[_LEFT] <= 0:
            for i in range(signals.SIZE):
                kept[i] = found[i]
            kept[_PROBED], kept[_PROBED + 1], kept[_PROBED + 2] = probed
            kept[_LEFT] = length
            kept[_LENGTH] = length
            kept[_FACTOR] = factor
            kept[_RETURN] = 0.0
            kept[_VARIANCE] = 0.0
            kept[_STALE] = 0.0
            return


@kernel
def _observe(
    state: tuple[Floats, ...], log_return: float, variance: float, gap_return: float, alone: bool
) -> None:
    memory, by_slot, by_hour, regressions, shifts, pending, last = state
    stale = math.isnan(log_return)
    log_return = 0.0 if stale else log_return
    gap = 0.0 if math.isnan(gap_return) else gap_return
    variance = log_return**2 if stale or math.isnan(variance) else variance
    if not math.isnan(gap_return) and last[_GAP_PROBED] > 0:
        tails.learn(shifts[-1], shifts[-1].copy(), gap, _probed(last, _GAP_PROBED), 1.0, 1.0)
        signals.remember_gap(memory, gap / _spread(_probed(last, _GAP_PROBED)))
    if pending[0, 0, _LEFT] > 0 and alone and not stale:
        realized = math.sqrt(variance)
        forecast = _spread(_probed(pending[0, 0], _PROBED))
        signals.remember(memory, log_return, realized, forecast, last[_TOD])
        error = scale.relative_error(regressions[0], realized / forecast)
        signals.remember_error(by_slot[int(last[_SLOT]) % len(by_slot)], error)
        signals.remember_error(by_hour[int(last[_HOUR]) % len(by_hour)], error)
    for row in range(len(pending)):
        for place in range(_PENDING):
            kept = pending[row, place]
            if kept[_LEFT] > 0:
                kept[_LEFT] -= 1
                kept[_RETURN] += log_return + (gap if row else 0.0)
                kept[_VARIANCE] += variance + (gap**2 if row else 0.0)
                kept[_STALE] += stale or not alone
                if kept[_LEFT] == 0 and kept[_STALE] <= kept[_LENGTH] / 2:
                    _settle(regressions[row], shifts, kept, row, len(by_slot))


@kernel
def _settle(regression: Floats, shifts: Floats, kept: Floats, row: int, slots: int) -> None:
    stride = _stride(int(kept[_LENGTH]))
    probed = _probed(kept, _PROBED)
    overlap = kept[_LENGTH] / stride
    ratio = math.sqrt(kept[_VARIANCE]) / _spread(probed)
    if math.isfinite(ratio):
        scale.learn(regression, kept[: signals.SIZE], ratio, overlap, stride, row > 0)
        in_use = _with_inherited_skew(shifts, row)
        outcome = kept[_RETURN] / kept[_FACTOR]
        tails.learn(shifts[row], in_use, outcome, probed, overlap, 1.0 if row else float(slots))
