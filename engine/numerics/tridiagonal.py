"""The smoother of McCausland, Miller and Pelletier (Miller Lira 2012, 1.2), for any block size.

A Gaussian vector in T blocks of m has a block-tridiagonal precision, with diagonal blocks D_t and
blocks U_t between x_t and x_t+1, and a covector c. Then

    x_t | x_t+1 ~ N(m_t - S_t U_t x_t+1, S_t),    S_t = (D_t - U_t-1' S_t-1 U_t-1)^-1,
    m_t = S_t (c_t - U_t-1' m_t-1).

With L_t the Cholesky root of 1 / S_t, all of this is kept in whitened form: G_t = L_t^-1 U_t and
w_t = L_t' m_t. `engine.sv.smoother` is the same recursion, unrolled for the default sampler.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel


class Factor(NamedTuple):
    roots: Floats  # (T, m, m): L
    gains: Floats  # (T, m, m): G
    log_determinant: float  # of the precision; NaN unless that is positive definite


@kernel
def factorise(diagonal: Floats, upper: Floats) -> Factor:
    """Both are (T, m, m). The last block of `upper` is not used."""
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
    (length, m, count) = white.shape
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
