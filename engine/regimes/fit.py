"""Fits a regime model to data in any units. Regimes are numbered by rising variance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.regimes import model
from volmon.engine.regimes.chain import RegimeChain
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.regimes.model import Regimes, RegimeSpec
from volmon.engine.sv.fit import typical_size

_UNSEEN_STATES = 3  # drawn from the prior, to stand for all that an infinite model has not met


class RegimePlan(NamedTuple):
    sweeps: int
    burn_in: int
    kept: int  # evenly spaced draws, for the filter and the smoothed paths
    key: int


class RegimePosterior(NamedTuple):
    chains: dict[str, Floats]
    filter: RegimeFilter  # at the last row
    states: Ints  # (kept, T)


class Draw(NamedTuple):
    regimes: Regimes
    transition: Floats  # (K, K)
    states: Ints


def fit(
    spec: RegimeSpec,
    returns: Floats,
    measures: Floats,
    plan: RegimePlan,
    progress: Callable[[float], None] = lambda share: None,
) -> RegimePosterior:
    """Sample the posterior, given returns (T, d) and measures (T, d, d) of their covariance."""
    units = np.array([typical_size(column) for column in returns.T])
    features = model.features(spec, returns / units, measures / np.outer(units, units))
    chain = RegimeChain(spec, features, len(units), plan.key)
    rows = []
    draws = []
    kept = set((np.arange(plan.kept) * plan.sweeps // plan.kept).tolist())
    for number in range(-plan.burn_in, plan.sweeps):
        chain.sweep()
        progress((number + plan.burn_in + 1) / (plan.sweeps + plan.burn_in))
        if number >= 0:
            rows.append((_describe_infinite if spec.infinite else _describe)(chain, units))
        if number in kept:
            draws.append(_with_unseen(chain) if spec.infinite else _ordered(chain))
    chains = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return RegimePosterior(
        chains, to_filter(spec, units, draws), np.array([draw.states for draw in draws])
    )


def to_filter(spec: RegimeSpec, units: Floats, draws: list[Draw]) -> RegimeFilter:
    """Build a filter from the draws. One with fewer states is padded with unreachable ones."""
    shape = len(draws), max(len(draw.transition) for draw in draws)
    transition = np.zeros((*shape, shape[1]))
    variances = np.empty(shape)
    coefficients = []
    probabilities = np.zeros(shape)
    visits = np.zeros(shape)
    for d, (regimes, moves, states) in enumerate(draws):
        rows = np.minimum(np.arange(shape[1]), len(moves) - 1)
        transition[d, :, : len(moves)] = moves[rows]
        coefficients.append(model.coefficients(spec, regimes.take(rows)))
        variances[d] = _in_units(regimes, units).variance[rows]
        probabilities[d, states[-1]] = 1.0
        visits[d] = np.bincount(states, minlength=shape[1])
    groups = np.tile(np.arange(shape[1]), (len(draws), 1))
    if spec.infinite:
        groups = _group(np.log(variances), visits, spec.regimes)
    return RegimeFilter(
        spec, units, np.array(coefficients), transition, variances, groups, probabilities
    )


def _group(logs: Floats, visits: Floats, count: int) -> Ints:
    """Group the states (D, K) by k-means on their log variances, weighted by their visits."""
    low, high = np.quantile(logs.ravel().repeat(visits.ravel().astype(int)), [0.02, 0.98])
    centres = np.linspace(float(low), float(high), count)
    for _ in range(30):
        groups = np.searchsorted((centres[1:] + centres[:-1]) / 2, logs)
        masses = np.bincount(groups.ravel(), visits.ravel(), count)
        totals = np.bincount(groups.ravel(), (visits * logs).ravel(), count)
        centres = np.sort(np.where(masses > 0, totals / np.maximum(masses, 1), centres))
    return groups


def _in_units(regimes: Regimes, units: Floats) -> Regimes:
    return Regimes(regimes.mean * units, regimes.covariance * np.outer(units, units), regimes.shape)


def _ordered(chain: RegimeChain) -> Draw:
    """The chain's present draw, with its regimes in order of rising variance."""
    order = chain.regimes.variance.argsort()
    moves = chain.transition[order[:, None], order]
    return Draw(chain.regimes.take(order), moves, order.argsort()[chain.states])


def _with_unseen(chain: RegimeChain) -> Draw:
    """The chain's present draw, with states from the prior for those that it does not hold."""
    count = len(chain.transition) - 1
    places = np.minimum(np.arange(count + _UNSEEN_STATES), count)
    moves = chain.transition[places[:, None], places] / np.where(places < count, 1, _UNSEEN_STATES)
    return Draw(chain.regimes.joined(chain.new_regimes(_UNSEEN_STATES)), moves, chain.states)


def _describe(chain: RegimeChain, units: Floats) -> dict[str, float]:
    """A finite model's parameters by name, with the regimes numbered from 1."""
    regimes, moves, _ = _ordered(chain)
    regimes = _in_units(regimes, units)
    spec = chain.spec
    own = {"volatility": np.sqrt(regimes.variance), "stay": moves.diagonal()}
    if spec.mean_sd:
        own["mean"] = regimes.mean.mean(axis=1)
    if len(units) > 1:
        sds = np.sqrt(regimes.covariance.diagonal(axis1=1, axis2=2))
        total = np.einsum("ki,kij,kj->k", 1 / sds, regimes.covariance, 1 / sds)
        own["correlation"] = (total - len(units)) / (len(units) * (len(units) - 1))
    if spec.in_logs:
        own["delta"] = np.sqrt(regimes.shape) / (1 + spec.absolute)
    found = {f"{name}{k}": x for name, row in own.items() for k, x in enumerate(row.tolist(), 1)}
    return found | _degrees(chain)


def _describe_infinite(chain: RegimeChain, units: Floats) -> dict[str, float]:
    """An infinite model's summaries by name. None depends on the states' labels."""
    logs = np.log(_in_units(chain.regimes, units).variance)[chain.states]
    found = {"mu": logs.mean(), "stay": np.mean(chain.states[1:] == chain.states[:-1])}
    found |= {"states": len(chain.transition) - 1.0, "alpha": chain.alpha, "eta": chain.eta}
    return found | _degrees(chain)


def _degrees(chain: RegimeChain) -> dict[str, float]:
    spec = chain.spec
    return {"degrees": chain.regimes.shape.item(0)} if spec.measure and not spec.in_logs else {}
