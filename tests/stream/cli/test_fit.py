import gzip
import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from volmon.consumers.errors import InputError
from volmon.engine.sv.fit import FitError
from volmon.stream.cli import fit_input
from volmon.stream.cli.fit import fit

APP = typer.Typer()
APP.command()(fit)
PRICES = np.round(100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 200))), 4)
CSV = "day,price\n" + "".join(f"{day},{price}\n" for day, price in enumerate(PRICES))


def run(*arguments):
    return CliRunner().invoke(APP, [str(x) for x in arguments], catch_exceptions=False).stdout


def percent_returns(shared, name):
    daily = shared / "data" / "daily"
    if name == "gbpusd":
        return pd.read_csv(daily / "ksc_gbpusd_1981_1985.csv.gz")["pdx"]
    if name == "ibm":
        prices = pd.read_csv(daily / "ibm_gs_adjclose_2005_2009.csv.gz")["IBM"]
        return 100 * np.log(prices).diff().dropna()
    table = pd.read_csv(daily / "oxfordman_spx_rv5_2000_2020.csv.gz")
    return 100 * table["open_to_close"][table["date"].between("2010", "2020")]


@pytest.mark.parametrize(
    ("data", "model"), [("gbpusd", "sv"), ("ibm", "sv"), ("ibm", "sv-t"), ("spx", "sv")]
)
def test_the_defaults_match_stochvol_within_monte_carlo_error(shared, tmp_path, data, model):
    percent_returns(shared, data).rename("r").to_csv(tmp_path / "r.csv")
    printed = run(tmp_path / "r.csv", "--column", "r", "--returns", "--model", model, "--json")
    ours = json.loads(printed)["parameters"]
    table = pd.read_csv(shared / "reference" / "stochvol_posteriors.csv")
    theirs = table[(table["data"] == data) & (table["model"] == model.replace("-", ""))]
    assert set(ours) == set(theirs["parameter"])
    for row in theirs.itertuples():
        found = ours[row.parameter]
        error = row.sd * np.sqrt(1 / row.ess + 1 / found["ess"])
        assert found["ess"] > 1000
        assert abs(found["mean"] - row.mean) < 4 * error, row.parameter
        # As phi nears 1, mu gets tails so heavy that its sample sd has no usable error.
        if row.parameter != "mu":
            assert abs(found["sd"] - row.sd) < 4 * error, row.parameter


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode(),
        gzip.compress(CSV.encode()),
        CSV.replace("\n", "\r\n").encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.replace(",", ";").replace(".", ",").replace("day", "journée").encode("cp1252"),
        CSV.replace(",", ", ").encode() + b"\n\n",
        "\n".join(["price", *map(str, PRICES)]).encode(),
        pd.DataFrame({"price": PRICES}).to_parquet(),
    ],
    ids=["plain", "gzip", "excel", "utf-16", "continental", "spaced", "one column", "parquet"],
)
def test_a_file_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    data = fit_input.read_observations(tmp_path / "file", "price", [], are_returns=False)
    returns = np.diff(np.log(PRICES))
    np.testing.assert_allclose(data.returns, returns - returns.mean(), atol=1e-12)


def test_gaps_stay_missing_and_measures_line_up_with_returns(tmp_path):
    table = pd.DataFrame({"price": PRICES, "rv": np.arange(200.0)})
    table.loc[10, "price"], table.loc[20, "rv"] = np.nan, 0
    table.to_csv(tmp_path / "p.csv")
    data = fit_input.read_observations(tmp_path / "p.csv", "price", ["rv"], are_returns=False)
    assert np.flatnonzero(np.isnan(data.returns)).tolist() == [9, 10]
    assert np.flatnonzero(np.isnan(data.log_measures)).tolist() == [19]
    assert data.log_measures[4, 0] == pytest.approx(np.log(5))


def test_the_table_numbers_several_scales_and_measures(tmp_path):
    rv = np.random.default_rng(1).lognormal(-9.2, 0.3, (2, 200))
    pd.DataFrame({"p": PRICES, "rv": rv[0], "bv": rv[1]}).to_csv(tmp_path / "p.csv")
    options = "--model realized-sv-t --scales 2 --measure rv --measure bv --draws 500"
    printed = run(tmp_path / "p.csv", "--column", "p", *options.split())
    assert all(name in printed for name in ("phi2", "nu", "tau2", "199 returns"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file"),
        ("", [], "cannot be read"),
        ("day,close\n1,2\n", [], "choose from 'day', 'close'"),
        ("price\n", [], "at least 20 returns"),
        ("price\n1\n2\n3\n", [], "at least 20 returns"),
        ("price\n" + "5\n" * 99, [], "a price that moves"),
        ("price\n" + "0.1\n" * 99, ["--returns"], "constant"),
        (CSV + "200,-1\n", [], "row 201 .* pass --returns"),
        (CSV + "200,oops\n", [], "'oops' in row 201"),
        (CSV + "200,inf\n", [], "not a finite number"),
        (CSV, ["--model", "garch"], "choose from sv, sv-t"),
        (CSV, ["--model", "realized-sv"], "with --measure"),
        (CSV, ["--measure", "day"], "drop --measure"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_input_names_its_cause(tmp_path, content, options, message):
    if content is not None:
        (tmp_path / "p.csv").write_text(content)
    with pytest.raises((InputError, FitError), match=message):
        run(tmp_path / "p.csv", "--column", "price", *options)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES"])
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(fit_input, limit, 100)
    (tmp_path / "p.csv").write_text(CSV)
    with pytest.raises(InputError, match="over"):
        run(tmp_path / "p.csv", "--column", "price")
