"""The usual forecasters of a covariance matrix, one interval ahead, from the past alone.

Each yields a matrix after every row of (T, n) returns that are freed of the time of day.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize

from volmon.engine.backtest.rivals import DECAY, Past, fit_garch
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

_ROLLING = 250
_RIDGE = 1e-3  # of the variances, as few returns give a singular matrix

CovarianceRival = Callable[[Past], Iterator[Floats]]


def _with_ridge(matrix: Floats) -> Floats:
    return matrix + np.diag(_RIDGE * matrix.diagonal() + 1e-30)


def ewma(past: Past) -> Iterator[Floats]:
    total = np.zeros(2 * past.returns.shape[1:])
    weight = 0.0
    for row in np.nan_to_num(past.returns):
        total = DECAY * total + np.outer(row, row)
        weight = DECAY * weight + 1
        yield _with_ridge(total / weight)


def rolling(past: Past) -> Iterator[Floats]:
    returns = np.nan_to_num(past.returns)
    for end in range(1, len(returns) + 1):
        window = returns[max(end - _ROLLING, 0) : end]
        yield _with_ridge(window.T @ window / len(window))


def dcc(past: Past) -> Iterator[Floats]:
    """DCC(1,1) (Engle 2002) on GJR-GARCH-t, by the composite likelihood of neighbouring pairs."""
    sds = np.sqrt(
        [fit_garch(past._replace(returns=column)).variance for column in past.returns.T]
    ).T
    errors = np.nan_to_num(past.returns / np.vstack([sds[:1], sds[:-1]]))
    state = np.eye(errors.shape[1])
    for known, ahead in past.blocks():
        sample = errors[known]
        usual = _with_ridge(sample.T @ sample / len(sample))
        news, memory = fit_dcc(sample, usual)
        for row in range(0 if ahead.start == past.first else ahead.start, ahead.stop):
            state = (
                usual
                + news * (np.outer(errors[row], errors[row]) - usual)
                + memory * (state - usual)
            )
            scales = sds[row] / np.sqrt(state.diagonal())
            yield state * np.outer(scales, scales)


COVARIANCE_RIVALS: dict[str, CovarianceRival] = {"ewma": ewma, "rolling": rolling, "dcc": dcc}


def fit_dcc(errors: Floats, usual: Floats) -> tuple[float, float]:
    """Fit the weights `news` and `memory` of `_pairs_loss`, keeping their sum below 1."""

    def weights(point: Floats) -> tuple[float, float]:
        persistence, share = 1 / (1 + np.exp(-point))
        return float(persistence * share), float(persistence * (1 - share))

    def loss(point: Floats) -> float:
        return _pairs_loss(errors, usual, *weights(point))

    found = minimize(loss, np.array([4.0, -4.0]), bounds=[(-3.0, 9.0), (-9.0, 0.0)])
    return weights(found.x)


@kernel
def _pairs_loss(errors: Floats, usual: Floats, news: float, memory: float) -> float:
    """The mean Gaussian deviance of the neighbouring pairs of columns of `errors` (T, n).

        Q <- (1 - news - memory) usual + news e e' + memory Q,    rho = Q_12 / sqrt(Q_11 Q_22)

    `usual` (n, n) is the long-run mean of Q.
    """
    total = 0.0
    rest = 1 - news - memory
    for i in range(errors.shape[1] - 1):
        q11 = usual[i, i]
        q22 = usual[i + 1, i + 1]
        q12 = usual[i, i + 1]
        for t in range(len(errors)):
            x = errors[t, i]
            y = errors[t, i + 1]
            rho = q12 / math.sqrt(q11 * q22)
            total += math.log(1 - rho**2) + (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
            q11 = rest * usual[i, i] + news * x * x + memory * q11
            q22 = rest * usual[i + 1, i + 1] + news * y * y + memory * q22
            q12 = rest * usual[i, i + 1] + news * x * y + memory * q12
    return total / len(errors)
