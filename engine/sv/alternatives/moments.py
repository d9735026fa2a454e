"""The simulated method of moments: match the scores of a GARCH(1,1), with normal or t errors."""

import math

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.signal import lfilter
from scipy.special import digamma, gammaln

from volmon.engine.inference.importance import Maximum
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.sv.alternatives.classical import LARGEST_PHI, first_point, to_theta

_SIMULATED = 100_000
_GAUSSIAN_TAIL = 1e-6
_BOUNDS = [(1e-5, 2.0), (1e-3, 0.7), (0.0, 0.999), (0.005, 0.45)]  # omega, alpha, beta and 1 / nu
_MOST_BENT = math.atanh(0.9995 / LARGEST_PHI)  # A simulation must be stationary.


def match(student_t: bool, returns: Floats, key: int, start: Floats | None = None) -> Maximum:
    unit = float(np.nanmean(returns**2))
    squares = returns**2 / unit
    count = np.isfinite(returns).sum()
    garch = _fit_garch(squares, student_t)
    rows = _scores(squares, garch)[1][:, np.isfinite(returns)]
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(rows) + 1e-12 * np.eye(len(rows))))
    shocks, errors = np.random.default_rng(key).standard_normal((2, max(_SIMULATED, len(returns))))

    def gaps(point: Floats) -> Floats:
        mu, phi, sigma = to_theta(point)
        simulated = np.exp(mu + lfilter([sigma], [1, -phi], shocks)) * errors**2
        # The data's scores are not zero where the GARCH lies on a bound.
        return np.asarray(whiten @ (_scores(simulated, garch)[1].mean(axis=1) - rows.mean(axis=1)))

    bounds = [-10, 0, -6], [10, _MOST_BENT, 0.5]
    # With t errors the criterion often has a second minimum, at a low phi and a high sigma.
    starts = [first_point(squares**0.5), *[np.array([-0.7, 1.0, -1.0])] * student_t]
    level = np.array([math.log(unit), 0, 0])
    if start is not None:
        starts = [start - level]
    ends = [least_squares(gaps, each, bounds=bounds, ftol=1e-5, max_nfev=40) for each in starts]
    found, *others = sorted(ends, key=lambda end: end.cost)
    slopes = np.asarray(found.jac)
    values, vectors = np.linalg.eigh(slopes.T @ slopes * count / (1 + count / len(shocks)))
    problem = None
    rivalled = any(
        abs(end.x[1] - found.x[1]) > 0.5 and count * (end.cost - found.cost) < 2 for end in others
    )
    if values[0] < 0.02 or found.active_mask.any() or rivalled:
        problem = "The moments hardly tell the parameters apart, so their errors don't hold."
    covariance = vectors / np.maximum(values, 0.01) @ vectors.T
    return Maximum(found.x + level, covariance, math.nan, problem)


def _fit_garch(squares: Floats, student_t: bool) -> Floats:
    def loss(garch: Floats) -> tuple[float, Floats]:
        variances, scores = _scores(squares, garch)
        nu = _degrees(garch)
        logs = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log((nu - 2) * variances)
        logs -= (nu + 1) / 2 * np.log1p(squares / ((nu - 2) * variances))
        return -float(np.nansum(logs)), -scores.sum(axis=1)

    start = np.array([0.05, 0.05, 0.9, 0.1][: 3 + student_t])
    return np.asarray(minimize(loss, start, jac=True, bounds=_BOUNDS[: len(start)]).x)


def _degrees(garch: Floats) -> float:
    return 1 / (garch.item(3) if len(garch) > 3 else _GAUSSIAN_TAIL)


def _scores(squares: Floats, garch: Floats) -> tuple[Floats, Floats]:
    """Each row's variance, and its scores (P, T), which are zero if it is missing."""
    nu = _degrees(garch)
    variances, scores = _recur(squares, garch[0], garch[1], garch[2], nu, len(garch))
    if len(garch) > 3:
        ratios = squares / ((nu - 2) * variances)
        by_nu = digamma((nu + 1) / 2) - digamma(nu / 2) - np.log1p(ratios)
        by_nu += ((nu + 1) * ratios / (1 + ratios) - 1) / (nu - 2)
        scores[3] = np.where(np.isnan(squares), 0.0, -0.5 * nu**2 * by_nu)
    return variances, scores


@kernel
def _recur(
    squares: Floats, omega: float, alpha: float, beta: float, nu: float, size: int
) -> tuple[Floats, Floats]:
    variances = np.empty(len(squares))
    scores = np.empty((size, len(squares)))
    variance = 1.0
    by_omega = 0.0
    by_alpha = 0.0
    by_beta = 0.0
    for t in range(len(squares)):
        square = variance
        slope = 0.0
        memory = alpha + beta
        if not math.isnan(squares[t]):
            square = squares[t]
            memory = beta
            slope = 0.5 * ((nu + 1) * square / ((nu - 2) * variance + square) - 1) / variance
        variances[t] = variance
        scores[0, t] = slope * by_omega
        scores[1, t] = slope * by_alpha
        scores[2, t] = slope * by_beta
        by_omega = 1 + memory * by_omega
        by_alpha = square + memory * by_alpha
        by_beta = variance + memory * by_beta
        variance = omega + alpha * square + beta * variance
    return variances, scores
