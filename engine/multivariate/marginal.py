"""Moves with the factors integrated out (Chib, Nardari and Shephard 2006, 2.3).

The paper proposes all the loadings at once, at a cost that grows with the square of the series.
Here a block is one series' row b. If the other series leave the factors N(m_t, C_t), then

    y_t ~ N(b' m_t, b' C_t b + 1 / w_t),    where w_t is the precision of the series' own error.

As in the paper the proposal is a Student-t law fitted to that likelihood. Its centre is one
scoring step from the present row, so the ratio holds the reverse proposal too. The series' log
variance then moves under the same likelihood. So does each factor's, as that of a series which
loads 1 on the factor and whose returns are all zero.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate.loading_prior import LoadingPrior
from volmon.engine.multivariate.loadings import Gaussians, WeightedReturns
from volmon.engine.multivariate.log_variances import (
    LEAST_VARIANCE,
    PathSampler,
    move_path,
    set_offsets,
)
from volmon.engine.multivariate.small_gaussian import colour, factorise, whiten
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp64, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform

_DEGREES = 15.0
_FLAT = 1e-10  # stands for a factor's prior precision, while the returns alone speak of it


class _FactorLaw(NamedTuple):
    root: Floats  # (k, k, T): of the precision 1 / C, as in `small_gaussian`
    mean: Floats  # (k, T)


class _SeriesLaw(NamedTuple):
    """Of one series, from a law of the factors."""

    white: Floats  # (k, T): L^-1 b
    errors: Floats  # (T,): y - b' m
    doubts: Floats  # (T,): b' C b


class _Scoring(NamedTuple):
    """The log posterior of a row's n free loadings, and the proposal that is made from there."""

    height: float
    root: Floats  # (n, n, 1): of the information
    white: Floats  # (n, 1): L^-1 gradient


@kernel
def move_marginally(
    sampler: PathSampler,
    data: WeightedReturns,
    scales: Floats,
    loadings: Floats,
    prior: LoadingPrior,
    information: Gaussians,
    own: Floats,
) -> None:
    """Move each row of `loadings` and each log variance, in place.

    An error's precision is its `scales` (m, T) times exp(-h). The weights of `data`, their
    `information` and the factors' precisions `own` (k, T) are kept up to date.
    """
    count, size = loadings.shape
    paths = sampler.state.paths
    law = _FactorLaw(np.empty_like(information.precision), np.empty_like(information.covector))
    for j in range(count):
        returns = data.returns[j]
        weights = data.weights[j]
        row = loadings[j]
        _observe(information, returns, weights, row, -1.0)
        _solve(information, own, law)
        if j >= prior.leaders:
            _move_row(sampler.rng, law, returns, weights, row, prior.precision)
        elif j > 0:
            precision = _scaled_identity(j, prior.leader_sd**-2)
            _move_row(sampler.rng, law, returns, weights, row, precision)
        found = _predict(law, returns, row)
        move_path(sampler, j, found.errors, found.doubts, scales[j])
        _set_precisions(weights, scales[j], paths[j])
        _observe(information, returns, weights, row, 1.0)
    set_offsets(sampler.tuning.offsets, loadings)
    zeros = np.zeros(own.shape[1])
    for i in range(size):
        j = count + i
        row = np.zeros(size)
        row[i] = 1.0
        for t in range(len(zeros)):
            own[i, t] = _FLAT
        _solve(information, own, law)
        found = _predict(law, zeros, row)
        move_path(sampler, j, found.errors, found.doubts, scales[j])
        _set_precisions(own[i], scales[j], paths[j])


@kernel
def _scaled_identity(size: int, value: float) -> Floats:
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = value
    return matrix


@fast_kernel
def _set_precisions(precisions: Floats, scales: Floats, path: Floats) -> None:
    for t in range(len(path)):
        precisions[t] = scales[t] / (exp64(path[t]) + LEAST_VARIANCE)


@fast_kernel
def _observe(
    information: Gaussians, returns: Floats, weights: Floats, row: Floats, sign: float
) -> None:
    """Add one series (T,) to the lower triangle of `information`, or take it out again."""
    precision, covector = information
    for i in range(len(row)):
        loading = sign * row[i]
        for t in range(len(returns)):
            covector[i, t] += loading * weights[t] * returns[t]
        for j in range(i + 1):
            both = loading * row[j]
            for t in range(len(returns)):
                precision[i, j, t] += both * weights[t]


