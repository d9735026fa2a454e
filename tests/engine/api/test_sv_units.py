"""No univariate fit has a prior in other units than its data."""

import numpy as np
import pytest
from scipy import special
from scipy.signal import lfilter

from tests.marks import slow
from volmon.engine import fit_sv, learn_sv
from volmon.engine.sv.alternatives.fit import CLASSICAL, ESTIMATORS
from volmon.engine.sv.fit import METHODS, typical_size

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(0)
H = lfilter([0.35], [1, -0.9], RANDOM.normal(size=300))
PERCENT = 4 * np.exp(H / 2) * RANDOM.normal(size=300)
VARIANCES = 16 * np.exp(H + 0.4 * RANDOM.normal(size=300))
QUICK = ("joint", "qml", "is", "mms")


def in_percent(fit, unit):
    """The means of the parameters of a fit to returns in which 1% is `unit`."""
    draws = fit.to_pandas()
    level = 2 * np.log(unit)
    draws["mu"] -= level
    for name in {"sigma_eps", "delta"} & {*draws}:
        draws[name] /= unit
    if "a" in draws:
        draws["a"] -= (1 - draws["c"]) * level
    return draws.mean()


def assert_same(fit_in, unit):
    """The seeds are the same, so only rounding parts the two fits."""
    percent = fit_in(1)
    other = fit_in(unit)
    gaps = in_percent(other, unit) - in_percent(percent, 1)
    assert (gaps.abs() <= 0.02 * percent.to_pandas().std() + 1e-4).all(), gaps
    np.testing.assert_allclose(other.forecast() / unit, percent.forecast(), rtol=0.01)
    ratios = other.volatility()["volatility"] / percent.volatility()["volatility"]
    np.testing.assert_allclose(ratios, unit, rtol=0.01)
    return percent, other


@pytest.mark.parametrize(
    "method", [*QUICK, *slow(*(name for name in (*METHODS, *ESTIMATORS) if name not in QUICK))]
)
def test_fractions_and_percent_give_the_same_fit(method):
    def fit_in(unit):
        return fit_sv(unit * PERCENT, method=method, draws=300)

    assert_same(fit_in, 0.01)
    if method in CLASSICAL:
        assert_same(fit_in, 7.0)


@pytest.mark.slow
def test_every_part_of_the_family_and_its_odds_are_the_same_in_fractions_and_percent():
    def fit_in(unit):
        measures = unit**2 * VARIANCES
        idle = np.log(np.random.default_rng(1).permutation(measures))
        model = "realized-sv-t-leverage-jumps"
        return fit_sv(unit * PERCENT, model, measures=measures, regressors=idle, draws=500)

    percent, fractions = assert_same(fit_in, 0.01)
    np.testing.assert_allclose(fractions.odds()["log_odds"], percent.odds()["log_odds"], rtol=0.01)


def test_particle_learning_is_the_same_in_fractions_and_percent():
    percent, fractions = (
        learn_sv(unit * PERCENT[:60], np.log(unit**2 * VARIANCES[:60]), particles=200)
        for unit in (1, 0.01)
    )
    fractions[["volatility", "volatility_low", "volatility_high"]] *= 100
    fractions["log_likelihood"] -= np.log(100)
    numbers = percent.select_dtypes(float).columns
    np.testing.assert_allclose(fractions[numbers], percent[numbers], atol=1e-6)


@pytest.mark.parametrize(("size", "unit"), [(0.6, 1), (3.5, 1), (3.5, 0.01)])
def test_bos_priors_act_on_percent(size, unit):
    """Against draws from his priors, weighted by the likelihood of 24 returns in percent."""
    random = np.random.default_rng(0)
    returns = random.normal(size=24)
    returns *= size / typical_size(returns)
    count = 100_000
    mu = random.normal(np.log(returns.var()), 1.0, count)
    logs = -2 * mu - 1.5 * np.exp(-mu) + 0.5 * (mu - np.log(returns.var())) ** 2
    phi = random.normal(0.9, 0.1, count)
    sigma = np.sqrt(0.006 / random.gamma(1.3, size=count))
    h = np.zeros(count)
    for value in returns:
        logs -= 0.5 * (mu + h + value**2 * np.exp(np.minimum(-mu - h, 50)))
        h = phi * h + sigma * random.normal(size=count)
    found = fit_sv(unit * returns, method="mms", draws=200_000, demean=False).summary().loc["mu"]
    error = found["sd"] * np.sqrt(1 / found["ess"] + (special.softmax(logs) ** 2).sum())
    assert abs(found["mean"] - 2 * np.log(unit) - special.softmax(logs) @ mu) < 4 * error < 0.08


@pytest.mark.parametrize(("size", "is_lifted"), [(0.33, True), (1.0, False)])
def test_a_fit_warns_where_bos_prior_lifts_the_level(size, is_lifted):
    returns = special.ndtri((np.random.default_rng(0).permutation(24) + 0.5) / 24) * size
    fit = fit_sv(returns, method="mms", draws=2000)
    assert (fit.to_pandas()["sigma_eps"].mean() > 1.2 * size) == is_lifted
    assert any("lifts sigma_eps" in each for each in fit.warnings) == is_lifted
