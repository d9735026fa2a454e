import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.learned_odds import exact_odds, simulate
from volmon.engine import learn_sv
from volmon.engine.filters.learned_odds import pool
from volmon.engine.filters.learning import Conjugate


def test_pooled_runs_lose_the_bias_of_their_logs_and_know_their_error():
    """Each run has a mean of 1, and a log that is low by 0.32."""
    cases = np.random.default_rng(0).normal(-0.32, 0.8, (600, 5, 1))
    values, errors = np.transpose([pool(runs) for runs in cases])[0]
    assert -0.12 < np.nanmean(values) < 0
    assert math.sqrt(np.nanmean(errors**2)) == pytest.approx(np.nanstd(values), rel=0.12)


def test_runs_that_came_apart_are_not_trusted_when_they_meet_again():
    found = pool(np.outer(np.arange(5), [0.1, 0.5, 2.0, 0.1]))
    assert np.isnan(found).tolist() == [[False, False, True, True]] * 2


def test_the_prior_without_a_regressor_is_the_full_one_given_that_its_b_is_zero():
    full = Conjugate(np.array([0.1, 0.9, 0.3, -0.2]), np.array([1.0, 2.0, 3.0, 4.0]), 2.5, 0.1)

    def log_density(prior, coefficients, noise):
        normal = stats.norm.logpdf(coefficients, prior.means, np.sqrt(noise * prior.spreads))
        return normal.sum() + stats.invgamma.logpdf(noise, prior.shape, scale=prior.scale)

    ratios = [
        log_density(full, [x, 0.5, 0, x], x) - log_density(full.without(0), [x, 0.5, x], x)
        for x in (0.02, 0.1, 0.7)
    ]
    assert np.ptp(ratios) < 1e-9


def test_odds_are_withheld_with_a_warning_once_the_particles_are_too_few():
    with pytest.warns(UserWarning, match=r"b_log_odds is NaN after \d+ of 100 rows.*fit_sv"):
        table = learn_sv(*simulate(100, 2.0), particles=100)
    withheld = table["b_log_odds"].isna()
    assert withheld.tolist() == sorted(withheld)
    assert not withheld.iloc[0]
    assert table["b_log_odds_se"].isna().equals(withheld)
    assert table["b_tie"][withheld].all()
    assert table["b"].notna().all()


@pytest.mark.slow
def test_each_regressor_is_weighed_with_the_others_kept():
    returns, z = simulate(200, 0.3)
    idle = np.random.default_rng(2).standard_normal(len(z))
    last = learn_sv(returns, np.column_stack([idle, z]), particles=2000).iloc[-1]
    assert last["b1_log_odds"] > 0
    assert last["b2_log_odds"] < -5


@pytest.mark.slow
@pytest.mark.parametrize(("length", "largest_error"), [(200, 0.3), (1000, 1.0)])
def test_the_odds_match_a_grid_filter_within_their_error(length, largest_error):
    returns, z = simulate(length, 0.08)
    exact, exact_error = exact_odds(returns, z)
    last = learn_sv(returns, z).iloc[-1]
    error = math.hypot(last["b_log_odds_se"], exact_error)
    assert abs(last["b_log_odds"] - exact) < 3.5 * error
    assert error < largest_error
