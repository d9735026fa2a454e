"""The paths of Bos's point estimators, against an exact smoother and an exact sampler."""

import numpy as np
import pytest
from scipy import special, stats

from tests.engine.sv.test_alternatives import simulate
from tests.marks import slow
from volmon.engine import fit_sv
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.alternatives import classical, likelihood
from volmon.engine.sv.alternatives.likelihood import Theta
from volmon.engine.sv.alternatives.smoothing import smooth

GRID = np.linspace(-6, 6, 161)
FITTED = Theta(0.3, 0.9, 0.4)


def exact_smoother(returns, theta):
    """The chances (T, nodes) of h, by the forward and backward passes on the grid."""
    moves = special.softmax(stats.norm.logpdf(GRID, theta.phi * GRID[:, None], theta.sigma), axis=1)
    densities = stats.norm.pdf(returns[:, None], scale=np.exp((theta.mu + GRID) / 2))
    densities[np.isnan(returns)] = 1.0
    chances = np.zeros(densities.shape)
    chances[0, len(GRID) // 2] = 1.0
    for t in range(1, len(returns)):
        chances[t] = chances[t - 1] @ moves * densities[t]
        chances[t] /= chances[t].sum()
    later = np.ones(len(GRID))
    for t in reversed(range(1, len(returns))):
        chances[t] *= later / (chances[t] @ later)
        later = moves @ (later * densities[t])
        later /= later.sum()
    return chances


def smoothed(method, length, theta, count):
    """Draws at `theta` from the density that was fitted at FITTED, and the exact chances."""
    returns = simulate(np.random.default_rng(0), length, FITTED)[0]
    returns[7] = np.nan
    returns[9] = 0.0
    data = np.nan_to_num(returns**2), np.isfinite(returns) * 1.0
    gaussian = likelihood.importance_density(method, *data, FITTED, classical.draw_noise(length, 0))
    found = smooth(new_rng(0), gaussian.sites(), np.tile(theta, (count, 1)))
    return found, exact_smoother(returns, theta)


@pytest.mark.parametrize("theta", [FITTED, Theta(0.1, 0.93, 0.3)], ids=["fitted", "another"])
@pytest.mark.parametrize(("method", "length"), [("iis", 5000), ("eis", 500)])
def test_weighted_paths_have_the_exact_mean_and_band_at_any_length(method, length, theta):
    """On 5,000 rows, one whole path would have nearly all the weight."""
    found, chances = smoothed(method, length, theta, 500_000 // length)
    h = found.paths[:, 1:] - theta.mu
    ratios = np.exp(h / 2) / (chances[1:] @ np.exp(GRID / 2))
    assert ratios.mean() == pytest.approx(1, abs=0.005)
    below = (chances.cumsum(axis=1) - chances / 2)[1:]
    ranks = np.array([np.interp(row, GRID, each) for row, each in zip(h.T, below, strict=True)])
    assert [(ranks < 0.05).mean(), (ranks > 0.95).mean()] == pytest.approx([0.05, 0.05], abs=0.004)


def test_the_weights_lift_the_paths_and_last_states_of_a_density_that_lies_too_low():
    """The density at the mode lies several percent too low."""
    found, chances = smoothed("is", 100, FITTED, 2000)
    volatility = np.exp((found.paths - FITTED.mu) / 2) / (chances @ np.exp(GRID / 2))
    assert volatility.mean() == pytest.approx(1, abs=0.015)
    ratios = np.exp(found.ends - FITTED.mu).mean(axis=1) / (chances[-1] @ np.exp(GRID))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.02


@pytest.fixture(scope="module")
def exact_fit():
    return fit_sv(simulate(np.random.default_rng(0), 800, FITTED)[0], method="mms", draws=10_000)


@pytest.mark.parametrize("method", ["is", "qml", *slow("eis", "iis", "smm", "smm-t")])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_volatility_is_within_one_and_a_half_percent_of_the_exact_samplers(exact_fit, method):
    fit = fit_sv(exact_fit.returns, method=method)
    ratios = (fit.volatility() / exact_fit.volatility()).mean()
    assert ratios["volatility"] == pytest.approx(1, abs=0.015)
    if method.endswith("is"):  # The other estimates of sigma differ, and so do their bands.
        assert ratios[["low", "high"]].tolist() == pytest.approx([1, 1], abs=0.025)
        ahead = (each.forecast(1, 0.99)["volatility"].item() for each in (fit, exact_fit))
        assert next(ahead) == pytest.approx(next(ahead), rel=0.03)


def test_uneven_weights_are_warned_of_and_even_ones_are_not(exact_fit):
    returns = simulate(np.random.default_rng(0), 1000, Theta(0.0, 0.8, 0.8))[0]
    with pytest.warns(UserWarning, match="importance weights are uneven"):
        fit_sv(returns, method="is", draws=100)
    assert not fit_sv(exact_fit.returns[:200], method="iis", draws=100).warnings


def test_an_estimate_that_hardly_bounds_sigma_does_not_blow_up_the_forecast():
    """The normal law of this series' estimate has draws of sigma above 5."""
    random = np.random.default_rng(0)
    returns = [simulate(random, 1000, Theta(0.0, 0.95, 0.1))[0] for _ in range(12)][-1]
    with pytest.warns(UserWarning, match="hardly bound sigma"):
        fit = fit_sv(returns, method="qml")
    assert fit.forecast(1, 0.99)["volatility"].item() == pytest.approx(returns.std(), rel=0.2)
