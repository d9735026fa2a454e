"""Symbols' tick counts, online: how many to expect, and how surprising each count is.

It is the Poisson model of one series. The log intensity is a drifting level, plus a time-of-day
term, plus noise of the interval's own. Each count updates them at its posterior mode.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.counts.repeats import REPEATS, learn_repeats, log_chance_of_repeats
from volmon.engine.numerics.arrays import Floats32, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable

_WARM_UP = 12  # intervals before a count is judged
_DRIFT = 0.15  # the variance of the level's step, over that of the noise
_LEAST_NOISE = 0.02
_SLOT_VARIANCE = 0.1
_SLOT_DAYS = 20
_MEMORY = 500  # intervals
_DEAD = math.log(1e-4)  # the chance of a silence, below which the feed is taken to be dead
_LARGEST_STEP = 3.0  # standard deviations: one burst is not a pattern

# A symbol's two lines of `Activity.slots`, which have a number for each time of day.
_TERM = 0  # the time-of-day term of the log intensity
_DAYS = 1  # how many days' worth of ticks the term rests on

ACTIVITY = np.dtype(
    [
        ("level", "f8"),
        ("doubt", "f8"),  # the variance of the level
        ("noise", "f8"),  # the variance of an interval's own noise
        ("count", "i8"),  # the intervals learned from
        ("silence", "f8"),  # the log chance of the present run of intervals without a trade
        # Decaying counts of empty intervals, seen and expected. Feeds of bars or heartbeats have
        # fewer than a Poisson count would.
        ("empty", "f8"),
        ("empty_expected", "f8"),
        ("repeats", REPEATS),
    ]
)
PACE = np.dtype([("expected", "f8"), ("z", "f8"), ("lull", "?")], align=True)  # as `Pace`


class Pace(NamedTuple):
    expected: float  # the median intensity, before the count was seen; NaN at first
    z: float  # the count's surprise, in standard deviations; 0 for silence
    lull: bool  # no trade came, and that is no surprise


class _CountPosterior(NamedTuple):
    """The log intensity given one count, by Laplace's approximation."""

    shift: float  # of its mode, from the prior mean
    variance: float
    log_chance: float  # of the count, times the count's factorial


class _CountPrior(NamedTuple):
    """The log intensity before a count, and two of the parts of its variance."""

    mean: float
    variance: float
    level_variance: float
    slot_variance: float


class Activity(SeriesTable):
    """The running models of symbols' counts."""

    def __init__(self, slot_count: int) -> None:
        self.slots = np.zeros((1, 2, slot_count), np.float32)
        self.models = np.zeros(1, ACTIVITY)
        self.models["noise"] = 0.1
        self._declare("slots", "models")

    def see(self, rows: Ints, ticks: Ints, trades: Ints, slot: int, share: float) -> StructArray:
        """Judge an interval's counts (n,), and learn from them. Returns the PACE of each.

        Ticks that are no `trades` only repeated the price. `share` is the interval's length over
        the usual one.
        """
        paces = np.zeros(len(rows), PACE)
        _see_all(self.models, self.slots, rows, ticks, trades, slot, share, paces)
        return paces

    def would_be_dead(self, row: int, empty: int, slot: int) -> bool:
        """Whether so many more intervals without a tick would be more than a lull."""
        return _would_be_dead(self.models, self.slots, row, empty, slot)


@kernel
def _see_all(
    models: StructArray,
    slots: Floats32,
    rows: Ints,
    ticks: Ints,
    trades: Ints,
    slot: int,
    share: float,
    paces: StructArray,
) -> None:
    for i in range(len(rows)):
        _see(models[rows[i]], slots[rows[i], :, slot], ticks[i], trades[i] > 0, share, paces[i])


