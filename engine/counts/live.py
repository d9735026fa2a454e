"""One symbol's tick counts, online: how many to expect, and how surprising each count is.

It is the Poisson model of one series. The log intensity is a drifting level, plus a time-of-day
term, plus noise of the interval's own. Each count updates them at its posterior mode.
"""

import math
from typing import NamedTuple

import numpy as np

_SEASONED = 12  # intervals
_DRIFT = 0.15  # the variance of the level's step, over that of the noise
_LEAST_NOISE = 0.02
_SLOT_VARIANCE = 0.1
_SLOT_DAYS = 20
_MEMORY = 500  # intervals
_DEAD = math.log(1e-4)  # the chance of a silence, below which the feed is taken to be dead
_LARGEST_STEP = 3.0  # standard deviations: one burst is not a pattern


class Pace(NamedTuple):
    expected: float  # the median intensity, before the count was seen; NaN at first
    z: float  # the count's surprise, in standard deviations; 0 for silence
    lull: bool  # no tick came, and that is no surprise


class Activity:
    def __init__(self, slot_count: int) -> None:
        self.slots = np.zeros(
            (2, slot_count), np.float32
        )  # the term, and the days' worth of ticks behind it
        self.level = 0.0
        self.doubt = 0.0
        self.noise = 0.1
        self.count = 0
        self.silence = 0.0  # the log chance of the present run of empty intervals
        # Decaying counts of them, seen and expected. Bars and heartbeats have fewer than Poisson.
        self.empty = 0.0
        self.empty_expected = 0.0

    def see(self, ticks: int, slot: int, share: float) -> Pace:
        """`share` is the interval's length, over the usual."""
        if not self.count:
            self.level = math.log((ticks + 0.5) / share)
            self.doubt = 1.0
            self.count = 1
            return Pace(math.nan, 0.0, False)
        term = self.slots.item(0, slot)
        days = self.slots.item(1, slot)
        doubt = self.doubt + _DRIFT * self.noise
        of_slot = _SLOT_VARIANCE / (1 + days)
        mean = self.level + term + math.log(share)
        variance = doubt + of_slot + self.noise
        log_empty = _update(0, mean, variance)[2]
        rarity = math.log((self.empty + 0.5) / (self.empty_expected + 0.5))
        self.silence = 0.0 if ticks else self.silence + min(log_empty + rarity, log_empty / 2)
        seasoned = self.count >= _SEASONED
        z = 0.0
        if self.silence > _DEAD:  # A dead feed teaches nothing.
            shift, left, log_chance = _update(ticks, mean, variance)
            if ticks and seasoned:
                best = ticks * (math.log(ticks) - 1) + 0.5 * math.log(left / variance)
                z = math.copysign(math.sqrt(2 * max(best - log_chance, 0.0)), shift)
            limit = _LARGEST_STEP * math.sqrt(variance)
            self.count = self.count + 1
            gain = max(-limit, min(shift, limit)) / variance
            self.level += doubt * gain
            self.doubt = doubt - (doubt / variance) ** 2 * (variance - left)
            self.slots[0, slot] = term + of_slot * gain
            self.slots[1, slot] = min(days + 1 - left / variance, _SLOT_DAYS)
            excess = gain * gain * variance + left / variance - 1
            self.noise = max(
                self.noise * (1 + 2 * excess / min(self.count + 5, _MEMORY)), _LEAST_NOISE
            )
            self.empty += (not ticks) - self.empty / _MEMORY
            self.empty_expected += math.exp(log_empty) - self.empty_expected / _MEMORY
        return Pace(math.exp(mean), z, seasoned and not ticks and self.silence > _DEAD)


def _update(ticks: int, mean: float, variance: float) -> tuple[float, float, float]:
    """By Laplace: the log intensity's shift and variance, and log(ticks! times their chance)."""
    # From here the slope is negative, and Newton's steps fall steadily to the mode.
    x = max(mean, math.log(ticks)) if ticks else min(mean, math.log(1 + abs(mean) / variance))
    for _ in range(50):
        rate = math.exp(x)
        step = (ticks - rate - (x - mean) / variance) / (rate + 1 / variance)
        x += step
        if abs(step) < 1e-3:
            break
    rate = math.exp(x)
    shift = x - mean
    log_chance = ticks * x - rate - 0.5 * (shift * shift / variance + math.log1p(variance * rate))
    return shift, variance / (1 + variance * rate), log_chance