@fast_kernel
def _solve(information: Gaussians, own: Floats, law: _FactorLaw) -> None:
    """Fill in `law` from the `information` and the factors' prior precisions."""
    precision, covector = information
    root, mean = law
    size, length = mean.shape
    for i in range(size):
        for j in range(i):
            for t in range(length):
                root[i, j, t] = precision[i, j, t]
        for t in range(length):
            root[i, i, t] = precision[i, i, t] + own[i, t]
        for t in range(length):
            mean[i, t] = covector[i, t]
    factorise(root)
    whiten(root, mean)
    colour(root, mean)


@fast_kernel
def _predict(law: _FactorLaw, returns: Floats, row: Floats) -> _SeriesLaw:
    root, mean = law
    white = np.empty(mean.shape)
    errors = returns.copy()
    doubts = np.zeros(len(returns))
    for i in range(len(row)):
        loading = row[i]
        for t in range(len(returns)):
            white[i, t] = loading
            errors[t] -= loading * mean[i, t]
    whiten(root, white)
    for i in range(len(row)):
        for t in range(len(returns)):
            doubts[t] += white[i, t] ** 2
    return _SeriesLaw(white, errors, doubts)


@fast_kernel
def _score(
    law: _FactorLaw, returns: Floats, weights: Floats, row: Floats, prior: Floats
) -> _Scoring:
    """With q the precision of y given the others, e its error and u = C b, a row of data adds

    q e m + q (q e^2 - 1) u to the gradient, and q m m' + 2 q^2 u u' to the information.
    """
    mean = law.mean
    free = len(prior)
    cross, errors, doubts = _predict(law, returns, row)
    colour(law.root, cross)
    shares = np.empty(len(returns))
    height = 0.0
    for t in range(len(returns)):
        shares[t] = 1.0 / (1.0 + weights[t] * doubts[t])
        height -= 0.5 * weights[t] * shares[t] * errors[t] ** 2
    height += 0.5 * sum_of_logs(shares)
    information = np.zeros((free, free, 1))
    gradient = np.zeros((free, 1))
    for i in range(free):
        total = 0.0
        for j in range(free):
            total -= prior[i, j] * row[j]
        height += 0.5 * row[i] * total
        for t in range(len(returns)):
            q = weights[t] * shares[t]
            total += q * (errors[t] * mean[i, t] + (q * errors[t] ** 2 - 1) * cross[i, t])
        gradient[i, 0] = total
        for j in range(i + 1):
            total = prior[i, j]
            for t in range(len(returns)):
                q = weights[t] * shares[t]
                total += q * (mean[i, t] * mean[j, t] + 2 * q * cross[i, t] * cross[j, t])
            information[i, j, 0] = total
    factorise(information)
    whiten(information, gradient)
    return _Scoring(height, information, gradient)


@fast_kernel
def _log_proposal(at: _Scoring, start: Floats, end: Floats) -> float:
    """Of the row `end` (k,) from the row `start`, which `at` scores, up to a constant."""
    free = len(at.white)
    squares = 0.0
    log_root = 0.0
    for i in range(free):
        noise = (end[i] - start[i]) / at.root[i, i, 0] - at.white[i, 0]
        for j in range(i + 1, free):
            noise += at.root[j, i, 0] * (end[j] - start[j])
        squares += noise * noise
        log_root -= math.log(at.root[i, i, 0])
    return log_root - 0.5 * (_DEGREES + free) * math.log1p(squares / _DEGREES)


@fast_kernel
def _move_row(
    rng: Rng, law: _FactorLaw, returns: Floats, weights: Floats, row: Floats, prior: Floats
) -> None:
    """One Metropolis-Hastings step, in place, of the n loadings with `prior` precision (n, n)."""
    free = len(prior)
    here = _score(law, returns, weights, row, prior)
    spread = math.sqrt(0.5 * _DEGREES / gamma(rng, 0.5 * _DEGREES))
    step = np.empty((free, 1))
    for i in range(free):
        step[i, 0] = here.white[i, 0] + spread * normal(rng)
    colour(here.root, step)
    trial = row.copy()
    for i in range(free):
        trial[i] += step[i, 0]
    there = _score(law, returns, weights, trial, prior)
    ratio = there.height + _log_proposal(there, trial, row)
    ratio -= here.height + _log_proposal(here, row, trial)
    if math.log(uniform(rng)) < ratio:
        for i in range(free):
            row[i] = trial[i]
