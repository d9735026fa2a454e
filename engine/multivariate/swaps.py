"""A move that exchanges two factors, with their loadings, log variances and dynamics.

Only the zeros in the leaders' rows tell the factors' order, so each order is a mode of its own.
The move is made on A = B diag(exp(mu / 2)) and on factors of level zero, where exchanging columns
i < j changes nothing but the zeros of rows i to j - 1. Each of those rows is proposed afresh by
its regression on the factors that it may now load on. Its own log variance shifts by the log ratio
of the two regressions' residual sums, which the reverse move undoes.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate.dynamics import accept
from volmon.engine.multivariate.loading_prior import LoadingPrior
from volmon.engine.multivariate.loadings import WeightedReturns
from volmon.engine.multivariate.log_variances import LogVariances
from volmon.engine.numerics.arrays import Floats, Ints

_RIDGE = 1e-3  # of an average row of data. It keeps the proposal's regressions from being singular.


class FactorState(NamedTuple):
    loadings: Floats  # (p, k)
    factors: Floats  # (k, T)
    variances: LogVariances


class Swap(NamedTuple):
    state: FactorState
    order: Ints  # (m,): where each path came from


class _LeaderProposal(NamedTuple):
    row: Floats
    shift: float  # of the leader's own log variance
    log_ratio: float  # of the likelihoods, and of the reverse proposal to this one


def swap_factors(
    random: np.random.Generator,
    state: FactorState,
    data: WeightedReturns,
    prior: LoadingPrior,
    mu_sd: float,
) -> Swap | None:
    """The state with a random pair exchanged, or None if that is refused.

    The precision in the loadings' `prior` is integrated out, so it must be drawn afresh next.
    """
    count, size = state.loadings.shape
    first, last = sorted(random.permutation(size)[:2])
    order = np.arange(size)
    order[[first, last]] = last, first
    paths, mu, phi, sigma = state.variances
    scales = np.exp(mu[count:] / 2)
    standard = state.factors / scales[:, None]
    before = state.loadings * scales
    after = before[:, order]
    levels = mu.copy()
    log_ratio = 0.0
    for j in range(first, last):
        series = np.vstack([standard, data.returns[j]])
        found = _propose_leader(random, series, data.weights[j], before[j, : j + 1], order[: j + 1])
        after[j] = 0.0
        after[j, : j + 1] = found.row
        levels[j] += found.shift
        log_ratio += found.log_ratio
    scales = after.diagonal()
    loadings = np.ascontiguousarray(after / scales)
    levels[count:] = np.log(scales**2)
    log_ratio += _log_prior(loadings, levels, prior, mu_sd)
    log_ratio -= _log_prior(state.loadings, mu, prior, mu_sd)
    if not accept(random, np.array(log_ratio)):
        return None
    rows = np.append(np.arange(count), count + order)
    moved = paths[rows] + (levels - mu[rows])[:, None]
    variances = LogVariances(moved, levels, phi[rows], sigma[rows])
    return Swap(FactorState(loadings, standard[order] * scales[:, None], variances), rows)


def _propose_leader(
    random: np.random.Generator, series: Floats, weights: Floats, row: Floats, chosen: Ints
) -> _LeaderProposal:
    """`series` (k + 1, T) holds the factors and then the leader's returns.

    Its `row` loads on the first factors, and the proposed one on those `chosen`.
    """
    products = (series * weights) @ series.T
    ridge = _RIDGE * weights.mean() * np.eye(len(row) + 1)
    old, new = (
        products[np.ix_(*[np.append(used, -1)] * 2)] for used in (np.arange(len(row)), chosen)
    )
    old_root, new_root = np.linalg.cholesky([old + ridge, new + ridge])
    stretch = new_root[-1, -1] / old_root[-1, -1]  # of the sd of the leader's errors
    noise = random.standard_normal(len(row))
    trial = np.linalg.solve(new_root[:-1, :-1].T, new_root[-1, :-1] + stretch * noise)
    old_noise = row @ old_root[:-1, :-1] - old_root[-1, :-1]

    fit = 0.5 * (_residual_sum(old, row) - _residual_sum(new, trial) / stretch**2)
    fit -= np.count_nonzero(weights) * np.log(stretch)
    proposals = np.log(stretch * old_root.diagonal()[:-1] / new_root.diagonal()[:-1]).sum()
    proposals += 0.5 * (noise @ noise - old_noise @ old_noise)
    return _LeaderProposal(trial, 2 * float(np.log(stretch)), float(fit + proposals))


def _residual_sum(products: Floats, row: Floats) -> float:
    contrast = np.append(-row, 1.0)
    return float(contrast @ products @ contrast)


def _log_prior(loadings: Floats, mu: Floats, prior: LoadingPrior, mu_sd: float) -> float:
    """The log prior density of A and of the series' mu. Column j's Jacobian is |A_jj|^(j - p)."""
    count, size = loadings.shape
    levels = mu @ mu / mu_sd**2 + (count - np.arange(size)) @ mu[count:]
    return prior.log_marginal_density(loadings) - 0.5 * float(levels)
