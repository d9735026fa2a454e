import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.stream.cli.commands import VOLMON, volmon


def test_inspect_says_how_a_file_is_read_and_what_is_dropped(shared):
    path = shared / "data/vendor/nse_RELIANCE.csv.gz"
    report = json.loads(volmon("inspect", path, "--calendar", "XBOM", "--json").stdout)
    (file,) = report["files"]
    symbol = report["symbols"]["nse_RELIANCE"]
    assert (file["columns"]["price"], file["timezone"]) == ("ltp", "Asia/Kolkata")
    assert (symbol["ticks"], symbol["start"]) == (26_080, "2021-04-16T03:45:00Z")
    assert report["dropped"]["bad_timestamp"]["count"] == 3007
    assert symbol["kept"] + sum(drop["count"] for drop in report["dropped"].values()) == 26_080


def test_a_wrong_zone_is_suspected(shared):
    path = shared / "data/vendor/three_symbols.csv.gz"
    printed = volmon("inspect", path, "--calendar", "XNYS", "--timezone", "UTC").stdout
    assert "read in UTC, as given" in printed
    assert "the time zone or the calendar is probably wrong" in printed


def test_standard_input_is_read_and_a_split_is_suspected():
    closes = [100, 101, 100, 25.1, 25.3, 25.2]
    days = pd.bdate_range("2024-01-16", periods=6)
    text = "".join(f"{day:%m/%d/%Y};{close}\n" for day, close in zip(days, closes, strict=True))
    command = [
        VOLMON,
        "inspect",
        "-",
        "--columns",
        "date,close",
        "--symbol",
        "A",
        "--calendar",
        "XNYS",
    ]
    printed = subprocess.run(command, input=text, capture_output=True, text=True).stdout
    assert "A moves by -75% as 2024-01-19 begins" in printed
    assert "split = 4." in printed


def test_our_cleaning_of_raw_taq_gives_the_peers_daily_variance(shared, tmp_path):
    raw = shared / "data/vendor/taq_trades_raw.csv.gz"
    said = volmon("replay", raw, "--where", "EX=N", "--calendar", "XNYS", "--out", tmp_path).stderr
    assert "read in America/New_York, the calendar's zone" in said
    ours = pd.read_json(tmp_path / "volatility.jsonl", lines=True, precise_float=True)
    clean = pd.read_csv(raw.with_name("taq_trades_clean.csv.gz"), index_col="DT", parse_dates=True)
    for day, trades in clean.PRICE.groupby(clean.index.date):
        marks = trades.resample("5min", closed="right").last().ffill()
        theirs = (np.diff(np.log([trades.iloc[0], *marks])) ** 2).sum()
        returns = ours.log_return[ours.end.str.startswith(str(day))]
        assert len(returns) == 78
        assert (returns**2).sum() == pytest.approx(theirs, rel=0.05)
