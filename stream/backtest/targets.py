"""Each forecast's outcome, and the forecasts that are scored."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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


class _Rows(NamedTuple):
    """What is known of each of the T intervals. Every array is (T,)."""

    returns: Floats  # NaN where a return spans more than its interval
    realized: Floats  # variance, or else the squared return
    scale: Floats  # of variance, by time of day and length
    known_scale: Floats  # that of the same slot on the day before
    gap_scale: Floats  # a gap's variance so far, in average intervals
    shares: Floats  # of a full interval's length
    a_year: Floats  # intervals
    ends_day: NDArray[np.bool_]


def make_sample(trace: ForecastTrace, schedule: Schedule, warm_up_days: int) -> ScoredSample:
    intervals = [schedule.interval_ending(ns) for ns in (trace.ends_s * SECOND_NS).tolist()]
    slots = np.array([each.slot for each in intervals])
    shares = np.array([each.share for each in intervals])
    count = len(intervals)
    a_day = max(round(schedule.intervals_a_day(intervals[0].day)), 1)
    scale = trace.time_of_day**2 * shares
    returns = single_interval_returns(trace)
    realized = np.where(np.isnan(trace.realized), returns**2, trace.realized + 0 * returns)
    first = min(max(warm_up_days * a_day, _FEWEST_WARM_UP * (warm_up_days > 0)), count // 3)
    every = max(_REFIT_DAYS * a_day, count // _MOST_REFITS, 20)
    past = Past(returns / np.sqrt(scale), realized / scale, first, every, schedule.slot_count == 1)
    rows = _Rows(
        returns=returns,
        realized=realized,
        scale=scale,
        known_scale=pd.Series(scale).groupby(slots).shift().fillna(1.0).to_numpy(),
        gap_scale=_gap_scale(trace.gaps, past.returns, a_day),
        shares=shares,
        a_year=np.array([schedule.intervals_a_year(each.day) for each in intervals]),
        ends_day=np.array([each.ends_day for each in intervals]),
    )
    horizons = [
        _scored_horizon(trace, rows, place, name, first)
        for place, name in enumerate(schedule.horizon_names)
    ]
    return ScoredSample(past, horizons, slots * 1440 // schedule.slot_count)


def single_interval_returns(trace: ForecastTrace) -> Floats:
    """The returns, but NaN for one that ends a silence, since it spans more than its interval."""
    after_silence = np.isnan(np.append(0.0, trace.returns[:-1])) & np.isnan(trace.gaps)
    return np.where(after_silence, np.nan, trace.returns)


def _scored_horizon(
    trace: ForecastTrace, rows: _Rows, place: int, name: str, first: int
) -> ScoredHorizon:
    """The outcomes of the forecasts at the horizon `place`, to be scored from row `first`."""
    numbers = np.arange(len(trace.ends_s))
    last = np.minimum(np.searchsorted(trace.ends_s, trace.target_ends_s[place]), numbers[-1])
    whole = (trace.ends_s[last] == trace.target_ends_s[place]) & (last > numbers)
    if place == 0:
        whole &= last == numbers + 1  # An unscheduled session may have come between.
        outcomes = rows.returns[last]
        variances = rows.realized[last]
        exposure = rows.scale[last]
    else:
        whole &= np.isfinite(trace.returns) & np.isfinite(trace.returns[last])
        outcomes = _sums(trace.returns, last) + _sums(trace.gaps, last)
        variances = _sums(rows.realized, last) + _sums(trace.gaps**2, last)
        gap_count = _sums(np.isfinite(trace.gaps), last)
        exposure = _sums(rows.known_scale, last) + rows.gap_scale * gap_count
    outcomes = np.where(whole, outcomes, np.nan)
    ours = trace.forecasts[place]
    ours = ours._replace(variance=ours.variance * _sums(rows.shares, last) / rows.a_year)
    usable = np.isfinite(outcomes) & (numbers >= first) & (rows.ends_day | (not name.endswith("d")))
    scored = _without_overlap(np.flatnonzero(usable), last)
    return ScoredHorizon(name, RivalTarget(exposure, last, outcomes), variances, ours, scored)


def _sums(values: np.ndarray, last: Ints) -> Floats:
    """For each row, the sum over the rows after it, up to and including its `last`."""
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
