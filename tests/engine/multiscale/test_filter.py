"""The mixture Kalman filter against an exact smoother, a plain bootstrap filter and the truth."""

import numpy as np
import pytest
from scipy import special, stats

from tests.engine.multiscale.exact import smoothed_last_states
from tests.engine.multiscale.simulation import LAWS, first_states, market, transition
from volmon.engine.inference.diagnostics import effective_size
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.likelihood import LEVEL_SD, log_likelihoods
from volmon.engine.multiscale.model import INTERVAL, NIGHT, laws_for
from volmon.engine.multiscale.observation import KIND, LOG_MEASURE, RETURN
from volmon.engine.multiscale.particles import collapse
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.multiscale.refit import pooled_draws
from volmon.engine.realized.log_moments import log_chi_square_moments


def new_filter(particles, level=0.0):
    return MultiscaleFilter.start(LAWS, level, pooled_draws(), particles)


def crisis(count, returns):
    """Rows with a night, and then a jump of volatility that lasts."""
    rows, _ = market(count, returns, np.random.default_rng(returns))
    rows[count // 2] = 2.0, np.nan, np.nan, NIGHT
    rows[-8:, RETURN] *= 2.5
    rows[-8:, LOG_MEASURE] += 2 * np.log(2.5)
    return rows


@pytest.mark.parametrize("returns", [1, 5, 100])
def test_the_filter_ends_where_the_smoother_does(returns):
    rows = crisis(200, returns)
    filters = [new_filter(512) for _ in range(12)]
    seen = [each.run(rows, key) for key, each in enumerate(filters)][-1]
    ours = np.array([collapse(each.particles).mean for each in filters])
    means, covariances = (x[100:] for x in smoothed_last_states(LAWS, seen, 1.0, 4100))
    sizes = np.array([effective_size(column) for column in means.T])
    error = np.sqrt(means.var(axis=0) / sizes + ours.var(axis=0, ddof=1) / len(ours))
    spread = np.sqrt(np.diag(covariances.mean(axis=0)) + means.var(axis=0))
    assert (error < 0.05 * spread).all()
    assert (np.abs(ours.mean(axis=0) - means.mean(axis=0)) < 4.5 * error).all()
    covariance = np.mean([collapse(each.particles).covariance for each in filters], axis=0)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), spread, rtol=0.05)


@pytest.mark.parametrize("returns", [1, 5])
def test_a_plain_bootstrap_filter_finds_the_same_density_and_variance(returns):
    rows = crisis(40, returns)
    running = new_filter(4096)
    random = np.random.default_rng(0)
    states = first_states(LAWS, 1.0, 100_000, random)
    gaps = []
    for key, row in enumerate(rows):
        [seen] = running.run(row[None], key)
        law = LAWS[seen["kind"]]
        h, states = transition(states, law, random)
        degrees = returns if seen["kind"] == INTERVAL else 1
        logs = seen["y"] - h + log_chi_square_moments(degrees)[0] + np.log(degrees / 2)
        log_weights = degrees / 2 * logs - np.exp(logs) - special.gammaln(degrees / 2)
        weights = np.exp(log_weights)
        kept = random.choice(len(h), len(h), p=weights / weights.sum())
        states = states[kept] + seen["inputs"] @ law["effects"]
        band = np.quantile(h[kept], [0.025, 0.975])
        density = running.summary["log_density"] - np.log(weights.mean())
        gaps.append([density, *(np.log(running.variance()[1:]) - band) / np.ptp(band)])
    # Five normals stand for the error, and the band takes the prediction as one normal.
    assert (np.abs(gaps).mean(axis=0) < [0.02, 0.035, 0.035]).all()


@pytest.mark.parametrize("returns", [1, 5, 100])
def test_the_collapsed_likelihood_is_the_particle_filters(returns):
    rows, _ = market(1500, returns, np.random.default_rng(0))
    rows[100:130, :KIND] = np.nan
    running = new_filter(512)
    running.particles["covariance"][:, -1] = LEVEL_SD**2
    seen = []
    total = 0.0
    for key, row in enumerate(rows):
        seen.append(running.run(row[None], key))
        total += running.summary["log_density"]
    collapsed = log_likelihoods(LAWS[None], np.concatenate(seen), len(rows)).item()
    assert abs(collapsed - total) < 0.003 * len(rows)


@pytest.mark.parametrize("returns", [1, 5, 100])
def test_the_band_covers_the_true_variance(returns):
    rows, truth = market(6000, returns, np.random.default_rng(1))
    running = new_filter(64)
    covered = []
    for key, (row, h) in enumerate(zip(rows, truth, strict=True)):
        running.step(row, key)
        _, low, high = running.variance()
        covered.append(low < np.exp(h) < high)
    assert 0.935 < np.mean(covered) < 0.97


def test_results_scale_with_the_units():
    rows = crisis(100, 5)
    tiny = rows * [1e-8, 1, 1, 1] + [0, 2 * np.log(1e-8), 0, 0]
    plain = new_filter(64)
    scaled = new_filter(64, 2 * np.log(1e-8))
    plain.run(rows, 0)
    scaled.run(tiny, 0)
    np.testing.assert_allclose(scaled.variances(), np.multiply(plain.variances(), 1e-16), rtol=1e-4)


@pytest.mark.parametrize("kind", [INTERVAL, NIGHT])
def test_one_absurd_return_is_forgotten_within_hours(kind):
    rows, _ = market(360, 5, np.random.default_rng(2))
    hit = rows.copy()
    hit[300] = -300.0, np.nan, np.nan, kind
    rows[300, KIND] = kind
    plain = new_filter(256)
    shocked = new_filter(256)
    plain.run(rows, 0)
    shocked.run(hit, 0)
    assert shocked.variances().level == pytest.approx(plain.variances().level, rel=0.2)


def test_a_pause_is_so_many_steps_without_data():
    stepped = new_filter(16)
    paused = new_filter(16)
    for each in stepped, paused:
        each.run(crisis(60, 5), 0)
    stepped.run(np.full((50, 4), np.nan), 1)
    paused.skip(50)
    for ours, theirs in zip(collapse(paused.particles), collapse(stepped.particles), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("length", [0.1, 12.0])
def test_a_time_scale_keeps_its_half_life_at_any_interval(length):
    phi = laws_for(POOLED, length)[INTERVAL]["phi"][:4]
    np.testing.assert_allclose(length * np.log(0.5) / np.log(phi), POOLED.half_lives)


@pytest.mark.parametrize("degrees", [1, 2, 5, 17.5, 300])
def test_the_moments_of_a_log_chi_square(degrees):
    law = stats.loggamma(degrees / 2, loc=-np.log(degrees / 2))
    assert log_chi_square_moments(degrees) == pytest.approx((law.mean(), law.var()), rel=1e-7)
