import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from volmon.engine.sv.fit import without_stale_zeros
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.refit import refit, starting_draws

SPEC = Spec(scales=2, student_t=True, measures=1)
TRUTH = {"mu": -14, "phi1": 0.99, "phi2": 0.7, "sigma1": 0.08, "sigma2": 0.3, "nu": 7}
TRUTH |= {"a": -0.2, "c": 1.0, "tau": 0.3}


def simulate(length):
    random = np.random.default_rng(length)
    h = TRUTH["mu"] + sum(
        lfilter([TRUTH[f"sigma{k}"]], [1, -TRUTH[f"phi{k}"]], random.normal(size=length))
        for k in (1, 2)
    )
    returns = np.exp(h / 2) * random.standard_t(TRUTH["nu"], length) * np.sqrt(1 - 2 / TRUTH["nu"])
    logs = TRUTH["a"] + h + random.normal(0, np.sqrt(TRUTH["tau"] ** 2 + 0.03), length)
    return Observations(returns, logs[:, None], np.full((length, 1), 0.03)), h


def test_a_warm_refit_recovers_the_parameters_and_the_last_state():
    data, h = simulate(2200)
    cold = refit(SPEC, Observations(*(x[:2000] for x in data[:3])), None, 100, 1)
    warm = refit(SPEC, Observations(*(x[200:] for x in data[:3])), cold.warm, 100, 2)
    assert cold.problem is None
    assert warm.problem is None
    for name, (mean, sd, _) in warm.parameters.items():
        assert abs(mean - TRUTH[name]) < 4 * sd, name
    last = warm.draws.mu + warm.draws.state.sum(axis=1)
    assert abs(last.mean() - h[-1]) < 4 * last.std() < 1.5


def test_a_refit_depends_on_its_arguments_alone():
    data, _ = simulate(200)
    before = pickle.dumps(data)
    first, again, other = (pickle.dumps(refit(SPEC, data, None, 50, key)) for key in (1, 1, 2))
    assert first == again != other
    assert pickle.dumps(data) == before


@pytest.mark.parametrize("unit", [1e-5, 100.0])
def test_results_scale_with_the_units(unit):
    data = simulate(300)[0]
    shift = 2 * np.log(unit)
    scaled = data._replace(returns=data.returns * unit, log_measures=data.log_measures + shift)
    base, moved = (refit(SPEC, x, None, 50, 1).draws for x in (data, scaled))
    expected = base._replace(mu=base.mu + shift, a=base.a + (1 - base.c) * shift)
    for field, wanted in zip(moved[:8], expected[:8], strict=True):
        np.testing.assert_allclose(field, wanted, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("spec", [SPEC, Spec(), Spec(1, True), Spec(3, True, 1)], ids=str)
@pytest.mark.parametrize("length", [60, 600])
@pytest.mark.parametrize("flaw", ["gaps", "no measure", "outliers", "zeros", "halt"])
def test_flawed_data_give_a_sane_accepted_fit(spec, length, flaw):
    (returns, logs, known, _), _ = simulate(length)
    if flaw == "gaps":
        returns[::3] = np.nan
        logs[::4] = np.nan
        known[::5] = np.nan
        returns[-5:] = np.nan
    elif flaw == "no measure":
        logs[:] = np.nan
    elif flaw == "outliers":
        returns[30] = 50 * returns.std()
        logs[[10, 20, 30, 40], 0] = [-np.inf, -60, -7, -19]
    else:
        returns[slice(0, None, 3) if flaw == "zeros" else slice(10, 10 + length // 12)] = 0
    data = Observations(returns, logs[:, : spec.measures], known[:, : spec.measures])
    result = refit(spec, data, None, 64, 1)
    assert result.problem is None
    assert abs(result.parameters["mu"][0] - TRUTH["mu"]) < 1.5
    assert np.isfinite(result.draws.state).all()


@pytest.mark.parametrize(
    "returns", [np.zeros(99), np.full(99, np.nan), np.full(99, 1e-3), np.ones(1), np.ones(0)]
)
def test_degenerate_data_are_reported_not_raised(returns):
    empty = np.full((len(returns), 1), np.nan)
    result = refit(SPEC, Observations(returns, empty, empty), None, 8, 1)
    assert "returns" in result.problem
    assert result.min_ess == 0


def test_data_that_stall_the_chain_are_reported():
    data, _ = simulate(200)
    data.returns[50] = 1e200
    assert "mixed badly" in refit(SPEC, data, None, 8, 1).problem


@pytest.mark.parametrize("warm", [np.zeros(3), np.full(8, np.nan), np.zeros(8)])
def test_an_unusable_warm_start_is_a_cold_start(warm):
    data, _ = simulate(100)
    assert refit(SPEC, data, warm, 8, 1).parameters == refit(SPEC, data, None, 8, 1).parameters


def test_only_zeros_that_rounding_explains_are_kept():
    returns = np.ones(100)
    returns[[5, 10, 11, 20, 21, 22]] = 0
    assert np.flatnonzero(np.isnan(without_stale_zeros(returns))).tolist() == [20, 21, 22]
    returns[50::5] = 0
    assert (np.isnan(without_stale_zeros(returns)) == (returns == 0)).all()


@pytest.mark.parametrize("spec", [Spec(), SPEC, Spec(3, True, 2)], ids=str)
def test_starting_draws_are_stationary_ordered_and_near_the_guess(spec):
    draws = starting_draws(spec, -14.0, 1000, 1)
    assert draws.state.shape == (1000, spec.scales)
    assert draws.tau.shape == (1000, spec.measures)
    assert (np.abs(draws.phi) < 1).all()
    assert (np.diff(draws.phi) <= 0).all()
    assert (draws.nu > 2).all()
    assert (np.isfinite(draws.nu) == spec.student_t).all()
    assert draws.mu.mean() == pytest.approx(-14, abs=0.1)
