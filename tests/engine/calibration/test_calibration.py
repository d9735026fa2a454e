"""A forecaster that always says N(0, 1), corrected on markets where that is wrong or right."""

import numpy as np
import pytest
from scipy import stats

from volmon.engine.calibration.calibrator import SEEN, Ahead, Calibrator, Uncorrected
from volmon.engine.calibration.patterns import PatternCorrection
from volmon.engine.calibration.recurring_gaps import LARGE_GAPS, raise_nights, remember_if_large
from volmon.engine.calibration.regression import RegressionCorrection
from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.table import ONLY_ROW

LEVELS = (0.95, 0.975, 0.99)
LENGTHS = np.array([1, 12])
ROOTS = np.sqrt([1, 12, 0])[:, None]
VAR = ROOTS * stats.norm.ppf(LEVELS)
ES = ROOTS * stats.norm.pdf(stats.norm.ppf(LEVELS)) / (1 - np.array(LEVELS))
COUNT = 40_000


def run(returns, variances, scale=None, excess=0.0):
    calibrator = Calibrator(LEVELS, 2, 288, scale or RegressionCorrection(2, 288))
    found = []
    for step, seen in enumerate(zip(returns.tolist(), variances.tolist(), strict=True)):
        ahead = Ahead(step % 288, step // 12 % 168, 5 * step % 60)
        losses = (np.array([[each, each]]) for each in (VAR, ES))
        raw = Uncorrected(*losses, np.array([[1.0, 0.0, 0.0]]), np.array([excess]))
        found.append((calibrator.correct(ONLY_ROW, raw, LENGTHS, ahead)[0], raw.var[0], raw.es[0]))
        calibrator.observe(ONLY_ROW, np.array([(*seen, np.nan, True)], SEEN))
    return [np.array(part) for part in zip(*found, strict=True)]


def assert_rates(losses, var):
    chances = 1 - np.array(LEVELS)
    rates = (losses[:, None] > var)[COUNT // 2 :].mean(axis=0)
    assert (np.abs(rates - chances) < 3 * np.sqrt(chances / (COUNT / 2))).all(), rates


def test_a_right_forecast_is_left_nearly_alone():
    parts = np.random.default_rng(0).normal(size=(COUNT, 5)) / np.sqrt(5)
    factors, var, _ = run(parts.sum(axis=1), (parts**2).sum(axis=1))
    assert np.log(factors[COUNT // 2 :, :2]).std(axis=0).max() < 0.04
    np.testing.assert_allclose(var[COUNT // 2 :, 0, :2].mean(axis=0), VAR[:2], rtol=0.06)


def test_skewed_fat_tails_are_learned_on_both_sides():
    draws = np.random.default_rng(0).standard_t(4, COUNT) / np.sqrt(2)
    returns = draws * np.where(draws < 0, 1.2, 0.9)
    _, var, es = run(returns, np.ones(COUNT))
    assert_rates(-returns, var[:, 0, 0])
    assert_rates(returns, var[:, 1, 0])
    beyond = (-returns > var[:, 0, 0, 2]) & (np.arange(COUNT) > COUNT // 2)
    ratios = -returns[beyond] / es[beyond, 0, 0, 2]
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios)
    assert (np.diff(var[:, :, :2]) > 0).all()
    assert (es > var)[:, :, :2].all()


def test_leverage_that_the_forecast_lacks_is_learned():
    parts = np.random.default_rng(0).normal(size=(COUNT, 5)) / np.sqrt(5)
    true = np.zeros(COUNT)
    for step in range(1, COUNT):
        true[step] = 0.8 * true[step - 1] - 0.12 * parts[step - 1].sum()
    parts *= np.exp(true)[:, None]
    factors, var, _ = run(parts.sum(axis=1), (parts**2).sum(axis=1))
    assert np.corrcoef(np.log(factors[COUNT // 2 :, 0]), true[COUNT // 2 :])[0, 1] > 0.95
    assert_rates(-parts.sum(axis=1), var[:, 0, 0])


@pytest.mark.parametrize(("odd", "count"), [(0.0, 100), (np.nan, 100), (1e6, 3)])
def test_a_halt_or_a_wild_spell_leaves_forecasts_bounded(odd, count):
    returns = np.random.default_rng(0).normal(size=3000)
    returns[1000 : 1000 + count] = odd
    _, var, _ = run(returns, returns**2)
    assert np.abs(np.log(var[:, :, :2] / VAR[:2])).max() < 1.8
    assert np.abs(np.log(var[-1, :, :2] / VAR[:2])).max() < 0.5


def test_a_busy_hour_of_the_day_is_learned_at_both_horizons():
    busy = np.arange(4 * COUNT) // 12 % 24 == 9
    parts = np.random.default_rng(0).normal(size=(4 * COUNT, 5)) / np.sqrt(5)
    parts *= np.where(busy, 1.2, 1.0)[:, None]
    factors, _, _ = run(parts.sum(axis=1), (parts**2).sum(axis=1), PatternCorrection(2, 288))
    logs = np.log(factors[-COUNT:])
    lift = logs[busy[-COUNT:]].mean(axis=0) - logs[~busy[-COUNT:]].mean(axis=0)
    assert lift[0] == pytest.approx(np.log(1.2), abs=0.03)
    # An hour that starts within the busy one has half of it on average, and its prior shrinks it.
    assert 0.03 < lift[1] < np.log(1.2) / 2 + 0.03
    assert logs[~busy[-COUNT:], 0].std() < 0.03


@pytest.mark.parametrize(("excess", "pull"), [(2.0, -0.05), (-40.0, 0.1)])
def test_the_pull_to_the_level_is_small_and_bounded(excess, pull):
    factors, _, _ = run(np.ones(1), np.ones(1), PatternCorrection(2, 288), excess)
    np.testing.assert_allclose(np.log(factors), pull)


def test_a_large_gap_raises_the_same_night_of_later_quarters_but_a_split_does_not():
    [large] = np.zeros(1, LARGE_GAPS)
    for day, size in (1000, -5.0), (1001, 1.5), (1002, -80.0):
        remember_if_large(large, day, size)
    days = np.arange(1003, 1400)
    raised = np.ones(len(days))
    raise_nights(large, raised, np.full(len(days), Gap.LUNCH), days)
    assert (raised == 1).all()
    raise_nights(large, raised, np.full(len(days), Gap.NIGHT), days)
    assert days[raised > 1].tolist() == [1091, 1182, 1273, 1364]
    assert raised.max() == 3.0
