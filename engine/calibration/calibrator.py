"""Corrects one series' forecasts, and keeps each until its outcome is known.

Row 0 of a forecast is the next interval alone. Later rows are sums of intervals and gaps, but for
the last, which is the gap before the next interval.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats, Ints
from volmon.engine.calibration import scale, signals, tails
from volmon.engine.jit import kernel

_PENDING = 4  # Forecasts of a long horizon overlap, so only this many are followed at once.
# A pending forecast is its signals, and these.
_LEFT, _LENGTH, _LOW, _HIGH, _FACTOR, _RETURN, _VARIANCE, _STALE = range(-8, 0)
_WIDTH = signals.SIZE + 8
# What is kept of the last forecast.
_TOD, _SLOT, _HOUR, _GAP_LOW, _GAP_HIGH, _STEPS = range(6)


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
    STATE = ("memory", "by_slot", "by_hour", "regressions", "tails", "pending", "last")

    def __init__(self, horizons: int, slot_count: int, scales: bool, tracks: bool) -> None:
        """It always learns. `scales` and `tracks` say which of its corrections are applied."""
        self._applied = scales, tracks
        self.memory = np.zeros(signals.MEMORY_SIZE)
        self.by_slot, self.by_hour = np.zeros((2, slot_count)), np.zeros((2, signals.HOURS_A_WEEK))
        self.regressions = np.array([scale.new_regression() for _ in range(horizons)])
        self.tails = np.zeros((horizons + 1, tails.SIZE))
        self.pending = np.zeros((horizons, _PENDING, _WIDTH))
        self.last = np.zeros(6)

    def correct(
        self,
        var: Floats,
        es: Floats,
        probes: tuple[int, int],
        lengths: Ints,
        gap_shares: Floats,
        ahead: Ahead,
    ) -> Corrected:
        """`probes` are the columns of `tails.PROBES`. A horizon has a length, in intervals, and a
        share of its variance that is in gaps.
        """
        result = Corrected(np.ones(len(var)), np.array([var, var]), np.array([es, es]))
        (tod, slot, hour, minute, opens), given = (
            ahead,
            (*self._applied, *probes, lengths, gap_shares),
        )
        _correct(*self._state(), *given, tod, slot, hour, minute, opens, *result)
        return result

    def observe(self, log_return: float, variance: float, gap_return: float, alone: bool) -> None:
        """The interval that was last forecast. NaN is unknown, or no gap.

        It is not `alone` if its return also spans a silence before it.
        """
        _observe(*self._state(), log_return, variance, gap_return, alone)

    def forget_pending(self) -> None:
        """The intervals that were forecast are not those that came."""
        self.pending[:, :, _LEFT] = self.last[_GAP_LOW] = 0

    def _state(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
        errors = self.by_slot, self.by_hour
        return self.memory, *errors, self.regressions, self.tails, self.pending, self.last


@kernel
def _spread(low: float, high: float) -> float:
    """About a standard deviation, but steady where the tails are too fat to have one."""
    return math.sqrt(low * high) / 2.1


@kernel
def _with_inherited_skew(shifts: Floats, row: int) -> Floats:
    """A horizon starts from the skew of the shorter ones, which have far more outcomes."""
    in_use: Floats = shifts[row].copy()
    for shorter in range(row if row < len(shifts) - 1 else 0):
        in_use[tails.SKEW : tails.SKEW + 2] += shifts[shorter, tails.SKEW : tails.SKEW + 2]
    return in_use


@kernel
def _stride(length: int) -> int:
    return -(-length // _PENDING)


@kernel
def _correct(
    memory: Floats,
    by_slot: Floats,
    by_hour: Floats,
    regressions: Floats,
    shifts: Floats,
    pending: Floats,
    last: Floats,
    scales: bool,
    tracks: bool,
    low: int,
    high: int,
    lengths: Ints,
    gap_shares: Floats,
    tod: float,
    slot: int,
    hour: int,
    minute: int,
    opens: bool,
    factors: Floats,
    var: Floats,
    es: Floats,
) -> None:
    found = np.zeros(signals.SIZE)
    level = _spread(var[0, 0, low], var[0, 0, high]) / tod
    if not 0 < level < math.inf:
        return
    signals.fill(found, memory, level, opens, minute, by_slot[:, slot], by_hour[:, hour])
    last[_TOD], last[_SLOT], last[_HOUR] = tod, slot, hour
    last[_GAP_LOW], last[_GAP_HIGH] = var[0, -1, low], var[0, -1, high]
    last[_STEPS] += 1
    for row in range(len(factors)):
        probed = var[0, row, low], var[0, row, high]
        if row < len(lengths):
            if row:
                found[signals.OF_NEXT_INTERVAL :] = 0.0
                found[signals.OF_NEXT_INTERVAL] = 2 * gap_shares[row]
            factors[row] = math.exp(scale.log_factor(regressions[row], found)) if scales else 1.0
            if last[_STEPS] % _stride(lengths[row]) == 0:
                _follow(pending[row], found, lengths[row], probed[0], probed[1], factors[row])
        in_use = _with_inherited_skew(shifts, row)
        for side in range(2):
            if tracks:
                tails.correct(in_use, 1 - 2 * side, *probed, var[side, row], es[side, row])
            for i in range(var.shape[2]):
                var[side, row, i] *= factors[row]
                es[side, row, i] *= factors[row]
                if 0 < row < len(lengths):  # Each horizon holds the one before it.
                    var[side, row, i] = max(var[side, row, i], var[side, row - 1, i])
                    es[side, row, i] = max(es[side, row, i], es[side, row - 1, i])


@kernel
def _follow(
    pending: Floats, found: Floats, length: int, low: float, high: float, factor: float
) -> None:
    for kept in pending:
        if kept[_LEFT] <= 0:
            kept[: signals.SIZE] = found
            kept[_LEFT] = kept[_LENGTH] = length
            kept[_LOW], kept[_HIGH], kept[_FACTOR] = low, high, factor
            kept[_RETURN:] = 0.0
            return


@kernel
def _observe(
    memory: Floats,
    by_slot: Floats,
    by_hour: Floats,
    regressions: Floats,
    shifts: Floats,
    pending: Floats,
    last: Floats,
    log_return: float,
    variance: float,
    gap_return: float,
    alone: bool,
) -> None:
    stale = math.isnan(log_return)
    log_return, gap = 0.0 if stale else log_return, 0.0 if math.isnan(gap_return) else gap_return
    variance = log_return**2 if stale or math.isnan(variance) else variance
    if not math.isnan(gap_return) and last[_GAP_LOW] > 0:
        tails.learn(shifts[-1], shifts[-1].copy(), gap, last[_GAP_LOW], last[_GAP_HIGH], 1.0, True)
        signals.remember_gap(memory, gap / _spread(last[_GAP_LOW], last[_GAP_HIGH]))
    next_one = pending[0, 0]
    if next_one[_LEFT] > 0 and alone and not stale:
        realized, forecast = math.sqrt(variance), _spread(next_one[_LOW], next_one[_HIGH])
        signals.remember(memory, log_return, realized, forecast, last[_TOD])
        error = scale.relative_error(regressions[0], realized / forecast)
        signals.remember_error(by_slot, int(last[_SLOT]) % by_slot.shape[1], error)
        signals.remember_error(by_hour, int(last[_HOUR]) % by_hour.shape[1], error)
    for row in range(len(pending)):
        for kept in pending[row]:
            if kept[_LEFT] > 0:
                kept[_LEFT] -= 1
                kept[_RETURN] += log_return + (gap if row else 0.0)
                kept[_VARIANCE] += variance + (gap**2 if row else 0.0)
                kept[_STALE] += stale or not alone
                if kept[_LEFT] == 0 and kept[_STALE] <= kept[_LENGTH] / 2:
                    _settle(regressions[row], shifts, kept, row)


@kernel
def _settle(regression: Floats, shifts: Floats, kept: Floats, row: int) -> None:
    stride = _stride(max(int(kept[_LENGTH]), 1))
    overlap = kept[_LENGTH] / stride
    ratio = math.sqrt(kept[_VARIANCE]) / _spread(kept[_LOW], kept[_HIGH])
    if math.isfinite(ratio):
        scale.learn(regression, kept[: signals.SIZE], ratio, overlap, stride)
        in_use, outcome = _with_inherited_skew(shifts, row), kept[_RETURN] / kept[_FACTOR]
        tails.learn(shifts[row], in_use, outcome, kept[_LOW], kept[_HIGH], overlap, row > 0)
