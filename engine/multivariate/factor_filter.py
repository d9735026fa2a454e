"""A filter for the factor model that holds up with many series.

Particles for all the log variances at once die out as the series grow. But given the factors, the
series are independent. So only the k factors are sampled, by importance, each log variance is
integrated by quadrature, and its filtered law is then taken as Gaussian.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from volmon.engine.multivariate.factor import FactorDraws
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PAIRS = 32
_DEGREES = 8.0  # of the proposal for the factors
_GAUSSIAN = 1e6  # degrees of freedom


class FilteredFactors(NamedTuple):
    """After each of T rows."""

    log_likelihood: Floats  # (T,)
    variances: Floats  # (T, m): the mean of exp(h)


class FilteredRow(NamedTuple):
    """The Gaussian law of the log variances h after one row."""

    log_likelihood: float
    mean: Floats  # (m,)
    variance: Floats  # (m,)


class _ErrorLaws(NamedTuple):
    """The law of each series' error given its log variance. All are (m,)."""

    nu: Floats
    log_constant: Floats  # of the Student-t density
    kappa: Floats
    jump_variance: Floats


class _Quadrature(NamedTuple):
    """For each of N rows of errors, with the log variances h integrated out."""

    log_density: Floats  # (N,)
    mean: Floats  # (N, m): of h
    mean_square: Floats  # (N, m): of h
    precision: Floats  # (N, m): the mean of the error's precision


def run_filter(returns: Floats, at: FactorDraws, key: int) -> FilteredFactors:
    """`at` is one value of the parameters."""
    logs, means, variances = map(np.array, zip(*filter_rows(returns, at, key), strict=True))
    return FilteredFactors(logs, np.exp(means + variances / 2))


def filter_rows(returns: Floats, at: FactorDraws, key: int) -> Iterator[FilteredRow]:
    random = np.random.default_rng(key)
    size = at.loadings.shape[1]
    design = np.vstack([at.loadings, -np.eye(size)])  # A factor is an error against zero.
    nu = np.minimum(np.append(at.nu, [np.inf] * size), _GAUSSIAN)
    constants = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
    kappa = np.append(at.kappa, np.zeros(size))
    laws = _ErrorLaws(nu, constants, kappa, np.append(at.delta, np.ones(size)) ** 2)
    mean = at.mu
    variance = at.sigma**2 / (1 - at.phi**2)
    for row in np.hstack([returns, np.zeros((len(returns), size))]):
        nodes = mean[:, None] + np.sqrt(variance)[:, None] * _NODES
        factors, log_proposal = _propose(random, row, design, nodes, laws)
        found = _integrate(row - factors @ design.T, nodes, laws)
        total = logsumexp(found.log_density - log_proposal)
        weights = np.exp(found.log_density - log_proposal - total)
        # The log of a mean runs low by half its relative variance.
        bias = 0.5 * np.var(weights[:_PAIRS] + weights[_PAIRS:], ddof=1) * _PAIRS
        mean = weights @ found.mean
        variance = np.maximum(weights @ found.mean_square - mean**2, 1e-3 * variance)
        yield FilteredRow(total - math.log(len(weights)) + bias, mean, variance)
        mean = at.mu + at.phi * (mean - at.mu)
        variance = at.phi**2 * variance + at.sigma**2


def _propose(
    random: np.random.Generator, row: Floats, design: Floats, nodes: Floats, laws: _ErrorLaws
) -> tuple[Floats, Floats]:
    """Antithetic Student-t draws around the factors' mode, found by reweighted least squares."""
    size = design.shape[1]
    values = np.nan_to_num(row)
    # A proposal that trusted a series more would draw only small errors for it, and its variance
    # would run down.
    precisions = np.isfinite(row) / (np.exp(nodes) @ _WEIGHTS)
    most = precisions
    for _ in range(3):
        centre = np.linalg.solve((design.T * precisions) @ design, design.T @ (precisions * values))
        precisions = _integrate((row - design @ centre)[None], nodes, laws).precision[0]
        precisions = np.minimum(precisions, most)
    root = np.linalg.cholesky(np.linalg.inv((design.T * precisions) @ design))
    half = random.standard_normal((_PAIRS, size)) / np.sqrt(random.chisquare(_DEGREES, (_PAIRS, 1)))
    draws = np.vstack([half, -half])
    power = (_DEGREES + size) / 2
    constant = (
        math.lgamma(power) - math.lgamma(_DEGREES / 2) - size / 2 * math.log(math.pi * _DEGREES)
    )
    logs = constant - np.log(root.diagonal()).sum() - power * np.log1p((draws**2).sum(axis=1))
    return centre + math.sqrt(_DEGREES) * draws @ root.T, logs


@fast_kernel
def _integrate(errors: Floats, nodes: Floats, laws: _ErrorLaws) -> _Quadrature:
    """Gauss-Hermite quadrature for errors (N, m), over each series' `nodes` (m, 9) of h."""
    logs = np.zeros(len(errors))
    means = np.empty(errors.shape)
    mean_squares = np.empty(errors.shape)
    precisions = np.empty(errors.shape)
    for j in range(len(nodes)):
        nu = laws.nu[j]
        kappa = laws.kappa[j]
        jump = laws.jump_variance[j]
        variances = np.exp(nodes[j])
        heights = _WEIGHTS * (1 - kappa) * np.exp(laws.log_constant[j] - 0.5 * nodes[j])
        wild = _WEIGHTS * kappa / np.sqrt(2 * math.pi * (variances + jump))
        for i in range(len(errors)):
            square = errors[i, j] ** 2
            total = 0.0
            first = 0.0
            second = 0.0
            precision = 0.0
            for q in range(len(_NODES)):
                mass = _WEIGHTS[q]
                if not math.isnan(square):
                    spread = (nu - 2) * variances[q]
                    power = math.log1p(square / spread) if nu < _GAUSSIAN else square / spread
                    mass = heights[q] * math.exp(-0.5 * (nu + 1) * power) + 1e-300
                    precision += mass * (nu + 1) / (spread + (square if nu < _GAUSSIAN else 0.0))
                    if kappa > 0:  # Beside a jump, the error is taken as Gaussian.
                        extra = wild[q] * math.exp(-0.5 * square / (variances[q] + jump))
                        mass += extra
                        precision += extra / (variances[q] + jump)
                total += mass
                first += mass * nodes[j, q]
                second += mass * nodes[j, q] ** 2
            logs[i] += math.log(total)
            means[i, j] = first / total
            mean_squares[i, j] = second / total
            precisions[i, j] = precision / total
    return _Quadrature(logs, means, mean_squares, precisions)
