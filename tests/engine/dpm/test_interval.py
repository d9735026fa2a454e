"""An interval's measures on bars, simulated noisy ticks and real ticks."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from volmon.engine.dpm.interval import IntervalOptions, measure_interval, new_memory

CELLS = 300


def measure(log_prices, memory=None, key=0, **options):
    memory = new_memory() if memory is None else memory
    return measure_interval(log_prices, memory, IntervalOptions(**options), key, continues=False)


def bars(prices):
    cells = np.full(CELLS + 1, np.nan)
    cells[:: CELLS // (len(prices) - 1)] = prices
    return cells


def noisy_ticks(rng, rate=1.0, noise=1.0, tick=0.0):
    """Cells and their true variance. Noise and tick are in a typical second's deviations."""
    variances = np.exp(rng.normal(0, 0.5) + rng.normal(0, 0.02, CELLS + 1).cumsum())
    prices = rng.uniform(0, 1000) + rng.normal(0, np.sqrt(variances)).cumsum()
    prices += rng.normal(0, noise, CELLS + 1)
    if tick:
        prices = np.round(prices / tick) * tick
    prices[1:][rng.random(CELLS) > rate] = np.nan
    return prices * 1e-4, variances[1:].sum() * 1e-8


@pytest.mark.parametrize("count", [2, 5, 10])
def test_bars_give_plain_rv_with_the_chi_square_correction(count):
    prices = np.random.default_rng(0).normal(size=count + 1)
    found = measure(bars(prices))
    rv = np.sum(np.diff(prices) ** 2)
    half = count / 2
    assert (found.returns, found.step, found.rv) == (count, CELLS // count, pytest.approx(rv))
    assert found.log_measure == pytest.approx(np.log(rv * half) - special.digamma(half))
    assert found.log_measure_variance == pytest.approx(special.polygamma(1, half))
    assert np.isnan([found.dpm, found.dpm_low, found.dpm_high]).all()


def test_log_measure_makes_up_for_a_missing_opening_price():
    found = measure(bars([np.nan, 0, 1, 2, 3, 4]))
    assert found.rv == 4
    assert found.log_measure == pytest.approx(np.log(5 * 2) - special.digamma(2))


@pytest.mark.parametrize(
    ("cells", "rv"),
    [(bars([np.nan] * 2), np.nan), (bars([0, 2]), 4), (bars([1] * 6), 0), (bars([1] * 301), 0)],
)
def test_one_return_or_no_movement_gives_no_log_measure(cells, rv):
    found = measure(cells)
    np.testing.assert_equal([found.rv, found.dpm, found.log_measure], [rv, np.nan, np.nan])


@pytest.mark.parametrize("count", [30, 60, 300])
def test_alternating_returns_give_no_negative_variance(count):
    found = measure(bars(np.arange(count + 1) % 2 * 1e-3))
    assert min(found.rv, found.bipower, found.kernel) >= 0
    assert 0 < found.dpm_low < found.dpm < count * 1e-6 / 4


@pytest.mark.parametrize(("shift", "scale"), [(np.log(1e-8), 1.0), (0.0, 100.0)])
def test_results_scale_with_the_units(shift, scale):
    cells, _ = noisy_ticks(np.random.default_rng(0), 0.8, 1.0, 2.0)
    base = measure(cells)
    moved = measure(cells * scale + shift)
    for name in "rv", "bipower", "kernel", "dpm", "dpm_low", "dpm_high":
        assert getattr(moved, name) == pytest.approx(getattr(base, name) * scale**2, rel=1e-8)


def test_result_depends_only_on_prices_memory_and_key():
    cells, _ = noisy_ticks(np.random.default_rng(0), tick=2.0)
    cells[np.arange(CELLS + 1) // 40 % 2 == 1] += 6e-4  # moves that may or may not be jumps
    assert measure(cells, key=1) == measure(cells, key=1) != measure(cells, key=2)


def test_options_set_the_step_and_order_or_turn_the_mixture_off():
    cells, _ = noisy_ticks(np.random.default_rng(0), noise=0.0)
    found = measure(cells, step=5, ma_order=2)
    assert (found.step, found.ma_order) == (5, 2)
    assert found.rv == pytest.approx(np.sum(np.diff(cells[::5]) ** 2))
    assert measure(cells, step=5, ma_order=0).dpm == pytest.approx(found.rv, rel=0.1)
    assert np.isnan(measure(cells, dpm=False).dpm)


def test_a_jump_counts_towards_the_variance():
    cells, variance = noisy_ticks(np.random.default_rng(0), noise=0.0)
    cells[150:] += 10 * variance**0.5
    assert measure(cells).dpm == pytest.approx(np.sum(np.diff(cells) ** 2), rel=1e-9)


def test_band_covers_the_true_variance_of_noisy_ticks():
    rng = np.random.default_rng(0)
    covered = []
    for market in (1, 0, 0), (1, 1, 2), (1, 3, 0), (0.3, 2, 0), (1, 0, 5), (0.5, 2, 5):
        memory = new_memory()
        for key in range(500):
            cells, variance = noisy_ticks(rng, *market)
            found = measure(cells, memory, key)
            covered.append(found.dpm_low <= variance <= found.dpm_high)
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("symbol", ["BAC", "IBM", "SPY"])
def test_real_ticks_sum_to_about_the_sparse_realized_variance(shared, symbol):
    path = shared / "data/ticks/us_stocks_2013-10.parquet"
    ticks = pd.read_parquet(path, filters=[("symbol", "==", symbol)])
    usual = ticks.price.rolling(21, center=True, min_periods=1).median()
    ticks = ticks[np.abs(ticks.price / usual - 1) < 0.0015]
    prices = np.log(ticks.groupby(ticks.ts.dt.ceil("s")).price.last())
    memory = new_memory()
    estimates = []
    squares = []
    for day in range(7, 12):
        seconds = pd.date_range(f"2013-10-{day} 13:30Z", periods=78 * CELLS + 1, freq="s")
        traded = prices.reindex(seconds).to_numpy()
        edges = prices.reindex(seconds[::CELLS], method="ffill").to_numpy()
        squares += list(np.diff(edges) ** 2)
        for i in range(78):
            cells = np.append(edges[i], traded[i * CELLS + 1 : (i + 1) * CELLS + 1])
            estimates.append(measure(cells, memory, i).dpm)
    assert np.isfinite(estimates).mean() > 0.98
    gaps = np.nan_to_num(estimates) - squares
    assert abs(gaps.sum()) < 4 * gaps.std() * gaps.size**0.5
    assert 0.7 < np.nansum(estimates) / np.sum(squares) < 1.5
