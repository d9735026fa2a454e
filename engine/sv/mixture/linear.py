"""The linear Gaussian model that the mixture's indicators make of the whole family.

Its log density is a sum of weighted squares, each linear in (x_t, x_t+1, mu, 1). So the states have
a block-tridiagonal precision, bordered by mu. Leverage multiplies a return's density by
N(e; g, s) / N(e; 0, 1), where g = rho'v and s = 1 - rho'rho: two more squares.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.sv.mixture.theta import MixtureTheta
from volmon.engine.sv.model import Observations


class Sites(NamedTuple):
    """Each return, given its component. All are zero where it is missing."""

    precision: Floats  # (T,), of the reading
    reading: Floats  # (T,), of h
    level: Floats  # (T,): e = level - slope h
    slope: Floats  # (T,)


class _IntervalTerms(NamedTuple):
    """What each interval's data add to the log density."""

    precision: Floats  # (T,), of h
    covector: Floats  # (T,), of h
    push: Floats  # (T,): what the regressors add to the next slowest state
    level: Floats  # (T,): e = level - slope h
    slope: Floats  # (T,)


class Gaussian(NamedTuple):
    log_evidence: float  # with mu and the states integrated out, up to a constant
    factor: tridiagonal.Factor
    white: Floats  # (T, K), at mu = 0
    border: Floats  # (T, K): how `white` falls with mu
    mu_mean: float
    mu_sd: float

    def draw(self, random: np.random.Generator) -> tuple[float, Floats]:
        mu = random.normal(self.mu_mean, self.mu_sd)
        noise = random.standard_normal(self.white.shape)
        return mu, tridiagonal.colour(self.factor, self.white - mu * self.border + noise)


def integrate(theta: MixtureTheta, sites: Sites, data: Observations, mu_sd: float) -> Gaussian:
    """Integrate out the states and mu ~ N(0, mu_sd^2), and keep what a draw of them needs."""
    k = len(theta.phi)
    errors = data.log_measures - theta.a
    weights = np.nan_to_num(1 / (theta.tau**2 + data.measure_variances + 0 * errors))
    errors = np.nan_to_num(errors)
    precision = sites.precision + weights @ theta.c**2
    covector = sites.precision * sites.reading + (weights * errors) @ theta.c
    terms = _IntervalTerms(precision, covector, theta.pushes(data), sites.level, sites.slope)
    forms = _sum_squares(terms, theta.phi, theta.sigma, theta.rho)

    diagonal = forms[:, :k, :k].copy()
    linear = forms[:, :k, -2:].copy()
    diagonal[1:] += forms[:-1, k:-2, k:-2]
    linear[1:] += forms[:-1, k:-2, -2:]
    corner = forms[:, -2:, -2:].sum(axis=0)
    factor = tridiagonal.factorise(diagonal, forms[:, :k, k:-2].copy())
    border = tridiagonal.whiten(factor, linear[..., 0].copy())
    white = tridiagonal.whiten(factor, -linear[..., 1])
    mu_precision = corner[0, 0] + mu_sd**-2 - np.vdot(border, border)
    mu_covector = -corner[0, 1] - np.vdot(border, white)

    twice = np.vdot(white, white) + mu_covector**2 / mu_precision - corner[1, 1]
    twice -= factor.log_determinant + np.log(mu_precision)
    twice += np.log(weights[weights > 0]).sum() - np.vdot(weights * errors, errors)
    twice += np.log1p(-(theta.phi**2)).sum() - 2 * len(forms) * np.log(theta.sigma).sum()
    twice -= np.count_nonzero(sites.slope[:-1]) * math.log1p(-theta.rho @ theta.rho)
    mean = mu_covector / mu_precision
    sd = mu_precision**-0.5
    return Gaussian(float(twice) / 2, factor, white, border, float(mean), float(sd))


@kernel
def _sum_squares(terms: _IntervalTerms, phi: Floats, sigma: Floats, rho: Floats) -> Floats:
    """Each interval's quadratic form in (x_t, x_t+1, mu, 1), of shape (T, 2 K + 2, 2 K + 2)."""
    k = len(phi)
    precision, covector, pushes, level, slope = terms
    length = len(precision)
    left = 1.0
    forms = np.zeros((length, 2 * k + 2, 2 * k + 2))
    line = np.zeros(2 * k + 2)
    for i in range(k):
        forms[0, i, i] = (1.0 - phi[i] ** 2) / sigma[i] ** 2
        left -= rho[i] ** 2
    for t in range(length):
        form = forms[t]
        push = pushes[t]
        _set_h(line, k, 1.0, 0.0)
        _add_square(form, precision[t], line)
        for i in range(len(line)):
            form[i, -1] -= covector[t] * line[i]
            form[-1, i] -= covector[t] * line[i]
        if t == length - 1:
            break
        for i in range(k):
            _set_h(line, k, 0.0, 0.0)
            _add_shock(line, k, i, 1.0 / sigma[i], phi[i], push)
            _add_square(form, 1.0, line)
        if left < 1.0 and slope[t] != 0.0:
            _set_h(line, k, -slope[t], level[t])
            _add_square(form, -1.0, line)
            for i in range(k):
                _add_shock(line, k, i, -rho[i] / sigma[i], phi[i], push)
            _add_square(form, 1.0 / left, line)
    return forms


@kernel
def _set_h(line: Floats, k: int, times: float, constant: float) -> None:
    """Set `line`, the coefficients of (x_t, x_t+1, mu, 1), to times h_t + constant."""
    for i in range(k):
        line[i] = times
        line[k + i] = 0.0
    line[2 * k] = times
    line[2 * k + 1] = constant


@kernel
def _add_shock(line: Floats, k: int, scale: int, times: float, phi: float, push: float) -> None:
    """Add to `line` `times` one scale's x_t+1 - phi x_t, less the push on the slowest."""
    line[k + scale] += times
    line[scale] -= times * phi
    line[2 * k + 1] -= times * push if scale == 0 else 0.0


@kernel
def _add_square(form: Floats, weight: float, line: Floats) -> None:
    for i in range(len(line)):
        for j in range(len(line) if line[i] != 0.0 else 0):
            form[i, j] += weight * line[i] * line[j]
