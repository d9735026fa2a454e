"""The catalogue of realized measures against a peer, published limits and Brownian paths."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from volmon.engine.realized import kernels, power
from volmon.engine.realized.catalogue import MEASURES, NOISE_ROBUST
from volmon.engine.realized.jump import jump_z
from volmon.engine.realized.parzen import parzen_bandwidth, parzen_kernel
from volmon.engine.realized.two_scale import subsampled_variance, tsrv

DEGREE = {"rav": 1, "quarticity": 4, "tripower_quarticity": 4, "jump_z": 0}
BANDS = {
    "rv": power.rv_band,
    "flat_top": lambda r, **options: kernels.kernel_band(r, kernels.FLAT_TOP, **options),
    "kernel": lambda r, **options: kernels.kernel_band(r, kernels.NON_NEGATIVE, **options),
}


def paths(count, n, noise=0.0, opening=0.0):
    """Days of variance one. `noise` is in typical returns; `opening` lifts the early volatility."""
    rng = np.random.default_rng(0)
    scale = 1 + opening * np.exp(-8 * np.arange(n) / n)
    errors = rng.normal(0, noise / n**0.5, (count, n + 1))
    return rng.normal(size=(count, n)) * scale / np.linalg.norm(scale) + np.diff(errors)


def assert_mean(values, expected):
    error = np.std(values) / len(values) ** 0.5
    assert np.mean(values) == pytest.approx(expected, abs=4 * error)


def test_measures_match_highfrequency(shared):
    bars = pd.read_parquet(shared / "data/bars_1min/XOM.parquet").set_index("ts").price
    peer = pd.read_csv(shared / "reference/highfrequency_xom.csv", index_col="day")
    assert len(peer) >= 2
    for day, expected in peer.iterrows():
        r = np.diff(np.log(bars.loc[day].to_numpy()))
        n = r.size
        ours = {name: measure(r) for name, measure in MEASURES.items()}
        ours["returns"] = n
        ours["quarticity"] *= (n + 1) / n
        ours["tripower_quarticity"] *= n / (n - 2)
        ours["flat_top_parzen_h10"] = kernels.realized_kernel(r, kernels.FLAT_TOP_PARZEN, 10)
        np.testing.assert_allclose([ours[name] for name in peer], expected, rtol=1e-10)


@pytest.mark.parametrize("n", [5, 78, 390])
def test_means_on_brownian_paths_are_the_truth_times_the_stated_factor(n):
    factors = dict.fromkeys(["rv", "rav", "medrv", "minrv", "quarticity"], 1.0)
    factors |= {"semivariance_up": 0.5, "semivariance_down": 0.5}
    factors |= {"bipower": (n - 1) / n, "tripower_quarticity": (n - 2) / n}
    factors |= dict.fromkeys(["tsrv", "flat_top", "kernel"] * (n > 5), 1.0)
    days = paths(2000, n)
    for name, factor in factors.items():
        assert_mean([MEASURES[name](r) for r in days], factor)


def test_range_falls_short_by_what_discrete_sampling_misses():
    # Each extreme is missed by 0.5826 steps' standard deviations (Siegmund's correction).
    missed = 2 * 0.5826 / 390**0.5
    expected = 1 - (2 * missed * math.sqrt(8 / math.pi) - missed**2) / (4 * math.log(2))
    assert_mean([power.parkinson(r) for r in paths(8000, 390)], expected)
    assert power.parkinson(np.array([1.0, 2.0])) == pytest.approx(9 / (4 * math.log(2)))


@pytest.mark.parametrize("name", ["tsrv", "flat_top"])
def test_noise_that_triples_rv_is_removed(name):
    assert_mean([MEASURES[name](r) for r in paths(1000, 2340, noise=1.0)], 1.0)


def test_tsrv_is_the_thesis_formula_over_the_share_that_it_keeps():
    r = paths(1, 100, noise=1.0)[0]
    step = 4
    prices = np.r_[0, r.cumsum()]
    count = (100 - step + 1) / step
    average = np.mean([np.sum(np.diff(prices[k::step]) ** 2) for k in range(step)])
    printed = average - count / 100 * (r @ r)
    assert tsrv(r, step) == pytest.approx(printed / (count * (step - 1) / 100))


def test_noise_variance_is_found_where_noise_dominates():
    assert_mean([kernels.noise_variance(r) for r in paths(300, 2340, noise=3.0)], 9 / 2340)


@pytest.mark.parametrize("lags", [1, 7, 250])
def test_flat_top_kernel_is_equation_3_7(lags):
    r = paths(1, 2000)[0]
    weights = [math.sin(math.pi / 2 * (1 - h / lags) ** 2) ** 2 for h in range(lags)]
    expected = r @ r + 2 * sum(w * (r[h:] @ r[:-h]) for h, w in enumerate(weights, 1))
    assert kernels.realized_kernel(r, kernels.FLAT_TOP, lags) == pytest.approx(expected, rel=1e-12)


def test_bandwidths_follow_the_rules_and_the_compiled_kernel_agrees():
    r = paths(1, 390, noise=2.0)[0]
    sparse = subsampled_variance(r, 10)
    lags = math.ceil(5.74 * math.sqrt(r @ r / 780 / sparse * 390))
    assert kernels.choose_bandwidth(r, kernels.FLAT_TOP) == lags
    assert MEASURES["kernel"](r) == pytest.approx(parzen_kernel(r, parzen_bandwidth(r, sparse)))


def test_kernel_variances_tend_to_equations_3_8_and_3_12():
    n = 10**8
    omega = 0.03
    c = 5.74
    market = kernels.KernelInputs(1.0, 1.0, omega**2)
    ends = 4 * omega**4  # The limits assume that the first and last prices are free of noise.
    flat = kernels.sampling_variance(kernels.FLAT_TOP, round(c * omega * n**0.5), n, market)
    limit = 4 * omega * (c * 0.219 + 2 * 1.71 / c + 41.7 / c**3)
    assert (flat - ends) * n**0.5 == pytest.approx(limit, rel=0.01)
    lags = round(3.5134 * omega**0.8 * n**0.6)
    smooth = kernels.sampling_variance(kernels.NON_NEGATIVE, lags, n, market)
    limit = 4 * (0.97 * omega**0.4) ** 2
    assert (smooth - ends) * n**0.4 == pytest.approx(limit, rel=0.03)


def coverage(name, days, confidence=0.95):
    bands = (BANDS[name](r, confidence=confidence) for r in days)
    return np.mean([band.low <= 1 <= band.high for band in bands])


@pytest.mark.parametrize(
    ("name", "n", "noise", "confidence"),
    [("rv", n, 0, 0.95) for n in (5, 78, 390)]
    + [(name, 390, noise, 0.95) for name in ("flat_top", "kernel") for noise in (0, 1)]
    + [(name, 390, 0, 0.8) for name in BANDS],
)
def test_intervals_cover(name, n, noise, confidence):
    error = (confidence * (1 - confidence) / 1000) ** 0.5
    covered = coverage(name, paths(1000, n, noise), confidence)
    assert covered == pytest.approx(confidence, abs=4 * error)


@pytest.mark.parametrize("name", MEASURES)
def test_measures_scale_with_the_units(name):
    r = paths(1, 390, noise=1.0)[0]
    degree = DEGREE.get(name, 2)
    for unit in 1e-30, 100.0:
        expected = MEASURES[name](r) * unit**degree
        assert MEASURES[name](r * unit) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [*range(12), 78, 300])
def test_degenerate_returns_give_nan_or_an_ordered_non_negative_number(n):
    for r in np.zeros(n), np.ones(n), (-1.0) ** np.arange(n), np.eye(1, n)[0], np.eye(1, n, 3)[0]:
        found = {name: measure(r) for name, measure in MEASURES.items()}
        assert not math.isinf(found.pop("jump_z"))
        for value in found.values():
            assert 0 <= value < math.inf or (math.isnan(value) and n < 5)
        for name in BANDS if n >= 5 else ():
            assert found[name + "_low"] <= found[name] <= found[name + "_high"]


def test_noise_robust_names_are_in_the_catalogue():
    assert {"tsrv", "kernel"} < NOISE_ROBUST < set(MEASURES) - {"rv"}


def jump_counts(days, sizes):
    scores = np.array([jump_z(r) for r in days])
    return [int(np.sum(scores > stats.norm.isf(size))) for size in sizes]


@pytest.mark.parametrize("n", [5, 78, 300])
def test_jump_test_holds_its_size_into_the_tail(n):
    sizes = 0.05, 1e-2, 1e-3, 1e-4
    for count, size in zip(jump_counts(paths(30_000, n), sizes), sizes, strict=True):
        assert stats.binomtest(count, 30_000, size).pvalue > 1e-4


def test_jump_score_is_the_t_test_of_the_largest_return():
    r = np.array([1.0, -2.0, 0.0, 1.5, 40.0, -1.0])
    single = 2 * stats.t.sf(40 / math.sqrt(8.25 / 4), 4)
    assert jump_z(r) == pytest.approx(stats.norm.isf(1 - (1 - single) ** 5))


@pytest.mark.parametrize(("tick", "bounce"), [(1, 0), (4, 0), (10, 0), (4, 0.2), (10, 0.5)])
def test_a_price_grid_and_its_bounce_are_not_jumps(tick, bounce):
    rng = np.random.default_rng(0)
    levels = np.floor(rng.normal(size=(3000, 301)).cumsum(axis=1) / tick)
    days = np.diff(levels + (rng.random(levels.shape) < bounce))
    assert jump_counts(days, [1e-3])[0] <= 3


def test_a_busy_open_is_not_a_jump_but_a_large_return_at_noon_is():
    days = paths(1000, 390, opening=3.0)
    assert jump_counts(days, [1e-4])[0] <= 2
    days[:, 200] = 15 * days[:, 200].std()
    assert jump_counts(days, [stats.norm.sf(5)])[0] > 990
