import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.geweke import LIMIT, z_scores
from volmon.engine import dpm_covariance, hayashi_yoshida, multivariate_kernel, realized_covariance
from volmon.engine.covariance import sampler
from volmon.engine.covariance.mixture import Base

TRUE = 1e-4 * np.array([[1.0, 0.9, -0.3], [0.9, 2.25, 0.0], [-0.3, 0.0, 1.0]])
SECONDS = 23_400


def day(seed, noise=0.0, waits=(5, 8, 10)):
    random = np.random.default_rng(seed)
    logs = random.multivariate_normal(np.zeros(3), TRUE / SECONDS, SECONDS).cumsum(axis=0)
    logs += noise * random.normal(size=logs.shape)
    logs[random.random(logs.shape) > 1 / np.array(waits)] = np.nan
    times = pd.date_range("2024-01-08 09:30", periods=SECONDS, freq="1s")
    return pd.DataFrame(50 * np.exp(logs), times, list("ABC")).dropna(how="all")


def test_realized_covariance_is_that_of_pandas_on_a_grid():
    prices = day(0)
    marks = prices.ffill().resample("5min", closed="right", origin="start").last()
    returns = np.log(pd.concat([prices.bfill()[:1], marks[1:]])).diff().dropna()
    np.testing.assert_allclose(realized_covariance(prices, "5min"), returns.T @ returns)


def test_hayashi_yoshida_sums_the_returns_that_overlap():
    prices = day(0)[:600]
    a, b = (np.log(prices[name].dropna()) for name in "AB")
    expected = sum(
        (a.iloc[i] - a.iloc[i - 1]) * (b.iloc[j] - b.iloc[j - 1])
        for i in range(1, len(a))
        for j in range(1, len(b))
        if max(a.index[i - 1], b.index[j - 1]) < min(a.index[i], b.index[j])
    )
    assert hayashi_yoshida(prices).loc["A", "B"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("estimator", "noise"), [(hayashi_yoshida, 0), (multivariate_kernel, 2e-4)]
)
def test_an_estimator_is_unbiased_where_previous_ticks_are_not(estimator, noise):
    days = [day(seed, noise) for seed in range(30)]
    found = np.array([estimator(prices) for prices in days])
    assert (np.abs(found.mean(axis=0) - TRUE) < 4 * stats.sem(found)).all()
    assert realized_covariance(days[0], 2).loc["A", "B"] < 0.5 * TRUE[0, 1]


@pytest.mark.parametrize("estimator", [realized_covariance, hayashi_yoshida, multivariate_kernel])
def test_more_instruments_than_returns_still_give_a_positive_definite_matrix(estimator):
    prices = pd.DataFrame(np.exp(np.random.default_rng(0).normal(size=(5, 12))))
    assert np.linalg.eigvalsh(estimator(prices)).min() > 0


def test_the_posterior_covers_noisy_asynchronous_prices():
    posterior = dpm_covariance(day(1, 2e-4, (30, 40, 20)), draws=1000, burn_in=200)
    assert (np.abs(posterior.draws.mean(axis=0) - TRUE) < 3.5 * posterior.draws.std(axis=0)).all()
    correlation = posterior.correlation(0.999)
    beta = posterior.beta(0.999)
    assert 0 < correlation.low.loc["A", "B"] < 0.6 < correlation.high.loc["A", "B"] < 1
    assert beta.low.loc["A", "B"] < 0.4 < beta.high.loc["A", "B"]


def test_bad_prices_are_named():
    with pytest.raises(ValueError, match="column 'B' must hold positive prices that move"):
        hayashi_yoshida(day(0).assign(B=1.0))
    with pytest.raises(ValueError, match="time order"):
        realized_covariance(day(0)[::-1])


def largest_gap(moving_average):
    random = np.random.default_rng(0)
    length = 5
    base = Base(np.array([[5.0, 2], [2, 6]]), 8.0)
    chain = sampler.CovarianceChain(np.zeros((length + 1, 2)), base, moving_average, 1)
    chain.observed[[1, 2, 2, 4], [0, 0, 1, 1]] = False

    def draw_prior():
        chain.alpha = random.gamma(2, 1 / 4)
        chain.theta = random.normal(0, 0.3, (2, 2)) * moving_average
        labels, counts, roots = chain.clusters
        counts[:] = 0
        for i in range(length):
            is_new = random.random() < chain.alpha / (chain.alpha + i)
            labels[i] = np.count_nonzero(counts) if is_new else labels[random.integers(i)]
            counts[labels[i]] += 1
            if is_new:
                rows = random.multivariate_normal([0, 0], np.linalg.inv(base.scale), 8)
                roots[labels[i]] = np.linalg.cholesky(rows.T @ rows)
        draw_prices()

    def draw_prices():
        roots = chain.clusters.roots[chain.clusters.labels].transpose(0, 2, 1)
        errors = np.linalg.solve(roots, random.normal(size=(length, 2, 1)))[..., 0]
        errors[1:] += errors[:-1] @ chain.theta.T
        chain.prices = errors.cumsum(axis=0)

    def step(_):
        draw_prices()
        chain.prices[~chain.observed] = 0
        chain.sweep()

    def statistics(_):
        labels, counts, roots = chain.clusters
        first = roots[labels[0]]
        found = [
            np.log(chain.alpha),
            np.count_nonzero(counts),
            *np.log(first.diagonal()),
            first[1, 0],
        ]
        missing = np.tanh(np.diff(chain.prices, axis=0)[~chain.observed[1:]])
        return [*found, *missing, *chain.theta.ravel()[: 4 * moving_average]]

    with np.errstate(all="ignore"):
        return np.abs(z_scores(draw_prior, step, statistics, 8000)).max()


@pytest.mark.parametrize(
    ("moving_average", "sd", "right"), [(False, 0.3, True), (True, 0.3, True), (True, 0.36, False)]
)
def test_the_sampler_keeps_the_joint_distribution_under_the_right_prior(
    monkeypatch, moving_average, sd, right
):
    monkeypatch.setattr(sampler, "THETA_SD", sd)
    assert (largest_gap(moving_average) < LIMIT) == right
