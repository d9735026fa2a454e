"""Joint-distribution tests of the factor model's chain, and checks of its parts."""

import numpy as np
import pytest
from scipy import stats

from tests.engine.multivariate import factor_joint as joint
from tests.geweke import LIMIT, z_scores
from tests.marks import slow_rows
from volmon.engine.multivariate import factor_chain, level_smoother, marginal, swaps
from volmon.engine.multivariate.factor import FactorSpec
from volmon.engine.multivariate.loadings import WeightedReturns, factor_information
from volmon.engine.sv.smoother import Quadratics

LENGTH = 6
ALWAYS = 1e9  # a marginal cost
HALF = 8.0  # the same, for 4 series and 2 factors
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def largest_gap(spec, marginal_cost=ALWAYS, held=(), step=None, steps=5000):
    random = np.random.default_rng(0)
    returns = random.normal(size=(LENGTH, spec.factors + 2))
    chain = joint.new_chain(spec, returns, marginal_cost=marginal_cost)
    chain.burn_in(30)
    holding = None
    if held:
        chain.hold_precision(joint.draw_precisions(random, spec.factors))
        holding = np.array(held), chain.sweep()

    def prior():
        joint.draw_prior(random, chain, holding)
        return chain

    def sweep(_):
        if step:  # One move alone is not ergodic, so it starts from a new draw of the model.
            step(prior())
        else:
            joint.draw_data(random, chain)
            chain.sweep()
        return chain

    varies = np.ptp([joint.statistics(prior()) for _ in range(500)], axis=0) > 0
    return np.abs(z_scores(prior, sweep, lambda _: joint.statistics(chain)[varies], steps)).max()


@pytest.mark.parametrize(
    ("spec", "marginal_cost", "held"),
    [
        (FactorSpec(2), ALWAYS, ()),
        *slow_rows(
            (FactorSpec(1, jumps=True), 0.0, ()),
            (FactorSpec(2, True, True), HALF, ()),
            (FactorSpec(3), ALWAYS, ()),
            (FactorSpec(2, True, True), HALF, (0, 2, 4)),
            (FactorSpec(3), ALWAYS, (1, 6, 7)),
        ),
    ],
    ids=str,
)
def test_the_chain_keeps_the_joint_distribution(spec, marginal_cost, held):
    assert largest_gap(spec, marginal_cost, held) < LIMIT


@pytest.mark.slow
def test_the_live_chain_keeps_the_joint_distribution():
    """It has no move for the factors' scales, which mean nothing, so it needs more steps."""
    assert largest_gap(FactorSpec(2, True, led=False), 0.0, steps=15_000) < LIMIT


@pytest.mark.slow
def test_a_chain_with_the_wrong_prior_of_the_loadings_is_caught(monkeypatch):
    right = factor_chain.move_along_ridges

    def wrong(*arguments):
        *others, prior = arguments
        right(*others, prior._replace(degrees=prior.degrees + 4))

    monkeypatch.setattr(factor_chain, "move_along_ridges", wrong)
    assert largest_gap(FactorSpec(2)) > LIMIT


def swap_gap_and_share_moved():
    moved = []

    def step(chain):
        start = chain.loadings
        chain._swap_factors()
        chain.loading_prior = chain.loading_prior.with_drawn_precision(chain.random, chain.loadings)
        moved.append(chain.loadings is not start)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factor_chain, "_SWAPS_A_PAIR", 4.0)
        return largest_gap(FactorSpec(3), step=step, steps=2000), np.mean(moved)


@pytest.mark.slow
def test_swapping_factors_keeps_the_joint_distribution():
    gap, moved = swap_gap_and_share_moved()
    assert gap < LIMIT
    assert moved > 0.2  # A move that is always refused would keep it too.


@pytest.mark.slow
def test_a_swap_without_its_jacobian_is_caught(monkeypatch):
    def without(loadings, mu, prior, mu_sd):
        return prior.log_marginal_density(loadings) - 0.5 * mu @ mu / mu_sd**2

    monkeypatch.setattr(swaps, "_log_prior", without)
    assert swap_gap_and_share_moved()[0] > LIMIT


@pytest.mark.slow
def test_a_rows_score_is_that_of_the_whole_covariance_matrix():
    random = np.random.default_rng(0)
    returns = random.normal(size=(4, 70))
    weights = random.uniform(0.5, 2, (4, 70))
    own = random.uniform(0.5, 2, (3, 70))
    others = random.normal(size=(3, 3))
    prior = joint.draw_precisions(random, 3)
    law = marginal._FactorLaw(np.empty((3, 3, 70)), np.empty((3, 70)))
    marginal._solve(factor_information(WeightedReturns(returns[:3], weights[:3]), others), own, law)

    def score(row):
        return marginal._score(law, returns[-1], weights[-1], row, prior)

    def plain(row):
        loadings = np.vstack([others, row])
        return -0.5 * row @ prior @ row + sum(
            stats.multivariate_normal.logpdf(y, cov=loadings / v @ loadings.T + np.diag(1 / w))
            for y, v, w in zip(returns.T, own.T, weights.T, strict=True)
        )

    here, there = random.normal(size=(2, 3))
    found = score(here)
    assert score(there).height - found.height == pytest.approx(plain(there) - plain(here))
    root = np.tril(found.root[:, :, 0], -1) + np.diag(1 / found.root[:, :, 0].diagonal())
    slopes = [(plain(here + step) - plain(here - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert root @ found.white[:, 0] == pytest.approx(slopes, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("phi", "sigma"), [(0.95, 0.2), (-0.5, 3.0)])
def test_the_level_smoother_is_the_dense_gaussian(phi, sigma):
    """The second case's minors would overflow if they were not rescaled."""
    random = np.random.default_rng(0)
    length = 500
    sites = Quadratics(random.chisquare(1, length), random.normal(size=length))
    lags = np.abs(np.subtract.outer(range(length), range(length)))
    prior = sigma**2 / (1 - phi**2) * phi**lags + 2.0**2
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(sites.precision))
    mean = covariance @ sites.covector
    factor = level_smoother.LevelFactor.empty(length)
    log_ratio = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(prior)[1]
    found = level_smoother.factorise(sites, phi, sigma, 2.0, factor)
    assert found == pytest.approx(0.5 * (log_ratio + mean @ sites.covector))

    draws = np.empty((length + 1, length))
    for noise, h in zip(np.eye(length + 1), draws, strict=True):
        mu = level_smoother.colour(factor, noise, h)
    root = (draws - mean).T
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-8)
    back = np.empty(length + 1)
    level_smoother.find_noise(factor, h, mu, back)
    np.testing.assert_allclose(back, noise, atol=1e-8)
    gradient = np.zeros(length + 1)
    level_smoother.add_gradient(factor, sites.covector.copy(), 0.5, gradient)
    np.testing.assert_allclose(gradient, 0.5 * root.T @ sites.covector, atol=1e-8)
