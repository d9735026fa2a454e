"""The reader checks its guesses against the numbers, under names that it does not know."""

import io
import json
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.consumers.files.market import NEW_YORK, bars, by_symbol, days, in_ns, seconds, walk
from tests.consumers.files.reading import read
from volmon.consumers.decoding.conditions import spell_condition
from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.errors import InputError
from volmon.consumers.files import ReadOptions, TickFiles, text
from volmon.stream.timing.calendars import open_calendar

NYSE = open_calendar("XNYS")
BARS = bars()
CLOSES = BARS.close.tolist()
OTHER = bars(start=131, seed=1)


def dated(frame, name="date"):
    return frame.set_index(days(len(frame)).rename(name))


def warnings_of(path, calendar=None, **mapping):
    files = TickFiles([path], ReadOptions(None, calendar, FileMapping(**mapping)))
    list(files.batches())
    return " ".join(files.warnings())


def parquet(columns, metadata=None):
    pyarrow.parquet.write_table(pa.table(columns, metadata=metadata), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("order", ["ohlcv", "ochlv", "lhocv", "chlov", "vhlco"])
@pytest.mark.parametrize("direction", [1, -1])
def test_bars_are_known_by_their_numbers_in_any_order(save, order, direction):
    frame = BARS[[next(name for name in BARS if name[0] == letter) for letter in order]]
    frame = dated(frame.set_axis(["alku", "ylin", "alin", "loppu", "vaihto"], axis=1), "päivä")
    assert by_symbol(read(save(frame[::direction].to_csv()))) == {"X": CLOSES}


@pytest.mark.parametrize(
    "names",
    [
        "1. open,2. high,3. low,4. close,5. volume",
        "o,h,l,c,v",
        "KO.Open,KO.High,KO.Low,KO.Close,KO.Volume",
        "price_open,price_high,price_low,price_close,volume_traded",
        "Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen",
    ],
)
def test_a_few_bars_are_known_by_their_names(save, names):
    frame = dated(BARS[:2].set_axis(names.split(","), axis=1))
    assert by_symbol(read(save(frame.to_csv()))) == {"X": CLOSES[:2]}


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_the_header_shows_its_code_page(save, encoding):
    names = {
        "gbk": "日期,开盘价,最高价,最低价,收盘价,成交量",
        "cp932": "日付,始値,高値,安値,終値,出来高",
    }
    content = names[encoding] + "\n" + dated(BARS).to_csv(header=False)
    assert by_symbol(read(save(content.encode(encoding)))) == {"X": CLOSES}


def test_bare_arrays_of_bars_end_a_bar_after_their_stamp(save):
    starts = pd.date_range("2024-03-03 13:00", periods=60, freq="1h", tz="UTC")
    rows = [
        [ns // 10**6, *row] for ns, row in zip(in_ns(starts), BARS.values.tolist(), strict=True)
    ]
    for content in json.dumps(rows), "\n".join(",".join(map(str, row)) for row in rows):
        batch = read(save(content), calendar=open_calendar("24/7"))
        assert (batch.price.tolist(), batch.ts_ns.tolist()) == (CLOSES, in_ns(starts.shift(1)))


def test_bars_of_bids_and_asks_give_their_midpoint(save):
    prices = BARS.iloc[:, :4].rename(columns=str.title)
    frame = pd.concat([prices.add_prefix("Bid"), (prices + 0.02).add_prefix("Ask")], axis=1)
    assert read(save(dated(frame).to_csv())).price == pytest.approx(BARS.close + 0.01)


@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("flat", [False, True])
def test_several_tickers_under_each_field_are_read(save, by_ticker, flat):
    both = {"KO": BARS.rename(columns=str.title), "TS": OTHER.rename(columns=str.title)}
    frame = pd.concat(both, axis=1, names=["Ticker", "Price"])
    frame = frame if by_ticker else frame.swaplevel(axis=1).sort_index(axis=1)
    frame.columns = frame.columns.map("_".join) if flat else frame.columns
    batch = read(save(dated(frame, "Date").to_csv()))
    assert (by_symbol(batch), batch.refusals) == ({"KO": CLOSES, "TS": OTHER.close.tolist()}, ())


def test_instruments_at_ordered_levels_are_no_bars(save):
    names = ["Coke", "Deere", "Ford", "TS"]
    levels = zip(names, (100, 160, 60, 120), strict=True)
    frame = pd.DataFrame({name: walk(60, level, 0.01, level) for name, level in levels})
    assert by_symbol(read(save(dated(frame).to_csv()))) == frame.to_dict("list")


def test_a_snapshots_running_high_and_low_make_no_bar(save):
    last = pd.Series(walk(300), seconds(300).rename("ts"))
    frame = pd.DataFrame(
        {"last": last, "high": last.cummax() + 2, "low": last.cummin(), "close": 99}
    )
    batch = read(save(frame.to_csv()))
    assert (batch.price.tolist(), batch.bars) == (last.tolist(), None)


def test_a_stale_trade_gives_way_to_the_quote_and_a_fresh_one_does_not(save):
    mid = walk(100)
    frame = pd.DataFrame({"bid": mid - 0.01, "ask": mid + 0.01}, seconds(100).rename("ts"))
    stale = np.repeat(mid[::25], 25)
    assert read(save(frame.assign(last=stale).to_csv())).price == pytest.approx(mid)
    assert read(save(frame.assign(last=frame.ask).to_csv())).price == pytest.approx(frame.ask)


@pytest.mark.parametrize("form", ["empty", "zero", "marked"])
def test_quotes_with_one_side_a_row_keep_each_symbols_other_side(save, monkeypatch, form):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1500)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"ts": seconds(200), "symbol": rng.choice(["A", "B"], 200)})
    mid = walk(200, step=1e-4) + 50 * (frame.symbol == "B")
    is_bid = rng.random(200) < 0.5
    sides = pd.DataFrame({"bid": (mid - 0.1).where(is_bid), "ask": (mid + 0.1).where(~is_bid)})
    written = {
        "empty": sides,
        "zero": sides.fillna(0),
        "marked": pd.DataFrame(
            {"kind": np.where(is_bid, "BID", "ASK"), "price": sides.sum(axis=1)}
        ),
    }[form]
    batch = read(save(frame.join(written).to_csv(index=False)))
    expected = sides.groupby(frame.symbol).ffill().mean(axis=1, skipna=False).dropna()
    assert batch.price == pytest.approx(expected)
    assert not batch.refusals


