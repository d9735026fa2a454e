import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.servers.browser import offline_page
from tests.stream.cli.commands import volmon
from tests.stream.driving import MINUTE, MONDAY, walk

ODD = "<img src=x>"


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    path = tmp_path_factory.mktemp("bars") / "bars.parquet"
    parts = []
    for seed, symbol in enumerate(["A", ODD]):
        stamps, prices = walk(20 * 1440, start=MONDAY, seed=seed)
        parts.append(pd.DataFrame({"ts": stamps, "symbol": symbol, "price": prices}))
    thin = pd.DataFrame({"ts": [MONDAY + 900 * MINUTE], "symbol": "THIN", "price": 1.0})
    table = pd.concat([*parts, thin]).sort_values("ts")
    days = table.ts.to_numpy().astype("datetime64[ns]").astype("datetime64[D]")
    table[np.is_busday(days, holidays=["2024-01-15"])].to_parquet(path)
    return path


@pytest.fixture(scope="module")
def result(bars):
    options = "--calendar", "XNYS", "--warm-up", 3, "--out", bars.parent
    return volmon("backtest", bars, *options, "--workers", 2)


def test_the_scores_are_those_of_a_replay(bars, result, tmp_path):
    report = json.loads((bars.parent / "backtest.json").read_text())
    assert [symbol["symbol"] for symbol in report["symbols"]] == [ODD, "A"]
    assert "Too few moving prices to score: THIN." in report["notes"]
    volmon("replay", bars, "--calendar", "XNYS", "--out", tmp_path)
    risk = pd.read_json(tmp_path / "risk.jsonl", lines=True, precise_float=True)
    prices = pd.read_parquet(bars).query("symbol == 'A'")
    logs = np.log(prices.price).set_axis(pd.to_datetime(prices.ts, utc=True))
    for score in report["symbols"][1]["horizons"]:
        rows = risk[(risk.symbol == "A") & (risk.horizon == score["horizon"])]
        rows = rows[(rows.start >= score["start"]) & (rows.end <= score["end"])]
        rows = rows.iloc[:: {"5m": 1, "1h": 12, "1d": 78}[score["horizon"]]]
        start, end = (logs[pd.to_datetime(rows[edge])].to_numpy() for edge in ("start", "end"))
        miss = end - start + np.array([levels[0]["var"] for levels in rows.levels])
        ours = score["models"]["volmon"]["levels"][0]
        assert (score["outcomes"], ours["breaches"]) == (len(rows), (miss < 0).sum())
        assert ours["pinball"] == pytest.approx(np.mean(miss * (0.05 - (miss < 0))))
        assert set(score["models"]) == {"volmon", "ewma", "historical", "garch", "har"}
    assert re.search(r"volmon +99% +\d+ +\d\.\d\d%", result.stdout)


