"""CCC and BEKK against plain loops over whole matrices, and on returns with known parameters."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.marks import slow
from volmon.engine.backtest import bekk, multivariate_garch
from volmon.engine.backtest.bekk import BekkLikelihood, fit_bekk
from volmon.engine.backtest.ccc import fit_ccc
from volmon.engine.backtest.multivariate_garch import MULTIVARIATE_GARCH, refit
from volmon.engine.backtest.rivals import Past
from volmon.engine.sv.fit import FitError

FLOOR = np.array([[0.3, 0.0], [0.1, 0.25]])
NEWS = np.array([[0.3, 0.12], [-0.06, 0.35]])
MEMORY = np.array([[0.92, -0.06], [0.03, 0.9]])
OMEGA = np.array([0.05, 0.4, 0.01])
ALPHA = np.array([0.08, 0.15, 0.05])
BETA = np.array([0.88, 0.75, 0.92])
CORRELATIONS = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
UNITS = np.array([0.01, 0.0003])


def errors(length, series, nu, seed=0):
    random = np.random.default_rng(seed)
    scales = 1 if np.isinf(nu) else np.sqrt((nu - 2) / random.chisquare(nu, (length, 1)))
    return scales * random.standard_normal((length, series))


def bekk_step(covariance, row, floor, news, memory):
    return floor @ floor.T + news @ np.outer(row, row) @ news.T + memory @ covariance @ memory.T


def bekk_returns(length, nu=np.inf, seed=0):
    covariance = np.eye(2)
    rows = []
    for error in errors(length, 2, nu, seed):
        rows.append(np.linalg.cholesky(covariance) @ error)
        covariance = bekk_step(covariance, rows[-1], FLOOR, NEWS, MEMORY)
    return np.array(rows)


def ccc_returns(length, nu=np.inf, seed=0):
    variances = OMEGA / (1 - ALPHA - BETA)
    rows = []
    for error in errors(length, 3, nu, seed) @ np.linalg.cholesky(CORRELATIONS).T:
        rows.append(np.sqrt(variances) * error)
        variances = OMEGA + ALPHA * rows[-1] ** 2 + BETA * variances
    return np.array(rows)


def plain_loss(returns, matrices, nu):
    covariance = np.eye(returns.shape[1])
    total = 0.0
    for row in returns:
        if np.isinf(nu):
            total -= stats.multivariate_normal.logpdf(row, cov=covariance)
        else:
            total -= stats.multivariate_t.logpdf(row, shape=covariance * (nu - 2) / nu, df=nu)
        covariance = bekk_step(covariance, row, *matrices)
    return total / len(returns)


def assert_recovers(estimates, truth, largest_errors):
    """The mean over samples is within its Monte Carlo error, which is small enough to tell."""
    allowed = 4 * stats.sem(estimates)
    np.testing.assert_array_less(np.abs(np.mean(estimates, axis=0) - truth), allowed)
    np.testing.assert_array_less(allowed, largest_errors)


@pytest.mark.parametrize("student_t", [False, True])
def test_bekks_likelihood_is_a_plain_loops_and_its_gradient_is_numerical(student_t):
    returns = errors(60, 3, 5.0)
    likelihood = BekkLikelihood(returns, student_t)
    point = likelihood.start + np.random.default_rng(1).normal(size=len(likelihood.start))
    loss, gradient = likelihood.loss(point)
    assert loss == pytest.approx(plain_loss(returns, *likelihood.parameters(point)), rel=1e-10)
    numerical = optimize.approx_fprime(point, lambda x: likelihood.loss(x)[0], 1e-6)
    np.testing.assert_allclose(gradient, numerical, atol=1e-6)


def test_bekks_forecasts_are_a_plain_loops_through_missing_returns():
    returns = bekk_returns(300) * UNITS
    returns[20] = np.nan
    returns[30, 1] = np.nan
    model = fit_bekk(returns, student_t=False)
    expected = [model.usual]
    for row in returns:
        moved = bekk_step(expected[-1], np.nan_to_num(row), model.floor, model.news, model.memory)
        expected.append(expected[-1] if np.isnan(row).all() else moved)
    np.testing.assert_allclose(list(model.covariances(returns, 10)), expected[11:], rtol=1e-9)


@pytest.mark.parametrize("nu", [6.0, *slow(np.inf)])
def test_bekk_recovers_its_parameters_in_any_units(nu):
    estimates = []
    for seed in range(12):
        model = fit_bekk(bekk_returns(4000, nu, seed) * UNITS, student_t=nu < np.inf)
        assert model.converged
        floor = model.floor / UNITS[:, None]
        news, memory = np.array([model.news, model.memory]) * UNITS / UNITS[:, None]
        estimates.append(np.r_[(floor @ floor.T).ravel(), news.ravel(), memory.ravel()])
        estimates[-1] = np.append(estimates[-1], [1 / model.nu] * (nu < np.inf))
    truth = np.r_[(FLOOR @ FLOOR.T).ravel(), NEWS.ravel(), MEMORY.ravel(), [1 / nu] * (nu < np.inf)]
    assert_recovers(estimates, truth, 0.04)


def test_cccs_forecasts_are_a_plain_loops_through_missing_returns():
    returns = 0.01 * ccc_returns(300)
    returns[20] = np.nan
    returns[30, 1] = np.nan
    model = fit_ccc(returns, student_t=False)
    variances, omega, alpha, _, beta, *_ = np.array(model.margins).T
    expected = []
    for row in returns:
        variances = np.where(np.isnan(row), variances, omega + alpha * row**2 + beta * variances)
        expected.append(np.diag(variances**0.5) @ model.correlations @ np.diag(variances**0.5))
    np.testing.assert_allclose(list(model.covariances(returns, 10)), expected[10:], rtol=1e-9)


@pytest.mark.parametrize("nu", [6.0, *slow(np.inf)])
def test_ccc_recovers_its_parameters(nu):
    lower = np.tril_indices(3, -1)
    estimates = []
    for seed in range(12):
        model = fit_ccc(0.01 * ccc_returns(4000, nu, seed), student_t=nu < np.inf)
        _, omega, alpha, _, beta, *_ = np.array(model.margins).T
        found = 0.1 * np.log(1e4 * omega / OMEGA), alpha, beta, model.correlations[lower]
        estimates.append(np.r_[*found, [1 / model.nu] * (nu < np.inf)])
    truth = np.r_[np.zeros(3), ALPHA, BETA, CORRELATIONS[lower], [1 / nu] * (nu < np.inf)]
    assert_recovers(estimates, truth, 0.05)


def past_of(returns, first=300, every=200):
    return Past(returns, returns**2, first, every, False)


@pytest.mark.parametrize("name", MULTIVARIATE_GARCH)
def test_a_rival_uses_each_row_at_once_and_no_later_one(name):
    returns = bekk_returns(800, 6.0)
    altered = np.where(np.arange(800)[:, None] > 500, 3 * returns, returns)
    one, other = (MULTIVARIATE_GARCH[name](past_of(each)) for each in (returns, altered))
    ours, theirs = (np.array(list(each.matrices)) for each in (one, other))
    assert ours.shape == (800, 2, 2)
    np.testing.assert_array_equal(ours[:501], theirs[:501])
    np.testing.assert_array_equal(one.nu[:700], other.nu[:700])
    assert (ours[501] != theirs[501]).all()
    assert ((one.nu < 30) == name.endswith("-t")).all()


@pytest.mark.parametrize(
    ("name", "returns", "cause"),
    [
        ("bekk", errors(400, 11, 8.0), "2 to 10 holdings, not 11"),
        ("ccc", errors(400, 51, 8.0), "2 to 50 holdings, not 51"),
        ("bekk", errors(400, 10, 8.0), "255 parameters need 128 intervals, and have 101"),
        ("bekk", errors(400, 1, 8.0) * [1, 2], "a combination of the others"),
        ("ccc", errors(400, 2, 8.0) * [1, 0], "never moves"),
    ],
    ids=["large bekk", "large ccc", "short", "twins", "still"],
)
def test_a_rival_that_cannot_be_fitted_says_why(name, returns, cause):
    with pytest.raises(FitError, match=cause):
        MULTIVARIATE_GARCH[name](past_of(returns, first=100))


def test_a_failed_refit_keeps_the_fit_before_it():
    returns = bekk_returns(800)
    returns[400:, 1] = 0.0
    found = refit(past_of(returns, every=400), lambda rows: fit_bekk(rows, False), window=250)
    kept = fit_bekk(returns[50:301], False)
    np.testing.assert_allclose(
        list(found.matrices)[700:], list(kept.covariances(returns[450:], 250))
    )
    assert found.doubts[0].startswith("1 of 2 fits failed, as a series never moves")


def test_a_search_that_is_cut_short_is_reported(monkeypatch):
    monkeypatch.setattr(bekk, "_MOST_EVALUATIONS", 3)
    [doubt] = MULTIVARIATE_GARCH["bekk"](past_of(bekk_returns(800))).doubts
    assert doubt.startswith("3 of 3 fits did not converge")


def test_a_long_file_of_ten_holdings_gets_five_short_fits_of_bekk(monkeypatch):
    lengths = []

    def fit(returns, student_t):
        lengths.append(len(returns))
        return bekk.Bekk(*[np.eye(10) / 2] * 4, np.inf, True)

    monkeypatch.setattr(multivariate_garch, "fit_bekk", fit)
    MULTIVARIATE_GARCH["bekk"](past_of(errors(100_001, 10, 8.0), first=5000, every=780))
    assert lengths == [2001] * 5