def test_trades_marked_by_their_aggressor_stay_trades(save):
    sides = np.random.default_rng(0).choice(["BID", "ASK"], 200)
    frame = pd.DataFrame({"ts": seconds(200), "side": sides, "price": walk(200)})
    assert read(save(frame.to_csv(index=False))).price.tolist() == frame.price.tolist()


@pytest.mark.parametrize("marks", [("bid", "ask"), ("Buy", "Sell")])
def test_an_order_book_is_refused_as_one(save, marks):
    rng = np.random.default_rng(0)
    is_bid = rng.random(200) < 0.5
    price = 1000 + np.where(is_bid, -0.5, 0.5) * rng.integers(1, 40, 200)
    frame = pd.DataFrame({"ts": seconds(200), "side": np.where(is_bid, *marks), "price": price})
    with pytest.raises(InputError, match="order book"):
        read(save(frame.to_csv(index=False)))


@pytest.mark.parametrize("name", ["code", "security.id", "ts_code"])
@pytest.mark.parametrize("blocked", [False, True])
def test_numeric_codes_tell_instruments_apart(save, monkeypatch, name, blocked):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1500)
    frame = pd.concat(
        [dated(BARS).assign(**{name: "000001"}), dated(OTHER).assign(**{name: 600036})]
    )
    batch = read(save((frame if blocked else frame.sort_index(kind="stable")).to_csv()))
    assert by_symbol(batch) == {"000001": CLOSES, "600036": OTHER.close.tolist()}


