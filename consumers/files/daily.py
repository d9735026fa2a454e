"""Rows a day or more apart whose stamps have a time of day: the trading day of each."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.timestamps import NO_TIME, SECOND_NS, Stamps
from volmon.consumers.files.options import DayRule, Sessions
from volmon.consumers.files.times import DAY_NS
from volmon.consumers.files.zones import to_local

_HOUR_NS = 3600 * SECOND_NS
_FEWEST_STEPS = 3
_FEWEST_UNEVEN = 20
_DAYS_COMPARED = 60
_EPOCH = date(1970, 1, 1)


def find_day_rule(
    stamps: Stamps, steps: NDArray[np.int64], zone: ZoneInfo, calendar: Sessions | None
) -> DayRule | None:
    """None unless the `steps` from each symbol's stamp to its next are whole days.

    It is also None for a market that never shuts, whose days may begin at any hour.
    """
    lengths = np.abs(steps[steps != 0])
    if len(lengths) < max(_FEWEST_STEPS, len(steps) / 2):
        return None
    # Clocks change, and a half day closes early.
    are_whole = np.abs((lengths + DAY_NS // 2) % DAY_NS - DAY_NS // 2) <= _HOUR_NS
    # A thin stock's row may have the time of its last trade.
    is_one_a_day = lengths.min() > 16 * _HOUR_NS and np.median(lengths) < 1.5 * DAY_NS
    are_last_trades = len(lengths) >= _FEWEST_UNEVEN and is_one_a_day
    if (lengths < 12 * _HOUR_NS).mean() > 0.02 or not (are_last_trades or are_whole.mean() >= 0.75):
        return None
    known = stamps.ns != NO_TIME
    at_midnight = (stamps.ns[known] % DAY_NS == 0).mean() > 0.9
    rule = DayRule("UTC" if at_midnight else zone.key, 0)
    days = np.unique(to_dates(stamps, rule)[known] // DAY_NS)[:_DAYS_COMPARED]
    if len(set((days % 7).tolist())) == 7:
        return rule if at_midnight or np.median(lengths) > 2 * DAY_NS else None
    # The stamp may be the evening on which the day's trading began, or midnight far away.
    fits = {shift: _count_open(days + shift, calendar) for shift in (0, 1, -1)}
    best = max(fits, key=fits.__getitem__)
    is_clear = fits[best] - fits[0] >= max(len(days) / 10, 1)
    return rule._replace(shift_days=best if is_clear else 0)


def to_dates(stamps: Stamps, rule: DayRule) -> NDArray[np.int64]:
    """The midnight of each stamp's trading day."""
    local = np.where(stamps.zoned, to_local(stamps.ns, ZoneInfo(rule.zone)), stamps.ns)
    return np.where(stamps.ns == NO_TIME, NO_TIME, (local // DAY_NS + rule.shift_days) * DAY_NS)


def describe_rule(rule: DayRule) -> str:
    day = {0: "its date", 1: "the day after its date", -1: "the day before its date"}
    return (
        "The rows are whole days apart, so each price is taken as the close of"
        f" {day[rule.shift_days]} in {rule.zone}."
    )


def _count_open(days: NDArray[np.int64], calendar: Sessions | None) -> int:
    """Without an exchange's calendar, weekdays count as open."""
    dates = [_EPOCH + timedelta(day) for day in days.tolist()]
    if calendar and calendar.zone.key != "UTC":
        return sum(bool(calendar.spans(day)) for day in dates)
    return sum(day.weekday() < 5 for day in dates)
