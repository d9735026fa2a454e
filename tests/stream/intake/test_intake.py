from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, ns, walk
from volmon.consumers.decoding.json import decode_messages, encode_ticks
from volmon.consumers.files import ReadOptions, read_ticks
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.intake.grouping import by_symbol
from volmon.stream.intake.intake import Intake, new_turns
from volmon.stream.settings.sections import CleaningSettings
from volmon.stream.timing.calendars import open_calendar
from volmon.stream.timing.schedule import Schedule


def run(ticks, calendar="24/7", now=0, **cleaning):
    intake = Intake(
        Schedule(open_calendar(calendar), 5 * MINUTE), 2 * SECOND, CleaningSettings(**cleaning)
    )
    grid = intake.add(0)
    intake.table.expect_ids()
    events = [*intake.take(new_turns([0], 0, len(ticks)), by_symbol(ticks).ticks, now)]
    events += [*intake.flush([grid], 2**62), *intake.give_up_doubts()]
    closed = [only_symbol(each) for each in events if isinstance(each, ClosedIntervals)]
    return closed, intake.table.drops.by_reason()


def only_symbol(closed):
    fields = dict(zip(closed.records.dtype.names, closed.records.item(), strict=True))
    return SimpleNamespace(interval=closed.interval, log_prices=closed.log_prices[0], **fields)


def closes(closed):
    return [interval.last_price for interval in closed]


def test_the_grid_is_the_last_price_of_each_second_whatever_the_order_within_the_lateness():
    random = np.random.default_rng(1)
    ts = MONDAY + np.sort(random.integers(1, 30 * MINUTE, 3000))
    prices = walk(3000, sd=2e-5)[1]
    order = np.argsort(ts + random.integers(0, SECOND, 3000))
    closed, counts = run(batch(ts[order], prices[order]))
    series = pd.Series(np.log(prices), pd.to_datetime(ts))
    expected = series.resample("1s", closed="right", label="right").last()
    grid = np.concatenate([interval.log_prices[1:] for interval in closed])
    np.testing.assert_allclose(grid[np.isfinite(grid)], expected.dropna(), rtol=1e-15)
    assert (len(closed), sum(interval.ticks for interval in closed), counts) == (6, 3000, {})


@pytest.mark.parametrize(
    ("shift", "factor", "reason"),
    [
        (0, 0.0, "bad_price"),
        (0, -1.0, "bad_price"),
        (0, np.nan, "bad_price"),
        (0, np.inf, "bad_price"),
        (0, 1.02, "bad_print"),
        (0, 100.0, "wrong_level"),
        (-10 * MINUTE, 1.0, "late"),
        (24 * 60 * MINUTE, 1.0, "future"),
        (10 * MINUTE, 1.0, "future"),
        (-MONDAY, 1.0, "bad_timestamp"),
    ],
)
def test_one_bad_tick_is_counted_and_changes_nothing(shift, factor, reason):
    ts, prices = walk(1800, SECOND, sd=5e-5)
    spoiled = np.insert(ts, 900, ts[899] + shift), np.insert(prices, 900, prices[899] * factor)
    closed, counts = run(batch(*spoiled))
    assert counts == {reason: 1}
    assert closes(closed) == closes(run(batch(ts, prices))[0])


def test_a_first_tick_stamped_a_day_ahead_does_not_make_the_rest_late():
    ts, prices = walk(600, SECOND, sd=5e-5)
    ts[0] += 24 * 60 * MINUTE
    assert run(batch(ts, prices))[1] == {"future": 1}


def test_the_wall_clock_refuses_future_ticks_however_many():
    ts, prices = walk(600, SECOND, sd=5e-5)
    ts[300:310] += 24 * 60 * MINUTE
    assert run(batch(ts, prices), now=MONDAY + 10 * MINUTE)[1] == {"future": 10}


