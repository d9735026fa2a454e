"""The Poisson model against a fine grid and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from volmon.engine import fit_counts
from volmon.engine.counts import poisson
from volmon.engine.counts.live import Activity
from volmon.engine.numerics.table import ONLY_ROW

LOADINGS = np.array([[1.0, 0.0], [0.6, 1.0], [0.8, -0.5]])
TRUE = poisson.Parameters(
    np.array([1.0, 2, 1.5]), np.array([0.9, 0.4]), np.array([0.3, 0.4]), LOADINGS
)


def simulate(length, exposure=1.0):
    random = np.random.default_rng(0)
    pairs = zip(TRUE.phi, TRUE.sigma, strict=True)
    factors = np.array([lfilter([s], [1, -phi], random.normal(size=length)) for phi, s in pairs])
    rates = np.exp(TRUE.mu + factors.T @ LOADINGS.T)
    return random.poisson(rates * exposure).astype(float), rates


def test_the_likelihood_is_a_fine_grids():
    counts = simulate(40)[0]
    exposure = np.ones((40, 3))
    axis = np.linspace(-4, 4, 161)
    counts[5, 1] = 0
    exposure[5, 1] = 0
    pairs = list(zip(TRUE.phi, TRUE.sigma, strict=True))
    one, other = (0.05 * stats.norm.pdf(axis, phi * axis[:, None], s) for phi, s in pairs)
    chances = np.outer(
        *(0.05 * stats.norm.pdf(axis, 0, s / (1 - phi**2) ** 0.5) for phi, s in pairs)
    )
    rates = np.exp(TRUE.mu + np.dstack(np.meshgrid(axis, axis, indexing="ij")) @ LOADINGS.T)
    exact = 0.0
    for row, weights in zip(counts, exposure, strict=True):
        chances = chances * stats.poisson.pmf(row, rates * weights).prod(axis=2)
        exact += np.log(chances.sum())
        chances = one.T @ chances @ other / chances.sum()
    data = poisson.Counts(counts, exposure)
    noises = np.random.default_rng(0).normal(size=(150, 40, 2, 250))
    found = [poisson.log_likelihood(data, TRUE, noise) for noise in noises]
    assert abs(np.mean(found) - exact) < 4 * stats.sem(found) < 0.02


def test_a_fit_finds_the_parameters_the_intensities_and_the_count_of_factors():
    exposure = np.tile([0.5, 1, 2], 200)
    counts, rates = simulate(600, exposure[:, None])
    counts[9, 2] = np.nan
    one, two = (fit_counts(pd.DataFrame(counts), k, exposure=exposure) for k in (1, 2))
    table = two.summary()
    truth = np.concatenate([*TRUE[:3], LOADINGS[np.tril_indices(3, -1, 2)]])
    assert (np.abs(table["mean"] - truth) < 3.5 * table["sd"]).all()
    assert table["sd"].max() < 0.2
    assert two.aic < one.aic - 50
    error = two.intensities() - rates
    raw = counts / exposure[:, None] - rates
    assert (error**2).mean(axis=None) < 0.6 * np.nanmean(raw**2)


@pytest.mark.parametrize(
    ("counts", "message"), [([1.5] * 30, "holds 1.5"), ([-1] * 30, "holds -1"), ([0] * 30, "zero")]
)
def test_what_is_no_count_is_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        fit_counts(counts)


@pytest.mark.parametrize("usual", [0.3, 20, 5000])
def test_live_surprises_are_standard_once_the_days_pattern_is_learned(usual):
    random = np.random.default_rng(0)
    slots = np.arange(4000) % 40
    logs = lfilter([0.1], [1, -0.98], random.normal(size=4000)) + random.normal(0, 0.3, 4000)
    counts = random.poisson(usual * np.exp(logs + 1.5 * (slots == 7)))
    activity = Activity(40)
    pairs = zip(counts[:, None], slots.tolist(), strict=True)
    paces = [activity.see(ONLY_ROW, count, count, slot, 1.0).item() for count, slot in pairs]
    expected, z, lull = np.array(paces[2000:]).T
    assert np.abs(z).max() < 5
    assert usual < 1 or 0.85 < z.std() < 1.15
    assert np.median(expected[7::40] / expected[6::40]) > (3 if usual > 1 else 1.3)
    assert (lull == (counts[2000:] == 0)).mean() > 0.995
