"""The DPM-MA(q) sampler against its own prior, plain formulas and known variances."""

import numpy as np
import pytest
from scipy import signal, stats

from tests import geweke
from volmon.engine.dpm import sampler
from volmon.engine.dpm.mixture import fill_densities
from volmon.engine.dpm.model import Prior, start_chain
from volmon.engine.dpm.moving_average import is_invertible
from volmon.engine.dpm.sampler import Sweeps, run_chain, variance_posterior
from volmon.engine.numerics.rng import new_rng

PRIOR = Prior(0.5, 2.0, base_shape=2.5, base_scale_shape=4.0, ma_sd=0.5, concentration_rate=2.0)
RETURNS = 5


def roots_outside_unit_circle(theta):
    return bool(np.all(np.abs(np.roots([1.0, *theta])) < 1))


def draw_from_prior(rng, order):
    chain = start_chain(np.zeros(RETURNS), order, PRIOR)
    alpha = rng.gamma(PRIOR.concentration_shape) / PRIOR.concentration_rate
    scale = rng.gamma(PRIOR.base_scale_shape) * PRIOR.base_scale / PRIOR.base_scale_shape
    chain.scalars["mean"] = rng.normal(0, PRIOR.mean_sd)
    chain.scalars["concentration"] = alpha
    chain.scalars["base_scale"] = scale
    chain.scalars["proposal_sd"] = 0.4
    while order:
        chain.theta[:] = rng.normal(0, PRIOR.ma_sd, order)
        if roots_outside_unit_circle(chain.theta):
            break
    labels, counts, precisions = chain.mixture
    for i in range(1, labels.size):
        seat = int(rng.random() * (i + alpha))
        labels[i] = labels[seat] if seat < i else labels.max() + 1
    counts[:] = np.bincount(labels, minlength=counts.size)
    precisions[: labels.size] = rng.gamma(PRIOR.base_shape, 1 / scale, labels.size)
    draw_returns(rng, chain)
    return chain


def draw_returns(rng, chain):
    labels, _, precisions = chain.mixture
    chain.innovations[:] = rng.normal(size=labels.size) / np.sqrt(precisions[labels])
    return chain.scalars["mean"] + np.convolve(chain.innovations, [1.0, *chain.theta], "valid")


def statistics(chain):
    labels, counts, precisions = chain.mixture
    standardised = np.abs(chain.innovations) * np.sqrt(precisions[labels])
    return [
        chain.scalars["mean"],
        np.log(chain.scalars["concentration"]),
        np.log(chain.scalars["base_scale"]),
        *chain.theta,
        np.count_nonzero(counts),
        counts[labels[0]],
        *np.log(precisions[labels[[0, -1]]]),
        *standardised[[0, -1]],
        standardised.mean(),
    ]


def worst_z_score(order, run, count):
    rng = np.random.default_rng(order)
    sampler_rng = new_rng(order)
    draw = np.empty(1)

    def step(chain):
        run(sampler_rng, chain, draw_returns(rng, chain), PRIOR, 0, draw)
        return chain

    scores = geweke.z_scores(lambda: draw_from_prior(rng, order), step, statistics, count)
    return np.abs(scores).max()


@pytest.mark.parametrize("order", [0, 1, 3])
def test_sampler_keeps_the_joint_distribution(order):
    assert worst_z_score(order, run_chain, 15_000) < geweke.LIMIT


def with_double_concentration(chain):
    scalars = chain.scalars.copy()
    scalars["concentration"] *= 2
    return chain._replace(scalars=scalars)


BREAKAGES = {
    "draw_labels": lambda rng, chain, *rest: (rng, with_double_concentration(chain), *rest),
    "draw_precisions": lambda rng, chain, prior, k: (rng, chain, prior._replace(base_shape=3.0), k),
    "draw_concentration": lambda rng, alpha, prior, k, size: (rng, alpha, prior, k + 1, size),
    "draw_location": lambda rng, chain, sd, weights, trial: (rng, chain, sd, weights / 2, trial),
    "draw_theta": lambda rng, chain, returns, sd, *rest: (rng, chain, returns, 2 * sd, *rest),
}


@pytest.mark.parametrize("name", BREAKAGES)
def test_joint_distribution_test_catches_a_broken_conditional(name, monkeypatch):
    right = getattr(sampler, name)
    monkeypatch.setattr(sampler, name, lambda *given: right(*BREAKAGES[name](*given)))
    assert worst_z_score(1, run_chain.py_func, 6_000) > geweke.LIMIT


def test_invertibility_agrees_with_the_roots():
    rng = np.random.default_rng(0)
    thetas = [rng.normal(0, 0.5, order) for order in range(1, 7) for _ in range(100)]
    assert list(map(is_invertible, thetas)) == list(map(roots_outside_unit_circle, thetas))


def test_densities_match_the_normal_and_vanish_far_out():
    values = np.append(np.linspace(-3, 3, 99), [20.0, 1e9])
    densities = np.empty((1, 101))
    fill_densities(densities, 0, values, 4.0)
    expected = stats.norm.pdf(values, scale=0.5) * np.sqrt(2 * np.pi)
    np.testing.assert_allclose(densities[0], expected, rtol=1e-7, atol=1e-100)


def test_one_cluster_gives_the_conjugate_posterior():
    returns = np.random.default_rng(0).normal(size=40)
    draws = 20_000
    prior = Prior(1e-9, 2.0, base_shape=3.0, base_scale_shape=np.inf, concentration_rate=1e12)
    found = variance_posterior(returns, 0, Sweeps(10, draws), 0, prior)
    exact = stats.invgamma(3 + 20, scale=40 * (2 + returns @ returns / 2))
    assert found.mean == pytest.approx(exact.mean(), abs=4 * exact.std() / draws**0.5)
    tails = exact.cdf(found.low), exact.sf(found.high)
    assert tails == pytest.approx((0.025, 0.025), abs=4 * (0.025 / draws) ** 0.5)
    assert found.clusters == 1


def test_moving_average_recovers_the_long_run_variance():
    rng = np.random.default_rng(0)
    scales = np.repeat([1.0, 3.0], 1000)
    returns = signal.lfilter([1, -0.4, -0.2], 1, scales * rng.normal(size=2000))
    found = variance_posterior(returns, 2, Sweeps(200, 800), 0)
    assert abs(found.log_mean - np.log(0.4**2 * scales @ scales)) < 4 * found.log_variance**0.5
    assert found.high < returns @ returns / 4
    assert found.clusters >= 2


@pytest.mark.parametrize(
    ("returns", "order", "cause"),
    [([0, 0, 0], 0, "zero"), ([1, np.nan], 0, "finite"), ([1, 2], 2, "order"), ([], 0, "order")],
)
def test_unusable_returns_are_refused_with_the_cause(returns, order, cause):
    with pytest.raises(ValueError, match=cause):
        variance_posterior(np.array(returns), order, Sweeps(), 0)
