"""The live DPM against dense Gaussian algebra, and against the truth on simulated ticks."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from tests.engine.dpm.test_interval import CELLS, measure
from volmon.engine.dpm.interval import new_memory
from volmon.engine.dpm.live import PRIOR_COUNTS, SIZES, Clustering, sweep
from volmon.engine.numerics.rng import new_rng


def test_a_sweep_has_the_exact_posterior_of_labels_and_variation():
    returns = np.array([0.5, 5.0, -3.5, 0.2, 4.0, -0.7])
    eligible = np.array([0, 1, 1, 0, 1, 0])
    sizes = np.r_[0, 3 * 2.0 ** np.arange(SIZES - 1)]
    noise = 0.8 * (2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1))
    chances = {}
    variations = {}
    for chosen in product(range(SIZES), repeat=3):
        labels = np.zeros(6, int)
        labels[eligible == 1] = chosen
        own = np.diag(1 + sizes[labels])
        urn = special.gammaln(np.bincount(labels, minlength=SIZES) + PRIOR_COUNTS).sum()
        chances[chosen] = np.exp(urn) * stats.multivariate_normal.pdf(returns, cov=own + noise)
        gain = own @ np.linalg.inv(own + noise)
        variations[chosen] = np.sum((gain @ returns) ** 2) + np.trace(own - gain @ own)
    total = sum(chances.values())

    counts = np.r_[6, np.zeros(SIZES - 1, int)]
    clustering = Clustering(eligible, sizes, np.zeros(6, np.int64), counts)
    rng = new_rng(0)
    seen = Counter()
    found = []
    for _ in range(40_000):
        found.append(sweep(np.r_[0, returns.cumsum()], 1.0, 0.8, clustering, rng).variation)
        seen[tuple(clustering.labels[eligible == 1].tolist())] += 1
    assert max(abs(seen[key] / 40_000 - chance / total) for key, chance in chances.items()) < 0.015
    exact = sum(chances[key] * variations[key] for key in chances) / total
    assert np.mean(found) == pytest.approx(exact, rel=0.02)


def ratios(rate, noise, persistence=0.0, jump=0.0):
    """`dpm`, `rv` and `kernel` over the true quadratic variation, for 500 intervals."""
    random = np.random.default_rng(0)
    memory = new_memory()
    found = []
    for key in range(550):
        variance = np.exp(random.normal(0, 0.3))
        moves = random.normal(0, variance**0.5, CELLS)
        moves[100] += jump
        errors = random.normal(0, noise, CELLS + 1)
        for i in range(1, CELLS + 1 if persistence else 0):
            errors[i] = persistence * errors[i - 1] + (1 - persistence**2) ** 0.5 * errors[i]
        cells = np.r_[0, moves.cumsum()] + errors
        cells[1:-1][random.random(CELLS - 1) > rate] = np.nan
        each = measure(cells * 1e-4, memory, key)
        found.append(
            np.array([each.dpm, each.rv, each.kernel]) / (CELLS * variance + jump**2) * 1e8
        )
    return np.array(found[50:])


@pytest.mark.parametrize(
    ("market", "share"),
    [((1, 0), 1.05), ((0.6, 0.5), 0.8), ((1, 3), 0.8), ((1, 2, 0.7), 0.8), ((1, 1, 0, 50), 0.9)],
)
def test_it_is_unbiased_and_beats_rv_and_the_kernel_under_noise(market, share):
    found = ratios(*market)
    dpm, rv, kernel = np.sqrt(((found - 1) ** 2).mean(axis=0))
    assert dpm < share * min(rv, kernel)
    # The step for noise that lasts is the shortest whose bias is about a tenth or less.
    lasts = len(market) == 3
    assert found[:, 0].mean() == pytest.approx(1, abs=0.12 if lasts else 0.05)


def test_a_single_print_that_comes_straight_back_is_noise():
    cells = np.random.default_rng(0).normal(0, 1e-4, CELLS + 1).cumsum()
    spiked = cells.copy()
    spiked[150] += 3e-3
    assert measure(spiked).dpm == pytest.approx(measure(cells).dpm, rel=0.05)


def test_noise_that_widens_with_a_busy_open_is_learned():
    random = np.random.default_rng(0)
    memory = new_memory()
    busy = []
    for key in range(600):
        size = 4e-4 if key % 10 == 9 else 1e-4
        cells = size * (random.normal(size=CELLS + 1).cumsum() + random.normal(size=CELLS + 1))
        found = measure(cells, memory, key)
        if key % 10 == 9:
            busy.append(found.dpm / (CELLS * size**2))
    assert np.mean(busy[10:]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("halt", [12, 600])
def test_a_halt_with_repeated_quotes_leaves_the_noise_as_it_was(halt):
    random = np.random.default_rng(0)
    memory = new_memory()
    for key in range(60):
        cells = 1e-4 * (random.normal(size=CELLS + 1).cumsum() + 2 * random.normal(size=CELLS + 1))
        measure(cells, memory, key)
    before = memory["noise"].copy()
    for key in range(halt):
        measure(np.zeros(CELLS + 1), memory, key)
    for name in "level", "weight", "noise", "doubt":
        assert (memory["noise"][name] == before[name]).all()
    assert memory["return_noise"].item() == pytest.approx(8e-8, rel=0.1)
