"""Finds the order of the factors, in which the chain with leaders then starts.

The leaders' zeros split the posterior into modes, and a swap leaves a false one only if the factors
are already well separated. In a pilot chain without the zeros the factors turn freely, and their
changing variances separate them. By the Savage-Dickey ratio, an order is about as probable as its
zeros are in the pilot's draws. Orders that come close get a short chain each, and the likelihood
decides between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from volmon.engine.multivariate.evidence import centre
from volmon.engine.multivariate.factor import FactorDraws, FactorSpec
from volmon.engine.multivariate.factor_chain import FactorChain
from volmon.engine.multivariate.factor_filter import run_filter
from volmon.engine.multivariate.modes import commonest_mode, in_mode
from volmon.engine.multivariate.start import Start, led_by_first
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key

_BURN_IN = 100
_DRAWS = 150
_MOST_TRIALS = 4
_CLOSE_DENSITY = 5.0  # in logs, of two orders' zeros
_CLOSE_LIKELIHOOD = 5.0  # in logs. It is about the noise of a trial.
_LEAST_SD = 1e-6

Tick = Callable[[], None]


class OrderedChain(NamedTuple):
    chain: FactorChain
    has_rival: bool = False  # whether another order fits about as well


class _Trial(NamedTuple):
    chain: FactorChain
    loadings: Floats  # their mean
    log_likelihood: float


def ordered_chain(spec: FactorSpec, returns: Floats, key: int, tick: Tick) -> OrderedChain:
    """`returns` is (T, p), with the leaders first. `tick` is called after each sweep."""
    if spec.factors == 1:
        return OrderedChain(FactorChain(spec, returns, key))
    starts = _likely_starts(spec, returns, derive_key(key, "pilot"), tick)
    if len(starts) == 1:
        return OrderedChain(FactorChain(spec, returns, key, start=starts[0]))
    trials = [_try(FactorChain(spec, returns, key, start=s), returns, key, tick) for s in starts]
    best = max(trials, key=lambda trial: trial.log_likelihood)
    close = (t for t in trials if t.log_likelihood > best.log_likelihood - _CLOSE_LIKELIHOOD)
    return OrderedChain(best.chain, not all(in_mode(t.loadings, best.loadings) for t in close))


def likely_orders(costs: Floats) -> list[list[int]]:
    """The cheapest order of the factors and those close to it, given the cost of each zero (k, k).

    The factor in place j has zeros in the rows before j. A rival is the cheapest order that lacks
    one of the best order's placings.
    """
    placings = costs.cumsum(axis=0) - costs
    places, best = linear_sum_assignment(placings)
    orders = {tuple(best.tolist()): placings[places, best].sum()}
    for place, factor in enumerate(best):
        barred = placings.copy()
        barred[place, factor] = np.inf
        order = linear_sum_assignment(barred)[1]
        orders[tuple(order.tolist())] = placings[places, order].sum()
    limit = min(orders.values()) + _CLOSE_DENSITY
    ranked = sorted(orders, key=orders.__getitem__)[:_MOST_TRIALS]
    return [list(order) for order in ranked if orders[order] <= limit]


def _likely_starts(spec: FactorSpec, returns: Floats, key: int, tick: Tick) -> list[Start]:
    pilot = FactorChain(spec._replace(led=False), returns, key, marginal_cost=0.0)
    found = []
    for _ in range(_BURN_IN + _DRAWS):
        pilot.burn_in(1)
        sizes = np.sqrt((pilot.factors**2).mean(axis=1))
        found.append(pilot.loadings * sizes)
        tick()
    draws = np.array(found[_BURN_IN:])
    draws = draws[commonest_mode(draws)]
    loadings = draws.mean(axis=0)
    factors = np.linalg.lstsq(loadings, pilot.loadings @ pilot.factors, rcond=None)[0].T
    sds = draws[:, : spec.factors].std(axis=0) + _LEAST_SD
    orders = likely_orders(0.5 * (loadings[: spec.factors] / sds) ** 2 + np.log(sds))
    return [led_by_first(Start(loadings[:, order], factors[:, order])) for order in orders]


def _try(chain: FactorChain, returns: Floats, key: int, tick: Tick) -> _Trial:
    for _ in range(_BURN_IN):
        chain.burn_in(1)
        tick()
    found = []
    for _ in range(_DRAWS):
        found.append(chain.sweep())
        tick()
    draws = FactorDraws.stack(found)
    at = centre(chain.spec, draws.select(commonest_mode(draws.loadings)))
    height = run_filter(returns, at, key).log_likelihood.sum()
    return _Trial(chain, at.loadings, float(np.nan_to_num(height, nan=-np.inf)))
