import numpy as np
import pytest

from volmon.engine.backtest.covariances import fit_dcc
from volmon.engine.portfolio.allocation import minimum_variance, performance_fee


def test_minimum_variance_weights_are_the_textbook_pairs():
    assert minimum_variance(np.array([[1.0, 0.5], [0.5, 4]])) == pytest.approx([7 / 8, 1 / 8])


def test_the_fee_equates_the_two_utilities():
    ours, theirs = np.random.default_rng(0).normal(0, [[0.01], [0.03]], (2, 5000))
    fee = performance_fee(ours, theirs, 10)
    one, other = (np.mean(1 + r - 10 / 22 * (1 + r) ** 2) for r in (ours - fee, theirs))
    assert fee > 0
    assert one == pytest.approx(other, abs=1e-12)


def test_the_dcc_rival_finds_the_parameters_of_a_simulated_one():
    random = np.random.default_rng(0)
    usual = 0.6 * np.eye(4) + 0.4
    state = usual
    rows = []
    for _ in range(8000):
        rows.append(np.linalg.cholesky(state) @ random.normal(size=4) / state.diagonal() ** 0.5)
        state = 0.02 * usual + 0.04 * np.outer(rows[-1], rows[-1]) + 0.94 * state
    assert fit_dcc(np.array(rows), usual) == pytest.approx((0.04, 0.94), abs=0.012)
