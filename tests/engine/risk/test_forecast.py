import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.engine.sv.cases import error_distribution, fixed_draws, simulate, simulate_sums, start
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL, forecast

LEVELS = np.array([0.95, 0.975, 0.99])


def quantiles(tail):
    def gap(log_loss, level):
        return tail(math.exp(log_loss)) - (1 - level)

    return np.exp([optimize.brentq(gap, -20, 5, (level,), xtol=1e-5) for level in LEVELS])


def uncertain(draws, spread):
    """Draws that disagree about the parameters, with the same h."""
    z = spread * np.random.default_rng(1).standard_normal((4, len(draws.mu)))
    z = np.repeat(z[:, ::4], 4, axis=1)  # 64 distinct draws, all of which the filter keeps
    return draws._replace(
        mu=draws.mu + z[0],
        state=draws.state - z[0, :, None],
        phi=1 - (1 - draws.phi) * np.exp(z[1, :, None]),
        sigma=draws.sigma * np.exp(0.4 * z[2, :, None]),
        nu=2 + (draws.nu - 2) * np.exp(0.8 * z[3]),
    )


@pytest.mark.parametrize("nu", [math.inf, 2.5, 4.0, 10.0, 100.0])
def test_a_known_variance_gives_the_errors_own_var_and_es(nu):
    filter = start(fixed_draws(sigma=(0.0,), nu=nu, mu=0.0, state_sd=0.0))
    found = forecast(filter, [4.0], [9.0], [NEXT_INTERVAL, NEXT_GAP], LEVELS)
    errors = error_distribution(nu)
    var = errors.ppf(LEVELS)
    es = [errors.expect(lb=loss, conditional=True) for loss in var]
    np.testing.assert_allclose(found.variance, [4, 9], rtol=1e-5)
    np.testing.assert_allclose(found.var, np.outer([2, 3], var), rtol=1e-3)
    np.testing.assert_allclose(found.es, np.outer([2, 3], es), rtol=1e-3)


@pytest.mark.parametrize("nu", [math.inf, 5.0])
@pytest.mark.parametrize("sigma", [0.1, 0.25, 0.8])
def test_the_next_interval_matches_quadrature_over_the_particles(nu, sigma):
    draws = uncertain(fixed_draws(sigma=(sigma,), nu=nu, state_sd=0.6), 0.2)
    filter = start(draws)
    filter.step(0.003, np.empty(0), np.empty(0), key=1)
    mu, phi, sd, nus = (v.ravel()[::4] for v in (draws.mu, draws.phi, draws.sigma, draws.nu))
    means = mu + phi * (filter.level + filter.states.reshape(-1, 64).astype(float) - mu)
    nodes, weights = special.roots_hermitenorm(9)
    weights /= weights.sum()
    sds = np.exp((means + sd * nodes[:, None, None]) / 2)
    errors = stats.norm() if math.isinf(nu) else stats.t(nus, scale=np.sqrt(1 - 2 / nus))

    found = forecast(filter, [1.0], [0.0], [NEXT_INTERVAL], LEVELS)
    var = quantiles(lambda loss: weights @ errors.sf(loss / sds).mean(axis=(1, 2)))
    np.testing.assert_allclose(found.var[0], var, rtol=2e-3)
    assert found.variance[0] == pytest.approx(weights @ (sds**2).mean(axis=(1, 2)), rel=1e-4)


