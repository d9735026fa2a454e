"""Liu's four markets and two noises against their formulas. Bounds are four standard errors."""

import math
from itertools import islice

import numpy as np
import pytest

from tests.stream.driving import MONDAY, on, replay
from volmon.consumers.simulation.diffusions import _DIFFUSIONS, SECONDS, simulate_days


def two_factor_variance():
    """E sigma^2 by quadrature over the stationary densities, from the Fokker-Planck equation."""
    slow = np.linspace(-120, 120, 801)[:, None]
    fast = np.linspace(-3.9, 30, 1500)
    scale = 1 + 0.25 * fast
    power = 2 * 1.386 / 0.25**2
    weights = np.exp(-0.00137 * slow**2 - power * (np.log(scale) + 1 / scale)) / scale**2
    x = -1.2 + 0.04 * slow + 1.5 * fast
    x0 = math.log(1.5)
    variance = np.where(x <= x0, np.exp(2 * x), 1.5**2 / x0 * (x0 - x0**2 + x**2))
    return np.average(variance, weights=weights)


LONG_RUN = {
    "garch": 0.636,
    "sv1f": math.exp(2 * 0.125**2 * 5),
    "sv1fj": math.exp(2 * 0.125**2 * 5) + 0.014 * 0.5,
    "sv2f": two_factor_variance(),
}


def days(market, count, noise="none", seed=0):
    return list(islice(simulate_days(market, noise, seed), count))


def assert_mean(sample, expected):
    assert np.mean(sample) == pytest.approx(expected, abs=4 * np.std(sample) / len(sample) ** 0.5)


@pytest.mark.parametrize("market", LONG_RUN)
def test_a_first_day_has_the_long_run_variance(market):
    variances = [1e4 * days(market, 1, seed=s)[0].quadratic_variation() for s in range(300)]
    assert_mean(variances, LONG_RUN[market])


@pytest.mark.parametrize(
    ("market", "index", "step"),
    [
        ("garch", 0, lambda x, dt, db: 0.035 * (0.636 - x) * dt + 0.144 * x * db),
        ("sv1f", 0, lambda x, dt, db: -0.1 * x * dt + db),
        ("sv2f", 0, lambda x, dt, db: -0.00137 * x * dt + db),
        ("sv2f", 1, lambda x, dt, db: -1.386 * x * dt + (1 + 0.25 * x) * db),
    ],
)
def test_a_factor_follows_the_plain_euler_recursion(market, index, step):
    shocks = np.random.default_rng(0).normal(0, SECONDS**-0.5, SECONDS)
    path = [0.5]
    for shock in shocks:
        path.append(path[-1] + step(path[-1], 1 / SECONDS, shock))
    np.testing.assert_allclose(
        _DIFFUSIONS[market].factors[index].path(0.5, shocks), path, atol=1e-9
    )


@pytest.mark.parametrize("market", LONG_RUN)
def test_independent_noise_is_white_with_a_thousandth_of_the_daily_variance(market):
    noise = np.concatenate([d.log_prices - d.efficient for d in days(market, 10, "independent")])
    assert_mean(1e4 * noise**2, 0.001 * LONG_RUN[market])
    assert_mean(noise[1:] * noise[:-1], 0)


def test_dependent_noise_adds_an_echo_of_the_last_twenty_returns_across_days():
    first, day = days("sv1f", 2, "dependent")
    white = days("sv1f", 2, "independent")[1]
    p = np.append(first.efficient[:-1], day.efficient)
    i = SECONDS + np.arange(SECONDS + 1)
    echo = sum((1 - lag / 20) * (p[i - lag] - p[i - 1 - lag]) for lag in range(1, 21))
    np.testing.assert_allclose(day.log_prices - white.log_prices, echo, atol=1e-13)


@pytest.mark.parametrize("choice", [("heston", "none"), ("garch", "pink")])
def test_an_unknown_market_or_noise_is_refused_at_once(choice):
    with pytest.raises(ValueError, match="choose a market"):
        simulate_days(*choice)


def test_the_monitor_finds_the_variance_of_a_day_of_ticks():
    day = days("garch", 1)[0]
    intervals = on("volatility", replay(day.ticks("A", MONDAY)))
    assert len(intervals) >= 77
    found = sum(m.rv for m in intervals if m.rv is not None)
    # The error of realized variance from one-minute returns, or finer ones.
    assert found == pytest.approx(day.quadratic_variation(), rel=4 * math.sqrt(2 / 390))