def test_a_nested_id_tells_instruments_apart(save):
    prices = {7: walk(30), 8: walk(30, 103, seed=1)}
    records = [
        {"ts": ns, "hd": {"instrument_id": code}, "trade": {"price": prices[code][row]}}
        for row, ns in enumerate(in_ns(seconds(30)))
        for code in prices
    ]
    for content in json.dumps(records), parquet(pa.Table.from_pylist(records)):
        assert by_symbol(read(save(content))) == {
            str(c): each.tolist() for c, each in prices.items()
        }


def test_one_name_in_two_unicode_forms_is_one_symbol(save):
    names = [unicodedata.normalize(form, "Nestlé") for form in ("NFC", "NFD")] * 2
    frame = pd.DataFrame({"ts": seconds(4), "symbol": names, "price": 1.5})
    assert read(save(frame.to_csv(index=False))).symbols == (names[0],)


def test_a_series_that_hops_is_noticed_and_ordinary_ones_are_not(save):
    rng = np.random.default_rng(0)

    def warned(prices):
        frame = pd.DataFrame({"ts": seconds(len(prices)), "price": prices})
        return "hopping" in warnings_of(save(frame.to_csv(index=False)))

    assert warned(np.where(rng.random(400) < 0.1, walk(400, 104), walk(400, seed=1)))
    assert not warned(walk(400, 0.5, 0.002) + 0.01 * rng.integers(0, 2, 400))
    assert not warned(np.where(np.arange(400) % 100, walk(400), 150))
    heavy = [100 * np.exp((0.02 * rng.standard_t(3, 100)).cumsum()) for _ in range(20)]
    assert not any(map(warned, heavy))


def test_whole_prices_are_doubted_only_where_they_are_unusual(save):
    content = pd.DataFrame({"ts": seconds(30), "price": (walk(30, 50) * 1e4).round()}).to_csv()
    assert "--price-scale" in warnings_of(save(content))
    assert not warnings_of(save(content, "KRW-ETH.csv"))
    assert not warnings_of(save(content), price_scale=1)


@pytest.mark.parametrize(
    ("name", "volume", "zone", "late"),
    [("SPY.Last.txt", 9, "UTC", 0), ("SPY.txt", 0, NEW_YORK, 1), ("SPY.txt", 9, "Asia/Tokyo", 1)],
)
def test_a_vendors_zone_needs_evidence_of_the_vendor(save, name, volume, zone, late):
    stamps = pd.date_range("2024-03-05 10:07", periods=20, freq="1min")
    frame = BARS[:20].assign(volume=volume).set_index(stamps.strftime("%Y%m%d %H%M%S"))
    batch = read(save(frame.to_csv(sep=";", header=False), name), calendar=open_calendar("XTKS"))
    assert batch.ts_ns.tolist() == in_ns(stamps.shift(late).tz_localize(zone))


