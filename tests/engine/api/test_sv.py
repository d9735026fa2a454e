import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from volmon.engine import SvPriors, fit_sv
from volmon.stream.cli.fit.priors import parse_priors


def market(length=1000, scales=((0.97, 0.25),), seed=0):
    rng = np.random.default_rng(seed)
    h = -9 + sum(lfilter([sd], [1, -phi], rng.standard_normal(length)) for phi, sd in scales)
    columns = {
        "volatility": np.exp(h / 2),
        "r": np.exp(h / 2) * rng.standard_normal(length),
        "rv": np.exp(h + 0.3 * rng.standard_normal(length)),
    }
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=length))


MARKET = market()
RETURNS = MARKET["r"].mask(np.arange(1000) // 10 == 50)


@pytest.fixture(scope="module")
def fit():
    return fit_sv(RETURNS, draws=3000)


def test_the_summary_finds_the_parameters(fit):
    table = fit.summary()
    for name, truth in {"mu": -9, "phi": 0.97, "sigma": 0.25}.items():
        assert abs(table.loc[name, "mean"] - truth) < 3 * table.loc[name, "sd"]
    assert (table["r_hat"] < 1.05).all()
    assert not fit.warnings
    life = fit.half_lives().loc[1, "half_life"]
    assert table.loc["phi", "50%"] ** life == pytest.approx(0.5, rel=1e-3)


def test_the_band_covers_the_volatility_and_widens_over_a_gap(fit):
    table = fit.volatility()
    assert table.index.equals(RETURNS.index)
    assert 0.8 < MARKET["volatility"].between(table["low"], table["high"]).mean() < 0.98
    width = np.log(table["high"] / table["low"])
    assert width.iloc[505] > 1.1 * width.median()


def test_forecasts_match_a_simulation_from_the_draws(fit):
    rng = np.random.default_rng(0)
    draws = fit._run.fit.draws.take(np.arange(300_000) % 3000)
    x = draws.state[:, 0]
    total = 0.0
    table = fit.forecast([1, 5], 0.99)
    for horizon in range(1, 6):
        x = draws.phi[:, 0] * x + draws.sigma[:, 0] * rng.standard_normal(len(x))
        total += np.exp((draws.mu + x) / 2) * rng.standard_normal(len(x))
        if horizon in (1, 5):
            var = np.quantile(np.abs(total), 0.98)
            simulated = total.std(), var, np.abs(total[np.abs(total) > var]).mean()
            np.testing.assert_allclose(table.loc[horizon, 0.99], simulated, rtol=0.025)


def test_measures_align_by_date_and_their_units_only_move_a():
    plain = fit_sv(RETURNS, "realized-sv", measures=MARKET["rv"], draws=1000)
    longer = pd.concat([MARKET["rv"], pd.Series(1.0, pd.bdate_range("2010", periods=50))])
    other = fit_sv(100 * RETURNS, "realized-sv", measures=1e12 * longer[::-1], draws=1000)
    first = plain.to_pandas()
    second = other.to_pandas()
    second["a"] += second["c"] * np.log(1e4) - np.log(1e12)
    second["mu"] -= np.log(1e4)
    assert ((first.mean() - second.mean()).abs() < 0.4 * first.std()).all()
    for name, truth in {"a": 0, "c": 1, "tau": 0.3}.items():
        assert abs(first[name].mean() - truth) < 3 * first[name].std()
    odds = plain.odds().loc["c"]
    assert odds["log_odds"] < -20
    assert odds["extrapolated"]


def test_a_scale_too_many_is_warned_of_and_a_true_one_is_not():
    with pytest.warns(UserWarning, match="not identified"):
        fit_sv(RETURNS, scales=2, draws=1500)
    two = fit_sv(market(2500, ((0.98, 0.2), (0.3, 0.8)))["r"], scales=2, draws=1500)
    assert not two.warnings


def test_a_jump_is_placed_on_its_day():
    returns = RETURNS.copy()
    day = MARKET["volatility"].idxmin()
    returns[day] = -20 * MARKET["volatility"][day]
    assert fit_sv(returns, "sv-leverage-jumps", draws=500).volatility()["jump"][day] > 0.9


def test_a_prior_is_obeyed():
    found = fit_sv(RETURNS[:50], priors=SvPriors(phi=(900, 100)), draws=2000).to_pandas()["phi"]
    assert found.mean() == pytest.approx(0.8, abs=0.01)
    assert found.std() == pytest.approx(2 * stats.beta.std(900, 100), rel=0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_sigmas_are_ordered_only_when_asked():
    def share_ordered(settings):
        fit = fit_sv(RETURNS[:300], scales=2, priors=parse_priors(settings, 2), draws=500)
        return fit.to_pandas().eval("sigma1 < sigma2").mean()

    assert share_ordered([]) < 0.9
    assert share_ordered(["ordered_sigmas=1"]) == 1


@pytest.mark.parametrize("value", ["no", 2, None, (1, 1)])
def test_ordered_sigmas_is_true_or_false(value):
    with pytest.raises(ValueError, match="true or false"):
        SvPriors(ordered_sigmas=value)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_draws(fit):
    np.testing.assert_array_equal(fit.to_arviz().posterior["phi"][0], fit.to_pandas()["phi"])


def test_the_plot_shows_the_volatility_and_each_parameter(fit):
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    assert [axes.get_title() for axes in figure.axes[1:]] == ["mu", "phi", "sigma"]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), fit.volatility()["volatility"])


def test_a_missing_extra_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for method, extra in (fit.to_arviz, "arviz"), (fit.plot, "plot"):
        with pytest.raises(ImportError, match=rf"volmon\[{extra}\]"):
            method()


def measured(measures):
    return {"model": "realized-sv", "measures": measures}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"returns": RETURNS[:10]}, "at least 20 returns"),
        ({"returns": [0.1] * 99}, "constant"),
        ({"returns": MARKET}, "select a column"),
        ({"returns": RETURNS[::-1]}, "oldest to newest"),
        ({"returns": 100 * np.exp(RETURNS.cumsum())}, "prices"),
        ({"model": "garch"}, "one of 'sv'"),
        ({"method": "nuts"}, "one of 'joint'"),
        ({"scales": 4}, "1 to 3"),
        ({"draws": 10**7}, "at most"),
        ({"model": "realized-sv"}, "needs measures"),
        ({"measures": MARKET["rv"]}, "choose realized-sv"),
        (measured(MARKET["rv"].tz_localize("UTC")), "time zone"),
        (measured(MARKET["rv"].to_numpy()[1:]), "999 rows for 1000"),
        (measured(np.log(MARKET["rv"])), "not their logs"),
        (measured(pd.concat([MARKET["rv"]] * 2)), "repeats"),
        ({"regressors": np.ones(1000)}, "constant"),
        ({"regressors": MARKET["rv"][:5]}, "5 usable values"),
        ({"priors": SvPriors(phi=[(1, 1), (1, 1)])}, "lists 2 time scales"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        fit_sv(**{"returns": RETURNS} | settings)


@pytest.mark.parametrize(
    "prior", [{"phi": 0.9}, {"nu": (1, -1)}, {"c": (1, 0)}, {"mu": (0, 1)}, {"b": np.nan}]
)
def test_a_bad_prior_says_what_it_takes(prior):
    with pytest.raises(ValueError, match=f"prior of {next(iter(prior))} takes"):
        SvPriors(**prior)
