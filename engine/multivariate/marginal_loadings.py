"""The loadings with the factors integrated out (Chib, Nardari and Shephard 2006, 2.3).

The paper proposes all the loadings at once, at a cost that grows with the square of the series.
Here a block is one series' row b. If the other series leave the factors N(m_t, C_t), then

    y_t ~ N(b' m_t, b' C_t b + 1 / w_t),    where w_t is the precision of the series' own error.

As in the paper the proposal is a Student-t law fitted to that likelihood. Its centre is one
scoring step from the present row, so the ratio holds the reverse proposal too.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate.small_gaussian import colour, factorise_and_whiten
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import sum_of_logs
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform

_DEGREES = 15.0


class _FactorLaw(NamedTuple):
    """Time is the last axis, so that the loops over it vectorise."""

    mean: Floats  # (k, T)
    covariance: Floats  # (k, k, T)


class _SeriesLaw(NamedTuple):
    """Of one series, from a law of the factors."""

    cross: Floats  # (k, T): C b
    errors: Floats  # (T,): y - b' m
    shares: Floats  # (T,): 1 / (1 + w b' C b), the series' own share of the variance


class _Scoring(NamedTuple):
    """The log posterior of a row's n free loadings, and the proposal that is made from there."""

    height: float
    root: Floats  # (n, n): L of the information, as `factorise_and_whiten` leaves it
    white: Floats  # (n,): L^-1 gradient


def draw_marginal_loadings(
    rng: Rng, returns: Floats, weights: Floats, loadings: Floats, own: Floats, prior_sd: float
) -> Floats:
    """New loadings (p, k). The arguments are those of `loadings.draw_factors`, which comes next."""
    size = loadings.shape[1]
    law = _FactorLaw(np.zeros((size, len(own))), np.zeros((size, size, len(own))))
    law.covariance[range(size), range(size)] = 1 / own.T
    moved = loadings.copy()
    _move_rows(rng, law, returns.T.copy(), weights.T.copy(), moved, prior_sd)
    return moved


@fast_kernel
def _move_rows(
    rng: Rng, law: _FactorLaw, returns: Floats, weights: Floats, loadings: Floats, prior_sd: float
) -> None:
    """`law` starts as the factors' prior. `returns` and `weights` are (p, T)."""
    count, size = loadings.shape
    for j in range(count):
        _observe(law, returns[j], weights[j], loadings[j])
    for j in range(1, count):
        _observe(law, returns[j], -weights[j], loadings[j])
        _move_row(rng, law, returns[j], weights[j], loadings[j], min(j, size), prior_sd)
        _observe(law, returns[j], weights[j], loadings[j])


@fast_kernel
def _predict(law: _FactorLaw, returns: Floats, weights: Floats, row: Floats) -> _SeriesLaw:
    mean, covariance = law
    size, length = mean.shape
    cross = np.zeros((size, length))
    errors = returns.copy()
    shares = np.zeros(length)
    for i in range(size):
        for j in range(size):
            loading = row[j]
            for t in range(length):
                cross[i, t] += covariance[i, j, t] * loading
        loading = row[i]
        for t in range(length):
            errors[t] -= loading * mean[i, t]
            shares[t] += loading * cross[i, t]
    for t in range(length):
        shares[t] = 1.0 / (1.0 + weights[t] * shares[t])
    return _SeriesLaw(cross, errors, shares)


@fast_kernel
def _observe(law: _FactorLaw, returns: Floats, weights: Floats, row: Floats) -> None:
    """Kalman's update of `law` by one series (T,). Negative weights take the series out again."""
    mean, covariance = law
    cross, errors, shares = _predict(law, returns, weights, row)
    for i in range(len(row)):
        for t in range(len(returns)):
            mean[i, t] += weights[t] * shares[t] * cross[i, t] * errors[t]
        for j in range(len(row)):
            for t in range(len(returns)):
                covariance[i, j, t] -= weights[t] * shares[t] * cross[i, t] * cross[j, t]


@fast_kernel
def _score(
    law: _FactorLaw, returns: Floats, weights: Floats, row: Floats, free: int, prior_sd: float
) -> _Scoring:
    """With q the precision of y given the others, e its error and u = C b, a row of data adds

    q e m + q (q e^2 - 1) u to the gradient, and q m m' + 2 q^2 u u' to the information.
    """
    mean = law.mean
    cross, errors, shares = _predict(law, returns, weights, row)
    height = 0.5 * sum_of_logs(shares)
    for t in range(len(returns)):
        height -= 0.5 * weights[t] * shares[t] * errors[t] ** 2
    information = np.zeros((free, free))
    gradient = np.zeros(free)
    for i in range(free):
        height -= 0.5 * (row[i] / prior_sd) ** 2
        total = -row[i] / prior_sd**2
        for t in range(len(returns)):
            q = weights[t] * shares[t]
            total += q * (errors[t] * mean[i, t] + (q * errors[t] ** 2 - 1) * cross[i, t])
        gradient[i] = total
        for j in range(i + 1):
            total = 1 / prior_sd**2 if i == j else 0.0
            for t in range(len(returns)):
                q = weights[t] * shares[t]
                total += q * (mean[i, t] * mean[j, t] + 2 * q * cross[i, t] * cross[j, t])
            information[i, j] = total
    factorise_and_whiten(information, gradient, free)
    return _Scoring(height, information, gradient)


@fast_kernel
def _log_proposal(at: _Scoring, start: Floats, end: Floats) -> float:
    """Of the row `end` (k,) from the row `start`, which `at` scores, up to a constant."""
    free = len(at.white)
    squares = 0.0
    log_root = 0.0
    for i in range(free):
        noise = (end[i] - start[i]) / at.root[i, i] - at.white[i]
        for j in range(i + 1, free):
            noise += at.root[j, i] * (end[j] - start[j])
        squares += noise * noise
        log_root -= math.log(at.root[i, i])
    return log_root - 0.5 * (_DEGREES + free) * math.log1p(squares / _DEGREES)


@fast_kernel
def _move_row(
    rng: Rng,
    law: _FactorLaw,
    returns: Floats,
    weights: Floats,
    row: Floats,
    free: int,
    prior_sd: float,
) -> None:
    """One Metropolis-Hastings step of the first `free` loadings of `row` (k,), in place."""
    here = _score(law, returns, weights, row, free, prior_sd)
    spread = math.sqrt(0.5 * _DEGREES / gamma(rng, 0.5 * _DEGREES))
    trial = np.zeros(len(row))
    for i in range(free):
        trial[i] = here.white[i] + spread * normal(rng)
    colour(here.root, trial, free)
    for i in range(len(row)):
        trial[i] += row[i]
    there = _score(law, returns, weights, trial, free, prior_sd)
    ratio = there.height + _log_proposal(there, trial, row)
    ratio -= here.height + _log_proposal(here, row, trial)
    if math.log(uniform(rng)) < ratio:
        for i in range(free):
            row[i] = trial[i]
