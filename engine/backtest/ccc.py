"""Constant conditional correlation (Bollerslev 1990), as in Chib et al. (2006), equation 16.

    S_t = D_t R D_t,    with a GARCH(1,1) standard deviation for each series in the diagonal D_t

It is fitted in two steps: each series alone, and then R and nu from the standardized errors.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from volmon.engine.backtest import multivariate_t
from volmon.engine.backtest.garch import Garch, estimate_garch
from volmon.engine.numerics.arrays import Floats

_RIDGE = 1e-3  # keeps R invertible when two series are the same
_EM_ROUNDS = 5


class Ccc(NamedTuple):
    margins: list[Garch]
    correlations: Floats  # R
    nu: float  # infinite for Gaussian errors

    @property
    def converged(self) -> bool:
        return all(margin.converged for margin in self.margins)

    def covariances(self, returns: Floats, first: int) -> Iterator[Floats]:
        """The next row's covariance after each row of `returns` (T, p), from row `first`."""
        for sds in _standard_deviations(self.margins, returns)[first + 1 :]:
            yield self.correlations * np.outer(sds, sds)


def fit_ccc(returns: Floats, student_t: bool) -> Ccc:
    """`returns` is (T, p). A row of NaN is skipped, and any other NaN counts as 0 in R."""
    margins = [estimate_garch(each, asymmetric=False, student_t=student_t) for each in returns.T]
    errors = standardize(margins, returns)[np.isfinite(returns).any(axis=1)]
    correlations = _correlations(errors, np.ones(len(errors)))
    nu = math.inf
    for _ in range(_EM_ROUNDS if student_t else 0):
        distances = (errors @ np.linalg.inv(correlations) * errors).sum(axis=1)
        nu = _fit_nu(distances, len(margins))
        weights = multivariate_t.error_weights(distances, len(margins), nu)
        correlations = _correlations(errors, weights)
    return Ccc(margins, correlations, nu)


def standardize(margins: list[Garch], returns: Floats) -> Floats:
    """Each return over the standard deviation that was forecast for it, and 0 for NaN."""
    return np.asarray(np.nan_to_num(returns / _standard_deviations(margins, returns)[:-1]))


def _standard_deviations(margins: list[Garch], returns: Floats) -> Floats:
    """(T + 1, p): those forecast for each row, and for the row after the last."""
    paths = [
        np.append(margin.usual, margin.variances(column))
        for margin, column in zip(margins, returns.T, strict=True)
    ]
    return np.asarray(np.sqrt(paths).T)


def _correlations(errors: Floats, weights: Floats) -> Floats:
    products = (errors.T * weights) @ errors
    sizes = np.sqrt(products.diagonal())
    return np.asarray(
        (1 - _RIDGE) * products / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes))
    )


def _fit_nu(distances: Floats, series: int) -> float:
    def loss(log_excess: float) -> float:
        return -multivariate_t.mean_log_density(distances, series, 2 + math.exp(log_excess))

    found = minimize_scalar(loss, bounds=multivariate_t.LOG_EXCESS_BOUNDS, method="bounded")
    return 2 + math.exp(found.x)
