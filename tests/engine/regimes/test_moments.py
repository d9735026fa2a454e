"""The predictive covariance against a sum over every path, and as a fit gives it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from volmon.engine import fit_regimes
from volmon.engine.regimes.fit import Draw, to_filter
from volmon.engine.regimes.model import REGIME_MODELS, Regimes
from volmon.engine.regimes.moments import state_moments, summed_covariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # The chains are short.
CALM = np.array([[1.0, 0.2], [0.2, 4.0]]) * 1e-4
WILD = np.array([[16.0, 6.0], [6.0, 9.0]]) * 1e-4


def any_draw(random, count):
    roots = random.normal(size=(count, 2, 4))
    regimes = Regimes(random.normal(size=(count, 2)), roots @ roots.swapaxes(1, 2), np.ones(count))
    return Draw(regimes, random.dirichlet(np.ones(count), count), np.array([count - 1]))


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_covariance_is_that_of_the_mixture_over_draws_and_paths(horizon):
    random = np.random.default_rng(0)
    draws = [any_draw(random, 2), any_draw(random, 3)]
    units = np.array([0.5, 3.0])
    chances = []
    means = []
    within = []
    for regimes, moves, states in draws:
        for path in map(list, itertools.product(range(len(moves)), repeat=horizon)):
            chances.append(moves[[states[-1], *path[:-1]], path].prod() / len(draws))
            means.append(regimes.mean[path].sum(axis=0))
            within.append(regimes.covariance[path].sum(axis=0))
    expected = np.average(within, 0, chances) + np.cov(np.array(means).T, aweights=chances, ddof=0)
    filtered = to_filter(REGIME_MODELS["ms"], units, draws)
    found = summed_covariance(filtered, state_moments(filtered), horizon)
    np.testing.assert_allclose(found, expected * np.outer(units, units), rtol=1e-10)


@pytest.fixture(scope="module")
def market():
    """Spells of 100 rows, calm and wild in turn. The fit ends 50 rows into a wild one."""
    truth = np.repeat([CALM, WILD] * 4 + [CALM], 100, axis=0)
    noise = np.random.default_rng(0).normal(size=(len(truth), 2, 20))
    within = np.linalg.cholesky(truth / 20) @ noise
    returns = pd.DataFrame(within.sum(axis=2), columns=["A", "B"])
    measures = within @ within.swapaxes(1, 2)
    fit = fit_regimes(returns[:750], "ms-rcov", measures=measures[:750], draws=200)
    return fit, returns[750:], measures[750:]


def test_a_fit_forecasts_the_present_regime_and_its_weights(market):
    fit = market[0]
    covariance = fit.covariance()
    # The level comes from 350 wild returns: a variance has an error of 8%, a correlation 0.04.
    assert np.diag(covariance) == pytest.approx(WILD.diagonal(), rel=0.25)
    assert covariance.loc["A", "B"] / np.diag(covariance).prod() ** 0.5 == pytest.approx(
        0.5, abs=0.12
    )
    weights = fit.minimum_variance(5)
    marginal = fit.covariance(5) @ weights
    assert weights.sum() == pytest.approx(1)
    assert marginal["A"] == pytest.approx(marginal["B"])


def test_each_rows_covariance_uses_only_the_rows_before_it(market):
    fit, returns, measures = market
    found = fit.predictive_covariances(returns, measures)
    pd.testing.assert_frame_equal(found.loc[750], fit.covariance())
    assert found.loc[(800, "A"), "A"] > WILD[0, 0] / 2  # The first calm row is not foreseen.
    assert found.loc[(801, "A"), "A"] < 2 * CALM[0, 0]


def test_the_variance_is_that_of_the_predictive_density(market):
    fit = fit_regimes(market[1]["A"], draws=100)
    grid = np.linspace(-0.4, 0.4, 161)
    density = np.exp([fit.log_predictive([x]).iloc[0] for x in grid])
    mean, square = (integrate.trapezoid(density * grid**power, grid) for power in (1, 2))
    assert fit.covariance().iloc[0, 0] == pytest.approx(square - mean**2, rel=1e-4)


def test_bad_requests_name_their_cause(market):
    fit, returns, measures = market
    with pytest.raises(ValueError, match="order of the fit"):
        fit.log_predictive(returns[["B", "A"]], measures)
    with pytest.raises(ValueError, match="of 2 series"):
        fit.predictive_covariances(returns["A"], measures[:, 0, 0])
    with pytest.raises(ValueError, match="horizon must be"):
        fit.covariance(0)
    with pytest.raises(ValueError, match="at most"):
        fit.minimum_variance(10**6)
