from datetime import date

import pytest

from tests.stream.driving import MINUTE, ns
from volmon.engine.calibration.seasonal import Gap
from volmon.stream.timing.calendars import open_calendar
from volmon.stream.timing.schedule import Schedule

NEW_YORK = "America/New_York"


def schedule(calendar, minutes=5, horizons=("1h", "1d")):
    return Schedule(open_calendar(calendar), minutes * MINUTE, horizons)


@pytest.fixture(scope="module")
def nyse():
    return schedule("XNYS")


@pytest.mark.parametrize(
    ("day", "count"), [((2023, 7, 3), 42), ((2023, 7, 4), 0), ((1995, 7, 5), 78)]
)
def test_half_days_holidays_and_old_years_have_their_intervals(nyse, day, count):
    assert len(nyse.trading_day(date(*day)).ends) == count


def test_an_interval_holds_its_end_and_not_its_start(nyse):
    end = ns("2024-01-08 10:00", NEW_YORK)
    assert nyse.interval_at(end).end_ns == end
    assert nyse.interval_at(end + 1).start_ns == end


def test_slots_keep_the_local_clock_through_daylight_saving(nyse):
    before, after = (nyse.trading_day(date(2024, 3, day)) for day in (8, 11))
    assert before.slots.tolist() == after.slots.tolist()
    assert after.starts[0] - before.starts[0] == 71 * 60 * MINUTE


def test_hours_follow_the_local_clock_and_are_cut_at_the_open_and_close():
    day = schedule("XBOM", 60).trading_day(date(2024, 1, 8))
    assert day.ends[0] == ns("2024-01-08 10:00", "Asia/Kolkata")
    assert day.shares.tolist() == [0.75, 1, 1, 1, 1, 1, 0.5]


def test_a_lunch_break_is_a_gap_of_its_own():
    gaps = schedule("XHKG").trading_day(date(2024, 1, 9)).gaps
    assert gaps[gaps != Gap.NONE].tolist() == [Gap.NIGHT, Gap.LUNCH]


def test_the_fx_week_runs_from_sunday_to_friday_evening():
    fx = schedule("fx")
    last = fx.interval_at(ns("2024-01-12 17:00", NEW_YORK))
    first = fx.following(last)
    assert (first.start_ns, first.gap) == (ns("2024-01-14 17:00", NEW_YORK), Gap.NIGHT)
    assert fx.interval_at(ns("2024-01-10 17:01", NEW_YORK)).gap == Gap.NONE


def test_horizons_run_in_trading_time(nyse):
    horizons = nyse.outlook(nyse.interval_at(ns("2024-01-12 15:30", NEW_YORK))).horizons
    assert [(h.name, h.intervals, f"{h.end:%d %H:%M}") for h in horizons] == [
        ("5m", 1, "12 20:35"),
        ("1h", 12, "16 15:00"),
        ("1d", 78, "16 20:30"),
    ]


def test_the_end_of_a_calendar_is_announced_and_outlived():
    bombay = schedule("XBOM")
    bombay.trading_day(date(2020, 1, 6))
    assert not bombay.calendar.warnings
    assert len(bombay.trading_day(date(2090, 1, 2)).ends) == 75
    assert not len(bombay.trading_day(date(2090, 1, 1)).ends)
    assert "upgrade exchange_calendars" in bombay.calendar.warnings[0]


def test_a_misspelt_calendar_names_the_nearest():
    with pytest.raises(ValueError, match="XNYS\\?"):
        open_calendar("XNYSS")
