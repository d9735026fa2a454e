"""Every filter against an exact one on a fine grid, and forecasts against simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.engine.sv.cases import fixed_draws
from volmon.engine import fit_sv, learn_sv
from volmon.engine.filters.learning import Conjugate, learn
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.filters.series import FILTERS, run_filter
from volmon.engine.risk.forecast import NEXT_INTERVAL, forecast
from volmon.engine.sv.model import Observations, Spec

PHI = 0.9
SIGMA = 0.35
RHO = -0.7
NU = 6.0
KAPPA = 0.05
DELTA = 4.0
B = 0.2
TAU = 0.5
SPECS = [
    Spec(),
    Spec(leverage=True),
    Spec(measures=1, jumps=True, regressors=1),
    Spec(1, True, 1, True, True, 1),
]
RUNS = 10


def draws_of(spec):
    nu = NU if spec.student_t else math.inf
    draws = fixed_draws((PHI,), (SIGMA,), nu, (TAU,) * spec.measures, mu=0.0)
    one = np.ones(256)
    column = np.ones((256, 1))
    if spec.leverage:
        draws = draws._replace(rho=RHO * column, error=-one)
    if spec.jumps:
        draws = draws._replace(kappa=KAPPA * one, delta=DELTA * one)
    if spec.regressors:
        draws = draws._replace(b=B * column, centre=0 * column, push=0 * one)
    return draws


def paths(spec, h, z, random):
    """Returns and log variances, (steps, len(h))."""
    rho = RHO * spec.leverage
    rows = []
    for push in B * spec.regressors * z:
        e, v = random.standard_normal((2, len(h)))
        mixing = (NU - 2) / random.chisquare(NU, len(h)) if spec.student_t else 1.0
        jumps = spec.jumps * (random.random(len(h)) < KAPPA) * random.normal(0, DELTA, len(h))
        rows.append((np.exp(h / 2) * np.sqrt(mixing) * e + jumps, h))
        h = PHI * h + push + SIGMA * (rho * e + math.sqrt(1 - rho**2) * v)
    return np.array(rows).transpose(1, 0, 2)


def simulate(spec, length=40):
    random = np.random.default_rng(3)
    z = random.standard_normal(length)
    returns, h = paths(spec, np.zeros(1), z, random)[..., 0]
    logs = random.normal(0.1 + h, TAU)[:, None][:, : spec.measures]
    returns[5] = np.nan
    logs[9] = np.nan
    return Observations(returns, logs, np.zeros_like(logs), z[:, None] if spec.regressors else None)


def exact(spec, data):
    """Log likelihoods and filtered variances, summing over h, lambda and the jump."""
    h = np.linspace(-6, 6, 160)
    rho = RHO * spec.leverage
    mixings = np.ones(1)
    shares = np.ones(1)
    if spec.student_t:
        mixings = np.exp(np.linspace(-3, 5, 24))
        shares = stats.invgamma.pdf(mixings, NU / 2, scale=NU / 2 - 1) * mixings
    cases = [(0.0, 1 - KAPPA), (DELTA**2, KAPPA)] if spec.jumps else [(0.0, 1.0)]
    mass = stats.norm.pdf(h, 0, SIGMA / math.sqrt(1 - PHI**2)) * (h[1] - h[0])
    rows = []
    for t, r in enumerate(data.returns):
        for value in data.log_measures[t][np.isfinite(data.log_measures[t])]:
            mass = mass * stats.norm.pdf(value, 0.1 + h, TAU)
        now = 0.0
        later = 0.0
        centre = PHI * h + (B * data.regressors[t, 0] if spec.regressors else 0.0)
        for mixing, share in zip(mixings, shares / shares.sum(), strict=True):
            for jump, chance in cases:
                calm = mixing * np.exp(h)
                seen = not math.isnan(r)
                part = (
                    share
                    * chance
                    * mass
                    * (stats.norm.pdf(r, 0, (calm + jump) ** 0.5) if seen else 1)
                )
                error, doubt = (
                    (r * calm**0.5 / (calm + jump), jump / (calm + jump)) if seen else (0, 1)
                )
                variance = SIGMA**2 * (1 - rho**2 + rho**2 * doubt)
                move = np.exp(-0.5 * (h[:, None] - centre - SIGMA * rho * error) ** 2 / variance)
                now = now + part
                later = later + move / np.sqrt(2 * math.pi * variance) @ part
        rows.append((math.log(now.sum()), now @ np.exp(h) / now.sum()))
        mass = later * (h[1] - h[0]) / now.sum()
    return np.array(rows).T


def assert_agrees(runs, expected):
    likelihoods, variances = np.array(runs).transpose(1, 0, 2)
    for errors in (
        (likelihoods - expected[0]).sum(axis=1),
        np.log(variances / expected[1]).mean(axis=1),
    ):
        assert abs(errors.mean()) < 4.5 * errors.std(ddof=1) / math.sqrt(RUNS)
    assert np.abs(likelihoods.mean(axis=0) - expected[0]).max() < 0.05


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_each_filter_agrees_with_the_grid(spec):
    data = simulate(spec)
    expected = exact(spec, data)
    for method in FILTERS:
        runs = [
            run_filter(method, spec, data, draws_of(spec), 4096, 99 * key) for key in range(RUNS)
        ]
        assert_agrees([run[:2] for run in runs], expected)


def test_particle_learning_with_pinned_parameters_agrees_with_the_grid():
    spec = Spec(regressors=1)
    data = simulate(spec)
    start_sd = SIGMA / math.sqrt(1 - PHI**2)
    pinned = Conjugate(np.array([0, PHI, B]), np.full(3, 1e-10), 1e8, 1e8 * SIGMA**2, start_sd)
    runs = [learn(data.returns, data.regressors, pinned, 2048, key) for key in range(RUNS)]
    assert_agrees([(r.log_likelihood, r.variance[:, 0]) for r in runs], exact(spec, data))


@pytest.mark.slow
def test_the_api_learns_what_mcmc_finds_and_filters_on_the_index():
    data = simulate(Spec(regressors=1), 800)
    returns = pd.Series(0.01 * data.returns, pd.date_range("2020-01-01", periods=800))
    drivers = pd.Series(5 + 3 * data.regressors[:, 0], returns.index)
    learned = learn_sv(returns, drivers, particles=2000)
    fitted = fit_sv(returns, regressors=drivers, draws=1000)
    for name in ("phi", "sigma", "b"):
        assert (
            abs(learned[name].iloc[-1] - fitted.summary()["mean"][name])
            < 2 * fitted.summary()["sd"][name]
        )
    assert learned["b_log_odds"].iloc[-1] < -3
    filtered = fitted.filter()
    assert filtered.index.equals(returns.index)
    assert np.log(filtered["volatility"] / learned["volatility"])[400:].abs().mean() < 0.1


@pytest.mark.parametrize(
    "spec", [Spec(leverage=True), Spec(jumps=True), Spec(1, True, 0, True, True)], ids=str
)
@pytest.mark.slow
def test_forecasts_with_leverage_and_jumps_match_simulation(spec):
    draws = draws_of(spec)
    random = np.random.default_rng(0)
    levels = np.array([0.95, 0.99])
    rho = RHO * spec.leverage
    size = 256 * 1000
    shocks = -rho + math.sqrt(1 - rho**2) * random.standard_normal(size)
    sums = paths(
        spec, PHI * np.tile(draws.state[:, 0], 1000) + SIGMA * shocks, np.zeros(40), random
    )[0].cumsum(axis=0)
    particles = ParticleFilter.start(spec, draws, 1024, 0)
    found = forecast(particles, np.ones(40), np.zeros(40), [NEXT_INTERVAL, 12, 40], levels)
    expected = np.quantile(-sums[[0, 11, 39]], levels, axis=1).T
    np.testing.assert_allclose(found.var[0], expected[0], rtol=0.02)
    np.testing.assert_allclose(found.var[1:], expected[1:], rtol=0.04)
