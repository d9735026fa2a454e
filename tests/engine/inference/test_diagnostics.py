import numpy as np
import pytest
from scipy.signal import lfilter

from volmon.engine.inference.diagnostics import effective_size, split_rhat


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression_is_the_known_one(rho):
    shocks = np.random.default_rng(0).standard_normal((20, 20_001))
    sizes = np.array([effective_size(chain) for chain in lfilter([1], [1, -rho], shocks)])
    assert abs(sizes.mean() - 20_001 * (1 - rho) / (1 + rho)) < 4 * sizes.std() / np.sqrt(20)


def test_rhat_tells_a_drifting_chain_from_a_settled_one():
    chain = np.random.default_rng(0).standard_normal(2000)
    assert split_rhat(chain) == pytest.approx(1, abs=0.01)
    assert split_rhat(chain + np.linspace(0, 3, 2000)) > 1.2


@pytest.mark.parametrize("chain", [np.full(100, 0.1), np.full(100, np.nan), np.arange(3.0)])
def test_a_stuck_broken_or_tiny_chain_is_worth_nothing(chain):
    assert effective_size(chain) == 0
    assert split_rhat(chain) == np.inf
