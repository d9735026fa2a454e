"""The order of the factors, in which a chain with leaders starts."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from benchmarks.multivariate import factor_returns
from volmon.engine import fit_msv
from volmon.engine.multivariate.pilot import likely_orders


@pytest.mark.parametrize("seed", range(5))
def test_the_likeliest_orders_are_those_of_a_full_search(seed):
    costs = np.random.default_rng(seed).exponential(1.0, (5, 5))
    ranked = sorted(permutations(range(5)), key=lambda order: np.triu(costs[:, order], 1).sum())
    assert likely_orders(costs)[:2] == [list(order) for order in ranked[:2]]


def test_a_clear_order_has_no_rival():
    assert likely_orders(np.tril(np.full((3, 3), 50.0))[:, [2, 0, 1]]) == [[1, 2, 0]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chain mixed badly")
@pytest.mark.parametrize(("parameters", "sample"), [(1, 2), (1, 4), (2, 3)])
def test_eight_factors_are_found_where_a_leader_loads_mostly_on_another(parameters, sample):
    returns, true = factor_returns(parameters, 40, 8, 1250, sample=sample)
    found = fit_msv(returns, factors=8, leaders=range(8), draws=300).loadings().to_numpy()
    free = np.tril_indices(40, -1, 8)
    assert np.corrcoef(true[free], found[free])[0, 1] > 0.95


@pytest.mark.filterwarnings("ignore:The chain mixed badly")
def test_leaders_that_cannot_tell_two_factors_apart_are_warned_of():
    """Neither leader loads on a factor, so every order is as good."""
    returns = factor_returns(0, 8, 2, 300)[0]
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    with pytest.warns(UserWarning, match="choose other leaders"):
        fit_msv(returns.join(noise), factors=2, leaders=["a", "b"], draws=200)
