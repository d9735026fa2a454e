"""Realized measures and grids against plain formulas."""

import numpy as np
import pytest
from scipy import linalg, signal

from volmon.engine.realized.grid import STEPS, grid_returns, learn_step, price_spacing
from volmon.engine.realized.parzen import parzen_bandwidth, parzen_kernel
from volmon.engine.realized.variation import bipower_variation, realized_variance

NAN = np.nan


def test_grid_takes_the_previous_tick_and_skips_empty_steps():
    prices = np.array([1, 2, NAN, NAN, NAN, 3, 5, 9.0])
    assert grid_returns(prices, 2).tolist() == [1, 3, 4]


def test_first_price_is_the_anchor_when_there_is_no_opening_price():
    assert grid_returns(np.array([NAN, NAN, 2, NAN, 7.0]), 2).tolist() == [5]


def test_spacing_of_bars_survives_a_missing_bar_and_an_offset():
    prices = np.full(301, NAN)
    prices[[0, 59, 179, 239]] = 1.0
    assert price_spacing(prices) == 60


@pytest.mark.parametrize(("noise", "steps"), [(0.0, {1}), (1.0, {15, 20, 30})])
def test_step_lengthens_with_noise(noise, steps):
    rng = np.random.default_rng(0)
    signature = np.zeros(len(STEPS))
    for _ in range(300):
        step = learn_step(rng.normal(size=301).cumsum() + rng.normal(0, noise, 301), signature)
    assert step in steps


@pytest.mark.parametrize("n", [5, 300])
@pytest.mark.parametrize("measure", [realized_variance, bipower_variation])
def test_measures_are_unbiased_on_brownian_paths(measure, n):
    values = [measure(row) / n for row in np.random.default_rng(0).normal(size=(4000, n))]
    assert np.mean(values) == pytest.approx(1, abs=4 * np.std(values) / 4000**0.5)


def test_kernel_is_the_quadratic_form_of_the_parzen_window():
    returns = np.random.default_rng(0).normal(size=50)
    column = np.zeros(50)
    # SciPy's window of 2 H + 3 points ends half a point further out, so sample a finer one.
    column[:8] = signal.windows.parzen(16 * 1001, sym=False)[8 * 1001 :: 1001]
    expected = returns @ linalg.toeplitz(column) @ returns
    assert parzen_kernel(returns, 7) == pytest.approx(expected, rel=1e-3)


def test_bandwidth_follows_the_published_rule():
    returns = np.tile([1.0, -1.0], 200)
    assert parzen_bandwidth(returns, 50.0) == np.ceil(3.5134 * 0.1**0.8 * 400**0.6)
    assert parzen_bandwidth(returns, 0.0) == 399
