"""The monitor on real ticks and bars."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.stream.driving import on, replay
from volmon.consumers.files import ReadOptions, read_ticks
from volmon.stream.publishers.jsonl import replacing


@pytest.fixture(scope="module")
def stocks(shared):
    path = shared / "data/ticks/us_stocks_2013-10.parquet"
    return pd.read_parquet(path), replay(*read_ticks([path], ReadOptions()), calendar="XNYS")


@pytest.fixture(scope="module")
def spy_2020(shared):
    path = shared / "data/bars_1min/SPY_2019-07_2020-06.parquet"
    return path, replay(*read_ticks([path], ReadOptions()), calendar="XNYS")


@pytest.mark.parametrize("symbol", ["SPY", "IBM", "BAC"])
def test_a_week_of_ticks_gives_390_intervals_that_agree_with_sparse_returns(stocks, symbol):
    ticks, messages = stocks
    intervals = on("volatility", messages, symbol=symbol)
    assert len(intervals) == 390
    assert intervals[-1].status == "ok"
    assert all(0.02 < m.volatility_low < m.volatility < m.volatility_high < 3 for m in intervals)

    # The median of each minute's last prices is free of bad prints and of the monitor's code.
    local = ticks[ticks.symbol == symbol].set_index("ts").tz_convert("America/New_York")
    prices = local.between_time("09:30", "16:00").price.rolling(5).median()
    minutes = np.log(prices.resample("1min", closed="right").last().dropna())
    # Sparse sums are no single truth: noise raises BAC's by 60% from five minutes to one.
    by_day = minutes.groupby(minutes.index.date)
    slow, fast = ((by_day.diff(lag) ** 2).sum() / lag for lag in (5, 1))
    assert 0.75 * slow < sum(m.dpm for m in intervals) < 1.25 * fast
    filtered = sum(m.volatility**2 for m in intervals) / (252 * 78)
    assert filtered == pytest.approx(slow, rel=0.25)


def test_the_referee_finds_var_as_good_as_its_rivals(shared, spy_2020, tmp_path):
    path, messages = spy_2020
    with replacing(tmp_path) as output:
        output.write(messages)
    command = [sys.executable, shared / "referee/score_var.py", path, tmp_path / "risk.jsonl"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    score = json.loads(printed.splitlines()[-1])["volmon"]
    assert score["ratio"] <= 1.02
    assert 0.008 <= score["breach_rates"][1] <= 0.013


def test_march_2020_raises_alerts(spy_2020):
    firing = on("alerts", spy_2020[1], state="firing")
    rules = {m.rule for m in firing if f"{m.at:%Y-%m}" == "2020-03"}
    assert rules >= {"var_breach", "volatility_spike"}
