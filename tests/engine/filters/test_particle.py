import math

import numpy as np
import pytest

from tests.engine.sv.cases import GridFilter, error_distribution, fixed_draws, simulate, start
from volmon.engine.filters.parameters import MAX_DRIFT_VARIANCE
from volmon.engine.filters.particle import ParticleFilter

MODELS = {
    "sv": fixed_draws(),
    "sv-t": fixed_draws(nu=4.0),
    "realized": fixed_draws(tau=(0.4,)),
    "two measures, t": fixed_draws(nu=6.0, tau=(0.3, 0.5)),
    "sharp measure": fixed_draws(tau=(0.01,)),
    "two scales": fixed_draws((0.98, 0.6), (0.12, 0.35), nu=8.0, tau=(0.4,)),
}
NOTHING = np.empty(0)


def run(filter, rows, key=0):
    """Rows of the log predictive density, then the logs of the variance and its band."""
    keys = [(key + i,) if isinstance(filter, ParticleFilter) else () for i in range(len(rows))]
    return np.array(
        [
            [filter.step(*row, *key), *np.log(filter.variance())]
            for row, key in zip(rows, keys, strict=True)
        ]
    )


def log_variances(filter):
    return filter.level + filter.states.sum(axis=0, dtype=float)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_the_exact_filter_through_missing_data(name):
    draws = MODELS[name]
    rows = simulate(draws, 100, seed=1)
    for i in range(0, 100, 7):
        rows[i] = (math.nan, *rows[i][1:])
    for i in range(0, 100, 5):
        rows[i][1][:1] = math.nan
    grid = GridFilter(draws, 120, 3.5) if name == "two scales" else GridFilter(draws)
    exact = run(grid, rows)
    errors = np.array([run(start(draws, 4096), rows, 1000 * key) - exact for key in range(16)])

    likelihoods = errors[:, :, 0].sum(axis=1)
    assert abs(likelihoods.mean()) < 4 * likelihoods.std(ddof=1) / 4
    # An sd of h near 0.5, over 1,000 or so effective particles, is 0.016; more for the band.
    assert (np.sqrt((errors**2).mean(axis=(0, 1))) < [0.03, 0.03, 0.06, 0.06]).all()
    assert (np.abs(errors.mean(axis=(0, 1))) < 0.01).all()


def test_three_scales_agree_with_the_kalman_filter_on_measures_alone():
    draws = fixed_draws((0.99, 0.9, 0.3), (0.1, 0.2, 0.3), tau=(0.2,))
    phi = draws.phi[0]
    filter = start(draws, 16384)
    mean = np.zeros(3)
    covariance = np.cov(draws.state.T)
    for key, (_, measure, known) in enumerate(simulate(draws, 60, seed=2)):
        mean = phi * mean
        covariance = np.outer(phi, phi) * covariance + np.diag(draws.sigma[0] ** 2)
        spread = covariance.sum() + draws.tau[0, 0] ** 2 + known[0]
        surprise = measure[0] - draws.a[0, 0] - draws.mu[0] - mean.sum()
        gain = covariance.sum(axis=1) / spread
        mean = mean + gain * surprise
        covariance = covariance - np.outer(gain, gain) * spread
        density = -0.5 * (math.log(2 * math.pi * spread) + surprise**2 / spread)
        assert filter.step(math.nan, measure, known, key) == pytest.approx(density, abs=0.05)
    np.testing.assert_allclose(filter.states[1:].mean(axis=1), mean[1:], atol=0.03)
    np.testing.assert_allclose(np.cov(filter.states), covariance, atol=0.01)


@pytest.mark.parametrize(
    ("name", "sigmas", "shift"),
    [
        ("sv", 50, 0),
        ("sv-t", 50, 0),
        ("realized", 50, 0),
        ("realized", 1, 8),
        ("realized", 0.01, -8),
        ("realized", 50, 8),
        ("two measures, t", 50, 8),
    ],
)
def test_follows_a_shock_at_once(name, sigmas, shift):
    draws = MODELS[name]
    filter = start(draws, 4096)
    grid = GridFilter(draws)
    rows = simulate(draws, 10, seed=3)
    h = draws.mu[0]
    shock = (sigmas * math.exp(h / 2), draws.a[0] + draws.c[0] * (h + shift), rows[0][2])
    exact = run(grid, [shock])
    found = run(filter, [shock])
    assert found[0, 0] == pytest.approx(exact[0, 0], rel=0.05)
    np.testing.assert_allclose(found[0, 1:], exact[0, 1:], atol=0.2)
    np.testing.assert_allclose(run(filter, rows, 1)[-1, 1], run(grid, rows)[-1, 1], atol=0.2)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("log_return", [0.0, 1e-300, 1e30, math.inf])
