"""Rows in other shapes than a plain table's, and columns that say what a row is."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.consumers.files.market import NEW_YORK, bars, by_symbol, days, in_ns, seconds, walk
from tests.consumers.files.reading import read
from volmon.consumers.decoding.mapping import Fields
from volmon.consumers.errors import InputError
from volmon.consumers.files import ReadOptions, TickFiles
from volmon.stream.timing.calendars import open_calendar

BARS = bars().set_index(days().strftime("%F"))
CLOSES = BARS.close.tolist()
MINUTES = pd.date_range("2024-03-05 15:00", periods=60, freq="min", tz="UTC")
RANDOM = np.random.default_rng(0)
IS_BID = RANDOM.random(200) < 0.5
DEPTHS = RANDOM.integers(1, 20, 200) * 0.05
MIDS = walk(200, step=0.0001)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def doubts(path):
    return " ".join(TickFiles([path], ReadOptions()).warnings())


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
@pytest.mark.parametrize("indent", [0, 2])
def test_pandas_json_is_read_in_each_orientation(save, orient, indent):
    assert by_symbol(read(save(BARS.to_json(orient=orient, indent=indent)))) == {"X": CLOSES}


def test_an_array_for_each_field_is_a_table(save):
    result = {"meta": {"symbol": "KO"}, "t": in_ns(MINUTES), "quote": [{"close": CLOSES}]}
    assert by_symbol(read(save(json.dumps({"result": [result]})))) == {"KO": CLOSES}


def test_an_array_for_each_symbol_gives_them_all(save):
    rows = BARS.rename_axis("date").reset_index().to_dict("records")
    found = read(save(json.dumps({"bars": {"KO": rows, "PEP": rows[:9]}})))
    assert by_symbol(found) == {"KO": CLOSES, "PEP": CLOSES[:9]}


def test_the_time_of_an_answer_is_not_that_of_its_rows(save):
    rows = [{"id": ns // 10**9, "price": p} for ns, p in zip(in_ns(MINUTES), CLOSES, strict=True)]
    found = read(save(json.dumps({"ts": 1_709_660_000_123, "data": rows})))
    assert found.ts_ns.tolist() == in_ns(MINUTES)


def test_a_book_in_json_is_refused_with_the_way_to_its_best_quotes(save):
    books = (
        {"ts": ns, "bids": [[p - 1, 5], [p - 3, 5]], "asks": [[p + 1, 5], [p + 2, 5]]}
        for ns, p in zip(in_ns(MINUTES), CLOSES, strict=True)
    )
    path = save("".join(json.dumps(book) + "\n" for book in books))
    with pytest.raises(InputError, match=r"--records= --field bid=bids.0.0 --field ask=asks.0.0"):
        read(path)
    from_top = read(path, records="", fields=Fields(bid="bids.0.0", ask="asks.0.0"))
    assert from_top.price.tolist() == pytest.approx(CLOSES)


@pytest.mark.parametrize("marks", [("buy", "sell"), (0, 1), (True, False), ("K", "V")])
@pytest.mark.parametrize("drift", [0.0001, 0.001])
def test_levels_are_known_by_their_numbers(save, marks, drift):
    prices = (walk(200, step=drift) + np.where(IS_BID, -DEPTHS, DEPTHS)).round(2)
    with pytest.raises(InputError, match="order book"):
        read(save(table(ts=seconds(200), flag=np.where(IS_BID, *marks), price=prices)))


def test_a_signal_beside_a_trend_is_no_book(save):
    prices = (walk(120) + np.arange(120) * 0.3).round(2)
    path = save(table(date=days(120), close=prices, signal=np.repeat(["Buy", "Sell"], 60)))
    assert read(path).price.tolist() == prices.tolist()


@pytest.mark.parametrize("marks", [("B", "A"), ("B", "O"), ("QUOTE BID", "QUOTE ASK")])
def test_bids_and_asks_in_one_column_give_midpoints(save, marks):
    prices = np.where(IS_BID, 99.9, 100.1)
    found = read(save(table(ts=seconds(200), type=np.where(IS_BID, *marks), price=prices)))
    assert found.price == pytest.approx(100)


def test_unknown_kinds_that_never_cross_are_doubted(save):
    prices = MIDS + np.where(IS_BID, -0.1, 0.1)
    kinds = np.where(IS_BID, 7, 8)
    assert "--where type=" in doubts(save(table(ts=seconds(200), type=kinds, price=prices)))
    assert not doubts(save(table(ts=seconds(200), type=kinds, price=MIDS)))


def test_a_stale_trade_gives_way_to_a_quote_under_any_names(save):
    mids = walk(60, 5, 0.01)
    path = save(table(ts=MINUTES, last=5.0, osto=mids - 0.02, myynti=mids + 0.02))
    assert read(path).price == pytest.approx(mids)


@pytest.mark.parametrize(
    ("name", "zone"),
    [("Time (UTC+8)", "Asia/Shanghai"), ("Time (Europe/Paris)", "CET"), ("time_ct", "US/Central")],
)
def test_a_header_may_state_the_zone(save, name, zone):
    stamps = MINUTES.tz_convert(zone).strftime("%F %T")
    assert read(save(table(**{name: stamps}, price=CLOSES))).ts_ns.tolist() == in_ns(MINUTES)


def test_cells_may_state_the_zone(save):
    stamps = MINUTES.tz_convert(NEW_YORK).strftime("%F %T")
    for text in (
        table(time=stamps + " US/Eastern", price=CLOSES),
        table(time=stamps, timezone=NEW_YORK, price=CLOSES),
    ):
        assert read(save(text)).ts_ns.tolist() == in_ns(MINUTES)


def test_a_short_first_bar_ends_on_the_hour(save):
    hours = ["09:30", *(f"{hour}:00" for hour in range(10, 16))]
    starts = pd.DatetimeIndex([f"2024-03-0{day} {hour}" for day in (4, 5, 6) for hour in hours])
    path = save(bars(21).set_index(starts.rename("time")).to_csv())
    ends = (starts.floor("h") + pd.Timedelta("1h")).tz_localize(NEW_YORK)
    assert read(path, calendar=open_calendar("XNYS")).ts_ns.tolist() == in_ns(ends)


def test_a_coins_day_may_begin_at_any_hour(save):
    starts = pd.date_range("2024-01-01 08:00", periods=60, tz="UTC")
    path = save(bars().set_index(pd.Index(in_ns(starts), name="time")).to_csv())
    found = read(path, calendar=open_calendar("24/7"))
    assert found.ts_ns.tolist() == in_ns(starts + pd.Timedelta(days=1))


@pytest.mark.parametrize("symbol", ["COP", "MARS", "USDJPY"])
def test_a_name_like_a_currency_does_not_excuse_billionths(save, symbol):
    with pytest.raises(InputError, match="--price-scale"):
        read(save(table(ts=seconds(200), symbol=symbol, price=(MIDS * 1e9).round())))


def test_two_expiries_are_not_one_series(save):
    is_later = np.arange(200) % 2
    text = table(
        ts=seconds(200), symbol="ES", expiry=202403 + 3 * is_later, price=MIDS + is_later / 5
    )
    with pytest.raises(InputError, match="--where expiry=202403"):
        read(save(text))


def test_bars_that_are_sent_again_as_they_form_are_one_symbols(save):
    closes = walk(360, 60_000).reshape(60, 6)
    text = table(
        open_time=MINUTES.repeat(6),
        symbol="X",
        open=closes[:, 0].repeat(6),
        high=np.maximum.accumulate(closes, axis=1).ravel(),
        low=np.minimum.accumulate(closes, axis=1).ravel(),
        close=closes.ravel(),
    )
    assert by_symbol(read(save(text))) == {"X": closes.ravel().tolist()}
