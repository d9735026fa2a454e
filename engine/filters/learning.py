"""Particle learning of Model 1 (Miller Lira 2012, 3.6.3; Carvalho et al. 2010).

    h_t = alpha + phi h_t-1 + b'z_t-1 + sigma v_t,    log r_t^2 = h_t + a mixture of ten normals

Each particle carries the normal-inverse-gamma posterior of the regression along its own path. The
mixture's indicator is drawn from its posterior, where the thesis prints its prior.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from volmon.engine.filters.bootstrap import systematic
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.sv.mixture.components import MEANS, OFFSET, VARIANCES, WEIGHTS

_B = slice(2, None)  # the place of b among the coefficients, after alpha and phi


class Conjugate(NamedTuple):
    """(alpha, phi, b) ~ N(means, sigma^2 spreads), and sigma^2 ~ InverseGamma(shape, scale)."""

    means: Floats
    spreads: Floats  # the diagonal
    shape: float
    scale: float
    start_sd: float = 1.0  # of h_0, around zero


class Learned(NamedTuple):
    """The posterior after each of T observations."""

    log_likelihood: Floats  # (T,), of the return
    variance: Floats  # (T, 3): the mean of exp(h), and its 95% band
    parameters: Floats  # (T, 3 + R, 3): the same for alpha, phi, b and sigma
    log_odds: Floats  # (T, R): Savage-Dickey, in favour of b = 0


class _Statistics(NamedTuple):
    """The regression's posterior along each of N particles' paths, for P coefficients."""

    means: Floats  # (N, P)
    spreads: Floats  # (N, P, P): the covariance of the coefficients, over sigma^2
    shape: float
    scales: Floats  # (N,)

    def take(self, rows: Ints) -> "_Statistics":
        return _Statistics(self.means[rows], self.spreads[rows], self.shape, self.scales[rows])

    def updated(self, x: Floats, h: Floats) -> "_Statistics":
        """Add the observation h (N,) with regressors x (N, P), by recursive least squares."""
        spread_x = np.einsum("nij,nj->ni", self.spreads, x)
        variance = 1 + (x * spread_x).sum(axis=1)
        surprise = h - (x * self.means).sum(axis=1)
        return _Statistics(
            self.means + spread_x * (surprise / variance)[:, None],
            self.spreads - np.einsum("ni,nj->nij", spread_x, spread_x / variance[:, None]),
            self.shape + 0.5,
            self.scales + 0.5 * surprise**2 / variance,
        )


class _Resampled(NamedTuple):
    """The particles that survive a return, and the Gaussian posterior of each one's h."""

    log_likelihood: float
    ancestors: Ints  # (N,)
    means: Floats  # (N,)
    variances: Floats  # (N,)


class _Cloud(NamedTuple):
    """The particles after one return."""

    log_likelihood: float
    h: Floats  # (N,)
    parameters: Floats  # (N, 3 + R): alpha, phi, b and sigma
    log_odds: Floats  # (R,)


def weak_prior(regressors: int) -> Conjugate:
    """A prior for returns of typical size 1 and regressors of standard deviation 1."""
    means = np.r_[0.0, 0.9, np.zeros(regressors)]
    return Conjugate(means, np.r_[1.0, 1.0, np.full(regressors, 4.0)], 2.5, 0.1)


def learn(returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int) -> Learned:
    """`regressors` is (T, R), with row t moving h_t+1. NaN is a missing return."""
    rows = [
        (likelihood, _band(np.exp(np.minimum(h, 50.0))), _band(parameters), odds)
        for likelihood, h, parameters, odds in _clouds(returns, regressors, prior, count, key)
    ]
    return Learned(*map(np.array, zip(*rows, strict=True)))


def learn_odds(
    returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int
) -> Floats:
    """The `log_odds` (T, R) of `learn`, without the cost of its bands."""
    return np.array([cloud.log_odds for cloud in _clouds(returns, regressors, prior, count, key)])


def _clouds(
    returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int
) -> Iterator[_Cloud]:
    random = np.random.default_rng(key)
    h = random.normal(0, prior.start_sd, count)
    statistics = _Statistics(
        np.tile(prior.means, (count, 1)),
        np.tile(np.diag(prior.spreads), (count, 1, 1)),
        prior.shape,
        np.full(count, prior.scale),
    )
    at_prior = _density_at_zero(statistics)
    coefficients, noise = _draw_parameters(statistics, random)
    for r, z in zip(returns, np.vstack([0 * regressors[:1], regressors[:-1]]), strict=True):
        x = np.column_stack([np.ones(count), h, np.tile(z, (count, 1))])
        means = (x * coefficients).sum(axis=1)
        variances = noise
        likelihood = 0.0
        if not math.isnan(r):
            likelihood, ancestors, means, variances = _resample(r, means, variances, random)
            x = x[ancestors]
            statistics = statistics.take(ancestors)
        h = random.normal(means, np.sqrt(variances))
        statistics = statistics.updated(x, h)
        coefficients, noise = _draw_parameters(statistics, random)
        parameters = np.column_stack([coefficients, np.sqrt(noise)])
        yield _Cloud(likelihood, h, parameters, _density_at_zero(statistics) - at_prior)


def _resample(
    r: float, means: Floats, variances: Floats, random: np.random.Generator
) -> _Resampled:
    """Resample by the return's predictive density, given h ~ N(means, variances), each (N,)."""
    count = len(means)
    gaps = math.log(r * r + OFFSET) - MEANS[:, None] - means
    totals = VARIANCES[:, None] + variances
    logs = np.log(WEIGHTS[:, None]) - 0.5 * (np.log(2 * math.pi * totals) + gaps**2 / totals)
    log_weights = logsumexp(logs, axis=0)
    likelihood = float(logsumexp(log_weights)) - math.log(count * math.sqrt(r * r + OFFSET))
    ancestors = systematic(np.exp(log_weights - log_weights.max()), random)
    cumulative = np.exp(logs - log_weights).cumsum(axis=0)
    components = (cumulative[:-1, ancestors] < random.random(count)).sum(axis=0)
    gain = variances[ancestors] / totals[components, ancestors]
    updated = means[ancestors] + gain * gaps[components, ancestors]
    return _Resampled(likelihood, ancestors, updated, gain * VARIANCES[components])


def _draw_parameters(statistics: _Statistics, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw each particle's coefficients (N, P) and its sigma^2 (N,)."""
    means, spreads, shape, scales = statistics
    noise = scales / random.gamma(shape, size=len(scales))
    steps = np.einsum(
        "nij,nj->ni", np.linalg.cholesky(spreads), random.standard_normal(means.shape)
    )
    return means + np.sqrt(noise)[:, None] * steps, noise


def _density_at_zero(statistics: _Statistics) -> Floats:
    """The log of the particles' mean Student-t density of each b."""
    means, spreads, shape, scales = statistics
    widths = 2 * scales[:, None] * np.diagonal(spreads, axis1=1, axis2=2)[:, _B]
    logs = -0.5 * np.log(math.pi * widths) - (shape + 0.5) * np.log1p(means[:, _B] ** 2 / widths)
    constant = gammaln(shape + 0.5) - gammaln(shape) - math.log(len(means))
    return np.asarray(logsumexp(logs, axis=0) + constant, np.float64)


def _band(values: Floats) -> Floats:
    """The mean over particles, and the 2.5% and 97.5% quantiles, along a new last axis."""
    return np.stack([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)], axis=-1)
