"""A filter for the factor model that holds up with many series.

Particles for all the log variances at once die out as the series grow. But given the factors, the
series are independent. So only the k factors are sampled, by importance, each log variance is
integrated by quadrature, and its filtered law is then taken as Gaussian.
"""

import math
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


def run_filter(returns: Floats, at: FactorDraws, key: int) -> FilteredFactors:
    """`at` is one value of the parameters."""
    random = np.random.default_rng(key)
    size = at.loadings.shape[1]
    design = np.vstack([at.loadings, -np.eye(size)])  # A factor is an error against zero.
    nu = np.minimum(np.append(at.nu, [np.inf] * size), _GAUSSIAN)
    constants = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
    shapes = np.array(
        [nu, constants, np.append(at.kappa, [0] * size), np.append(at.delta, [1] * size) ** 2]
    )
    mean = at.mu
    variance = at.sigma**2 / (1 - at.phi**2)
    result = FilteredFactors(np.empty(len(returns)), np.empty((len(returns), len(mean))))
    for t, row in enumerate(np.hstack([returns, np.zeros((len(returns), size))])):
        nodes = mean[:, None] + np.sqrt(variance)[:, None] * _NODES
        factors, log_proposal = _propose(random, row, design, nodes, shapes)
        logs, moments = _integrate(row - factors @ design.T, nodes, shapes)
        total = logsumexp(logs - log_proposal)
        weights = np.exp(logs - log_proposal - total)
        # The log of a mean runs low by half its relative variance.
        bias = 0.5 * np.var(weights[:_PAIRS] + weights[_PAIRS:], ddof=1) * _PAIRS
        result.log_likelihood[t] = total - math.log(len(weights)) + bias
        first, second = np.tensordot(weights, moments[:, :2], 1)
        mean = first
        variance = np.maximum(second - first**2, 1e-3 * variance)
        result.variances[t] = np.exp(mean + variance / 2)
        mean = at.mu + at.phi * (mean - at.mu)
        variance = at.phi**2 * variance + at.sigma**2
    return result


def _propose(
    random: np.random.Generator, row: Floats, design: Floats, nodes: Floats, shapes: Floats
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
        precisions = _integrate((row - design @ centre)[None], nodes, shapes)[1][0, 2]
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
def _integrate(errors: Floats, nodes: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """For each row of errors (N, m): its log density, and the means of h, h^2 and the precision."""
    logs = np.zeros(len(errors))
    moments = np.zeros((len(errors), 3, len(nodes)))
    for j in range(len(nodes)):
        (nu, constant, kappa, jump) = shapes[:, j]
        variances = np.exp(nodes[j])
        heights = _WEIGHTS * (1 - kappa) * np.exp(constant - 0.5 * nodes[j])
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
                        mass = mass + extra
                        precision = precision + extra / (variances[q] + jump)
                total = total + mass
                first = first + mass * nodes[j, q]
                second += mass * nodes[j, q] ** 2
            logs[i] += math.log(total)
            moments[i, 0, j] = first / total
            moments[i, 1, j] = second / total
            moments[i, 2, j] = precision / total
    return logs, moments
