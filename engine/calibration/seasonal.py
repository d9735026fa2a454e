"""The time-of-day scale s_t, and the variance of the gaps between sessions, learned online.

A day's interval volatilities are divided by that day's own level, so that a wild day and a calm
one teach the same shape. Each slot keeps a decaying mean of those ratios. The shape is then built
from coarse to fine, and each level of detail is shrunk by as much as sampling noise explains it:
the pattern is smooth after a few days, yet a slot that holds a daily announcement comes to stand
out.
"""

import math
from enum import IntEnum

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import shared_with_python
from volmon.engine.numerics.table import SeriesTable

_DECAY = 0.5 ** (1 / 40)  # a half-life of 40 trading days
_GAP_DECAY = 0.5 ** (1 / 120)
_PRIOR_GAPS = 5.0
_LARGEST_GAP = 30.0  # of a squared gap to its expected value
_BROKEN_GAP = 400.0  # the same: one this large is a split or a bad price, and teaches nothing
_GAP_INFORMATION = 0.33  # that one gap has on the log of its variance
_SMALLEST_GAP = 1e-3  # of an interval's variance
_LARGEST_RATIO = 4.0  # of a volatility to its expected value: one event is not a pattern
_CAPPING_ROUNDS = 5
_SMALLEST_SCALE = 0.1
_WIDTHS_HOURS = (1.5, 0.4, 0.12, 0.0)
_STANDS_OUT = 3.0  # standard errors
_LEAST_WANDER = 0.02

COLUMNS = ("prior", "variances", "today", "moments", "roughness", "gap_variances", "gap_weights")


class Gap(IntEnum):
    """What lies between an interval and the one before it."""

    NONE = 0
    NIGHT = 1
    LUNCH = 2


class TimeOfDay(SeriesTable):
    """Variance factors for the slots of a 24-hour day, averaging 1 over a full trading day."""

    def __init__(self, slot_count: int) -> None:
        self.is_begun = np.zeros(1, np.bool_)
        self.prior = np.zeros((1, slot_count))
        self.variances = np.zeros((1, slot_count))
        self.today = np.full((1, slot_count), np.nan)  # volatilities, which count at the day's end
        # Decaying sums by slot, of 1, of volatility over its prior, and of the square of that.
        self.moments = np.zeros((1, 3, slot_count))
        self.roughness = np.zeros((1, 2))  # decaying sums: half squared steps between slots, and 1
        self.gap_variances = np.zeros((1, len(Gap)))
        self.gap_weights = np.full((1, len(Gap)), _PRIOR_GAPS)
        self._declare("is_begun", *COLUMNS)

    def begin(self, rows: Ints, day_slots: Ints, opens_daily: bool) -> None:
        """Start from the prior. `day_slots` are the slots of a trading day, in order."""
        self.is_begun[rows] = True
        self.prior[rows] = _prior_shape(self.prior.shape[1], day_slots, opens_daily)
        self.variances[rows] = self.prior[rows] ** 2
        night = (0.35 if opens_daily else 0.1) * len(day_slots)
        self.gap_variances[rows] = 0.0, night, 0.02 * len(day_slots)

    def observe_gap(self, row: int, gap: int, relative_square: float) -> None:
        """Learn from a gap's squared return, over the recent variance of an average interval."""
        usual = self.gap_variances[row, gap]
        if relative_square > _BROKEN_GAP * usual:
            return
        self.gap_weights[row, gap] = self.gap_weights[row, gap] * _GAP_DECAY + 1
        capped = min(relative_square, _LARGEST_GAP * usual)
        self.gap_variances[row, gap] += (capped - usual) / self.gap_weights[row, gap]

    def end_day(self, row: int) -> None:
        seen = np.flatnonzero(np.isfinite(self.today[row]))
        scales = np.sqrt(self.variances[row, seen])
        ratios = self.today[row, seen] / scales
        self.today[row] = np.nan
        if len(seen) < 3 or np.count_nonzero(ratios) < len(seen) / 2:
            return
        for _ in range(_CAPPING_ROUNDS):  # One wild interval raises the mean that it is capped by.
            ratios = np.minimum(ratios, _LARGEST_RATIO * ratios.mean())
        relative = ratios / ratios.mean() * scales / self.prior[row, seen]
        steps = np.diff(ratios / ratios.mean())
        self.roughness[row] = self.roughness[row] * _DECAY + [steps @ steps / 2, len(steps)]
        moments = self.moments[row]
        moments *= _DECAY
        moments[:, seen] += relative ** np.arange(3)[:, None]
        self._estimate(row)

    def _estimate(self, row: int) -> None:
        days, total, squares = self.moments[row]
        seen = days > 0
        within = (squares[seen] * (days[seen] / total[seen].clip(1e-9)) ** 2 - days[seen]).sum()
        repeats = np.maximum(days[seen] - 1, 0).sum()
        white = self.roughness[row, 0] / self.roughness[row, 1]
        # Volatility also wanders within a day, and that noise does not average out over neighbours.
        wander = max(within / repeats - white if repeats > seen.sum() else 0.0, _LEAST_WANDER)
        shape = np.ones(len(days))
        for hours in _WIDTHS_HOURS:
            weights = _bell(hours * len(days) / 24)
            mass = _around(days, weights)[seen]
            excess = _around(total / shape, weights)[seen] / mass - 1
            noise = white * _around(days, weights**2)[seen] / mass**2 + wander / days[seen]
            common = max(float(np.mean(excess**2 - noise)), 0.0)
            # A slot that has been seen once can't stand out, since one event is not a pattern.
            standing_out = np.where(days[seen] > 1, excess**2 - _STANDS_OUT**2 * noise, 0.0)
            signal = np.maximum(common, standing_out)
            shape[seen] *= np.maximum(1 + excess * signal / (signal + noise), _SMALLEST_SCALE)
        variances = np.maximum(shape * self.prior[row], _SMALLEST_SCALE) ** 2
        self.variances[row] = variances / np.average(variances[seen], weights=days[seen])


@shared_with_python
def score_gap(gap_variances: Floats, gap_weights: Floats, gap: int, score: float) -> None:
    """Learn from the slope of a gap's log density in its log variance, by Fisher scoring.

    The arrays are one row's. The score of a heavy-tailed model fades for an absurd gap, so one
    can't set the variance.
    """
    gap_weights[gap] = gap_weights[gap] * _GAP_DECAY + 1
    factor = math.exp(score / (_GAP_INFORMATION * gap_weights[gap]))
    gap_variances[gap] = max(gap_variances[gap] * factor, _SMALLEST_GAP)


def _prior_shape(slot_count: int, day_slots: Ints, opens_daily: bool) -> Floats:
    """Volatility by slot: a market that opens daily is busiest then, and busy at the close."""
    variances = np.ones(slot_count)
    if opens_daily:
        hours = (np.arange(len(day_slots)) + 0.5) * 24 / slot_count
        shape = 1 + 4 * np.exp(-hours / 0.2) + 2 * np.exp(-hours) + np.exp(-hours[::-1] / 0.25)
        variances[day_slots] = shape / shape.mean()
    return np.sqrt(variances)


def _bell(width: float) -> Floats:
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    return np.exp(-0.5 * (offsets / max(width, 1e-9)) ** 2)


def _around(values: Floats, weights: Floats) -> Floats:
    """Weighted sums over nearby slots, around the clock."""
    reach = len(weights) // 2
    padded = values.take(np.arange(-reach, len(values) + reach), mode="wrap")
    return np.convolve(padded, weights, mode="valid")
