"""`volmon fit` beyond the sv family, and `volmon compare`."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from volmon.consumers.errors import InputError
from volmon.engine.inference.log_odds import LogOdds
from volmon.stream.cli import app
from volmon.stream.cli.fit.factor_count import choose_count


def run(*arguments):
    return CliRunner().invoke(app, [str(x) for x in arguments], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    random = np.random.default_rng(0)
    sds = np.where(np.arange(400) // 50 % 2, 0.02, 0.005)
    returns = (sds * random.normal(size=400))[:, None] + random.normal(0, 0.003, (400, 3))
    days = pd.bdate_range("2022-01-03", periods=400, name="date")
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, ["close", "=B", "[b]C"])
    extras = {"rv": sds**2 * random.chisquare(20, 400) / 20, "n": random.poisson(2000 * sds)}
    prices.assign(**extras).to_csv(folder / "wide.csv")
    prices.melt(var_name="symbol", value_name="price", ignore_index=False).iloc[:-1].to_csv(
        folder / "long.csv"
    )
    (folder / "book.toml").write_text('[portfolios.P]\npositions = {close = 50, "[b]C" = -50}\n')
    return folder


@pytest.mark.parametrize("layout", [["wide.csv"], ["long.csv", "--column", "price"]])
def test_a_hedged_portfolio_is_fitted_from_columns_or_from_symbols(folder, layout):
    options = "--portfolio", "P", "--config", folder / "book.toml", "--draws", 500, "--json"
    found = json.loads(run("fit", folder / layout[0], *layout[1:], *options))
    assert found["model"] == "msv"
    assert found["forecasts"][0]["volatility"] == pytest.approx(0.003 / 2**0.5, rel=0.2)
    assert found["correlations"]["close"]["[b]C"] > 0.8


def test_the_count_of_factors_is_chosen_and_names_stay_text(folder):
    columns = "--column", "=B", "--column", "close", "--column", "[b]C"
    options = (
        "--factors",
        "auto",
        "--draws",
        600,
        "--filter",
        "auxiliary",
        "--out",
        folder / "out.csv",
    )
    printed = run("fit", folder / "wide.csv", *columns, *options)
    assert "phi[f1]" in printed
    assert "phi[f2]" not in printed
    assert "mu[[b]C]" in printed
    assert pd.read_csv(folder / "out.csv").columns[1] == "'=B, close"


@pytest.mark.parametrize(
    ("scores", "count"),
    [([0, 50], 2), ([0, 2.5], 1), ([0, 3], 2), ([0, 50, 52], 2), ([0, 50, 40], 2), ([0], 1)],
)
def test_a_tie_goes_to_the_fewer_factors(scores, count):
    assert choose_count([LogOdds(score, 1.0) for score in scores]) == count


def test_regimes_are_fitted_and_written(folder):
    options = "--model", "ms-logrv", "--measure", "rv", "--draws", 300, "--out", folder / "out.csv"
    found = json.loads(run("fit", folder / "wide.csv", "--column", "close", *options, "--json"))
    assert found["parameters"]["volatility2"]["mean"] == pytest.approx(0.02, rel=0.15)
    assert pd.read_csv(folder / "out.csv")["regime2"].iloc[[10, 60]].round().tolist() == [0, 1]


def test_regimes_of_two_series_forecast_their_correlation(folder):
    options = "--column", "close", "--column", "=B", "--model", "ms", "--draws", 300, "--json"
    found = json.loads(run("fit", folder / "wide.csv", *options))
    assert found["correlations"]["close"]["=B"] == pytest.approx(1 / (1 + 0.15**2), abs=0.01)


def test_counts_are_fitted(folder):
    found = json.loads(
        run("fit", folder / "wide.csv", "--column", "n", "--model", "poisson", "--json")
    )
    assert found["parameters"]["mu[n]"]["mean"] == pytest.approx(np.log(20), abs=0.4)


@pytest.mark.parametrize(("method", "key"), [("qml", "sd"), ("sss", "inefficiency")])
def test_a_method_of_bos_reports_its_errors(folder, method, key):
    arguments = "fit", folder / "wide.csv", "--column", "close", "--method", method
    assert json.loads(run(*arguments, "--json"))["parameters"]["phi"][key] > 0
    assert "nan" not in run(*arguments)


def test_compare_finds_the_price_and_ranks_the_models(folder):
    arguments = "compare", folder / "wide.csv", "--model", "sv,ms-rv", "--measure", "rv"
    rows = json.loads(run(*arguments, "--refits", 1, "--draws", 300, "--json"))["models"]
    assert [row["model"] for row in rows] == ["ms-rv", "sv"]
    assert rows[1]["behind"] == pytest.approx(rows[0]["log_predictive"] - rows[1]["log_predictive"])
    assert rows[1]["seconds"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "ms", "--odds"], "ms takes no --odds"),
        (["--model", "sv", "--column", "=B"], "sv fits one --column"),
        (["--column", "close"], "each --column once"),
        (["--portfolio", "Q"], r"no \[portfolios.Q\]"),
        (["--model", "poisson"], "counts are whole"),
    ],
)
def test_flags_that_do_not_fit_the_model_are_named(folder, options, message):
    with pytest.raises(InputError, match=message):
        run("fit", folder / "wide.csv", "--column", "close", *options)
