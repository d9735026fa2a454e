"""A filter for the factor model that holds up with many series.

Particles for all the log variances at once die out as the series grow. But given the factors, the
series are independent. So only the k factors are sampled, by importance, each log variance is
integrated by quadrature, and their filtered law is then taken as Gaussian.

The quadrature uses each log variance's own law. Their covariances C enter to first order: if g is
the slope of a row's log density in their means, it gains g' C g / 2, and they are pulled by C g.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, gammaln, logsumexp

from volmon.engine.multivariate.factor import FactorDraws
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PAIRS = 32
_FEWEST_REWEIGHTINGS = 3
_MOST_REWEIGHTINGS = 12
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


class _Nodes(NamedTuple):
    """For integrating over each h. Both are (m, 9)."""

    points: Floats
    log_weights: Floats

    @classmethod
    def around(cls, centres: Floats, mean: Floats, variance: Floats) -> "_Nodes":
        """For h ~ N(mean, variance). Nodes around the mean alone would not reach a crash."""
        sds = np.sqrt(variance)[:, None]
        shifts = (centres - mean)[:, None] / sds
        log_weights = np.log(_WEIGHTS) - shifts * (_NODES + shifts / 2)
        return cls(centres[:, None] + sds * _NODES, log_weights)


class _Proposal(NamedTuple):
    factors: Floats  # (N, k)
    log_density: Floats  # (N,)
    nodes: _Nodes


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
    between = np.zeros((len(mean), len(mean)))  # C, with a zero diagonal
    for row in np.hstack([returns, np.zeros((len(returns), size))]):
        factors, log_proposal, nodes = _propose(random, row, design, mean, variance, laws)
        found = _integrate(row - factors @ design.T, nodes, laws)
        slopes = (found.mean - mean) / variance
        pulls = slopes @ between
        # The first order holds only for a pull of up to about one standard deviation.
        pulls /= np.sqrt(np.maximum((pulls**2 / variance).max(axis=1, keepdims=True), 1.0))
        logs = found.log_density + 0.5 * np.vecdot(slopes, pulls) - log_proposal
        total = logsumexp(logs)
        weights = np.exp(logs - total)
        own = found.mean_square - found.mean**2
        shares = own / variance
        means = found.mean + shares * pulls
        mean = weights @ means
        spread = ((means - mean).T * weights) @ (means - mean)
        variance = np.maximum(weights @ own + spread.diagonal(), 1e-3 * variance)
        yield FilteredRow(total - math.log(len(weights)), mean, variance)
        kept = at.phi * (weights @ shares)
        between = between * np.outer(kept, kept) + spread * np.outer(at.phi, at.phi)
        np.fill_diagonal(between, 0.0)
        mean = at.mu + at.phi * (mean - at.mu)
        variance = at.phi**2 * variance + at.sigma**2


def _propose(
    random: np.random.Generator,
    row: Floats,
    design: Floats,
    mean: Floats,
    variance: Floats,
    laws: _ErrorLaws,
) -> _Proposal:
    """Antithetic Student-t draws around the factors' mode, found by reweighted least squares."""
    size = design.shape[1]
    values = np.nan_to_num(row)
    nodes = _Nodes.around(mean, mean, variance)
    # A proposal that trusted a series more would draw only small errors for it, and its variance
    # would run down.
    precisions = np.isfinite(row) * np.exp(-mean - variance / 2)
    most = precisions
    for number in range(_MOST_REWEIGHTINGS):
        centre = np.linalg.solve((design.T * precisions) @ design, design.T @ (precisions * values))
        found = _integrate((row - design @ centre)[None], nodes, laws)
        precisions = np.minimum(found.precision[0], most)
        moved = (found.mean[0] - nodes.points[:, len(_NODES) // 2]) ** 2 / variance
        nodes = _Nodes.around(found.mean[0], mean, variance)
        if number + 1 >= _FEWEST_REWEIGHTINGS and moved.max() < 1:
            break
    root = np.linalg.cholesky(np.linalg.inv((design.T * precisions) @ design))
    half = _spread_evenly(random, size)
    draws = np.vstack([half, -half])
    power = (_DEGREES + size) / 2
    constant = (
        math.lgamma(power) - math.lgamma(_DEGREES / 2) - size / 2 * math.log(math.pi * _DEGREES)
    )
    logs = constant - np.log(root.diagonal()).sum() - power * np.log1p((draws**2).sum(axis=1))
    return _Proposal(centre + math.sqrt(_DEGREES) * draws @ root.T, logs, nodes)


def _spread_evenly(random: np.random.Generator, size: int) -> Floats:
    """Rows that are each Student-t over the root of its degrees, up to their sign.

    Their lengths are stratified, and their directions come in orthogonal sets (Genz and Monahan
    1998). The likelihood then has a fifth of the noise that independent draws would give it.
    """
    sets = math.ceil(_PAIRS / size)
    directions = np.linalg.qr(random.standard_normal((sets, size, size))).Q.mT.reshape(-1, size)
    shares = (np.arange(len(directions)) + random.random(len(directions))) / len(directions)
    return np.asarray(
        directions * np.sqrt(size / _DEGREES * fdtri(size, _DEGREES, shares))[:, None]
    )


@fast_kernel
def _integrate(errors: Floats, nodes: _Nodes, laws: _ErrorLaws) -> _Quadrature:
    """Gauss-Hermite quadrature for errors (N, m). Beside a jump, an error is taken as Gaussian."""
    logs = np.zeros(len(errors))
    means = np.empty(errors.shape)
    mean_squares = np.empty(errors.shape)
    precisions = np.empty(errors.shape)
    calm = np.empty(len(_NODES))
    wild = np.empty(len(_NODES))
    variances = np.empty(len(_NODES))
    for j in range(errors.shape[1]):
        nu = laws.nu[j]
        kappa = laws.kappa[j]
        jump = laws.jump_variance[j]
        points = nodes.points[j]
        log_weights = nodes.log_weights[j]
        height = math.log1p(-kappa) + laws.log_constant[j]
        for q in range(len(points)):
            variances[q] = math.exp(points[q])
        for i in range(len(errors)):
            square = errors[i, j] ** 2
            seen = not math.isnan(square)
            top = -math.inf
            for q in range(len(points)):
                calm[q] = log_weights[q]
                if seen:
                    ratio = square / ((nu - 2) * variances[q])
                    power = math.log1p(ratio) if nu < _GAUSSIAN else ratio
                    calm[q] += height - 0.5 * (points[q] + (nu + 1) * power)
                top = max(top, calm[q])
                if seen and kappa > 0:
                    total = variances[q] + jump
                    wild[q] = log_weights[q] + 0.5 * math.log(kappa**2 / (2 * math.pi * total))
                    wild[q] -= 0.5 * square / total
                    top = max(top, wild[q])
            total = 0.0
            first = 0.0
            second = 0.0
            precision = 0.0
            for q in range(len(points)):
                mass = math.exp(calm[q] - top)
                if seen:
                    spread = (nu - 2) * variances[q] + (square if nu < _GAUSSIAN else 0.0)
                    precision += mass * (nu + 1) / spread
                if seen and kappa > 0:
                    extra = math.exp(wild[q] - top)
                    mass += extra
                    precision += extra / (variances[q] + jump)
                total += mass
                first += mass * points[q]
                second += mass * points[q] ** 2
            logs[i] += top + math.log(total)
            means[i, j] = first / total
            mean_squares[i, j] = second / total
            precisions[i, j] = precision / total
    return _Quadrature(logs, means, mean_squares, precisions)
