"""The multivariate and regime models, and their comparison, through the public API."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from volmon.engine import compare_models, fit_counts, fit_msv, fit_regimes, fit_sv, har_forecast

pytestmark = pytest.mark.filterwarnings("ignore:.*The chain")
SDS = np.array([0.005, 0.02])


def switching(length=1200):
    """Returns, their realized variances and their regimes."""
    random = np.random.default_rng(0)
    states = np.cumsum(random.random(length) < 0.02) % 2
    parts = SDS[states, None] * random.normal(size=(length, 16)) / 4
    days = pd.bdate_range("2020-01-01", periods=length)
    return pd.Series(parts.sum(axis=1), days), pd.Series((parts**2).sum(axis=1), days), states


@pytest.fixture(scope="module")
def book():
    """Four series in unlike units, on one factor, and their last covariance."""
    random = np.random.default_rng(0)
    slopes = np.array([1, 0.5, -1, 2])
    units = [1, 0.01, 100, 1]
    logs = lfilter([0.15], [1, -0.97], random.normal(size=(800, 5)), axis=0) - [1, 1, 1, 1, 0]
    draws = np.exp(logs / 2) * random.normal(size=logs.shape)
    returns = pd.DataFrame((draws[:, :4] + draws[:, 4:] * slopes) * units, columns=list("ABCD"))
    return returns, slopes * units


def test_a_factor_fit_finds_the_loadings_and_a_marginal_likelihood_in_any_units(book):
    returns, slopes = book
    one = fit_msv(returns, leaders=["A"], draws=500)
    table = one.summary().filter(like="b[", axis=0)
    assert (np.abs(table["mean"] - slopes[1:]) < 3.5 * table["sd"]).all()
    other = fit_msv(10 * returns, leaders=["A"], draws=500, seed=1)
    error = np.hypot(one.log_marginal_likelihood_se(), other.log_marginal_likelihood_se())
    assert error < 1
    moved = one.log_marginal_likelihood() - 3200 * np.log(10)
    assert other.log_marginal_likelihood() == pytest.approx(moved, abs=3.5 * error)
    assert one.odds(one).to_dict() == {
        "log_odds": 0,
        "log_odds_se": pytest.approx(2**0.5 * one.log_marginal_likelihood_se()),
        "tie": True,
    }
    with pytest.raises(ValueError, match="same returns"):
        one.odds(other)


@pytest.mark.slow
def test_the_odds_prefer_the_true_count_of_factors(book):
    one, two = (fit_msv(book[0], factors=count, draws=4000) for count in (1, 2))
    found = one.odds(two)
    assert found["log_odds"] > 0
    assert not found["tie"]


@pytest.mark.parametrize("decimals", [12, 3])
def test_a_series_that_the_others_fix_exactly_is_fitted_with_a_warning(book, decimals):
    """As a cross rate is by its two rates."""
    returns = book[0][["A", "D"]][:300]
    returns = returns.assign(cross=(returns["A"] - returns["D"]).round(decimals))
    with pytest.warns(UserWarning, match="Noise of 1%"):
        fit = fit_msv(returns, "msv-t", factors=2, leaders=["A", "D"], draws=200)
    hedged = fit.forecast({"A": 1, "D": -1, "cross": -1}, 20, 0.99)["volatility"].item()
    assert hedged == pytest.approx(0.01 * (20 * returns.var().sum()) ** 0.5, rel=0.3)
    path = fit.correlations().xs("A", level=1)["cross"]
    assert path.mean() == pytest.approx(returns["A"].corr(returns["cross"]), abs=0.12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_factors_too_many_leave_a_far_forecast_near_the_datas_volatility(book):
    """Nothing is known of their dynamics, and without a ceiling it is up to 200 times that."""
    returns = book[0][300:600]
    variances = np.diag(fit_msv(returns, factors=3, draws=1000).covariance(250)) / 250
    assert np.sqrt(variances) == pytest.approx(returns.std(), rel=0.3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_column_named_like_a_factor_or_another_column_keeps_its_parameters(book):
    returns = book[0][:100]
    plain = fit_msv(returns, draws=100).summary()["mean"].tolist()
    for names in ["f1", "f1_", "x", "y"], [1, "1", 2, 3]:
        assert (
            fit_msv(returns.set_axis(names, axis=1), draws=100).summary()["mean"].tolist() == plain
        )


@pytest.mark.parametrize(
    "form", [pd.Index, lambda dates: dates.astype(str), lambda dates: dates.date]
)
def test_every_fit_refuses_rows_that_run_from_the_newest(book, form):
    """A crash on the last day would otherwise be forgotten."""
    returns = book[0].set_axis(form(pd.date_range("2020-01-01", periods=800)))[::-1]
    for fit, data in [
        (fit_msv, returns),
        (fit_sv, returns["A"]),
        (fit_regimes, returns["A"]),
        (fit_counts, returns.abs().round()),
        (har_forecast, returns["A"] ** 2),
    ]:
        with pytest.raises(ValueError, match="oldest"):
            fit(data)


def test_a_column_of_prices_is_refused(book):
    with pytest.raises(ValueError, match="Column 'B' is all positive"):
        fit_msv(book[0].assign(B=np.exp(book[0]["B"].cumsum())))


def test_a_leader_that_does_not_load_on_its_factor_is_warned_of(book):
    noise = np.random.default_rng(1).normal(size=300)
    with pytest.warns(UserWarning, match="changed places or signs"):
        fit = fit_msv(book[0][:300].assign(noise=noise), leaders=["noise"], draws=400)
    path = fit.correlations().xs("A", level=1)["D"]
    assert path.mean() == pytest.approx(book[0]["A"][:300].corr(book[0]["D"][:300]), abs=0.12)


@pytest.mark.parametrize("model", ["msv-t-jumps", "copula", "dcsv"])
def test_each_multivariate_model_forecasts_the_correlation_and_a_hedge(book, model):
    returns = book[0][["A", "C"] if model == "dcsv" else ["A", "B", "C"]]
    fit = fit_msv(returns, model, draws=400)
    path = fit.correlations().xs("A", level=1)["C"]
    assert path.mean() == pytest.approx(returns["A"].corr(returns["C"]), abs=0.12)
    covariance = fit.covariance(5)
    weights = pd.Series({"A": 1, "C": 0.01})
    assert 0.3 < covariance.loc["C", "C"] / (5 * returns["C"].var()) < 3
    volatility, var, es = fit.forecast(weights, 5, 0.99).iloc[0]
    assert volatility**2 == pytest.approx(
        weights @ covariance.loc[["A", "C"], ["A", "C"]] @ weights
    )
    assert 2.2 * volatility < var < es < 4.5 * volatility


def test_the_auxiliary_filter_gives_the_same_correlations_as_the_default(book):
    fit = fit_msv(book[0].iloc[:100, :2], draws=200)
    usual, auxiliary = (fit.correlations(each)["A"].iloc[1::2] for each in (None, "auxiliary"))
    assert 0 < (usual - auxiliary).abs().mean() < 0.01
    with pytest.raises(ValueError, match="'quadrature', 'auxiliary': got 'guided'"):
        fit.correlations("guided")


@pytest.mark.slow
def test_the_copula_model_has_the_same_correlations_by_either_method(book):
    returns = book[0].iloc[:200, :2]
    usual, hessian = (
        fit_msv(returns, "copula", factors=0, method=method, draws=300).summary().loc["r[B, A]"]
        for method in ("hamiltonian", "hessian")
    )
    error = np.hypot(*(each["sd"] / each["ess"] ** 0.5 for each in (usual, hessian)))
    assert 0 < abs(usual["mean"] - hessian["mean"]) < 4 * error


@pytest.mark.slow
def test_a_marginal_likelihood_is_found_with_more_loadings_than_draws():
    random = np.random.default_rng(0)
    returns = pd.DataFrame(random.normal(size=(60, 101)) + random.normal(size=(60, 1)))
    one, other = (fit_msv(returns, draws=100, seed=seed) for seed in (0, 1))
    found = one.odds(other)
    assert abs(found["log_odds"]) < 3.5 * found["log_odds_se"] < 20


def test_only_the_copula_model_takes_the_hessian_method(book):
    with pytest.raises(ValueError, match="hessian is a method of the copula model"):
        fit_msv(book[0], method="hessian")


@pytest.mark.parametrize("model", ["ms", "ms-rv", "ms-lograv", "ihmm-logrv"])
def test_a_regime_fit_finds_the_regimes_in_order_whatever_the_measures_units(model):
    returns, rv, states = switching()
    measures = None if model == "ms" else 1e4 * rv ** (0.5 if "rav" in model else 1)
    fit = fit_regimes(returns, model, measures=measures, draws=400)
    chances = fit.probabilities()
    assert chances.index.equals(returns.index)
    assert np.abs(chances[2] - states).mean() < 0.04
    assert fit.volatility().groupby(states).median().to_numpy() == pytest.approx(SDS, rel=0.12)
    assert fit.forecast(1, 0.95)["var"].item() == pytest.approx(1.645 * SDS[states[-1]], rel=0.3)


def test_realized_covariances_tell_regimes_that_differ_in_correlation():
    random = np.random.default_rng(0)
    states = np.arange(600) // 100 % 2
    roots = np.linalg.cholesky([[[1, 0], [0, 1]], [[1.5, 1.2], [1.2, 1.5]]])
    parts = roots[states] @ random.normal(size=(600, 2, 12))
    returns = pd.DataFrame(parts.sum(axis=2))
    rcov = parts @ parts.transpose(0, 2, 1)
    found = fit_regimes(returns, "ms-rcov", measures=rcov, draws=400).summary()["mean"]
    assert found[["correlation1", "correlation2"]].tolist() == pytest.approx([0, 0.8], abs=0.06)


@pytest.mark.parametrize(("fit", "model"), [(fit_sv, "realized-sv"), (fit_regimes, "ms-logrv")])
def test_a_predictive_density_integrates_to_one_and_ignores_its_own_rows_measure(fit, model):
    returns, rv, _ = switching(300)
    found = fit(returns, model, measures=rv, draws=300)
    grid = np.linspace(-0.15, 0.15, 301)
    logs = [found.log_predictive([0.01, x], [1e-4, 1e-4]).iloc[1] for x in grid]
    assert np.exp(logs).sum() * 0.001 == pytest.approx(1, abs=0.02)
    calm, wild = (found.log_predictive([0.03, 0.03], [rv, 1e-4]) for rv in (2e-5, 1e-3))
    assert calm[0] == wild[0]
    assert wild[1] > calm[1] + 1


def test_a_comparison_ranks_the_true_model_first_and_near_the_truth():
    returns, rv, states = switching(2400)
    table = compare_models(
        returns, ["sv", "ms", "ms-logrv"], measures=rv, holdout=0.5, refits=1, regimes=2, draws=400
    )
    assert table.index.tolist() == ["ms-logrv", "ms", "sv"]
    stay = stats.norm.pdf(returns[1200:], scale=SDS[states[1199:-1]])
    move = stats.norm.pdf(returns[1200:], scale=SDS[1 - states[1199:-1]])
    best = np.log(0.98 * stay + 0.02 * move).sum()
    assert table["log_predictive"].iloc[0] == pytest.approx(best, abs=10)


@pytest.mark.parametrize(
    ("model", "measures", "message"),
    [
        ("ms-rv", None, "needs measures"),
        ("ms", np.ones(1200), "uses no measures"),
        ("ms-rv", -np.ones(1200), "negative"),
        ("ms-rv", np.zeros(1200), "0 usable values"),
    ],
)
def test_unusable_measures_are_named(model, measures, message):
    with pytest.raises(ValueError, match=message):
        fit_regimes(switching()[0], model, measures=measures)
