import numpy as np

from volmon.engine.calibration.seasonal import Gap, TimeOfDay
from volmon.engine.numerics.table import ONLY_ROW

SLOTS = np.arange(288)


def learn(pattern, days, levels=None):
    random = np.random.default_rng(0)
    season = TimeOfDay(288)
    season.begin(ONLY_ROW, SLOTS, opens_daily=False)
    for day in range(days):
        level = 1.0 if levels is None else levels[day]
        season.today[0] = np.sqrt(level * pattern * random.chisquare(5, 288) / 5)
        season.end_day(0)
    return season.variances[0]


def test_a_smooth_pattern_and_a_daily_announcement_are_both_learned():
    pattern = np.exp(np.sin(2 * np.pi * SLOTS / 288))
    pattern[100] *= 6
    error = np.log(learn(pattern, 60) / (pattern / pattern.mean()))
    # One slot's own mean over 60 days has a standard error of 0.085.
    assert error.std() < 0.085
    assert abs(error[100]) < 3 * 0.085


def test_noise_is_not_taken_for_a_pattern():
    # One slot's own mean over three days has a standard error of 0.38.
    assert np.log(learn(np.ones(288), 3)).std() < 0.38 / 2


def test_the_level_of_each_day_does_not_matter():
    pattern = 1 + SLOTS / 100
    levels = np.exp(np.linspace(-40, 5, 10))
    np.testing.assert_allclose(learn(pattern, 10, levels), learn(pattern, 10), rtol=1e-9)


def test_the_variance_of_the_night_is_learned():
    season = TimeOfDay(288)
    season.begin(ONLY_ROW, SLOTS[114:192], opens_daily=True)
    for square in 60 * np.random.default_rng(0).chisquare(1, 400):
        season.observe_gap(0, Gap.NIGHT, square)
    # A half-life of 120 averages about 280 squares, each with a relative variance of 2.
    assert abs(season.gap_variances[0, Gap.NIGHT] / 60 - 1) < 3 * (2 / 280) ** 0.5
