"""VaR and ES at every horizon, against paths simulated from the model's equations."""

import numpy as np
import pytest

from tests.engine.multiscale.simulation import LAWS, market, transition
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.forecast import LONG, SHORT, Coming, forecast
from volmon.engine.multiscale.model import INTERVAL, NIGHT
from volmon.engine.multiscale.observation import LOG_MEASURE, RETURN
from volmon.engine.multiscale.particles import collapse
from volmon.engine.multiscale.refit import pooled_draws

DAY = 78
LENGTHS = np.array([1, 12, DAY, 10 * DAY])
LEVELS = np.array([0.95, 0.99])
PATHS = 50_000


def coming(noise=0.0):
    """Ten days from a close, each with a night and a busy open."""
    position = np.arange(10 * DAY) % DAY
    scales = 0.8 + 3 * np.exp(-position / 5)
    opens = position == 0
    return Coming(scales, 25.0 * opens, NIGHT * opens, LENGTHS, scales[0], noise)


def filtered(shock):
    rows, _ = market(400, 5, np.random.default_rng(0))
    rows[-20:, RETURN] *= shock
    rows[-20:, LOG_MEASURE] += 2 * np.log(shock)
    running = MultiscaleFilter.start(LAWS, 0.0, pooled_draws(), 64)
    running.run(rows, 0)
    return running


def simulate(running, ahead):
    """Returns (H + 1, PATHS) in the rows of a forecast. Trends start from nothing."""
    random = np.random.default_rng(1)
    states = random.multivariate_normal(*collapse(running.particles), PATHS)
    trends = np.zeros((2, PATHS))
    decays = 0.5 ** (1 / np.array([[4], [30]]))
    total = np.zeros(PATHS)
    found = np.zeros((len(LENGTHS) + 1, PATHS))
    for i, scale in enumerate(ahead.scales):
        for kind, size in [(NIGHT, ahead.gaps[i])] * bool(ahead.gaps[i]) + [(INTERVAL, scale)]:
            law = LAWS[kind]
            expected = states @ (law["phi"] * law["loading"])
            h, states = transition(states, law, random, outliers=False)
            errors = random.standard_normal(PATHS)
            returns = np.sqrt(size) * np.exp(h / 2) * errors
            total += returns
            bounded = np.clip(errors * np.exp((h - expected) / 2), -4, 4)
            inputs = np.clip([bounded, errors**2 - 1, *(bounded * trends)], -4, 4)
            inputs[1] -= inputs[1].mean()
            states += inputs.T @ law["effects"]
            trends = (decays * trends + np.sqrt(1 - decays**2) * bounded) * (kind == INTERVAL)
            if i == 0:
                found[0 if kind == INTERVAL else -1] = returns
        found[1:-1][LENGTHS[1:] == i + 1] = total
    return found


@pytest.mark.slow
def test_every_horizon_to_ten_days_matches_simulated_paths():
    """The Monte Carlo error is about 1.3% for VaR at 99%, and 2% for ES."""
    running = filtered(shock=4.0)
    ours = forecast(running, coming(), LEVELS)
    returns = simulate(running, coming())
    for side, sign in (LONG, -1), (SHORT, 1):
        losses = sign * returns
        var = np.quantile(losses, LEVELS, axis=1).T
        es = [
            [row[row > x].mean() for x in limits] for row, limits in zip(losses, var, strict=True)
        ]
        np.testing.assert_allclose(ours.var[side], var, rtol=0.06)
        np.testing.assert_allclose(ours.es[side], es, rtol=0.09)
    np.testing.assert_allclose(np.sqrt(ours.variance), returns.std(axis=1), rtol=0.04)


def test_noise_adds_to_the_interval_but_hardly_to_ten_days():
    running = filtered(1.0)
    plain = forecast(running, coming(), LEVELS)
    noise = 100 * plain.variance[0]
    noisy = forecast(running, coming(noise), LEVELS)
    assert noisy.var[LONG, 0] / np.sqrt(noise) == pytest.approx([1.645, 2.326], rel=0.01)
    assert (noisy.var[LONG, 3] < 1.25 * plain.var[LONG, 3]).all()
    assert (noisy.variance == plain.variance).all()
