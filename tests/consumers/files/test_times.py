import numpy as np
import pandas as pd
import pytest

from tests.consumers.files.reading import read
from volmon.consumers.errors import InputError
from volmon.stream.timing.calendars import open_calendar

NEW_YORK = "America/New_York"
NYSE = open_calendar("XNYS")
pytestmark = pytest.mark.usefixtures("small_blocks")


def file_of(stamps):
    return "ts,price\n" + "".join(f"{stamp},{row + 1}\n" for row, stamp in enumerate(stamps))


def in_ns(times):
    return pd.DatetimeIndex(times).as_unit("ns").asi8.tolist()


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%b %d %Y"])
def test_a_late_row_settles_day_and_month(save, form):
    times = pd.date_range("2024-02-01 01:00", "2024-02-13 06:00", freq="5h")
    assert read(save(file_of(times.strftime(f"{form} %H:%M")))).ts_ns.tolist() == in_ns(times)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_row_order_settles_day_and_month(save, form):
    times = pd.DatetimeIndex(["2024-01-02 10:00", "2024-01-09 10:00", "2024-02-03 10:00"])
    assert read(save(file_of(times.strftime(form)))).ts_ns.tolist() == in_ns(times)


def test_the_flag_settles_what_the_rows_do_not(save):
    path = save(file_of(["01/02/2024 10:00", "02/02/2024 10:00"]))
    with pytest.raises(InputError, match="--date-order"):
        read(path)
    assert read(path, date_order="mdy").ts_ns[0] == pd.Timestamp("2024-01-02 10:00").value


@pytest.mark.parametrize("zone", [NEW_YORK, "Europe/Dublin"])
@pytest.mark.parametrize("direction", [1, -1])
def test_row_order_settles_the_repeated_hour(save, zone, direction):
    day = "2013-11-03" if zone == NEW_YORK else "2013-10-27"
    times = pd.date_range(day, periods=200, freq="3min", tz=zone)
    path = save(file_of(times.tz_localize(None)[::direction]))
    assert read(path, timezone=zone).ts_ns.tolist() == in_ns(times)


def test_one_pass_of_the_repeated_hour_needs_the_flag(save):
    path = save(file_of(["2013-11-03 00:30", "2013-11-03 01:30", "2013-11-03 02:30"]))
    with pytest.raises(InputError, match=r"line 3: .* happens twice .* --repeated-hour"):
        read(path, timezone=NEW_YORK)
    for choice, utc in ("first", "05:30"), ("second", "06:30"):
        found = read(path, timezone=NEW_YORK, repeated_hour=choice).ts_ns[1]
        assert found == pd.Timestamp(f"2013-11-03 {utc}").value


def bars_of(stamps, name="time"):
    return f"{name},open,high,low,close\n" + "".join(f"{stamp},1,3,1,2\n" for stamp in stamps)


@pytest.mark.parametrize("length", ["1min", "30min"])
@pytest.mark.parametrize("stamped", ["start", "end"])
def test_the_sessions_edges_show_where_bars_are_stamped(save, monkeypatch, length, stamped):
    ends = pd.date_range("2024-01-08 09:30", "2024-01-08 16:00", freq=length, tz=NEW_YORK)[1:]
    stamps = (ends - pd.Timedelta(length) * int(stamped == "start")).tz_localize(None)
    assert read(save(bars_of(stamps)), calendar=NYSE).ts_ns.tolist() == in_ns(ends)


def test_long_bars_that_show_no_edge_need_the_flag(save):
    stamps = pd.date_range("2024-01-08 03:00", periods=5, freq="1h")
    with pytest.raises(InputError, match="--bar-stamps"):
        read(save(bars_of(stamps)))
    assert read(save(bars_of(stamps)), bar_stamps="end").ts_ns.tolist() == in_ns(stamps)
    assert read(save(bars_of(stamps, "Open time"))).ts_ns.tolist() == in_ns(stamps.shift(1))


def test_the_close_cuts_the_last_bar_short(save):
    starts = pd.date_range("2024-01-08 09:30", periods=7, freq="1h", tz=NEW_YORK)
    found = read(save(bars_of(starts)), calendar=NYSE).ts_ns
    assert (np.diff(found) // (60 * 10**9)).tolist() == [60] * 5 + [30]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 0:00"])
def test_a_date_stands_for_that_days_close(save, form):
    path = save(file_of(pd.DatetimeIndex(["2023-11-22", "2023-11-24"]).strftime(form)))
    closes = ["2023-11-22 21:00", "2023-11-24 18:00"]
    assert read(path, calendar=NYSE).ts_ns.tolist() == in_ns(closes)


def test_a_spreadsheets_day_numbers_are_read_when_named(save):
    path = save("ts,price\n41561.3958333333,1\n")
    assert read(path, time_unit="excel", calendar=NYSE).ts_ns.tolist() == in_ns(
        ["2013-10-14 13:30"]
    )


def test_times_of_day_take_the_date_in_the_files_name(save):
    path = save("time,price\n09:30:00.5,1\n", "IBM_2013-10-14.csv")
    assert read(path, calendar=NYSE).ts_ns.tolist() == in_ns(["2013-10-14 13:30:00.5"])
