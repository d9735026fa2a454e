"""The smoother of McCausland, Miller and Pelletier (Miller Lira 2012, 1.2), for any block size.

A Gaussian vector in T blocks of m has a block-tridiagonal precision, with diagonal blocks D_t and
blocks U_t between x_t and x_t+1, and a covector c. Then

    x_t | x_t+1 ~ N(m_t - S_t U_t x_t+1, S_t),    S_t = (D_t - U_t-1' S_t-1 U_t-1)^-1,
    m_t = S_t (c_t - U_t-1' m_t-1).

With L_t the Cholesky root of 1 / S_t, all of this is kept in whitened form: G_t = L_t^-1 U_t and
w_t = L_t' m_t.

Blocks of one number have two faster forms, for the samplers that spend their time here. The
`_scalar` functions take one series, and keep square roots out of the recursion. The `_series`
functions take many independent series, and vectorise across them. `engine.sv.smoother` is the same
recursion again, unrolled for the default sampler.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, normal


class Factor(NamedTuple):
    roots: Floats  # (T, m, m): L
    gains: Floats  # (T, m, m): G
    log_determinant: float  # of the precision; NaN unless that is positive definite


@kernel
def factorise(diagonal: Floats, upper: Floats) -> Factor:
    """Factorise the precision with blocks D and U, both (T, m, m). The last U is not used."""
    length, m = diagonal.shape[:2]
    roots = np.zeros(diagonal.shape)
    gains = np.zeros(diagonal.shape)
    log_determinant = 0.0
    for t in range(length):
        for i in range(m):
            for j in range(i + 1):
                value = diagonal[t, i, j]
                for k in range(m if t else 0):
                    value -= gains[t - 1, k, i] * gains[t - 1, k, j]
                for k in range(j):
                    value -= roots[t, i, k] * roots[t, j, k]
                roots[t, i, j] = math.sqrt(value) if i == j else value / roots[t, j, j]
            log_determinant += 2.0 * math.log(roots[t, i, i])
            for j in range(m if t < length - 1 else 0):
                value = upper[t, i, j]
                for k in range(i):
                    value -= roots[t, i, k] * gains[t, k, j]
                gains[t, i, j] = value / roots[t, i, i]
    return Factor(roots, gains, log_determinant)


@kernel
def whiten(factor: Factor, covector: Floats) -> Floats:
    """The forward pass: w, of shape (T, m). Its square is c' precision^-1 c."""
    length, m = covector.shape
    white = np.empty((length, m))
    for t in range(length):
        for i in range(m):
            value = covector[t, i]
            for k in range(m if t else 0):
                value -= factor.gains[t - 1, k, i] * white[t - 1, k]
            for k in range(i):
                value -= factor.roots[t, i, k] * white[t, k]
            white[t, i] = value / factor.roots[t, i, i]
    return white


@kernel
def colour(factor: Factor, white: Floats) -> Floats:
    """The backward pass: w gives the mean, and w plus standard normal noise gives a draw."""
    length, m = white.shape
    x = np.empty((length, m))
    for t in range(length - 1, -1, -1):
        for i in range(m - 1, -1, -1):
            value = white[t, i]
            for k in range(m if t < length - 1 else 0):
                value -= factor.gains[t, i, k] * x[t + 1, k]
            for k in range(i + 1, m):
                value -= factor.roots[t, k, i] * x[t, k]
            x[t, i] = value / factor.roots[t, i, i]
    return x


@fast_kernel
def colour_many(factor: Factor, white: Floats) -> Floats:
    """`colour` for N vectors at once, (T, m, N)."""
    length, m, count = white.shape
    x = white.copy()
    for t in range(length - 1, -1, -1):
        for i in range(m - 1, -1, -1):
            row = x[t, i]
            for k in range(m if t < length - 1 else 0):
                _subtract(row, factor.gains[t, i, k], x[t + 1, k])
            for k in range(i + 1, m):
                _subtract(row, factor.roots[t, k, i], x[t, k])
            scale = 1.0 / factor.roots[t, i, i]
            for n in range(count):
                row[n] *= scale
    return x


