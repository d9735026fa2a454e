"""The priors of Liu (2017) are for percent. Ours must give one answer in any units."""

import math

import numpy as np
import pandas as pd
import pytest

from volmon.engine import dpm_covariance, dpm_variance, fit_regimes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # The chains are short.
ROWS = 160


def market(size):
    """Returns as fractions, and their realized covariances."""
    random = np.random.default_rng(0)
    sds = np.repeat([0.002, 0.006, 0.002, 0.006], ROWS // 4)[:, None, None]
    within = sds * (random.normal(size=(ROWS, 12, size)) + random.normal(size=(ROWS, 12, 1)))
    return pd.DataFrame(within.sum(axis=1)), within.transpose(0, 2, 1) @ within


def regime_answers(model, units):
    """What a fit says when each series is multiplied by its unit, turned back into fractions."""
    returns, measures = market(len(units))
    squares = np.outer(units, units)
    returns = returns * units
    measures = (measures * squares) ** (0.5 if model.endswith("rav") else 1)
    before, after = (measures[:-20], measures[-20:]) if "-" in model else (None, None)
    fit = fit_regimes(returns[:-20], model, measures=before, draws=100)
    densities = fit.log_predictive(returns[-20:], after) + np.log(units).sum()
    return fit.probabilities(), fit.covariance(5) / squares, densities


@pytest.mark.parametrize(
    ("model", "units"),
    [(name, [100.0]) for name in ("ms", "ms-rav", "ms-lograv", "ms-logrv", "ihmm-rv")]
    + [("ms-rcov", [100.0, 100.0]), ("ms-rcov", [1e7, 1.0])],
)
def test_a_regime_fit_is_the_same_in_any_units(model, units):
    plain = regime_answers(model, np.ones(len(units)))
    for found, expected in zip(regime_answers(model, np.array(units)), plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(("order", "tick"), [(0, 1e-12), (2, 1e-12), (None, 2e-4)])
def test_the_dpm_is_the_same_in_fractions_and_percent(order, tick):
    steps = 1e-4 * np.random.default_rng(0).standard_t(4, 300)
    returns = tick * np.diff(np.round(steps.cumsum() / tick))
    plain = dpm_variance(returns, order, draws=200, burn_in=50)
    expected = plain._replace(
        mean=1e4 * plain.mean,
        low=1e4 * plain.low,
        high=1e4 * plain.high,
        log_mean=plain.log_mean + math.log(1e4),
    )
    assert dpm_variance(100 * returns, order, draws=200, burn_in=50) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("moving_average", [False, True])
def test_the_dpm_covariance_is_the_same_in_fractions_and_percent(moving_average):
    logs = market(2)[0].cumsum() / 10
    logs.iloc[5::7, 0] = np.nan
    plain, percent = (
        dpm_covariance(np.exp(unit * logs), 1, moving_average=moving_average, draws=20, burn_in=0)
        for unit in (1, 100)
    )
    np.testing.assert_allclose(percent.draws, 1e4 * plain.draws, rtol=1e-4)
