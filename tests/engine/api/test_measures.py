"""The public functions of volmon.engine, as a user calls them."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from volmon import engine
from volmon.engine.dpm.sampler import Sweeps, variance_posterior
from volmon.engine.realized.har import har_forecast

RETURNS = np.random.default_rng(0).normal(0, 1e-3, 200)
OF_RETURNS = [
    name
    for name in engine.__all__
    if getattr(engine, name).__module__.endswith((".measures", ".posterior"))
]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, volmon.engine; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert not hasattr(engine, "per_series")


@pytest.mark.parametrize("name", OF_RETURNS)
def test_every_container_gives_the_same_result_and_missing_values_are_left_out(name):
    function = getattr(engine, name)
    holed = np.insert(RETURNS, [0, 50], np.nan)
    expected = np.ravel(function(RETURNS))
    assert np.isfinite(expected).all()
    masked = np.ma.array(np.nan_to_num(holed, nan=9.0), mask=np.isnan(holed))
    for data in holed, [None, *RETURNS], pd.Series(holed, dtype="Float64"), masked:
        np.testing.assert_array_equal(np.ravel(function(data)), expected)
    by_column = function(pd.DataFrame({"a": holed, "empty": np.nan}))
    np.testing.assert_array_equal(np.ravel(by_column.loc["a"]), expected)
    assert np.isnan(np.ravel(by_column.loc["empty"])).all()


def test_each_function_gives_its_measure():
    found = engine.realized_measures(RETURNS)
    names = {name: name for name in ("medrv", "minrv", "tripower_quarticity", "noise_variance")}
    names |= {"rv": "realized_variance", "rav": "realized_absolute_variation", "jump_z": "jump_z"}
    names |= {"bipower": "bipower_variation", "quarticity": "realized_quarticity"}
    names |= {"parkinson": "parkinson_variance", "tsrv": "two_scale_variance"}
    names |= {"kernel": "realized_kernel", "semivariance_down": "realized_semivariance"}
    for measure, function in names.items():
        assert getattr(engine, function)(RETURNS) == found[measure]
    assert engine.realized_semivariance([1, -2, 3], side="up") == 10
    assert engine.bipower_variation([1, -2], unbiased=True) == pytest.approx(2 * np.pi)
    assert engine.realized_kernel([1, 2, 3], kernel="flat_top", bandwidth=1) == 30
    assert engine.realized_kernel_interval(RETURNS, kernel="flat_top").low == found.flat_top_low
    assert engine.realized_kernel_interval(RETURNS, confidence=0.99).high > found.kernel_high
    assert engine.realized_variance_interval(RETURNS, confidence=0.5).low > found.rv_low


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("medrv", [0.1, -np.inf], {}, "-inf at position 1"),
        ("medrv", ["0.1", "0.2"], {}, "must hold numbers"),
        ("medrv", [True, False], {}, "must hold numbers"),
        ("medrv", pd.DataFrame({"ts": pd.date_range("2024", periods=3)}), {}, "column 'ts'"),
        ("medrv", np.ones((3, 2)), {}, "1-D"),
        ("medrv", 0.1, {}, "1-D"),
        ("realized_kernel", RETURNS, {"bandwidth": 0}, "bandwidth"),
        ("realized_kernel", RETURNS, {"kernel": "cubic"}, "one of 'non_negative'"),
        ("realized_variance_interval", RETURNS, {"confidence": 95}, "such as 0.95"),
        ("dpm_variance", RETURNS, {"ma_order": 1.5}, "ma_order"),
        ("har_forecast", RETURNS, {}, "cannot be negative"),
        ("har_forecast", [1, 2], {"errors": [1]}, "one error for each"),
        ("har_forecast", pd.Series([1]), {"errors": pd.Series([1], [7])}, "same index"),
        ("har_forecast", pd.Series(1, pd.date_range("2024", periods=3)[::-1]), {}, "sort_index"),
    ],
)
def test_bad_input_is_refused_with_its_cause(name, data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(engine, name)(data, **options)


def test_har_forecasts_each_column():
    variances = pd.DataFrame(np.exp(300 * RETURNS).reshape(100, 2), columns=["a", "b"])
    b = variances.b.to_numpy()
    assert engine.har_forecast(variances).b == har_forecast(b)
    assert engine.har_forecast(variances, variances**2).b == har_forecast(b, b**2)


def test_the_manual_example_forecasts_the_true_variance():
    page = (Path(__file__).parents[3] / "docs/methods/realized.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["tomorrow"] == pytest.approx(1440 * 9e-8, rel=4 * (2 / 1440) ** 0.5)


def test_dpm_with_an_order_is_the_sampler_on_the_returns():
    found = engine.dpm_variance(RETURNS, 2, draws=300, burn_in=50, seed=7)
    assert found.mean == variance_posterior(RETURNS, 2, Sweeps(50, 300), 7).mean


@pytest.mark.parametrize(("noise", "tick"), [(0, 0), (1, 0), (0, 5), (2, 5)])
def test_dpm_band_covers_through_noise_and_a_price_grid(noise, tick):
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(100):
        prices = rng.normal(size=1001).cumsum() + rng.normal(0, noise, 1001)
        returns = np.diff(np.round(prices / tick) * tick if tick else prices)
        found = engine.dpm_variance(returns, draws=400, burn_in=100)
        covered += found.low <= 1000 <= found.high
    assert covered >= 95 - 4 * (100 * 0.95 * 0.05) ** 0.5
