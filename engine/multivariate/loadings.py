"""The factors given the loadings, and the loadings given the factors. Time is the last axis.

If there are leaders, they are the first k series: loadings B are 1 on the diagonal and 0 above it.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate import small_gaussian
from volmon.engine.multivariate.loading_prior import LoadingPrior
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import Rng


class WeightedReturns(NamedTuple):
    returns: Floats  # (p, T), less their jumps
    weights: Floats  # (p, T): the errors' precisions, or 0 for a missing return


class Gaussians(NamedTuple):
    """As in `small_gaussian`."""

    precision: Floats  # (k, k, N)
    covector: Floats  # (k, N)


def factor_information(data: WeightedReturns, loadings: Floats) -> Gaussians:
    """What the returns say of each row's factors: B' W_t B and B' W_t y_t."""
    columns = loadings.T
    return Gaussians(_pair_sums(columns, data.weights), columns @ (data.weights * data.returns))


def draw_factors(rng: Rng, information: Gaussians, own: Floats) -> Floats:
    """The factors (k, T), whose prior precisions are `own`. It uses up `information`."""
    precision, covector = information
    for j, values in enumerate(own):
        precision[j, j] += values
    small_gaussian.draw(rng, precision, covector)
    return covector


def regressions(data: WeightedReturns, factors: Floats, prior: LoadingPrior) -> Gaussians:
    """The law of each series' free loadings given the factors. A fixed one is N(0, 1) here."""
    size = prior.leaders
    precision = _pair_sums(factors, data.weights.T)
    covector = factors @ (data.weights * data.returns).T
    precision[:, :, size:] += prior.precision[:, :, None]
    for j in range(size):
        covector[:j, j] -= precision[:j, j, j]
        precision[j, j, :size] += prior.leader_sd**-2
        covector[j, : j + 1] = 0.0
        precision[j, :, : j + 1] = 0.0
        precision[:, j, : j + 1] = 0.0
        precision[j, j, : j + 1] = 1.0
    return Gaussians(precision, covector)


def draw_loadings(rng: Rng, data: WeightedReturns, factors: Floats, prior: LoadingPrior) -> Floats:
    """B (p, k), given the factors."""
    precision, covector = regressions(data, factors, prior)
    small_gaussian.draw(rng, precision, covector)
    loadings = covector.T.copy()
    for j in range(prior.leaders):
        loadings[:j, j] = 0.0
        loadings[j, j] = 1.0
    return loadings


def _pair_sums(vectors: Floats, weights: Floats) -> Floats:
    """(k, k, N): the weighted sums of the products of `vectors` (k, n), for `weights` (n, N)."""
    size = len(vectors)
    pairs = (vectors[:, None] * vectors).reshape(size * size, -1)
    return np.asarray(pairs @ weights).reshape(size, size, -1)
