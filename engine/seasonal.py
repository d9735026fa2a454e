"""The time-of-day scale s_t, and the variance of the gaps between sessions, learned online.

A day's interval volatilities are divided by that day's own level, so that a wild day and a calm
one teach the same shape. Each slot keeps a decaying mean of those ratios. Its estimate is shrunk
towards its neighbours by as much as sampling noise explains their difference: the pattern is smooth
after a few days, yet a slot that holds a daily announcement comes to stand out.
"""

from enum import IntEnum

import numpy as np

from volmon.engine.arrays import Floats, Ints

_DECAY = 0.5 ** (1 / 40)  # a half-life of 40 trading days
_PRIOR_DAYS = 1.0
_PRIOR_GAPS = 5.0
_LARGEST_RATIO = 4.0  # of a volatility to its expected value: one event is not a pattern
_SMALLEST_SCALE = 0.1
_NEIGHBOURHOOD_HOURS = 0.25


class Gap(IntEnum):
    """What lies between an interval and the one before it."""

    NONE = 0
    NIGHT = 1
    LUNCH = 2


class TimeOfDay:
    """Variance factors for the slots of a 24-hour day, averaging 1 over a full trading day."""

    def __init__(self, slot_count: int, day_slots: Ints, opens_daily: bool) -> None:
        """`day_slots` are the slots of a trading day, in order."""
        self.prior = _prior_shape(slot_count, day_slots, opens_daily)
        self.variances = self.prior**2
        self.today = np.full(slot_count, np.nan)
        # Decaying sums by slot, of 1, of volatility over its prior, and of the square of that.
        self.moments = np.zeros((3, slot_count))
        night = (0.35 if opens_daily else 0.1) * len(day_slots)
        self.gap_variances = np.array([0.0, night, 0.02 * len(day_slots)])
        self.gap_weights = np.full(len(Gap), _PRIOR_GAPS)

    def observe(self, slot: int, variance: float) -> None:
        """Note an interval's measured variance. It counts once the day has ended."""
        self.today[slot] = variance**0.5

    def observe_gap(self, gap: int, relative_square: float) -> None:
        """Learn from a gap's squared return, in units of one average interval's variance."""
        self.gap_weights[gap] = self.gap_weights[gap] * _DECAY + 1
        usual = self.gap_variances[gap]
        capped = min(relative_square, _LARGEST_RATIO**2 * usual)
        self.gap_variances[gap] += (capped - usual) / self.gap_weights[gap]

    def end_day(self) -> None:
        seen = np.flatnonzero(np.isfinite(self.today))
        scales = np.sqrt(self.variances[seen])
        ratios = self.today[seen] / scales
        self.today[:] = np.nan
        if len(seen) < 3 or np.count_nonzero(ratios) < len(seen) / 2:
            return
        ratios = np.minimum(ratios, _LARGEST_RATIO * ratios.mean())
        relative = ratios / ratios.mean() * scales / self.prior[seen]
        self.moments *= _DECAY
        self.moments[:, seen] += relative ** np.arange(3)[:, None]
        self._estimate()

    def _estimate(self) -> None:
        days, total, squares = self.moments
        seen = days > 0
        local = _neighbourhood(total, _PRIOR_DAYS) / _neighbourhood(days, _PRIOR_DAYS)
        days, total, squares = self.moments[:, seen]
        excess = total / days / local[seen] - 1
        spread = ((squares - total**2 / days) / local[seen] ** 2).sum()
        noise = (spread + 0.25 * len(days)) / (np.maximum(days - 1, 0).sum() + len(days)) / days
        common = max(float(np.mean(excess**2 - noise)), 0.0)
        signal = np.maximum(common, excess**2 - 4 * noise)
        local[seen] *= 1 + excess * signal / (signal + noise)
        variances = np.maximum(local * self.prior, _SMALLEST_SCALE) ** 2
        self.variances = variances / np.average(variances[seen], weights=days)


def _prior_shape(slot_count: int, day_slots: Ints, opens_daily: bool) -> Floats:
    """Volatility by slot: a market that opens each morning is busiest then, and busy at the close."""
    variances = np.ones(slot_count)
    if opens_daily:
        hours = (np.arange(len(day_slots)) + 0.5) * 24 / slot_count
        shape = 1 + 4 * np.exp(-hours / 0.2) + 2 * np.exp(-hours) + np.exp(-hours[::-1] / 0.25)
        variances[day_slots] = shape / shape.mean()
    return np.sqrt(variances)


def _neighbourhood(values: Floats, prior: float) -> Floats:
    """A Gaussian-weighted sum over nearby slots, around the clock, plus the prior's share."""
    width = max(_NEIGHBOURHOOD_HOURS * len(values) / 24, 0.5)
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    padded = np.pad(values, offsets[-1], mode="wrap")
    weights = np.exp(-0.5 * (offsets / width) ** 2)
    return np.convolve(padded, weights, mode="valid") + prior * min(weights.sum(), 8.0)
