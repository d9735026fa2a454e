import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from volmon.consumers.errors import InputError
from volmon.consumers.files import series
from volmon.engine import SvPriors, fit_sv
from volmon.stream.cli.fit.command import fit
from volmon.stream.cli.fit.inputs import FitInput
from volmon.stream.core.validation import load_settings

APP = typer.Typer()
APP.command()(fit)
PRICES = np.round(100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 200))), 4)
DAYS = pd.bdate_range("2024-01-01", periods=200, name="date")
CSV = "day,price\n" + "".join(f"{day},{price}\n" for day, price in enumerate(PRICES))


def run(*arguments):
    return CliRunner().invoke(APP, [str(x) for x in arguments], catch_exceptions=False).stdout


def read(path, **flags):
    return FitInput(path, "price", False, load_settings(None, flags)).returns


def test_the_defaults_match_stochvol_within_monte_carlo_error(shared):
    file = shared / "data" / "daily" / "ksc_gbpusd_1981_1985.csv.gz"
    printed = run(file, "--column", "pdx", "--returns", "--json")
    ours = json.loads(printed)["parameters"]
    table = pd.read_csv(shared / "reference" / "stochvol_posteriors.csv")
    theirs = table[(table["data"] == "gbpusd") & (table["model"] == "sv")]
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
    np.testing.assert_allclose(read(tmp_path / "file"), np.diff(np.log(PRICES)), atol=1e-12)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%Y%m%d", "%Y-%m-%d 00:00:00+09:00"])
def test_rows_are_ordered_and_joined_by_date(tmp_path, form):
    table = pd.DataFrame({"Date": DAYS.strftime(form), "price": PRICES})
    table[::-1].to_csv(tmp_path / "p.csv", index=False)
    pd.DataFrame({"vix": np.arange(200.0)}, DAYS)[3:].to_parquet(tmp_path / "v.parquet")
    returns = read(tmp_path / "p.csv")
    assert returns[DAYS[5]] == pytest.approx(np.log(PRICES[5] / PRICES[4]))
    sources = [f"{tmp_path}/v.parquet:vix^2", "log(price)"]
    data = FitInput(tmp_path / "p.csv", "price", False, load_settings())
    beside = data.beside(sources, variances=True)
    np.testing.assert_allclose(beside.loc[DAYS[5]], [25, np.log(PRICES[5])])
    assert beside.iloc[:, 0].isna().sum() == 2