@kernel
def _see(
    model: StructRow, slot: Floats32, ticks: int, traded: bool, share: float, pace: StructRow
) -> None:
    """`slot` is (2,), by _TERM and _DAYS."""
    if not model.count:
        model.level = math.log((ticks + 0.5) / share)
        model.doubt = 1.0
        model.count = 1
        pace.expected = math.nan
        return
    prior = _predict(model, slot, share)
    pace.expected = math.exp(prior.mean)
    log_empty = _update(0, prior.mean, prior.variance).log_chance
    model.silence = 0.0 if traded else model.silence + _log_untraded(model, ticks, log_empty)
    if not model.silence > _DEAD:  # A dead feed teaches nothing.
        return
    is_warm = model.count >= _WARM_UP
    posterior = _update(ticks, prior.mean, prior.variance)
    pace.z = _surprise(ticks, prior, posterior) if ticks and is_warm else 0.0
    pace.lull = is_warm and not traded
    _learn(model, slot, prior, posterior)
    if ticks:
        learn_repeats(model.repeats, traded)
    model.empty += (ticks == 0) - model.empty / _MEMORY
    model.empty_expected += math.exp(log_empty) - model.empty_expected / _MEMORY


@kernel
def _would_be_dead(models: StructArray, slots: Floats32, row: int, empty: int, slot: int) -> bool:
    model = models[row]
    if model.count < _WARM_UP:
        return True
    prior = _predict(model, slots[row, :, slot], 1.0)
    log_empty = _update(0, prior.mean, prior.variance).log_chance
    return bool(model.silence + empty * _log_untraded(model, 0, log_empty) <= _DEAD)


@kernel
def _log_untraded(model: StructRow, ticks: int, log_empty: float) -> float:
    """The log chance of one more interval without a trade."""
    if ticks:
        return log_chance_of_repeats(model.repeats)
    rarity = math.log((model.empty + 0.5) / (model.empty_expected + 0.5))
    return min(log_empty + rarity, log_empty / 2)


@kernel
def _predict(model: StructRow, slot: Floats32, share: float) -> _CountPrior:
    level_variance = model.doubt + _DRIFT * model.noise
    slot_variance = _SLOT_VARIANCE / (1.0 + slot[_DAYS])
    mean = model.level + slot[_TERM] + math.log(share)
    variance = level_variance + slot_variance + model.noise
    return _CountPrior(mean, variance, level_variance, slot_variance)


@kernel
def _learn(
    model: StructRow, slot: Floats32, prior: _CountPrior, posterior: _CountPosterior
) -> None:
    """Share the shift between the level and the slot by their variances, a Kalman step."""
    _, variance, level_variance, slot_variance = prior
    limit = _LARGEST_STEP * math.sqrt(variance)
    gain = max(-limit, min(posterior.shift, limit)) / variance
    kept = posterior.variance / variance
    explained = variance - posterior.variance
    model.count += 1
    model.level += level_variance * gain
    model.doubt = level_variance - (level_variance / variance) ** 2 * explained
    slot[_TERM] += slot_variance * gain
    slot[_DAYS] = min(slot[_DAYS] + 1.0 - kept, _SLOT_DAYS)
    excess = gain * gain * variance + kept - 1
    noise = model.noise * (1 + 2 * excess / min(model.count + 5, _MEMORY))
    model.noise = max(noise, _LEAST_NOISE)


@kernel
def _surprise(ticks: int, prior: _CountPrior, posterior: _CountPosterior) -> float:
    """The signed root of the deviance, against a prior centred on the count itself."""
    best = ticks * (math.log(ticks) - 1) + 0.5 * math.log(posterior.variance / prior.variance)
    return math.copysign(math.sqrt(2 * max(best - posterior.log_chance, 0.0)), posterior.shift)


@kernel
def _update(ticks: int, mean: float, variance: float) -> _CountPosterior:
    """Find the mode of x, where x ~ N(mean, variance) and ticks ~ Poisson(exp(x))."""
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
    return _CountPosterior(shift, variance / (1 + variance * rate), log_chance)