def test_the_report_draws_offline_and_keeps_symbols_as_text(bars, result):
    with offline_page(bars.parent / "report.html") as page:
        assert page.locator("details[open] canvas").count() == 4
        assert page.locator("summary b").first.inner_text() == f"{ODD}, 5m"


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(bars, result, tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        (tmp_path / "s.toml").write_text(f'refit.dask = "{cluster.scheduler_address}"')
        options = "--calendar", "XNYS", "--warm-up", 3, "--out", tmp_path, "--json"
        printed = volmon("backtest", bars, *options, "--config", tmp_path / "s.toml").stdout
    assert json.loads(printed) == json.loads((bars.parent / "backtest.json").read_text())


@pytest.mark.slow
def test_daily_prices_work_and_a_realized_measure_improves_them(shared, tmp_path):
    table = pd.read_csv(shared / "data/daily/oxfordman_spx_2000_2019.csv.gz")[1500:3000]
    table.to_csv(path := tmp_path / "spx.csv", index=False)
    found = []
    for options in (), ("--field", "variance=rv5"):
        report = json.loads(volmon("backtest", path, "--json", "--out", tmp_path, *options).stdout)
        assert (report["interval"], report["calendar"]) == ("1d", "24/5")
        found.append(report["symbols"][0]["horizons"][0]["models"])
    assert found[1]["volmon"]["log_score"] > found[0]["volmon"]["log_score"]
    assert found[0]["volmon"]["log_score"] > found[0]["ewma"]["log_score"]


@pytest.mark.slow
def test_a_portfolio_of_columns_is_scored_against_forecasts_of_the_covariance(shared, tmp_path):
    (tmp_path / "s.toml").write_text(
        "[portfolios.pair]\nweights = {IBM = 1, GS = -0.5}\n[portfolios.solo]\nweights = {GS = 1}"
    )
    path = shared / "data/daily/ibm_gs_adjclose_2005_2009.csv.gz"
    options = "--config", tmp_path / "s.toml", "--calendar", "XNYS", "--out", tmp_path
    assert "minimum variance by" in volmon("backtest", path, *options, "--workers", 1).stdout
    report = json.loads((tmp_path / "backtest.json").read_text())
    assert "solo is scored without bekk, bekk-t: the model takes 2 to 10" in str(report["notes"])
    book = report["symbols"][0]
    models = book["horizons"][0]["models"]
    assert (book["symbol"], set(book["minimum_variance"])) == (
        "pair",
        {"volmon", "ewma", "rolling", "dcc", "ccc", "ccc-t", "bekk", "bekk-t"},
    )
    assert models["volmon"]["levels"][0]["kupiec"] > 0.01
    assert models["volmon"]["log_score"] > models["rolling"]["log_score"]
    for name in "ccc", "bekk":  # These returns have fat tails.
        assert models[f"{name}-t"]["log_score"] > models[name]["log_score"]


@pytest.mark.slow
def test_a_horizon_with_too_few_outcomes_is_named(bars, tmp_path):
    (tmp_path / "s.toml").write_text('risk.horizons = ["1d", "10d"]')
    options = "--calendar", "XNYS", "--warm-up", 3, "--out", tmp_path, "--json"
    report = json.loads(volmon("backtest", bars, "--config", tmp_path / "s.toml", *options).stdout)
    assert [score["horizon"] for score in report["symbols"][0]["horizons"]] == ["5m", "1d"]
    assert f"Too few outcomes to score 10d: {ODD}, A." in report["notes"]


def test_too_little_data_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("ts,price\n1700000000,1\n1700000600,2\n")
    said = volmon("backtest", tmp_path / "a.csv", "--out", tmp_path, status=2).stderr
    assert "No symbol has enough intervals" in said


def test_it_counts_a_replays_pages_and_times_each_large_loss(tmp_path):
    stamps, prices = walk(2 * 8640, MINUTE // 6, sd=1e-4)
    prices[9000:] *= 0.98
    prices[14000:] *= 0.995
    path = tmp_path / "ticks.csv"
    pd.DataFrame({"ts": stamps, "symbol": "A", "price": prices}).to_csv(path, index=False)
    rules = tmp_path / "rules.toml"
    rules.write_text('[[alerts]]\nkind = "var_breach"\nthreshold = 8\nsymbols = ["A", "AA"]')
    said = volmon("backtest", path, "--config", rules, "--out", tmp_path)
    [symbol] = json.loads((tmp_path / "backtest.json").read_text())["symbols"]
    assert (symbol["alerts"]["pages"], symbol["alerts"]["pages_a_day"]) == ({"var_breach": 1}, 0.5)
    told, missed = symbol["alerts"]["large_moves"]
    assert (pd.Timestamp(told["at"]).value, told["delay_s"]) == (stamps[9000], 20)
    assert (missed["rule"], missed["delay_s"]) == (None, None)
    assert "1 paged nobody" in said.stdout
    assert "'AA' matches no symbol" in said.stderr
