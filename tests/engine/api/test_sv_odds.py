import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from volmon.engine import SvPriors, fit_sv, learn_sv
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


def cliff(seed):
    """A resampler for a likelihood with a cliff and then a plateau, and the exact log odds."""
    rng = np.random.default_rng(seed)
    b = np.linspace(-0.5, 4, 9001)
    log_likelihood = -40 * np.exp(-6 * b)

    def log_joint(sd):
        return log_likelihood - 0.5 * (b / sd) ** 2 - math.log(sd * math.sqrt(2 * math.pi))

    def resample(sd):
        return rng.choice(b, (2000, 1), p=special.softmax(log_joint(sd)))

    return resample, -40 - special.logsumexp(log_joint(1.0)) - math.log(b[1] - b[0])


def test_steps_reach_a_tail_that_is_far_from_normal():
    resample, exact = cliff(0)
    assert odds.stepped_log_odds(resample(1.0), 1.0, resample).value == pytest.approx(
        exact, abs=0.6
    )


def assert_errors_match_the_spread(values, errors):
    """The log of a standard deviation of n values has a standard error of (2 n)^-1/2."""
    ratio = np.sqrt(np.mean(np.square(errors))) / np.std(values, ddof=1)
    assert abs(math.log(ratio)) < 3.5 / math.sqrt(2 * len(values))


@pytest.mark.parametrize("mean", [0.5, 2.0, 6.0])
def test_the_error_of_a_correlated_chain_is_its_spread_between_seeds(mean):
    """Taking these draws as independent would halve the error."""
    noise = np.random.default_rng(0).standard_normal((100, 2000, 1))
    chains = mean + lfilter([0.6], [1, -0.8], noise, axis=1)
    found = [odds.log_odds_at_zero(chain, 0.0, 3.0) for chain in chains]
    assert_errors_match_the_spread(*zip(*found, strict=True))


@pytest.mark.slow
def test_the_error_of_the_steps_is_their_spread_between_seeds():
    resamplers = (cliff(seed)[0] for seed in range(40))
    found = [odds.stepped_log_odds(each(1.0), 1.0, each) for each in resamplers]
    assert_errors_match_the_spread(*zip(*found, strict=True))


def test_even_odds_are_a_tie_and_slightly_uneven_ones_are_not():
    chains = np.random.default_rng(0).standard_normal((40, 2000, 1))
    assert np.mean([odds.log_odds_at_zero(chain, 0.0, 1.0).tie for chain in chains]) > 0.8
    assert not any(odds.log_odds_at_zero(chain, 0.0, 1.5).tie for chain in chains)


@pytest.mark.slow
def test_the_error_of_sequential_odds_is_their_spread_between_seeds():
    returns, z = driven_returns(0.3, 25)
    runs = [learn_sv(returns, z, particles=200, seed=seed) for seed in range(40)]
    last = pd.DataFrame([run.iloc[-1] for run in runs])
    assert_errors_match_the_spread(last["b_log_odds"], last["b_log_odds_se"])
    every = pd.concat(runs)
    assert every["b_tie"].nunique() == 2
    assert every["b_tie"].equals(every["b_log_odds"].abs() <= 2 * every["b_log_odds_se"])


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
    assert 0 < table.loc["b", "log_odds_se"] < tolerance
    assert not table.loc["b", "tie"]


def test_each_regressor_is_weighed_with_the_others_kept():
    returns, z = driven_returns(0.3)
    idle = np.random.default_rng(2).standard_normal(len(z))
    table = fit_sv(returns, regressors=np.column_stack([idle, 1e6 * z]), draws=2000).odds()
    assert table.loc["b1", "log_odds"] > 0
    assert table.loc["b2", "log_odds"] < -5
