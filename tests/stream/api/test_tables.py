"""The tables that people have, each against the same prices in a plain file."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from volmon.stream import InputError, SettingsError, replay

NEW_YORK = "America/New_York"


def volatility(table, **settings):
    frame = replay(table, **{"calendar": "XNYS"} | settings).volatility
    return frame.sort_values(["symbol", "end"], ignore_index=True)


def of_file(table, tmp_path, **settings):
    table.to_csv(tmp_path / "plain.csv", index=False)
    return volatility(tmp_path / "plain.csv", **settings)


@pytest.fixture
def hour(ticks):
    return ticks[ticks["ts"] < "2024-04-05 14:30Z"]


@pytest.fixture
def wide(hour):
    prices = hour.pivot_table("price", "ts", "symbol", "last")
    return prices.resample("10s", label="right", closed="right").last().rename_axis(None)


SHAPES = {
    "a column": lambda t: t,
    "the index": lambda t: t.set_index("ts"),
    "an unnamed index": lambda t: t.set_index("ts").rename_axis(None),
    "an index of another name": lambda t: t.set_index("ts").rename_axis("when"),
    "an index beside its dates": lambda t: (
        t.assign(date=t["ts"].dt.date).set_index("ts").rename_axis(None)
    ),
    "an index that is also a column": lambda t: t.set_index("ts", drop=False),
    "two levels": lambda t: t.set_index(["symbol", "ts"]),
    "two unnamed levels": lambda t: t.set_index(["ts", "symbol"]).rename_axis([None, None]),
    "a stacked Series": lambda t: t.set_index(["ts", "symbol"])["price"].rename(None),
    "row numbers of a filter": lambda t: t.set_axis(np.arange(len(t)) ** 2),
    "another zone": lambda t: t.assign(ts=t["ts"].dt.tz_convert("Asia/Tokyo")),
    "no zone": lambda t: t.assign(ts=t["ts"].dt.tz_convert(NEW_YORK).dt.tz_localize(None)),
    "mixed zones": lambda t: t.assign(
        ts=[each.tz_convert(["UTC", NEW_YORK][n % 2]) for n, each in enumerate(t["ts"])]
    ),
    "text": lambda t: t.astype(str),
    "text in the index": lambda t: t.astype(str).set_index("ts").rename_axis(None),
    "epochs": lambda t: t.assign(ts=t["ts"].dt.as_unit("ms").astype("int64")),
    "categories": lambda t: t.astype({"symbol": "category", "price": "Float64"}),
    "odd further columns": lambda t: t.assign(memo=[[1], "a", 2.5][: len(t)] + [{}] * (len(t) - 3)),
    "records": lambda t: t.to_dict("records"),
    "a dict of columns": lambda t: t.to_dict("list"),
    "a table for each symbol": lambda t: [part for _, part in t.groupby("symbol")],
    "Polars": pl.from_pandas,
    "lazy Polars": lambda t: pl.from_pandas(t).lazy().cast({"symbol": pl.Categorical}),
    "Arrow": pa.Table.from_pandas,
    "Arrow with an index": lambda t: pa.Table.from_pandas(t.set_index("ts").rename_axis(None)),
    "a reader of Arrow": lambda t: pa.Table.from_pandas(t).to_reader(100),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_ticks_in_any_shape_give_the_numbers_of_their_file(shape, hour, tmp_path):
    expected = of_file(hour, tmp_path)
    assert len(expected) == 3 * 12
    assert_frame_equal(volatility(SHAPES[shape](hour)), expected, check_exact=True)


def test_a_wide_table_and_its_columns_are_read_by_their_names(wide, tmp_path):
    long = wide.stack().dropna().rename("price").rename_axis(["ts", "symbol"]).reset_index()
    expected = of_file(long, tmp_path)
    assert wide.isna().any(axis=None)
    assert_frame_equal(volatility(wide), expected, check_exact=True)
    assert_frame_equal(volatility(wide["ACME"]), expected[:12], check_exact=True)
    assert_frame_equal(volatility(wide["ACME"].dropna().rename(None), symbol="ACME"), expected[:12])
    assert set(volatility(wide["ACME"].dropna().rename("Close"))["symbol"]) == {"prices"}


def test_bars_count_at_their_close(bars):
    found = volatility(bars, symbol="ACME")
    closes = bars["close"].resample("5min", label="right").last().dropna()
    assert found["end"].tolist() == closes.index.tolist()
    assert found["price"].tolist() == closes.tolist()


@pytest.mark.parametrize("fields_first", [True, False])
def test_bars_with_two_levels_of_columns_are_one_symbol_each(bars, fields_first):
    both = pd.concat({"A": bars[:60], "B": 2 * bars[5:60]}, axis=1, names=["Ticker", "Price"])
    both = both.rename(columns=str.title)
    found = volatility(both.swaplevel(axis=1) if fields_first else both)
    assert_frame_equal(found[:12], volatility(bars[:60], symbol="A"), check_exact=True)
    assert found["price"][12:].tolist() == (2 * found["price"][1:12]).tolist()


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2024-02-20", periods=20),
        pd.bdate_range("2024-02-20", periods=20, tz=NEW_YORK, name="Date"),
        pd.bdate_range("2024-02-20", periods=20, tz="Asia/Tokyo"),
        pd.bdate_range("2024-02-20", periods=20).to_period("D"),
        pd.bdate_range("2024-02-20", periods=20).date,
    ],
)
def test_daily_prices_run_at_a_day(index):
    prices = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 20).cumsum()), index)
    results = replay(prices)
    assert set(results.risk["horizon"]) == {"1d"}
    assert results.volatility["price"].tolist() == prices.tolist()
    assert str(results.volatility["start"].iloc[0]) == "2024-02-20 00:00:00+00:00"


@pytest.mark.parametrize(
    ("change", "advice", "remedy"),
    [
        (
            lambda table: table.assign(moment=table.pop("ts").astype("int64")),
            'no time column .* fields={"ts": "NAME"}',
            {"fields": {"ts": "moment"}},
        ),
        (
            lambda table: table.assign(level=table["price"], other=table.pop("price") * 2),
            'no price column .* fields={"price": "NAME"}, or give wide=True',
            {"fields": {"price": "level"}},
        ),
    ],
)
def test_an_error_gives_its_advice_as_keywords_and_that_works(hour, change, advice, remedy):
    odd = hour[["symbol", "price", "ts"]].copy().pipe(change)
    with pytest.raises(InputError, match=f"^the table: there is {advice}"):
        volatility(odd)
    assert_frame_equal(volatility(odd, **remedy), volatility(hour))


def test_bad_input_and_settings_raise_errors_that_name_the_cause(hour, tmp_path):
    for table, error, cause in [
        (hour[:0], InputError, "no ticks"),
        (tmp_path / "absent.csv", InputError, "absent.csv: there is no such file"),
        (
            pd.concat([hour, hour["price"]], axis=1),
            InputError,
            "several columns are called 'price'",
        ),
        (hour["price"], InputError, "no time column"),
        (hour.to_numpy(), TypeError, "not ndarray"),
        (None, TypeError, "not NoneType"),
    ]:
        with pytest.raises(error, match=cause):
            replay(table)
    for settings, cause in [
        ({"calender": "XNYS"}, "Did you mean calendar"),
        ({"calendar": "XNYSE"}, "Did you mean XNYS"),
        ({"risk": {"horizon": ["1h"]}}, "Did you mean"),
        ({"interval": "5 minutes"}, "expected a duration"),
        ({"seed": object()}, "setting seed: .* not object"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            replay(hour, **settings)


def test_keywords_join_the_settings_of_a_file(hour, tmp_path):
    (tmp_path / "v.toml").write_text('interval = "1h"\nrisk.confidences = [0.9]\ncalendar = "XNYS"')
    weights = pd.Series({"ACME": np.float64(0.5), "BOLT": 0.5})
    results = replay(
        hour,
        tmp_path / "v.toml",
        interval=pd.Timedelta("10min"),
        risk={"horizons": ("30m",)},
        portfolios={"my.book": {"weights": weights}},
    )
    risk = results.risk[results.risk["symbol"] == "my.book"]
    assert set(zip(risk["horizon"], risk["confidence"], strict=True)) == {
        ("10m", 0.9),
        ("30m", 0.9),
    }


def test_stocks_without_a_calendar_are_warned_of_and_the_advice_ends_it(ticks):
    acme = ticks[ticks["symbol"] == "ACME"]
    with pytest.warns(UserWarning, match='pause at night.* give calendar="XNYS"') as caught:
        results = replay(acme, interval="1h")
    assert caught[0].filename == __file__
    assert "pause at night" in repr(results)
    with warnings.catch_warnings(action="error"):
        replay(acme, interval="1h", calendar="XNYS")
        replay(acme, interval="1h", calendar="24/7")


def test_instruments_are_never_merged_for_want_of_a_name(hour):
    parts = {symbol: part.drop(columns="symbol") for symbol, part in hour.groupby("symbol")}
    assert_frame_equal(volatility(parts), volatility(hour), check_exact=True)
    with pytest.raises(InputError, match=r"table 1 and table 2 have no symbol.* or symbol="):
        volatility(list(parts.values()))
    numbered = hour[["ts", "price"]].assign(id=pd.factorize(hour["symbol"])[0] + 700)
    for table in (
        numbered,
        numbered.set_index(["ts", "id"]).rename_axis([None, None]),
    ):
        with pytest.raises(InputError, match="as if it held symbols"):
            volatility(table)
    named = volatility(numbered.rename(columns={"id": "SecID"}))
    assert set(named["symbol"]) == set(numbered["id"].astype(str))


@pytest.mark.parametrize("ticker", ["LOW", "OPEN", "PX", "TS"])
def test_a_series_keeps_a_ticker_that_could_name_a_column(wide, ticker):
    expected = volatility(wide["ACME"].dropna().rename(None), symbol=ticker)
    assert_frame_equal(volatility(wide["ACME"].rename(ticker)), expected, check_exact=True)


def test_closes_without_their_bars_can_be_placed_at_the_end_of_each(bars):
    closes = bars["close"][:120].rename("Acme")
    assert 'give bar_stamps="start"' in " ".join(replay(closes, calendar="XNYS").notes)
    found = volatility(closes, bar_stamps="start")
    expected = volatility(bars[:120], symbol="Acme")
    assert_frame_equal(found[["end", "price"]], expected[["end", "price"]])


def test_prices_further_apart_than_the_interval_are_warned_of(bars):
    closes = bars["close"].resample("15min", label="right").last().dropna()
    with pytest.warns(UserWarning, match='are 15m apart.* give interval="15m"'):
        replay(closes, calendar="XNYS", interval="5m")
    with warnings.catch_warnings(action="error"):
        assert "The interval is 15m" in " ".join(replay(closes, calendar="XNYS").notes)


def test_stamps_in_utc_without_a_zone_are_noticed_by_their_hours(ticks):
    acme = ticks[ticks["symbol"] == "ACME"]
    naive = acme.assign(ts=acme["ts"].dt.tz_localize(None))
    with pytest.warns(UserWarning, match='outside trading hours.* give timezone="UTC"'):
        replay(naive, calendar="XNYS", interval="1h")
    local = acme.assign(ts=acme["ts"].dt.tz_convert(NEW_YORK).dt.tz_localize(None))
    with warnings.catch_warnings(action="error"):
        replay(naive, calendar="XNYS", interval="1h", timezone="UTC")
        replay(local, calendar="XNYS", interval="1h")