def test_the_command_agrees_with_the_api_and_writes_its_files(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"price": PRICES, "rv": rng.lognormal(-9.2, 0.3, 200)}, DAYS)
    table["z"] = rng.normal(size=200)
    table.loc[DAYS[10], "price"] = np.nan
    table.to_parquet(tmp_path / "p.parquet")
    options = "--column price --model realized-sv --measure rv --regressor z --draws 300 --seed 3"
    options += " --prior phi=30,2 --prior b=0.5 --method mixture --horizon 7 --json"
    files = "--out", tmp_path / "v.csv", "--plot", tmp_path / "v.png"
    printed = json.loads(run(tmp_path / "p.parquet", *options.split(), *files))
    table = table.dropna()
    with warnings.catch_warnings(action="ignore"):
        expected = fit_sv(
            np.log(table["price"]).diff()[1:],
            "realized-sv",
            measures=table["rv"],
            regressors=table["z"],
            priors=SvPriors(phi=(30, 2), b=0.5),
            method="mixture",
            draws=300,
            seed=3,
        )
    assert printed["parameters"] == expected.summary().to_dict("index")
    assert printed["warnings"] == list(expected.warnings)
    assert printed["returns"] == 198
    assert printed["forecasts"][-1]["var"] == expected.forecast(7).loc[(7, 0.99), "var"]
    written = pd.read_csv(tmp_path / "v.csv", index_col="date", parse_dates=True)
    assert list(written.index) == list(table.index[1:])
    np.testing.assert_allclose(written, expected.volatility())
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_numbers_several_scales_and_measures(tmp_path):
    rv = np.random.default_rng(1).lognormal(-9.2, 0.3, (2, 200))
    pd.DataFrame({"p": PRICES, "rv": rv[0], "[/bv]": rv[1]}).to_csv(tmp_path / "p.csv")
    options = "--model realized-sv-t --scales 2 --measure rv --measure [/bv] --draws 500 --odds"
    printed = run(tmp_path / "p.csv", "--column", "p", *options.split())
    assert all(
        name in printed for name in ("phi2", "nu", "tau2", "199 returns", "2: [/bv]", "log_odds")
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "no such file"),
        ("", [], "is empty"),
        ("day,close\n1,2\n", [], "choose from 'day', 'close'"),
        ("price\n", [], "no rows"),
        ("price\n1\n2\n3\n", [], "at least 20 returns"),
        ("price\n" + "5\n" * 99, [], "a price that moves"),
        ("price\n" + "0.1\n" * 99, ["--returns"], "constant"),
        (CSV + "200,-1\n", [], "line 202: .* pass --returns"),
        (CSV + "200,oops\n", [], "line 202: 'oops'"),
        (CSV + "200,inf\n", [], "not a finite number"),
        (CSV, ["--model", "garch"], "choose from sv, sv-t"),
        (CSV, ["--model", "realized-sv"], "with --measure"),
        (CSV, ["--measure", "day"], "drop --measure"),
        (CSV, ["--method", "nuts"], "one of 'joint'"),
        (CSV, ["--prior", "psi=1"], "NAME from mu, phi"),
        (CSV, ["--prior", "phi=0.9"], "shapes of a Beta"),
        (CSV, ["--odds"], "nothing to weigh"),
        (CSV, ["--plot", "fit.doc"], "end its name in"),
        (CSV, ["--out", "p.csv"], "is an input"),
        (CSV, ["--out", "nowhere/v.csv"], "folder that exists"),
        (CSV, ["--regressor", "p.csv:price"], "no dates to join by"),
        ("date,price\n2024-01-01,1\nsoon,2\n", [], "line 3: 'soon' in 'date' is not a date"),
        ("symbol,price\nA,1\nB,2\n", [], "Choose with --symbol: 'A', 'B'"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_input_names_its_cause(tmp_path, monkeypatch, content, options, message):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        (tmp_path / "p.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        run(tmp_path / "p.csv", "--column", "price", *options)


def test_one_symbol_of_several_is_fitted_without_its_declared_split(tmp_path):
    split = pd.DataFrame({"symbol": "A", "price": PRICES / np.where(DAYS[9] <= DAYS, 4, 1)}, DAYS)
    pd.concat([split, split.assign(symbol="B", price=1)]).to_excel(tmp_path / "p.xlsx")
    adjustments = [{"symbol": "A", "date": str(DAYS[9].date()), "split": 4}]
    returns = read(tmp_path / "p.xlsx", adjustments=adjustments, **{"files.symbol": "A"})
    np.testing.assert_allclose(returns, np.diff(np.log(PRICES)), atol=1e-12)


def test_input_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MOST_ROWS", 100)
    (tmp_path / "p.csv").write_text(CSV)
    with pytest.raises(InputError, match="over 100 rows"):
        run(tmp_path / "p.csv", "--column", "price")


def dated_file(tmp_path, **columns):
    pd.DataFrame(columns, DAYS).to_csv(path := tmp_path / "X.csv")
    return path


def test_the_return_across_a_holiday_counts_and_that_across_a_long_gap_does_not(tmp_path):
    prices = pd.Series(PRICES, DAYS)
    prices.iloc[[20, 50, 51, *range(100, 130)]] = np.nan
    path = dated_file(tmp_path, price=prices, rv=np.arange(200.0))
    data = FitInput(path, "price", False, load_settings(None, {}))
    expected = np.log(prices.dropna()).diff().drop(DAYS[[0, 130]])
    assert data.returns.dropna().to_dict() == pytest.approx(expected.to_dict())
    assert data.beside(["rv"], variances=True).rv[DAYS[21]] == 21
    assert "empty in 30 rows" in data.doubts[0]


def test_pounds_among_pence_are_named_and_left_out(tmp_path):
    prices = PRICES * np.where(np.arange(200) // 3 == 20, 0.01, 1)
    arguments = dated_file(tmp_path, price=prices), "--column", "price", "--json", "--draws", 500
    done = CliRunner().invoke(APP, list(map(str, arguments)))
    fitted = json.loads(done.stdout)
    assert done.stderr.startswith(f"Reading {arguments[0]}: log returns of the prices in 'price'")
    assert "over fivefold" in fitted["warnings"][0]
    assert "on 2024-03-25" in fitted["warnings"][0]
    assert fitted["returns"] == 197
    assert fitted["forecasts"][0]["volatility"] == pytest.approx(0.01, rel=0.25)


def test_a_fit_does_not_mix_instruments_that_only_a_code_tells_apart(tmp_path):
    both = [pd.DataFrame({"price": PRICES * n, "code": 600_000 + n}, DAYS) for n in (1, 2)]
    pd.concat(both).sort_index().to_csv(path := tmp_path / "X.csv")
    with pytest.raises(InputError, match="--symbol: '600001', '600002'"):
        read(path)
    returns = read(path, **{"files.symbol": "600002"})
    assert returns.to_numpy() == pytest.approx(np.diff(np.log(PRICES)))
