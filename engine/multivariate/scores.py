"""The normal score of a Student-t variable, Phi^-1(F(e)), from a table: F itself is slow."""

import math

import numpy as np
from scipy.special import gammaln, ndtri, stdtr

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel

_STEP = 0.025
_GRID = np.arange(0.0, 8.0, _STEP)  # asinh(e)


def log_constant(nu: Floats) -> Floats:
    return np.asarray(gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(np.pi * nu))


def tabulate(nu: Floats) -> Floats:
    """(m, 2, grid): the scores and their slopes, between which cubics err by under 1e-7."""
    errors = np.sinh(_GRID)
    nu = nu[:, None]
    scores = -ndtri(np.maximum(stdtr(nu, -errors), 1e-300))
    log_density = log_constant(nu) - (nu + 1) / 2 * np.log1p(errors**2 / nu)
    slopes = np.exp(log_density + scores**2 / 2) * math.sqrt(2 * math.pi) * np.cosh(_GRID)
    return np.stack([scores, slopes * _STEP], axis=1)


@fast_kernel
def normal_scores(errors: Floats, tables: Floats) -> tuple[Floats, Floats]:
    """The scores of errors (T, m) by cubic Hermite interpolation, and their derivatives."""
    scores = np.empty(errors.shape)
    slopes = np.empty(errors.shape)
    for t in range(len(errors)):
        for j in range(errors.shape[1]):
            size = abs(errors[t, j]) if abs(errors[t, j]) < 1400 else 1400.0
            root = math.sqrt(1 + size * size)
            place = math.log(size + root) / _STEP
            i = int(place)
            u = place - i
            rise = tables[j, 0, i + 1] - tables[j, 0, i]
            left = tables[j, 1, i]
            right = tables[j, 1, i + 1]
            square = 3 * rise - 2 * left - right
            cube = left + right - 2 * rise
            value = tables[j, 0, i] + u * (left + u * (square + u * cube))
            scores[t, j] = math.copysign(value, errors[t, j])
            slopes[t, j] = (left + u * (2 * square + 3 * u * cube)) / (_STEP * root)
    return scores, slopes
