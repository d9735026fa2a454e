"""Each forecast's outcome, and the forecasts that are scored."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.backtest.rivals import Past, RivalTarget
from volmon.engine.backtest.scores import Forecasts
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.stream.backtest.trace import ForecastTrace
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import SECOND_NS

_FEWEST_WARM_UP = 250  # intervals
_REFIT_DAYS = 10
_MOST_REFITS = 150
_FIRST_GAP_SHARE = 0.25  # of a day's variance, until gaps have been seen


class ScoredHorizon(NamedTuple):
    name: str
    target: RivalTarget
    realized: Floats
    ours: Forecasts
    scored: Ints  # rows whose forecasts don't overlap, as the tests need


class ScoredSample(NamedTuple):
    past: Past
    horizons: list[ScoredHorizon]
    minutes: Ints  # the local time of day at each interval's start


def make_sample(trace: ForecastTrace, schedule: Schedule, warm_up_days: int) -> ScoredSample:
    ends_ns = (trace.ends_s * SECOND_NS).tolist()
    intervals = [schedule.interval_ending(ns) for ns in ends_ns]
    slots, shares, ends_day = (
        np.array([getattr(each, name) for each in intervals])
        for name in ("slot", "share", "ends_day")
    )
    count = len(slots)
    a_day = max(round(schedule.intervals_a_day(intervals[0].day)), 1)
    scale = trace.time_of_day**2 * shares
    # A return that ends a silence spans more than its interval.
    alone = np.where(
        np.isnan(np.append(0.0, trace.returns[:-1])) & np.isnan(trace.gaps), np.nan, trace.returns
    )
    realized = np.where(np.isnan(trace.realized), alone**2, trace.realized + 0 * alone)
    first = min(max(warm_up_days * a_day, _FEWEST_WARM_UP * (warm_up_days > 0)), count // 3)
    every = max(_REFIT_DAYS * a_day, count // _MOST_REFITS, 20)
    past = Past(alone / np.sqrt(scale), realized / scale, first, every, schedule.slot_count == 1)

    known_scale = pd.Series(scale).groupby(slots).shift().fillna(1.0).to_numpy()
    gap_scale = _gap_scale(trace.gaps, past.returns, a_day)
    a_year = np.array([schedule.intervals_a_year(each.day) for each in intervals])
    rows = np.arange(count)
    horizons = []
    for place, name in enumerate(schedule.horizon_names):
        last = np.minimum(np.searchsorted(trace.ends_s, trace.target_ends_s[place]), count - 1)
        whole = (trace.ends_s[last] == trace.target_ends_s[place]) & (last > rows)
        if place == 0:
            whole &= last == rows + 1  # An unscheduled session may have come between.
            outcomes = alone[last]
            variances = realized[last]
            exposure = scale[last]
        else:
            whole &= np.isfinite(trace.returns) & np.isfinite(trace.returns[last])
            outcomes = _sums(trace.returns, last) + _sums(trace.gaps, last)
            variances = _sums(realized, last) + _sums(trace.gaps**2, last)
            exposure = _sums(known_scale, last) + gap_scale * _sums(np.isfinite(trace.gaps), last)
        outcomes = np.where(whole, outcomes, np.nan)
        ours = trace.forecasts[place]
        ours = ours._replace(variance=ours.variance * _sums(shares, last) / a_year)
        usable = np.isfinite(outcomes) & (rows >= first) & (ends_day | (name != "1d"))
        scored = _without_overlap(np.flatnonzero(usable), last)
        horizons.append(
            ScoredHorizon(name, RivalTarget(exposure, last, outcomes), variances, ours, scored)
        )
    return ScoredSample(past, horizons, slots * 1440 // schedule.slot_count)


def _sums(values: np.ndarray, last: Ints) -> Floats:
    """Over the rows after each, up to its `last`."""
    totals = np.nancumsum(values, dtype=np.float64)
    return np.asarray(totals[last] - totals)


def _gap_scale(gaps: Floats, returns: Floats, a_day: int) -> Floats:
    """A gap's variance so far, in average intervals."""
    level = pd.Series(returns**2).ewm(halflife=3 * a_day, ignore_na=True).mean().shift()
    shares = (gaps**2 / level.where(level > 0)).clip(upper=10 * a_day)
    prior = 5 * _FIRST_GAP_SHARE * a_day
    return np.asarray((shares.fillna(0).cumsum() + prior) / (shares.notna().cumsum() + 5))


def _without_overlap(rows: Ints, last: Ints) -> Ints:
    kept = []
    free = 0
    for row, end in zip(rows.tolist(), last[rows].tolist(), strict=True):
        if row >= free:
            kept.append(row)
            free = end
    return np.array(kept, np.int64)