@pytest.mark.parametrize("log_measure", [-200.0, 150.0, -math.inf])
def test_stays_finite_on_absurd_data(name, log_return, log_measure):
    measures = MODELS[name].a.shape[1]
    row = (log_return, np.full(measures, log_measure), np.zeros(measures))
    assert np.isfinite(run(start(MODELS[name]), [row] * 3)).all()


@pytest.mark.parametrize("factor", [1e-8, 100.0])
def test_results_scale_with_the_returns(factor):
    draws = MODELS["two measures, t"]
    shift = 2 * math.log(factor)
    rows = simulate(draws, 100, seed=4)
    scaled = draws._replace(mu=draws.mu + shift, a=draws.a + (1 - draws.c) * shift)
    found = run(start(scaled), [(r * factor, m + shift, known) for r, m, known in rows])
    expected = run(start(draws), rows) + shift * np.array([-0.5, 1, 1, 1])
    np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


def test_a_filter_rebuilt_from_its_arrays_continues_exactly():
    draws = MODELS["two scales"]
    filter = start(draws)
    rows = simulate(draws, 40, seed=5)
    run(filter, rows[:20])
    rebuilt = ParticleFilter(filter.level, filter.table, filter.states)
    np.testing.assert_array_equal(run(rebuilt, rows[20:], 20), run(filter, rows[20:], 20))


def test_every_draw_still_counts_after_many_steps():
    nu = np.where(np.arange(256) < 128, 3.0, 50.0)
    draws = fixed_draws((0.0,), (1e-4,), nu=3.0)._replace(nu=nu)
    filter = start(draws)
    sd = math.exp(draws.mu[0] / 2)
    run(filter, simulate(draws, 1000, seed=6))
    mixture = np.mean([error_distribution(value).pdf(2.0) / sd for value in (3.0, 50.0)])
    assert filter.step(2 * sd, NOTHING, NOTHING, 0) == pytest.approx(math.log(mixture), abs=1e-3)


@pytest.mark.parametrize("steps", [1, 30, 10**9])
def test_skipping_has_the_moments_of_that_many_steps(steps):
    draws = fixed_draws((0.98, 0.6), (0.12, 0.35))
    filter = start(draws._replace(state=draws.state + 1.0), 16384)
    filter.skip(steps, key=7)
    decay = draws.phi[0] ** steps
    phi = draws.phi[0]
    sigma = draws.sigma[0]
    variance = decay @ np.cov(draws.state.T) @ decay + sigma**2 @ ((1 - decay**2) / (1 - phi**2))
    h = log_variances(filter)
    assert h.mean() == pytest.approx(draws.mu[0] + decay.sum(), abs=4 * (variance / 16384) ** 0.5)
    assert h.var() == pytest.approx(variance, rel=4 * (2 / 8192) ** 0.5)


def test_a_random_walk_stops_spreading_at_the_ceiling():
    filter = start(fixed_draws((1.0,), (0.5,), state_sd=0.0), 16384)
    filter.skip(100_000, key=8)
    assert log_variances(filter).var() == pytest.approx(MAX_DRIFT_VARIANCE, rel=0.07)


@pytest.mark.parametrize(
    ("field", "value"), [("mu", math.nan), ("phi", 1.1), ("nu", 2.0), ("state", math.inf)]
)
def test_impossible_draws_are_refused_by_name(field, value):
    draws = MODELS["sv-t"]
    with pytest.raises(ValueError, match=field):
        start(draws._replace(**{field: np.full_like(getattr(draws, field), value)}))


def test_the_wrong_number_of_measures_is_refused():
    with pytest.raises(ValueError, match="takes 0 measures"):
        start(MODELS["sv"]).step(0.01, np.zeros(1), np.zeros(1), 0)
