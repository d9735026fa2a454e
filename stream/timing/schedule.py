"""A calendar cut into intervals: (start, end], aligned to the market's clock."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.stream.timing.calendars import Calendar, Span
from volmon.stream.timing.units import DAY_NS, SECOND_NS, duration_ns, duration_text, to_datetime

_DAY = timedelta(days=1)


class DayIntervals(NamedTuple):
    """The n intervals of one trading day."""

    starts: Ints  # (n,)
    ends: Ints  # (n,)
    slots: Ints  # (n,) the place in the local 24 hours, for the time-of-day scale
    shares: Floats  # (n,) length over a full interval's: below 1 when cut by an open or a close
    gaps: Ints  # (n,) the kind of Gap just before each interval


class _DaysAhead(NamedTuple):
    """A trading day and those after it, as far as the longest horizon can reach from its close."""

    intervals: DayIntervals
    days: Ints  # the ordinal of each interval's day
    elapsed: Floats  # the sum of the shares before each interval, and then of all
    firsts: list[int]  # the place of each day's first interval, and then the count of all


class Interval(NamedTuple):
    day: date
    position: int
    start_ns: int
    end_ns: int
    slot: int
    share: float
    gap: int  # the value of a Gap. Kernels take it, so it must not be the member itself.
    ends_day: bool


class Horizon(NamedTuple):
    name: str
    intervals: int
    start: datetime
    end: datetime
    years: float  # of trading time


class Outlook(NamedTuple):
    """The intervals that follow a closed one, as far as the longest horizon."""

    slots: Ints
    shares: Floats
    gaps: Ints
    days: Ints  # the ordinal of each interval's trading day
    ends: Ints
    horizons: tuple[Horizon, ...]
    lengths: Ints  # of the horizons, in intervals
    weekday: int  # of the first interval's trading day


def horizon_names(interval_ns: int, wanted: Sequence[str]) -> tuple[str, ...]:
    """The interval itself, then the wanted horizons that are longer, from the shortest."""
    longer = {length for length in map(duration_ns, wanted) if length > interval_ns}
    return tuple(map(duration_text, (interval_ns, *sorted(longer))))


def _whole_day(spans: list[Span]) -> Span:
    """From the first open to the last close."""
    first_open, _ = spans[0]
    _, last_close = spans[-1]
    return first_open, last_close


def _adjoin(earlier: list[Span], later: list[Span]) -> bool:
    """Whether one day opens at the moment that the day before closes."""
    if not earlier:
        return False
    _, last_close = earlier[-1]
    first_open, _ = later[0]
    return last_close == first_open


class Schedule:
    """Finds intervals. Symbols move in step, so they share its caches."""

    def __init__(self, calendar: Calendar, interval_ns: int, horizons: Sequence[str] = ()) -> None:
        self.calendar = calendar
        self.interval_ns = interval_ns
        self.slot_count = DAY_NS // interval_ns
        self.horizon_names = horizon_names(interval_ns, horizons)
        self._horizons_ns = [duration_ns(name) for name in self.horizon_names]
        self.session = lru_cache(128)(self._cut_day)  # a closed day gets the usual hours
        self.following = lru_cache(256)(self._following)
        self.outlook = lru_cache(256)(self._outlook)
        self.intervals_a_day = lru_cache(64)(self._intervals_a_day)
        self.last_closed = lru_cache(16)(self._last_closed)
        self._next_trading_day = lru_cache(64)(self._find_next_trading_day)
        self._days_ahead = lru_cache(16)(self._join_days_ahead)

    def trading_day(self, day: date) -> DayIntervals:
        """The day's scheduled intervals, of which a closed day has none."""
        cut = self.session(day)
        return cut if self.calendar.spans(day) else DayIntervals._make(part[:0] for part in cut)

    def interval_at(self, ts_ns: int) -> Interval:
        """The interval that holds a time, or the next one if the market is closed."""
        day = self._next_trading_day(to_datetime(ts_ns).date() - 3 * _DAY)
        while (ends := self.session(day).ends)[-1] < ts_ns:
            day = self._next_trading_day(day)
        return self._interval(day, int(np.searchsorted(ends, ts_ns)))

    def unscheduled_at(self, ts_ns: int) -> Interval | None:
        """The interval that would hold a time, were its closed day a usual one."""
        day = to_datetime(ts_ns).astimezone(self.calendar.zone).date()
        if self.calendar.spans(day):
            return None
        cut = self.session(day)
        position = int(np.searchsorted(cut.ends, ts_ns))
        if position == len(cut.ends) or cut.starts[position] >= ts_ns:
            return None
        return self._interval(day, position)

    def interval_ending(self, end_ns: int) -> Interval:
        """The interval with this end, whether or not its day was scheduled to trade."""
        return self.unscheduled_at(end_ns) or self.interval_at(end_ns)

    def _last_closed(self, ts_ns: int) -> Interval:
        """The last scheduled interval that ends at or before a time."""
        coming = self.interval_at(ts_ns + 1)
        if coming.position:
            return self._interval(coming.day, coming.position - 1)
        day = coming.day - _DAY
        while not self.calendar.spans(day):
            day -= _DAY
        return self._interval(day, len(self.session(day).ends) - 1)

    def intervals_a_year(self, day: date) -> float:
        return self.intervals_a_day(day) * self.calendar.days_a_year

    def full_day(self, day: date) -> DayIntervals:
        """The longest trading day near this one, since a half day must not stand for all."""
        days = (self.trading_day(day + offset * _DAY) for offset in range(-3, 4))
        return max(days, key=lambda cut: len(cut.ends))

    def _intervals_a_day(self, day: date) -> float:
        return float(self.full_day(day).shares.sum())

    def _following(self, interval: Interval) -> Interval:
        if interval.ends_day:
            return self._interval(self._next_trading_day(interval.day), 0)
        return self._interval(interval.day, interval.position + 1)

    def _interval(self, day: date, position: int) -> Interval:
        cut = self.session(day)
        return Interval(
            day,
            position,
            start_ns=cut.starts.item(position),
            end_ns=cut.ends.item(position),
            slot=cut.slots.item(position),
            share=cut.shares.item(position),
            gap=cut.gaps.item(position),
            ends_day=position + 1 == len(cut.ends),
        )

    def _outlook(self, closed: Interval) -> Outlook:
        ahead = self._days_ahead(closed.day)
        starts, ends, slots, shares, gaps = ahead.intervals
        first = closed.position + 1
        a_year = self.intervals_a_year(closed.day)
        horizons: list[Horizon] = []
        for name, length_ns in zip(self.horizon_names, self._horizons_ns, strict=True):
            stop = self._horizon_stop(closed, ahead, length_ns)
            # The shortest horizon is the interval itself; the others begin now, before any gap.
            start = to_datetime(closed.end_ns if horizons else starts.item(first))
            years = (ahead.elapsed.item(stop) - ahead.elapsed.item(first)) / a_year
            end = to_datetime(ends.item(stop - 1))
            horizons.append(Horizon(name, stop - first, start, end, years))
        lengths = np.array([horizon.intervals for horizon in horizons])
        reach = slice(first, first + max(horizon.intervals for horizon in horizons))
        weekday = self.following(closed).day.weekday()
        columns = slots[reach], shares[reach], gaps[reach], ahead.days[reach], ends[reach]
        return Outlook(*columns, tuple(horizons), lengths, weekday)

    def _horizon_stop(self, closed: Interval, ahead: _DaysAhead, length_ns: int) -> int:
        """The place after a horizon's last interval.

        Whole days end at the same place in a later trading day. Other lengths are trading time.
        """
        days, rest = divmod(length_ns, DAY_NS)
        if rest:
            return closed.position + 1 - (-length_ns // self.interval_ns)
        close = ahead.firsts[days + 1]
        return close if closed.ends_day else min(ahead.firsts[days] + closed.position + 1, close)

    def _join_days_ahead(self, day: date) -> _DaysAhead:
        days = [day]
        firsts = [0, len(self.session(day).ends)]
        for length_ns in self._horizons_ns:
            whole_days, rest = divmod(length_ns, DAY_NS)
            intervals = -(-length_ns // self.interval_ns) if rest else 0
            while len(days) <= (0 if rest else whole_days) or firsts[-1] - firsts[1] < intervals:
                days.append(self._next_trading_day(days[-1]))
                firsts.append(firsts[-1] + len(self.session(days[-1]).ends))
        columns = zip(*map(self.session, days), strict=True)
        ordinals = np.repeat([each.toordinal() for each in days], np.diff(firsts))
        intervals_ahead = DayIntervals(*map(np.concatenate, columns))
        elapsed = np.append(0.0, intervals_ahead.shares.cumsum())
        return _DaysAhead(intervals_ahead, ordinals, elapsed, firsts)

    def _find_next_trading_day(self, day: date) -> date:
        day += _DAY
        while not self.calendar.spans(day):
            day += _DAY
        return day

    def _cut_day(self, day: date) -> DayIntervals:
        spans = self.calendar.spans(day) or self.calendar.usual_spans(day)
        if self.interval_ns == DAY_NS and spans:
            spans = [_whole_day(spans)]
        rows = [row for span in spans for row in self._cut_span(span)]
        starts, ends, slots = np.array(rows, np.int64).reshape(-1, 3).T.copy()
        full = ends - starts if self.interval_ns == DAY_NS else self.interval_ns
        gaps = np.zeros(len(rows), np.int64)
        gaps[1:][starts[1:] > ends[:-1]] = Gap.LUNCH
        # A daily interval's return runs from close to close, so it holds the night already.
        if spans and self.slot_count > 1 and not _adjoin(self.calendar.spans(day - _DAY), spans):
            gaps[0] = Gap.NIGHT
        return DayIntervals(starts, ends, slots, (ends - starts) / full, gaps)

    def _cut_span(self, span: Span) -> list[tuple[int, int, int]]:
        """(start, end, slot) of each interval between an open and a close."""
        start, close = span
        if self.interval_ns == DAY_NS:
            return [(start, close, 0)]
        offset = to_datetime(start).astimezone(self.calendar.zone).utcoffset() or timedelta()
        offset_ns = int(offset.total_seconds()) * SECOND_NS
        rows = []
        while start < close:
            number = (start + offset_ns) // self.interval_ns
            end = min((number + 1) * self.interval_ns - offset_ns, close)
            rows.append((start, end, number % self.slot_count))
            start = end
        return rows
