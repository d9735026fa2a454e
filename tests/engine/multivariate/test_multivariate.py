"""Joint-distribution tests of the multivariate samplers, against the models in plain NumPy."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.special import logsumexp

from tests.engine.multivariate.factor_joint import draw_dynamics
from tests.engine.sv.simulation import PRIORS
from tests.geweke import LIMIT, z_scores
from volmon.engine.multivariate import copula_model
from volmon.engine.multivariate.copula import CopulaChain
from volmon.engine.multivariate.correlated import CorrelatedChain
from volmon.engine.multivariate.dynamics import family_prior
from volmon.engine.multivariate.factor import FactorDraws
from volmon.engine.multivariate.factor_filter import run_filter
from volmon.engine.multivariate.paths import Autoregressions
from volmon.engine.multivariate.scores import normal_scores, tabulate

LENGTH = 5
STEPS = 8000
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def path_statistics(chain):
    model = chain.dynamics
    return [
        model.mu,
        model.phi[model.phi < 1],
        np.log(model.sigma),
        np.tanh(chain.paths[[0, -1]]).ravel(),
    ]


def largest_gap(chain, draw_prior, draw_data, statistics, steps=STEPS):
    """The chain is its own state, so each prior draw and each step overwrites it."""

    def prior():
        draw_prior()
        return chain

    def step(_):
        draw_data()
        chain.sweep()
        return chain

    return np.abs(z_scores(prior, step, lambda _: np.concatenate(statistics()), steps)).max()


@pytest.mark.slow
def test_the_dynamic_correlation_sampler_keeps_the_joint_distribution():
    random = np.random.default_rng(0)
    of_family = family_prior(PRIORS)
    chain = CorrelatedChain(
        random.normal(size=(LENGTH, 2)), 1, lambda mu, phi, sd: of_family(mu, phi * (phi < 1), sd)
    )

    def draw_prior():
        chain.dynamics = draw_dynamics(random, 3, pinned=True)
        chain.dynamics.phi[2] = 1.0
        chain.paths = chain.dynamics.simulate(random, LENGTH)

    def draw_data():
        errors = random.normal(size=(LENGTH, 2))
        q = chain.paths[:, 2]
        rho = (np.exp(q) - 1) / (np.exp(q) + 1)
        errors[:, 1] = rho * errors[:, 0] + np.sqrt(1 - rho**2) * errors[:, 1]
        errors[2, 0] = np.nan
        chain.set_returns(errors * np.exp(chain.paths[:, :2] / 2))

    assert largest_gap(chain, draw_prior, draw_data, lambda: path_statistics(chain)) < LIMIT


@pytest.mark.slow
def test_the_copula_sampler_keeps_the_joint_distribution(monkeypatch):
    # Tighter and less persistent than the real priors, so that five observations mix.
    mean = np.array([0, 0.6, 0.8, -0.7, 0.3])
    covariance = np.diag([0.3, 0.05, 0.05, 0.05, 0.2])
    monkeypatch.setattr(copula_model, "THETA_MEAN", mean)
    monkeypatch.setattr(copula_model, "THETA_PRECISION", np.linalg.inv(covariance))
    monkeypatch.setattr(copula_model, "LOG_NU_MEAN", 1.7)
    random = np.random.default_rng(0)
    chain = CopulaChain(random.normal(size=(LENGTH, 2)), 1, 1)
    for walk in chain._theta_walks:
        walk.size = 1.0

    def draw_prior():
        chain.theta = random.multivariate_normal(mean, covariance, 3, method="cholesky")
        level, own, summed, sigma, shared = chain.theta.T
        own = np.tanh(own)
        summed = np.tanh(summed)
        sigma = np.exp(sigma)
        transition = np.diag(own)
        shocks = np.diag(sigma**2)
        transition[:2, :2] += (summed - own)[:2, None] / 2
        shocks[:2, :2] += np.outer(shared * sigma, shared * sigma)[:2, :2]
        start = np.linalg.solve(np.eye(9) - np.kron(transition, transition), shocks.ravel())
        states = [np.linalg.cholesky(start.reshape(3, 3)) @ random.normal(size=3)]
        for _ in range(LENGTH - 1):
            states.append(
                transition @ states[-1] + np.linalg.cholesky(shocks) @ random.normal(size=3)
            )
        chain.paths = states + level * [1, 1, 0]
        chain.nu = random.lognormal(1.7, copula_model.LOG_NU_SD, 3)
        chain.tables = None
        chain.vectors = random.normal(size=(2, 4))
        chain.loadings = random.normal(size=(2, 1))

    def draw_data():
        chain.tables = tabulate(chain.nu) if chain.tables is None else chain.tables
        scores = random.normal(size=(LENGTH, 3))
        scores[:, :2] = random.normal(size=(LENGTH, 4)) @ chain.vectors.T
        scores[:, :2] /= np.linalg.norm(chain.vectors, axis=1)
        errors = np.exp(chain.paths / 2) * special.stdtrit(chain.nu, special.ndtr(scores))
        chain.factors = errors[:, 2:]
        chain.returns = errors[:, :2] + errors[:, 2:] @ chain.loadings.T

    def statistics():
        copula = copula_model.correlations_of(chain.vectors)[0, 1:]
        used = [chain.theta[:2].ravel(), chain.theta[2, [1, 3]], np.log(chain.nu), copula]
        return [*used, chain.loadings.ravel(), np.tanh(chain.paths[[0, -1]]).ravel()]

    assert largest_gap(chain, draw_prior, draw_data, statistics, 12_000) < LIMIT


def test_the_filter_is_steady_beside_a_series_with_almost_no_noise_of_its_own():
    random = np.random.default_rng(0)
    slopes = np.linspace(1, 0.3, 10)
    model = Autoregressions(np.append(-4.0, np.zeros(10)), np.full(11, 0.98), np.full(11, 0.45))
    draws = np.exp(model.simulate(random, 500) / 2) * random.normal(size=(500, 11))
    returns = draws[:, :10] + draws[:, 10:] * slopes
    own = np.full((3, 10), [[np.inf], [0], [1]])
    at = FactorDraws(slopes[:, None], model.mu, model.phi, model.sigma, *own, model.mu)
    assert np.ptp([run_filter(returns, at, key).log_likelihood.sum() for key in range(4)]) < 5


def test_tabulated_normal_scores_are_scipys():
    errors = np.linspace(-30, 30, 1001)[:, None].repeat(2, axis=1)
    nu = np.array([3.0, 25.0])
    expected = np.sign(errors) * stats.norm.isf(stats.t.sf(np.abs(errors), nu))
    np.testing.assert_allclose(normal_scores(errors, tabulate(nu))[0], expected, atol=1e-6)


@pytest.mark.parametrize("nu", [np.inf, 6.0])
def test_the_filters_likelihood_is_a_large_bootstrap_filters(nu):
    random = np.random.default_rng(0)
    count = 100_000
    length = 60
    model = Autoregressions(np.array([-1, -0.5, -1, 0.0]), np.full(4, 0.95), np.full(4, 0.2))
    slopes = np.array([1.0, 0.7, -1.2])
    kappa = 0.03 * np.isinf(nu)
    draws = np.exp(model.simulate(random, length) / 2) * random.normal(size=(length, 4))
    returns = draws[:, :3] + draws[:, 3:] * slopes
    returns[7, 1] = np.nan
    logs = model.mu + 0.2 / np.sqrt(1 - 0.95**2) * random.normal(size=(count, 4))
    total = 0.0
    for row in returns:
        seen = np.isfinite(row)
        variances = np.exp(logs[:, :3])
        variances *= (nu - 2) / random.chisquare(nu, (count, 3)) if nu < np.inf else 1
        variances = (variances + 9 * (random.random((count, 3)) < kappa))[:, seen]
        # The matrix determinant lemma, and Sherman and Morrison's inverse.
        gain = 1 + np.exp(logs[:, 3]) * (slopes[seen] ** 2 / variances).sum(axis=1)
        form = (row[seen] ** 2 / variances).sum(axis=1)
        form -= np.exp(logs[:, 3]) * ((slopes * row)[seen] / variances).sum(axis=1) ** 2 / gain
        weights = -0.5 * (np.log(2 * np.pi * variances).sum(axis=1) + np.log(gain) + form)
        total += logsumexp(weights) - np.log(count)
        logs = logs[random.choice(count, count, p=np.exp(weights - logsumexp(weights)))]
        logs = model.mu + 0.95 * (logs - model.mu) + 0.2 * random.normal(size=logs.shape)
    own = np.full(3, nu), np.full(3, kappa), np.full(3, 3.0)
    at = FactorDraws(slopes[:, None], model.mu, model.phi, model.sigma, *own, model.mu)
    ours = [run_filter(returns, at, key).log_likelihood.sum() for key in range(8)]
    # A hundredth of a nat a row is allowed for taking each filtered law as Gaussian.
    assert abs(np.mean(ours) - total) < 3 * stats.sem(ours) + 0.01 * length
