import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from volmon.engine.backtest import coverage
from volmon.engine.backtest.rivals import RIVALS, Past, RivalTarget, fit_garch, student
from volmon.engine.backtest.scores import diebold_mariano, pinball, pit_and_density

GRID = np.array([0.7, 0.85, 0.95, 0.975, 0.99, 0.999])


def hits_at(places, count):
    return np.isin(np.arange(count), places)


@pytest.mark.parametrize(("count", "fewest", "most"), [(510, 2, 10), (1000, 5, 16)])
def test_kupiec_accepts_his_published_regions(count, fewest, most):
    accepted = [n for n in range(40) if coverage.kupiec(hits_at(range(n), count), 0.01) > 0.05]
    assert accepted == list(range(fewest, most + 1))


def test_independence_is_the_g_test_of_the_transitions():
    hits = hits_at([5, 6, 7, 50, 51, 120, 200, 201], 300)
    table = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").pvalue
    assert coverage.independence(hits) == pytest.approx(expected)
    assert coverage.christoffersen(hits, 8 / 300) < 0.01 < coverage.kupiec(hits, 8 / 300)


def test_the_traffic_light_has_basels_zones():
    zones = [coverage.traffic_light(hits_at(range(n), 250), 0.01) for n in range(11)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"]


def test_the_shortfall_test_tells_fat_tails_from_thin():
    losses = np.random.default_rng(0).standard_t(4, 20_000) / np.sqrt(2)
    right = student(np.ones(len(losses)), GRID, np.full(len(losses), 4.0))
    thin = student(np.ones(len(losses)), GRID, None)
    assert coverage.shortfall_test(losses, right.long[:, 4], right.es[:, 4])[1] > 0.01
    assert coverage.shortfall_test(losses, thin.long[:, 4], thin.es[:, 4])[1] < 1e-6


def test_quantiles_give_back_the_distribution_and_its_density():
    returns = np.linspace(-5, 5, 2001)
    forecasts = student(np.ones(len(returns)), GRID, np.full(len(returns), 5.0))
    pit, density = pit_and_density(returns, forecasts, GRID)
    law = stats.t(5, scale=np.sqrt(0.6))
    np.testing.assert_allclose(pit, law.cdf(returns), atol=0.005)
    assert np.trapezoid(np.exp(density), returns) == pytest.approx(pit[-1] - pit[0], abs=1e-3)
    assert np.trapezoid(law.pdf(returns) * (law.logpdf(returns) - density), returns) < 0.004


def test_pinball_loss_is_least_at_the_quantile():
    returns = np.random.default_rng(0).normal(size=200_000)
    losses = [pinball(returns, np.array(var), 0.95).mean() for var in (1.5, 1.645, 1.8)]
    assert np.argmin(losses) == 1


def test_diebold_mariano_holds_its_size_and_has_power():
    noise = np.random.default_rng(0).normal(size=(1000, 1001))
    gains = noise[:, 1:] + 0.5 * noise[:, :-1]
    rejected = np.mean([diebold_mariano(0 * gain, gain)[1] < 0.05 for gain in gains])
    assert abs(rejected - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 1000)
    assert diebold_mariano(0 * gains[0], gains[0] + 0.3)[0] > 3


def market(count=1500):
    model = arch_model(None, mean="zero", o=1, dist="t")
    model.distribution = type(model.distribution)(seed=0)
    return model.simulate([0.05, 0.05, 0.08, 0.86, 7], count).data.to_numpy()


def forecasts_of(rival, returns):
    rows = np.arange(len(returns))
    sums = np.cumsum(returns)
    lasts = [np.minimum(rows + steps, rows[-1]) for steps in (1, 12)]
    targets = [RivalTarget((last - rows).clip(1) * 1.0, last, sums[last] - sums) for last in lasts]
    return rival(Past(returns, returns**2, 500, 400, False), targets, GRID)


@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_is_calibrated_and_sees_only_the_past(name):
    returns = market()
    whole = forecasts_of(RIVALS[name], returns)
    altered = forecasts_of(RIVALS[name], np.where(np.arange(1500) > 905, 3 * returns, returns))
    for one, other in zip(whole, altered, strict=True):
        for ours, theirs in zip(one, other, strict=True):
            np.testing.assert_array_equal(ours[500:906], theirs[500:906])
    assert coverage.kupiec(-returns[501:] > whole[0].long[500:-1, 2], 0.05) > 0.001


def test_our_garch_recursion_is_archs():
    returns = market()
    level = fit_garch(Past(returns, returns**2, 1000, 1000, False))
    unit = returns[:1001].std()
    options = {"mean": "zero", "o": 1, "dist": "t", "rescale": False}
    parameters = arch_model(returns[:1001] / unit, **options).fit(disp="off").params
    theirs = arch_model(returns / unit, **options).fix(parameters).conditional_volatility * unit
    np.testing.assert_allclose(level.variance[1000:-1], theirs[1001:] ** 2, rtol=1e-6)
