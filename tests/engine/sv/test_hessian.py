"""The HESSIAN approximation, and the sampler that proposes from it."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from tests.engine.sv.hessian_joint import HessianJoint
from tests.engine.sv.simulation import PRIORS, statistics
from tests.geweke import LIMIT, z_scores
from tests.marks import slow
from volmon.engine import fit_sv
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.hessian.approximation import TERMS, PathPrior, approximate
from volmon.engine.sv.hessian.returns import ReturnDensity
from volmon.engine.sv.model import Spec


def simulate(phi, sigma, length):
    random = np.random.default_rng(0)
    h = lfilter([sigma], [1, -phi], random.normal(size=length))
    return h, np.exp(h / 2) * random.normal(size=length)


def autoregression(phi, sigma, length):
    diagonal = np.r_[1, np.full(length - 2, 1 + phi**2), 1] / sigma**2
    return PathPrior(diagonal, -phi / sigma**2, np.zeros(length))


def log_weights(prior, density, derivatives, count):
    """Of paths proposed with the help of so many derivatives. Two give a Gaussian at the mode."""
    used = np.arange(TERMS)[:, None] < derivatives
    start = np.zeros(len(prior.diagonal))
    approximation = approximate(prior, lambda h: used * density.slopes(h), start)
    rng = new_rng(0)
    draws = (approximation.draw(rng) for _ in range(count))
    return np.array([prior.height(h) + density.height(h) - log_q for h, log_q in draws])


@pytest.mark.parametrize("nu", [5.0, math.inf])
def test_the_slopes_are_the_series_of_the_density(nu):
    returns = np.array([0.1, 1.0, 3.0])
    data = returns**2, np.ones(3)
    density = ReturnDensity.student(*data, nu, nu) if nu < math.inf else ReturnDensity(*data)
    shifts = np.linspace(-0.5, 0.5, 41)
    heights = stats.t.logpdf(returns, nu, scale=np.exp(shifts[:, None] / 2))
    series = np.polynomial.polynomial.polyder(np.polynomial.polynomial.polyfit(shifts, heights, 12))
    np.testing.assert_allclose(density.slopes(np.zeros(3)), series[:TERMS], atol=1e-6)


def test_each_further_derivative_brings_a_long_path_closer():
    prior = autoregression(0.97, 0.2, 3000)
    density = ReturnDensity(simulate(0.97, 0.2, 3000)[1] ** 2, np.ones(3000))
    sds = [log_weights(prior, density, n, 200).std() for n in range(2, TERMS + 1)]
    assert sds[0] > 1
    assert (np.diff(np.log(sds)) < -0.5).all()
    assert sds[-1] < 0.03  # so that 98 paths in 100 are accepted


@pytest.mark.parametrize("sigma", [0.6, 3.0])
def test_the_draws_follow_the_density_that_is_reported(sigma):
    """Two states, strongly skewed, on a grid. The larger sigma sets off the guards."""
    density = ReturnDensity(np.array([4.0, 0.3]), np.ones(2))
    approximation = approximate(autoregression(0.8, sigma, 2), density.slopes, np.zeros(2))
    axis, spacing = np.linspace(-12, 12, 161, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2) * math.sqrt(sigma)
    masses = np.exp([approximation.log_density(x) for x in grid]) * sigma * spacing**2 / math.tau
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    rng = new_rng(0)
    draws = np.array([approximation.draw(rng)[0] for _ in range(20_000)])
    for power in (1, 2, 3):
        sample = (draws - masses @ grid) ** power
        gaps = sample.mean(axis=0) - masses @ (grid - masses @ grid) ** power
        assert (np.abs(gaps) < 4 * stats.sem(sample)).all()


def largest_gap(model, steps=5000):
    return np.abs(z_scores(model.draw_prior, model.step, statistics(model.spec), steps)).max()


@pytest.mark.parametrize(
    "spec", [Spec(1, True), *slow(Spec(), Spec(1, True, measures=2, regressors=2))], ids=str
)
def test_the_chain_keeps_the_joint_distribution(spec):
    assert largest_gap(HessianJoint(spec)) < LIMIT


@pytest.mark.slow
def test_a_slightly_wrong_prior_is_caught():
    assert largest_gap(HessianJoint(Spec(1, True), PRIORS._replace(nu=(3.4, 0.8)))) > LIMIT


@pytest.mark.parametrize("model", ["sv", *slow("realized-sv-t")])
def test_a_fit_agrees_with_the_default_sampler(model):
    h, returns = simulate(0.95, 0.3, 400)
    returns[50:55] = np.nan
    settings = {"draws": 3000}
    if model != "sv":
        random = np.random.default_rng(1)
        settings["measures"] = np.exp(h + 0.5 * random.normal(size=len(h)))
        settings["regressors"] = random.normal(size=len(h))
    ours, default = (
        fit_sv(returns / 100, model, method=m, **settings) for m in ("hessian", "joint")
    )
    tables = ours.summary(), default.summary()
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess"] for table in tables))
    assert tables[0]["ess"].min() > 300
    assert (abs(tables[0]["mean"] - tables[1]["mean"]) < 4 * error).all()
    # A volatility's sd is a quarter of its mean, and each fit has about 1,000 effective paths.
    ratios = ours.volatility()["volatility"] / default.volatility()["volatility"]
    assert abs(ratios - 1).max() < 0.05
    last = [fit._run.fit.draws.state.mean() for fit in (ours, default)]
    assert last[0] == pytest.approx(last[1], abs=0.1)


@pytest.mark.parametrize(
    "settings", [{"model": "sv-leverage"}, {"model": "sv-jumps"}, {"scales": 2}]
)
def test_other_models_are_refused_with_the_remedy(settings):
    with pytest.raises(ValueError, match=r"one time scale, without leverage or jumps.*joint"):
        fit_sv(simulate(0.95, 0.3, 100)[1], method="hessian", **settings)