@pytest.mark.parametrize("length", ["5min", "1h"])
@pytest.mark.parametrize("count", [39, 48])
def test_a_file_that_merely_ends_at_midnight_is_not_stamped_at_the_end(save, length, count):
    starts = pd.date_range(end="2024-03-05", periods=count, freq=length)
    frame = BARS[:count].set_index(pd.Index(in_ns(starts), name="unix") // 10**9)
    batch = read(save(frame.to_csv()), calendar=open_calendar("24/7"))
    assert batch.ts_ns.tolist() == in_ns(starts.shift(1))


@pytest.mark.parametrize(
    ("calendar", "zone", "hours"),
    [
        ("XNYS", NEW_YORK, 0),
        ("XNYS", NEW_YORK, 9.5),
        ("XNYS", NEW_YORK, 16),
        ("XNYS", "UTC", 0),
        ("XTKS", "Asia/Tokyo", 0),
        ("fx", NEW_YORK, -7),
        ("fx", NEW_YORK, 17),
    ],
)
@pytest.mark.parametrize("as_epoch", [False, True])
def test_daily_rows_are_their_days_closes_however_they_are_stamped(
    save, calendar, zone, hours, as_epoch
):
    market = open_calendar(calendar)
    dates = [day for day in days(40) if market.spans(day.date())]
    stamps = (pd.DatetimeIndex(dates) + pd.Timedelta(hours=hours)).tz_localize(zone)
    written = pd.Index(in_ns(stamps)) // 10**9 if as_epoch else stamps.tz_convert("UTC")
    batch = read(
        save(BARS[: len(dates)].set_index(written.rename("time")).to_csv()), calendar=market
    )
    assert batch.ts_ns.tolist() == [market.spans(day.date())[-1][1] for day in dates]


def test_times_beside_dates_are_found_under_any_name(save):
    stamps = seconds(20)
    frame = pd.DataFrame({"dia": stamps.date, "kello": stamps.time, "price": walk(20)})
    assert read(save(frame.to_csv(index=False))).ts_ns.tolist() == in_ns(stamps)


def test_dates_of_which_most_are_unreadable_are_refused(save):
    lines = [f"{year}/01/{day:02},1.5" for year in (99, 100, 101) for day in range(13, 29)]
    with pytest.raises(InputError, match=r"most rows are no ticks.*100/01/13"):
        read(save("date,price\n" + "\n".join(lines)))


def test_lobsters_messages_give_their_trades_alone(save):
    lines = [f"34200.5,{kind},1,100,{2230000 + kind},1" for kind in range(1, 6)]
    batch = read(save("\n".join(lines), "KO_2012-06-21_34200000_57600000_message_1.csv"))
    assert by_symbol(batch) == {"KO": [223.0004, 223.0005]}
    assert batch.ts_ns.tolist() == in_ns(["2012-06-21 13:30:00.5"] * 2)


def test_databentos_sampled_quotes_are_not_their_last_trade(save):
    head = "ts_recv,ts_event,rtype,instrument_id,price,bid_px_00,ask_px_00\n"
    rows = [
        f"{ns},1700000000000000000,195,7,91000000000,97000000000,98000000000"
        for ns in in_ns(seconds(2))
    ]
    batch = read(save(head + "\n".join(rows)))
    assert (batch.price.tolist(), batch.ts_ns.tolist()) == ([97.5] * 2, in_ns(seconds(2)))


@pytest.mark.parametrize(("width", "unit"), [(8, 10**9), (16, 10**16)])
def test_nautilus_fixed_point_bytes_are_prices(save, width, unit):
    price = pa.array([(unit * 5 // 4).to_bytes(width, "little")] * 2, pa.binary(width))
    columns = {"price": price, "ts_event": pa.array(in_ns(seconds(2)), pa.uint64())}
    assert by_symbol(read(save(parquet(columns, {"instrument_id": "E.SIM"})))) == {
        "E.SIM": [1.25] * 2
    }
    with pytest.raises(InputError, match=r"bad price in .*price=bytes"):
        read(save(parquet(columns)))


def test_a_parquet_file_is_read_whatever_its_other_columns_hold(save):
    odd = {
        "raw": pa.array([b"\xff", None]),
        "wait": pa.array([1, 2**40], pa.duration("s")),
        "half": pa.array(np.ones(2, np.float16)),
        "tags": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
        "nothing": pa.nulls(2),
        "id": pa.array([b"\xff" * 16, b"\xfe" * 16], pa.binary(16)),
    }
    content = parquet({"ts": seconds(2), "symbol": [b"A", b"A"], "price": [1.5, 2.5], **odd})
    assert by_symbol(read(save(content))) == {"A": [1.5, 2.5]}


def test_polygons_numbers_are_the_tapes_conditions(save):
    conditions = [[], [2], [4], [12, 37], [14, 41], [53]]
    frame = pd.DataFrame(
        {"sip_timestamp": in_ns(seconds(6)), "price": 1.5, "conditions": conditions}
    )
    records = [{k: v for k, v in row.items() if v != []} for row in frame.to_dict("records")]
    flat = frame.assign(conditions=[",".join(map(str, each)) for each in conditions]).to_csv()
    for content in json.dumps({"results": records}), flat, frame.to_parquet():
        spelled = [spell_condition(int(bits)) for bits in read(save(content)).conditions]
        assert spelled == [None, "W", None, "IT", "F", "@7"]
