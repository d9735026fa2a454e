"""The factor model's marginal likelihood, against the mean likelihood over the prior."""

import numpy as np
import pytest

from tests.engine.multivariate import factor_joint as joint
from volmon.engine.multivariate.evidence import log_evidence
from volmon.engine.multivariate.factor import FactorDraws, FactorSpec

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def few_returns(count):
    random = np.random.default_rng(0)
    returns = random.normal(size=(8, count)) + random.normal(size=(8, 1))
    returns[4, 1] = np.nan
    return returns


def estimate(spec, returns, key, draws=2000):
    chain = joint.new_chain(spec, returns, key)
    chain.burn_in(200)
    return log_evidence(chain, FactorDraws.stack(chain.sweep() for _ in range(draws)), key)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "count"),
    [(FactorSpec(1), 3), (FactorSpec(2, True), 4), (FactorSpec(1, True, True), 2)],
    ids=str,
)
def test_the_reduced_runs_give_the_integral(spec, count):
    returns = few_returns(count)
    exact, error = joint.brute_force_evidence(np.random.default_rng(0), spec, returns, 400_000)
    found = estimate(spec, returns, 1, 12_000)
    assert np.hypot(found.error, error) < 0.3
    assert found.value == pytest.approx(exact, abs=3.5 * np.hypot(found.error, error))


@pytest.mark.slow
def test_the_error_is_the_spread_between_seeds():
    values, errors = np.transpose([estimate(FactorSpec(1), few_returns(3), k) for k in range(16)])
    # The log of an sd from 16 values has an error of 0.18.
    assert abs(np.log(values.std(ddof=1) / np.sqrt(np.mean(errors**2)))) < 0.55
