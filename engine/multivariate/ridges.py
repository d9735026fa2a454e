"""Moves along the ridges of the factor model, where the loadings times the factors stay the same.

Drawing the loadings and the factors in turn crawls along them. So each factor is also sheared by
each other one, and rescaled, with the free loadings following. Unless it is held, their prior
precision P follows too. Only the leaders' returns feel these moves. Like interweaving (Kastner,
Fruehwirth-Schnatter and Lopes 2017), they move all the rows together.
"""

import math
from typing import NamedTuple

from volmon.engine.multivariate.loading_prior import LoadingPrior
from volmon.engine.multivariate.loadings import WeightedReturns
from volmon.engine.multivariate.log_variances import PathSampler
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import normal, uniform


class _Ridge(NamedTuple):
    """What the moves change in place."""

    loadings: Floats  # (p, k)
    factors: Floats  # (k, T)
    errors: Floats  # (k, T): the leaders'
    weights: Floats  # (p, T)
    prior: LoadingPrior


@fast_kernel
def move_along_ridges(
    sampler: PathSampler,
    data: WeightedReturns,
    loadings: Floats,
    factors: Floats,
    own: Floats,
    prior: LoadingPrior,
) -> None:
    """`own` (k, T) are the factors' precisions, which the rescaling leaves out of date."""
    size = len(factors)
    ridge = _Ridge(loadings, factors, data.returns[: prior.leaders].copy(), data.weights, prior)
    for series in range(prior.leaders):
        for j in range(series + 1):
            _add(ridge.errors[series], -loadings[series, j], factors[j])
    for into in range(size):
        for source in range(size):
            if source != into:
                _shear(ridge, into, source, own[into], normal(sampler.rng))
    for j in range(prior.leaders):  # Without a leader, a scale means nothing.
        _rescale(sampler, ridge, j)


@fast_kernel
def _shear(ridge: _Ridge, into: int, source: int, own: Floats, noise: float) -> None:
    """Add c times one factor to another. The posterior of c is Gaussian, and is drawn exactly."""
    loadings, factors, errors, weights, prior = ridge
    count, size = loadings.shape
    first_free = min(source + 1, prior.leaders)
    added = factors[source]
    precision = _weighted_sum(own, added, added)
    covector = -_weighted_sum(own, added, factors[into])
    for series in range(into, first_free):
        loading = loadings[series, into]
        precision += loading**2 * _weighted_sum(weights[series], added, added)
        covector += loading * _weighted_sum(weights[series], added, errors[series])
    curvature, slope = _prior_terms(ridge, into, source)
    precision += curvature
    covector += slope
    if not prior.held:
        precision += prior.precision[source, source]
        covector -= prior.precision[source, into]
    c = covector / precision + noise / math.sqrt(precision)
    _add(factors[into], c, added)
    for series in range(into, first_free):
        _add(errors[series], -c * loadings[series, into], added)
    for series in range(first_free, count):
        loadings[series, source] -= c * loadings[series, into]
    if not prior.held:
        _add(prior.precision[into], c, prior.precision[source])
        for i in range(size):
            prior.precision[i, into] += c * prior.precision[i, source]


@fast_kernel
def _rescale(sampler: PathSampler, ridge: _Ridge, j: int) -> None:
    """Multiply factor j by a scale that its leader's regression proposes, and shift its h."""
    loadings, factors, errors, weights, prior = ridge
    count, size = loadings.shape
    factor = factors[j]
    precision = _weighted_sum(weights[j], factor, factor)
    scale = 1 + _weighted_sum(weights[j], factor, errors[j]) / precision
    scale += normal(sampler.rng) / math.sqrt(precision)
    if prior.held and scale < 0:  # The chain keeps to one mode.
        return
    shift = 2 * math.log(abs(scale))
    lost = 1 - 1 / scale  # the share of each free loading
    curvature, slope = _prior_terms(ridge, j, j)
    ratio = lost * (slope - 0.5 * lost * curvature) + _level_ratio(sampler, count + j, shift)
    if prior.held:
        ratio -= 0.5 * shift * (count - j)
    else:
        ratio += 0.5 * shift * (prior.degrees - size + j)
        ratio -= 0.5 * (scale**2 - 1) * prior.precision[j, j]
    if not math.log(uniform(sampler.rng)) < ratio:
        return
    path = sampler.state.paths[count + j]
    for t in range(len(factor)):
        factor[t] *= scale
        path[t] += shift
    if not sampler.tuning.held[count + j]:
        sampler.state.mu[count + j] += shift
    for series in range(j + 1, count):
        loadings[series, j] /= scale
    for i in range(0 if prior.held else size):
        prior.precision[i, j] *= scale
        prior.precision[j, i] *= scale


@fast_kernel
def _prior_terms(ridge: _Ridge, along: int, column: int) -> tuple[float, float]:
    """The log prior's curvature and slope in c, if a free `column` loses c times column `along`.

    Where P follows the loadings, only the leaders' rows count.
    """
    loadings = ridge.loadings
    prior = ridge.prior
    count, size = loadings.shape
    curvature = 0.0
    slope = 0.0
    for series in range(column + 1, prior.leaders):
        curvature += (loadings[series, along] / prior.leader_sd) ** 2
        slope += loadings[series, along] * loadings[series, column] / prior.leader_sd**2
    for series in range(prior.leaders, count if prior.held else 0):
        curvature += loadings[series, along] ** 2 * prior.precision[column, column]
        for i in range(size):
            slope += loadings[series, along] * prior.precision[column, i] * loadings[series, i]
    return curvature, slope


@fast_kernel
def _level_ratio(sampler: PathSampler, j: int, shift: float) -> float:
    """The change in the log prior if path j is shifted, and its mu too unless that is held."""
    paths, mu, phi, sigma = sampler.state
    if not sampler.tuning.held[j]:
        return float(-shift * (mu[j] + 0.5 * shift) / sampler.prior.mu_sd**2)
    middle = mu[j] - 0.5 * shift
    total = phi[j] * (paths[j, 0] + paths[j, -1] - 2 * middle)
    for value in paths[j]:
        total += (1 - phi[j]) * (value - middle)
    return float(-shift * (1 - phi[j]) * total / sigma[j] ** 2)


@fast_kernel
def _weighted_sum(weights: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(weights)):
        total += weights[t] * first[t] * second[t]
    return total


@fast_kernel
def _add(values: Floats, times: float, other: Floats) -> None:
    for t in range(len(values)):
        values[t] += times * other[t]