@inline_kernel
def _subtract(row: Floats, times: float, other: Floats) -> None:
    for n in range(len(row)):
        row[n] -= times * other[n]


def covariances(factor: Factor) -> Floats:
    """The marginal covariance of each block, (T, m, m)."""
    inverses = np.linalg.inv(factor.roots)
    result = np.empty(inverses.shape)
    later = np.zeros(inverses.shape[1:])
    for t in reversed(range(len(result))):
        spread = np.eye(len(later)) + factor.gains[t] @ later @ factor.gains[t].T
        later = inverses[t].T @ spread @ inverses[t]
        result[t] = later
    return result


class ScalarConditionals(NamedTuple):
    """The law of each x_t given x_t+1, for one series."""

    means: Floats  # (T,): m
    variances: Floats  # (T,): S
    upper: float  # U, the same at every t


@fast_kernel
def forward_scalar(diagonal: Floats, upper: float, covector: Floats) -> ScalarConditionals:
    """The forward pass for one series, whose D and c are (T,)."""
    means = np.empty(len(diagonal))
    variances = np.empty(len(diagonal))
    mean = 0.0
    variance = 0.0
    for t in range(len(diagonal)):
        variance = 1.0 / (diagonal[t] - upper * upper * variance)
        mean = variance * (covector[t] - upper * mean)
        means[t] = mean
        variances[t] = variance
    return ScalarConditionals(means, variances, upper)


@fast_kernel
def backward_scalar(conditionals: ScalarConditionals, rng: Rng | None) -> Floats:
    """The backward pass for one series: a draw of x (T,), or its mean if `rng` is None."""
    means, variances, upper = conditionals
    x = np.empty(len(means))
    later = 0.0
    for t in range(len(x) - 1, -1, -1):
        shift = means[t]
        if rng is not None:
            shift += math.sqrt(variances[t]) * normal(rng)
        later = shift - variances[t] * upper * later
        x[t] = later
    return x


class SeriesFactor(NamedTuple):
    """The factors of n independent series."""

    inverse_roots: Floats  # (T, n): 1 / L_t
    gains: Floats  # (T, n): G_t-1, which is zero in the first row


@fast_kernel
def factorise_series(diagonal: Floats, upper: Floats) -> SeriesFactor:
    """`factorise` for n series. D is (T, n), and U is (n,) and the same at every t."""
    inverse_roots = np.empty(diagonal.shape)
    gains = np.zeros(diagonal.shape)
    for t in range(len(diagonal)):
        for j in range(len(upper)):
            gains[t, j] = upper[j] * inverse_roots[t - 1, j] if t else 0.0
            inverse_roots[t, j] = 1.0 / math.sqrt(diagonal[t, j] - gains[t, j] ** 2)
    return SeriesFactor(inverse_roots, gains)


@fast_kernel
def whiten_series(factor: SeriesFactor, covector: Floats, times: Floats, total: Floats) -> None:
    """`whiten` a covector (T, n), and add `times` (n,) the result to `total` (T, n)."""
    inverse_roots, gains = factor
    length, count = covector.shape
    white = np.zeros(count)
    for t in range(length):
        for j in range(count):
            white[j] = (covector[t, j] - gains[t, j] * white[j]) * inverse_roots[t, j]
            total[t, j] += times[j] * white[j]


@fast_kernel
def colour_series(factor: SeriesFactor, white: Floats, times: Floats, total: Floats) -> None:
    """`colour` a whitened vector (T, n), and add `times` (n,) the result to `total` (T, n)."""
    inverse_roots, gains = factor
    length, count = white.shape
    carried = np.zeros(count)
    for t in range(length - 1, -1, -1):
        for j in range(count):
            x = (white[t, j] - carried[j]) * inverse_roots[t, j]
            total[t, j] += times[j] * x
            carried[j] = gains[t, j] * x