@pytest.mark.parametrize("step", [SECOND // 50, SECOND, MINUTE])
def test_a_true_jump_passes_whole(step):
    ts, prices = walk(3000, step, sd=5e-5)
    prices[1501:] *= 0.7
    closed, counts = run(batch(ts, prices))
    assert (counts, sum(interval.ticks for interval in closed)) == ({}, 3000)
    assert closed[-1].last_price == prices[-1]


def test_a_doubt_at_the_end_of_an_interval_is_not_settled_by_later_ticks():
    ts, prices = walk(900, SECOND, sd=5e-5)
    prices[599:] *= 0.9
    closed, _ = run(batch(ts, prices))
    assert closes(closed)[1:] == [prices[598], prices[-1]]


def test_a_lasting_change_of_level_is_followed_at_once():
    ts, prices = walk(3000)
    prices[2000:] /= 10
    closed, counts = run(batch(ts, prices))
    assert (counts, closes(closed)) == ({}, prices[4::5].tolist())
    assert [place for place, each in enumerate(closed) if each.shifted] == [400]


def test_only_a_repeated_id_makes_a_duplicate():
    ts = MONDAY + SECOND * np.repeat(np.arange(1, 2001), 2)
    ids = np.arange(1, 4001) * 7919
    ids[3000] = ids[2500]
    closed, counts = run(batch(ts, 100.0, ids=ids))
    assert (counts, sum(interval.ticks for interval in closed)) == ({"duplicate": 1}, 3999)


def test_zero_crossed_and_wide_quotes_are_dropped():
    ts, mid = walk(300, SECOND, sd=1e-5)
    bid = mid - 0.005
    ask = mid + 0.005
    ask[200] = ask[200] + 2
    ask[150] = bid[150] - 0.01
    bid[100] = 0
    _, counts = run(batch(ts, (bid + ask) / 2, bid=bid, ask=ask))
    assert counts == {"zero_quote": 1, "crossed_quote": 1, "wide_quote": 1}


def test_a_session_takes_ticks_from_its_open_to_its_close():
    times = ["09:29:59", "09:30:00", "09:31:00", "16:00:00", "16:00:01"]
    ts = [ns(f"2024-01-08 {time}", "America/New_York") for time in times]
    closed, counts = run(batch(ts, [99, 100, 100.1, 100.2, 101]), "XNYS")
    assert (len(closed), counts) == (78, {"outside_hours": 2})
    assert (closed[0].first_price, closed[-1].last_price) == (100, 100.2)


def test_a_long_silence_is_published_for_one_day_only():
    ts, prices = walk(20)
    ts[10:] += 365 * 24 * 60 * MINUTE
    closed, _ = run(batch(ts, prices))
    assert len(closed) == 2 + 288 + 2
    assert closed[-2].skipped == 364 * 288
    assert closed[-2].previous_price == prices[9]


@pytest.mark.parametrize("count", [1, 3, 7, 31])
def test_ticks_with_one_stamp_give_their_median_and_all_count(count):
    prices = 100 + np.random.default_rng(count).permutation(count) / 1000
    ticks = batch([MONDAY + SECOND] * count, prices)
    [closed], counts = run(ticks)
    assert (closed.last_price, closed.ticks, counts) == (np.median(prices), count, {})
    assert run(ticks, equal_stamps="last")[0][0].last_price == prices[-1]


def test_a_run_of_wrong_prices_is_dropped_whole_unless_cleaning_is_off():
    ts, prices = walk(3000, SECOND // 10, sd=2e-5)
    prices[1000:1015] *= 0.98
    assert run(batch(ts, prices))[1] == {"bad_print": 15}
    assert run(batch(ts, prices), bad_prints=False)[1] == {}


def test_irregular_and_corrected_trades_are_dropped_from_files_and_messages(tmp_path):
    conditions = ["", "@F I", "regular", "37", "4 B", "Z", "@", "7"]
    rows = [
        f"{MONDAY + SECOND * (i + 1)},100,{c},{int(c == '@')}" for i, c in enumerate(conditions)
    ]
    (tmp_path / "A.csv").write_text("\n".join(["DT,PRICE,COND,CORR", *rows]))
    [ticks] = read_ticks([tmp_path / "A.csv"], ReadOptions())
    sent = decode_messages([payload for *_, payload in encode_ticks(ticks)], "test")
    assert run(ticks)[1] == run(sent)[1] == {"sale_condition": 4}
    assert run(ticks, drop_conditions="I")[1] == {"sale_condition": 1}


def with_a_saturday(moves):
    """Friday's session, an hour on Saturday, and Monday's."""
    spans = (("12 14:30", 390), ("13 16:00", 60), ("16 14:30", 390))
    stamps = np.concatenate([walk(count, start=ns(f"2024-01-{at}"))[0] for at, count in spans])
    prices = walk(len(stamps))[1]
    prices[390:450] = prices[390:450] if moves else prices[389]
    return batch(stamps, prices)


def test_a_session_that_the_calendar_lacks_is_followed_once_prices_move():
    closed, counts = run(with_a_saturday(moves=True), "XNYS")
    saturday = [each for each in closed if each.interval.day.weekday() == 5]
    assert counts == {"outside_hours": 4}
    assert saturday[0].interval.gap
    assert sum(each.ticks for each in saturday) == 56
    assert [each.ticks for each in closed[-78:]] == [5] * 78


def test_a_closed_day_stays_closed_for_a_repeated_price_or_by_choice():
    assert run(with_a_saturday(moves=False), "XNYS")[1] == {"outside_hours": 60}
    assert run(with_a_saturday(True), "XNYS", unscheduled_sessions=False)[1] == {
        "outside_hours": 60
    }
