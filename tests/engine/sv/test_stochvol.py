"""The posteriors of R's stochvol, under its priors, which are our defaults."""

import numpy as np
import pandas as pd
import pytest

from volmon.engine import fit_sv

MODELS = {"sv": "sv", "svt": "sv-t", "svl": "sv-leverage"}
ROWS = [("gbpusd", "sv"), ("ibm", "sv"), ("ibm", "svt"), ("spx", "sv"), ("spx", "svl")]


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
    ("data", "model", "method"),
    [(*row, "joint") for row in ROWS]
    + [pytest.param("ibm", "svt", "mixture", marks=pytest.mark.slow)],
)
def test_the_posterior_matches_within_monte_carlo_error(shared, data, model, method):
    draws, least = (10_000, 1000) if method == "joint" else (5000, 100)
    ours = fit_sv(
        percent_returns(shared, data), MODELS[model], method=method, draws=draws
    ).summary()
    table = pd.read_csv(shared / "reference" / "stochvol_posteriors.csv")
    assert set(zip(table["data"], table["model"], strict=True)) == set(ROWS)
    theirs = table[(table["data"] == data) & (table["model"] == model)]
    assert set(ours.index) == set(theirs["parameter"])
    for row in theirs.itertuples():
        found = ours.loc[row.parameter]
        error = row.sd * np.sqrt(1 / row.ess + 1 / found["ess"])
        assert found["ess"] > least
        assert abs(found["mean"] - row.mean) < 4 * error, row.parameter
        # As phi nears 1, mu gets tails so heavy that its sample sd has no usable error.
        if row.parameter != "mu":
            assert abs(found["sd"] - row.sd) < 4 * error, row.parameter