@pytest.mark.parametrize("nu", [math.inf, 4.0])
@pytest.mark.parametrize(("intervals", "gap"), [(1, 3.0), (12, 0.0), (78, 20.0)])
@pytest.mark.parametrize(
    ("phi", "sigma", "spread"),
    [((0.97,), (0.2,), 0.3), ((0.995, 0.6), (0.08, 0.4), 0.0), ((0.999,), (0.25,), 0.0)],
)
def test_sums_match_simulation_of_the_model(nu, intervals, gap, phi, sigma, spread):
    draws = uncertain(fixed_draws(phi, sigma, nu), spread)
    scales = 1 + np.cos(np.arange(intervals) / 12) ** 2
    gaps = np.zeros(intervals)
    gaps[intervals // 2] = gap
    sds = np.sqrt(simulate_sums(draws, scales, gaps, paths=50_000, seed=1))
    var = quantiles(lambda loss: special.ndtr(-loss / sds).mean())
    es = (sds * stats.norm.pdf(var[:, None] / sds)).mean(axis=1) / (1 - LEVELS)

    found = forecast(start(draws), scales, gaps, [intervals], LEVELS)
    np.testing.assert_allclose(found.var[0], var, rtol=0.04)
    np.testing.assert_allclose(found.es[0], es, rtol=0.05)


def test_the_variance_of_a_sum_is_the_sum_of_lognormal_means():
    draws = fixed_draws(nu=4.0)
    steps = np.arange(1, 289)
    scales = 1 + steps / 100
    gaps = 10.0 * (steps == 50)
    decay = 0.97**steps
    spread = decay**2 * draws.state.var() + 0.2**2 * (1 - decay**2) / (1 - 0.97**2)
    expected = np.cumsum((scales + gaps) * np.exp(draws.mu[0] + spread / 2))
    found = forecast(start(draws), scales, gaps, [1, 49, 50, 288], LEVELS)
    np.testing.assert_allclose(found.variance, expected[[0, 48, 49, 287]], rtol=1e-4)


def test_t_tails_thin_towards_the_gaussian_as_returns_are_summed():
    filter = start(fixed_draws(sigma=(0.0,), nu=5.0, state_sd=0.0))
    found = forecast(filter, np.ones(1440), np.zeros(1440), [1, 12, 78, 1440], [0.99])
    standardised = found.var[:, 0] / np.sqrt(found.variance)
    assert (np.diff(standardised) < 0).all()
    assert standardised[-1] == pytest.approx(stats.norm.ppf(0.99), rel=0.005)


@pytest.mark.parametrize("sigma", [0.1, 0.5, 2.0])
def test_a_wild_random_walk_gives_bounded_ordered_losses(sigma):
    draws = fixed_draws((0.99999,), (sigma,), nu=4.0)
    horizons = np.array([1, 12, 78, 288, 1440])
    found = forecast(start(draws), np.ones(1440), np.zeros(1440), horizons, LEVELS)
    assert (np.diff(found.var, axis=0) > 0).all()
    assert (np.diff(found.var, axis=1) > 0).all()
    assert (found.es > found.var).all()
    in_sds_of_today = found.var[:, -1] / np.sqrt(horizons * math.exp(draws.mu[0]))
    assert ((in_sds_of_today > 2) & (in_sds_of_today < 50)).all()


def test_var_on_t4_data_is_breached_as_often_as_it_says():
    draws = fixed_draws(nu=4.0, tau=(0.4,))
    steps = 40_000
    filter = start(draws)
    one = np.ones(1)
    horizon = np.array([NEXT_INTERVAL])
    breaches = 0
    for key, row in enumerate(simulate(draws, steps, seed=2)):
        breaches += row[0] < -forecast(filter, one, one, horizon, LEVELS).var[0]
        filter.step(*row, key)
    sd = np.sqrt(LEVELS * (1 - LEVELS) / steps)
    assert (np.abs(breaches / steps - (1 - LEVELS)) < 3.5 * sd).all()


def test_losses_scale_with_the_returns():
    draws = fixed_draws(nu=4.0)
    arguments = (np.ones(12), np.ones(12), [-1, 0, 12], LEVELS)
    tiny = forecast(start(draws._replace(mu=draws.mu + 2 * math.log(1e-8))), *arguments)
    np.testing.assert_allclose(tiny.es, 1e-8 * forecast(start(draws), *arguments).es, rtol=1e-6)


def test_no_exposure_means_no_loss():
    found = forecast(start(fixed_draws()), np.zeros(3), np.zeros(3), [NEXT_GAP, 3], LEVELS)
    assert not any(part.any() for part in found)


@pytest.mark.parametrize(
    ("scale", "horizon", "confidence", "cause"),
    [
        (1.0, 2, 0.99, "horizon"),
        (1.0, -2, 0.99, "horizon"),
        (math.nan, 1, 0.99, "Scales"),
        (1.0, 1, 99.0, "confidence"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(scale, horizon, confidence, cause):
    with pytest.raises(ValueError, match=cause):
        forecast(start(fixed_draws()), [scale], [0.0], [horizon], [confidence])
