"""The live factor model, against whole matrices, the sampling filter, and a known market."""

import numpy as np
import pytest

from volmon.engine.multivariate.factor import FactorDraws
from volmon.engine.multivariate.factor_filter import run_filter
from volmon.engine.portfolio.factor_filter import FactorFilter, FactorParameters
from volmon.engine.portfolio.factor_refit import count_factors, refit_factors
from volmon.engine.portfolio.matrices import DenseMatrix, FactorMatrix, Places


def market(size, length, seed=0):
    """A common factor and a sector. Returns the parameters and the returns."""
    random = np.random.default_rng(seed)
    sector = np.where(np.arange(size) % 2, 0.5, -0.3)
    loadings = np.column_stack([random.uniform(0.4, 0.9, size), sector])
    ones = np.ones(size + 2)
    mu = np.append(np.full(size, -0.8), [0.0, 0.0])
    at = FactorParameters(loadings, mu, 0.97 * ones, 0.17 * ones, np.full(size, 10.0))
    logs = mu.copy()
    rows = []
    for _ in range(length):
        logs = mu + at.phi * (logs - mu) + at.sigma * random.standard_normal(size + 2)
        shocks = np.append(random.standard_t(10, size) * 0.8**0.5, random.standard_normal(2))
        terms = np.exp(logs / 2) * shocks
        rows.append(terms[:size] + loadings @ terms[size:])
    return at, np.array(rows)


def at_rest(at):
    return FactorFilter(at, at.mu.copy(), at.sigma**2 / (1 - at.phi**2))


def test_factors_do_what_their_whole_matrix_does():
    random = np.random.default_rng(0)
    factors = FactorMatrix(random.uniform(-0.5, 0.5, (9, 3)))
    whole = DenseMatrix(factors.whole())
    values = random.standard_normal((9, 4))
    np.testing.assert_allclose(whole.whole().diagonal(), 1)
    np.testing.assert_allclose(factors.times(values), whole.whole() @ values)
    for known in np.arange(9) % 3 > 0, np.zeros(9, bool):
        for ours, theirs in zip(
            factors.complete(values, known), whole.complete(values, known), strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-12)
    pairs = np.outer(*[np.abs(values[:, 0])] * 2) * (1 - np.eye(9))
    assert factors.average(values[:, 0]) == pytest.approx(np.average(whole.whole(), weights=pairs))


def test_the_filter_follows_the_one_that_samples_the_factors():
    at, rows = market(12, 400)
    rows[100:150, :4] = np.nan
    zeros = np.zeros(12)
    sampled = run_filter(rows, FactorDraws(*at, zeros, zeros + 1, at.mu), 1).variances
    running = at_rest(at)
    ours = []
    for row in rows:
        running.step(np.nan_to_num(row), np.isfinite(row))
        mean = at.mu + (running.mean - at.mu) / at.phi
        ours.append(mean + (running.variance - at.sigma**2) / at.phi**2 / 2)
    errors = np.array(ours) - np.log(sampled)
    # The filtered log variances themselves vary by about 0.5.
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.08
    assert np.abs(errors.mean(axis=0)).max() < 0.04


@pytest.mark.parametrize("size", [12, 120])
def test_a_refit_finds_the_correlations_that_the_true_parameters_give(size):
    at, rows = market(size, 500)
    truth = at_rest(at)
    for row in rows:
        truth.step(row, np.ones(size, bool))
    rows[20:, 3] = np.nan
    assert count_factors(np.delete(rows, 3, axis=1)) == 2
    found = refit_factors(rows, None, 1).running
    errors = np.delete(np.delete(found.matrix(1).whole() - truth.matrix(1).whole(), 3, 0), 3, 1)
    # A sample correlation of 500 returns has a standard error of about 0.045.
    assert np.sqrt((errors**2).mean()) < 0.06
    start = FactorFilter.typical(size).matrix(1).whole() - truth.matrix(1).whole()
    assert np.sqrt((start**2).mean()) > 0.12
    whole = found.matrix(1).whole()
    assert whole[3].mean() == pytest.approx(whole.mean(), abs=0.05)


def test_a_common_shock_raises_the_correlations_and_then_they_fade():
    running = at_rest(market(30, 0)[0])
    weights = np.ones(30)
    usual = running.matrix(1).average(weights)
    for sign in 1, -1, 1:
        running.step(4 * sign * running.parameters.loadings[:, 0], np.ones(30, bool))
    averages = [running.matrix(intervals).average(weights) for intervals in (1, 78, 10**5)]
    assert averages[0] > usual + 0.2
    assert averages[0] > averages[1] > averages[2] == pytest.approx(usual, abs=0.01)


def test_a_change_of_holdings_keeps_the_others_correlations():
    running = at_rest(market(6, 0)[0])
    places = Places(old=np.array([4, 0, 2]), new=np.array([0, 1, 3]))
    before = running.matrix(1).whole()[np.ix_(places.old, places.old)]
    after = running.resized(4, places).matrix(1).whole()
    np.testing.assert_allclose(after[np.ix_(places.new, places.new)], before)


def test_a_short_window_of_many_series_keeps_its_correlations():
    """A prior that counts once for each series would outweigh 100 rows, and lower them a fifth."""
    rows = market(300, 100)[1]
    usual = refit_factors(rows, 2, 1).running.recent_and_usual()[1]
    others = ~np.eye(300, dtype=bool)
    sample = np.corrcoef(rows.T)[others].mean()
    assert usual.whole()[others].mean() == pytest.approx(sample, rel=0.08)


def test_two_holdings_with_the_same_returns_are_fitted():
    rows = market(8, 200)[1]
    rows[:, 1] = rows[:, 0]
    found = refit_factors(rows, 3, 1).running
    for row in rows[:20]:
        found.step(row, np.ones(8, bool))
    whole = found.matrix(1).whole()
    assert whole[0, 1] > 0.99
    assert np.isfinite(whole).all()
    assert found.recent_and_usual()[1].whole()[0, 1] > 0.99


def test_a_holding_whose_price_seldom_moves_a_tick_keeps_its_correlations():
    """Student-t errors would fit its zeros exactly, and take every move for an outlier."""
    rows = market(12, 600)[1]
    true = np.corrcoef(rows.T)[1, 3::2].mean()
    moves = np.diff(np.round(rows[:, 1].cumsum() / 4), prepend=0)
    assert (moves == 0).mean() > 0.7
    rows[:, 1] = moves / moves.std()
    seen = np.corrcoef(rows.T)[1, 3::2].mean()
    usual = refit_factors(rows, 2, 1).running.recent_and_usual()[1]
    assert seen < usual.whole()[1, 3::2].mean() < true
