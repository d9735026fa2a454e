"""Factors and loadings given the variances, with moves along the directions that they trade off.

The first k series lead: loadings B are 1 on the diagonal and 0 above it. Drawing B and the factors
in turn crawls along the ridges where B f stays the same. So each factor is also rescaled, and
sheared by each other one, with the loadings following. Like interweaving (Kastner,
Fruehwirth-Schnatter and Lopes 2017), this moves all the rows together, which the step in
`marginal_loadings` does not.
"""

import math

import numpy as np

from volmon.engine.multivariate.small_gaussian import colour, factorise_and_whiten
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.numerics.rng import Rng, normal, uniform


@inline_kernel
def _draw_gaussian(rng: Rng, precision: Floats, covector: Floats, size: int) -> None:
    """Leaves the draw in `covector`, and a root in the lower triangle of `precision`."""
    factorise_and_whiten(precision, covector, size)
    for i in range(size - 1, -1, -1):
        covector[i] += normal(rng)
    colour(precision, covector, size)


@fast_kernel
def draw_factors(
    rng: Rng, returns: Floats, weights: Floats, loadings: Floats, own: Floats
) -> Floats:
    """Draw the factors (T, k). Row t has precision B' diag(weights_t) B + diag(own_t).

    `weights` (T, p) are the errors' precisions, and `own` (T, k) those of the factors.
    """
    count, size = loadings.shape
    factors = np.empty(own.shape)
    precision = np.empty((size, size))
    covector = np.empty(size)
    columns = loadings.T.copy()
    for t in range(len(returns)):
        for i in range(size):
            total = 0.0
            for series in range(count):
                total += columns[i, series] * weights[t, series] * returns[t, series]
            covector[i] = total
            for j in range(i + 1):
                total = own[t, i] if i == j else 0.0
                for series in range(count):
                    total += columns[i, series] * weights[t, series] * columns[j, series]
                precision[i, j] = total
        _draw_gaussian(rng, precision, covector, size)
        for i in range(size):
            factors[t, i] = covector[i]
    return factors


@fast_kernel
def draw_loadings(
    rng: Rng, returns: Floats, weights: Floats, factors: Floats, prior_sd: float
) -> Floats:
    """Draw B (p, k): each series' free loadings by its weighted regression on the factors."""
    count = returns.shape[1]
    size = factors.shape[1]
    products = np.zeros((size, size, count))
    sums = np.zeros((size, count))
    for t in range(len(returns)):
        for i in range(size):
            for series in range(count):
                sums[i, series] += factors[t, i] * weights[t, series] * returns[t, series]
            for j in range(i + 1):
                both = factors[t, i] * factors[t, j]
                for series in range(count):
                    products[i, j, series] += both * weights[t, series]
    loadings = np.eye(count, size)
    for series in range(count):
        free = min(series, size)
        precision = products[:, :, series].copy()
        covector = sums[:, series].copy()
        for i in range(free):
            precision[i, i] += prior_sd**-2
            covector[i] -= products[series, i, series] if series < size else 0.0
        _draw_gaussian(rng, precision, covector, free)
        for i in range(free):
            loadings[series, i] = covector[i]
    return loadings


@fast_kernel
def _leaders_evidence(
    returns: Floats, weights: Floats, loadings: Floats, factors: Floats, into: int, source: int
) -> tuple[float, float]:
    """The precision and covector of c, if factor `into` gained c times `source`.

    Only the series whose loading on `source` is fixed would feel it.
    """
    precision = 0.0
    covector = 0.0
    for series in range(into, source + 1):
        for t in range(len(returns)):
            error = returns[t, series]
            for j in range(series + 1):
                error -= loadings[series, j] * factors[t, j]
            change = loadings[series, into] * factors[t, source]
            precision += weights[t, series] * change * change
            covector += weights[t, series] * change * error
    return precision, covector


@fast_kernel
def shear(
    rng: Rng,
    returns: Floats,
    weights: Floats,
    loadings: Floats,
    factors: Floats,
    own: Floats,
    prior_sd: float,
) -> None:
    """Add c times one factor to another in place, for each pair, with the loadings following.

    The posterior of c is Gaussian, and is drawn exactly.
    """
    count, size = loadings.shape
    for into in range(size):
        for source in range(size):
            if source == into:
                continue
            precision, covector = _leaders_evidence(
                returns, weights, loadings, factors, into, source
            )
            for t in range(len(factors)):
                precision += own[t, into] * factors[t, source] ** 2
                covector -= own[t, into] * factors[t, source] * factors[t, into]
            for series in range(source + 1, count):
                precision += (loadings[series, into] / prior_sd) ** 2
                covector += loadings[series, into] * loadings[series, source] / prior_sd**2
            c = covector / precision + normal(rng) / math.sqrt(precision)
            for t in range(len(factors)):
                factors[t, into] += c * factors[t, source]
            for series in range(source + 1, count):
                loadings[series, source] -= c * loadings[series, into]


@fast_kernel
def rescale(
    rng: Rng,
    returns: Floats,
    weights: Floats,
    loadings: Floats,
    factors: Floats,
    mu: Floats,
    priors: tuple[float, float],
) -> Floats:
    """Rescale each factor in place. Returns what to add to its log variance and to its `mu`.

    The factor's scale is proposed by its leader's regression on it.
    """
    count, size = loadings.shape
    prior_sd, mu_sd = priors
    shifts = np.zeros(size)
    for j in range(size):
        precision, covector = _leaders_evidence(returns, weights, loadings, factors, j, j)
        scale = 1 + covector / precision + normal(rng) / math.sqrt(precision)
        shift = 2 * math.log(abs(scale))
        squares = (loadings[j + 1 :, j] ** 2).sum()
        ratio = 0.5 * squares * (1 - scale**-2) / prior_sd**2 - 0.5 * shift * (count - j)
        ratio -= 0.5 * ((mu[j] + shift) ** 2 - mu[j] ** 2) / mu_sd**2
        if math.log(uniform(rng)) < ratio:
            factors[:, j] *= scale
            loadings[j + 1 :, j] /= scale
            shifts[j] = shift
    return shifts
