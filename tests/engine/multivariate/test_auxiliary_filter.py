import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from tests.engine.multivariate.exact_factor_filter import exact_filter, parameters, simulate
from tests.marks import slow
from volmon.engine.multivariate.auxiliary_filter import run_auxiliary_filter
from volmon.engine.multivariate.factor_filter import run_filter

RUNS = 16


def with_gaps(returns):
    returns[3, 0] = np.nan
    returns[6] = np.nan
    return returns


def assert_agrees(runs, likelihoods, variances):
    """The likelihood is unbiased, but not its log."""
    ratios = np.exp([run.log_likelihood.sum() - likelihoods.sum() for run in runs])
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.15
    errors = np.log([run.variances / variances for run in runs]).mean(axis=1)
    assert (np.abs(errors.mean(axis=0)) < 4 * stats.sem(errors)).all()
    assert (4 * stats.sem(errors) < 0.03).all()


@pytest.mark.parametrize("model", ["msv-t-jumps", *slow("msv", "msv-t", "msv-jumps")])
def test_it_agrees_with_the_exact_filter(model):
    at = parameters(model)
    returns = with_gaps(simulate(at, 30, seed=0))
    runs = [run_auxiliary_filter(returns, at, key, 1000) for key in range(RUNS)]
    assert_agrees(runs, *exact_filter(returns, at))


@pytest.mark.slow
def test_the_papers_first_stage_agrees_with_the_exact_filter_without_outliers():
    at = parameters("msv")
    returns = with_gaps(simulate(at, 30, seed=0))
    runs = [run_auxiliary_filter(returns, at, key, 1000, defensive_share=0) for key in range(RUNS)]
    assert_agrees(runs, *exact_filter(returns, at))


def test_constant_variances_give_the_gaussian_density_of_three_factors():
    at = parameters("msv", 6, 3)._replace(sigma=np.zeros(9))
    returns = simulate(at, 5, seed=0)
    returns[2, 1] = np.nan
    variances = np.exp(at.mu)
    whole = np.diag(variances[:6]) + at.loadings * variances[6:] @ at.loadings.T
    expected = [
        stats.multivariate_normal.logpdf(row[seen], cov=whole[np.ix_(seen, seen)])
        for row, seen in zip(returns, np.isfinite(returns), strict=True)
    ]
    np.testing.assert_allclose(run_auxiliary_filter(returns, at, 0, 3).log_likelihood, expected)


@pytest.mark.slow
def test_it_agrees_with_the_factor_filter():
    at = parameters("msv-t-jumps", 5, 2)
    returns = with_gaps(simulate(at, 30, seed=0))
    ours, theirs = (
        np.array([run(returns, at, key).log_likelihood.sum() for key in range(8)])
        for run in (run_auxiliary_filter, run_filter)
    )
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert abs(ours.mean() - theirs.mean()) < 4 * error < 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"particles": 0}, "one particle"), ({"defensive_share": 2}, "defensive_share")],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        run_auxiliary_filter(np.zeros((1, 2)), parameters("msv"), 0, **options)


@pytest.mark.parametrize("shock", [8, 25, 100])
def test_the_default_filter_reaches_the_log_variance_of_a_crash(shock):
    """The second series loads on no factor, so its density is one integral."""
    at = parameters("msv")._replace(loadings=np.array([[1.0], [0.0]]))
    sd = at.sigma[1] / np.sqrt(1 - at.phi[1] ** 2)
    logs = np.linspace(-8, 12, 4001)
    sizes = 0.0, shock * np.exp(at.mu[1] / 2)
    calm, wild = (
        stats.norm.logpdf(logs, at.mu[1], sd) + stats.norm.logpdf(size, 0, np.exp(logs / 2))
        for size in sizes
    )
    quiet, crash = (run_filter(np.array([[0.3, size]]), at, 0) for size in sizes)
    found = (crash.log_likelihood - quiet.log_likelihood).item()
    assert found == pytest.approx(logsumexp(wild) - logsumexp(calm), abs=0.3)
    assert crash.variances[0, 1] == pytest.approx(softmax(wild) @ np.exp(logs), rel=0.1)
