import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from volmon.engine import SvPriors, fit_sv
from volmon.engine.api.sv import odds

SIGMA = 0.3


@pytest.mark.parametrize(
    ("law", "tolerance"),
    [
        (stats.norm(0.3, 2), 0.06),
        (stats.gamma(3, -1), 0.12),  # skewed
        (stats.t(4, 3), 0.3),  # a heavy tail, where one normal for all draws is off by 0.5
        (stats.norm(8, 1), 3.0),  # no draw comes near
    ],
)
def test_the_density_at_zero_is_found_from_draws(law, tolerance):
    draws = law.rvs((20_000, 1), random_state=np.random.default_rng(0))
    assert odds.log_density_at_zero(draws) == pytest.approx(law.logpdf(0), abs=tolerance)


def test_steps_reach_a_tail_that_is_far_from_normal():
    rng = np.random.default_rng(0)
    b = np.linspace(-0.5, 4, 400_001)
    log_likelihood = -40 * np.exp(-6 * b)  # a cliff, then a plateau

    def log_joint(sd):
        return log_likelihood + stats.norm.logpdf(b, 0, sd)

    def resample(sd):
        return rng.choice(b, (2000, 1), p=special.softmax(log_joint(sd)))

    exact = -40 - special.logsumexp(log_joint(1.0)) - math.log(b[1] - b[0])
    assert odds.stepped_log_odds(resample(1.0), 1.0, resample) == pytest.approx(exact, abs=0.6)


def driven_returns(b, length=300):
    rng = np.random.default_rng(1)
    z = stats.zscore(lfilter([1], [1, -0.7], rng.standard_normal(length)))
    h = lfilter([0, 1], [1, -0.6], b * z + SIGMA * rng.standard_normal(length))
    return np.exp(h / 2) * rng.standard_normal(length), z


def grid_log_likelihoods(returns, z, phi, b):
    """For each b, by an exact filter of the part of h that z does not explain."""
    spread = SIGMA / math.sqrt(1 - phi**2)
    x = np.linspace(-5 * spread, 5 * spread, 61)
    move = special.softmax(stats.norm.logpdf(x, phi * x[:, None], SIGMA), axis=1)
    belief = special.softmax(-0.5 * (x / spread) ** 2)
    total = 0.0
    level = 2 * math.log(np.median(np.abs(returns)) / 0.6745)
    for value, push in zip(returns, lfilter([0, 1], [1, -phi], z), strict=True):
        h = level + x + push * b[:, None]
        weighed = belief * np.exp(-0.5 * (h + value**2 * np.exp(-h))) + 1e-300
        total += np.log(weighed.sum(axis=1))
        belief = weighed / weighed.sum(axis=1, keepdims=True) @ move
    return total


@pytest.mark.parametrize(("truth", "tolerance"), [(0.0, 0.2), (0.3, 0.8)])
def test_the_odds_match_a_ratio_of_marginal_likelihoods_by_quadrature(truth, tolerance):
    returns, z = driven_returns(truth)
    b = np.linspace(-0.5, 1.2, 86)
    phis = np.linspace(-0.98, 0.98, 50)
    logs = np.array([grid_log_likelihoods(returns, z, phi, b) for phi in phis])
    logs += stats.beta.logpdf((phis[:, None] + 1) / 2, 4, 3)
    with_b = special.logsumexp(logs + stats.norm.logpdf(b)) + math.log(b[1] - b[0])
    exact = special.logsumexp(logs[:, np.abs(b).argmin()]) - with_b

    # Sharp priors pin mu and sigma where the quadrature has them.
    priors = SvPriors(mu=1e-3, phi=(4, 3), sigma=(1e4, 1e4 / SIGMA**2))
    table = fit_sv(returns, regressors=z, priors=priors, draws=4000, demean=False).odds()
    assert (exact < -15) if truth else (exact > 1)
    assert table.loc["b", "log_odds"] == pytest.approx(exact, abs=tolerance)


def test_each_regressor_is_weighed_with_the_others_kept():
    returns, z = driven_returns(0.3)
    idle = np.random.default_rng(2).standard_normal(len(z))
    table = fit_sv(returns, regressors=np.column_stack([idle, 1e6 * z]), draws=2000).odds()
    assert table.loc["b1", "log_odds"] > 0
    assert table.loc["b2", "log_odds"] < -5
