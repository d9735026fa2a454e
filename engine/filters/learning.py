"""Particle learning of Model 1 (Miller Lira 2012, 3.6.3; Carvalho et al. 2010).

    h_t = alpha + phi h_t-1 + b'z_t-1 + sigma v_t,    log r_t^2 = h_t + a mixture of ten normals

Each particle carries the normal-inverse-gamma posterior of the regression along its own path. The
mixture's indicator is drawn from its posterior, where the thesis prints its prior. The coefficients
are integrated out of each step, and drawn only for their bands.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.bootstrap import systematic
from volmon.engine.numerics.arrays import Floats, Floats32, Ints
from volmon.engine.sv.mixture.components import MEANS, OFFSET, VARIANCES, WEIGHTS


class Conjugate(NamedTuple):
    """(alpha, phi, b) ~ N(means, sigma^2 spreads), and sigma^2 ~ InverseGamma(shape, scale)."""

    means: Floats
    spreads: Floats  # the diagonal
    shape: float
    scale: float
    start_sd: float = 1.0  # of h_0, around zero

    def without(self, regressor: int) -> "Conjugate":
        """The prior given that one b is zero. That bears on sigma, which scales b's prior."""
        return self._replace(
            means=np.delete(self.means, 2 + regressor),
            spreads=np.delete(self.spreads, 2 + regressor),
            shape=self.shape + 0.5,
            scale=self.scale + 0.5 * self.means[2 + regressor] ** 2 / self.spreads[2 + regressor],
        )


class Learned(NamedTuple):
    """The posterior after each of T observations."""

    log_likelihood: Floats  # (T,), of the return
    variance: Floats  # (T, 3): the mean of exp(h), and its 95% band
    parameters: Floats  # (T, 3 + R, 3): the same for alpha, phi, b and sigma


class _Statistics(NamedTuple):
    """The regression's posterior along each of N particles' paths, for P coefficients."""

    means: Floats  # (P, N)
    spreads: Floats  # (P, P, N): the covariance of the coefficients, over sigma^2
    shape: float
    scales: Floats  # (N,)

    def take(self, particles: Ints) -> "_Statistics":
        means = self.means.take(particles, axis=-1)
        spreads = self.spreads.take(particles, axis=-1)
        return _Statistics(means, spreads, self.shape, self.scales[particles])

    def draw_noise(self, random: np.random.Generator) -> Floats:
        """Each particle's sigma^2 (N,)."""
        return self.scales / random.gamma(self.shape, size=len(self.scales))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean of h (N,) at regressors x (P, N), and its variance over sigma^2."""
        variance = 1 + np.einsum("in,ijn,jn->n", x, self.spreads, x)
        return np.einsum("in,in->n", x, self.means), variance

    def updated(self, x: Floats, h: Floats) -> "_Statistics":
        """Add the observation h (N,) with regressors x (P, N), by recursive least squares."""
        mean, variance = self.predict(x)
        spread_x = np.einsum("ijn,jn->in", self.spreads, x)
        gain = spread_x / variance
        return _Statistics(
            self.means + gain * (h - mean),
            self.spreads - gain * spread_x[:, None],
            self.shape + 0.5,
            self.scales + 0.5 * (h - mean) ** 2 / variance,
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
    statistics: _Statistics


def weak_prior(regressors: int) -> Conjugate:
    """A prior for returns of typical size 1 and regressors of standard deviation 1."""
    means = np.r_[0.0, 0.9, np.zeros(regressors)]
    return Conjugate(means, np.r_[1.0, 1.0, np.full(regressors, 4.0)], 2.5, 0.1)


def learn(returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int) -> Learned:
    """`regressors` is (T, R), with row t moving h_t+1. NaN is a missing return."""
    random = np.random.default_rng([key, 1])
    rows = []
    for likelihood, h, statistics in _clouds(returns, regressors, prior, count, key):
        parameters = _draw_parameters(statistics, random)
        rows.append((likelihood, _band(np.exp(np.minimum(h, 50.0))), _band(parameters)))
    return Learned(*map(np.array, zip(*rows, strict=True)))


def log_likelihoods(
    returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int
) -> Floats:
    """The `log_likelihood` (T,) of `learn`, without the cost of its bands."""
    clouds = _clouds(returns, regressors, prior, count, key)
    return np.array([cloud.log_likelihood for cloud in clouds])


def _clouds(
    returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int
) -> Iterator[_Cloud]:
    random = np.random.default_rng(key)
    h = random.normal(0, prior.start_sd, count)
    statistics = _Statistics(
        prior.means[:, None].repeat(count, axis=-1),
        np.diag(prior.spreads)[..., None].repeat(count, axis=-1),
        prior.shape,
        np.full(count, prior.scale),
    )
    for r, z in zip(returns, np.vstack([0 * regressors[:1], regressors[:-1]]), strict=True):
        x = np.vstack([np.ones(count), h, z[:, None].repeat(count, axis=-1)])
        means, variances = statistics.predict(x)
        variances *= statistics.draw_noise(random)
        likelihood = 0.0
        if not math.isnan(r):
            likelihood, ancestors, means, variances = _resample(r, means, variances, random)
            x = x.take(ancestors, axis=-1)
            statistics = statistics.take(ancestors)
        h = means + np.sqrt(variances) * random.standard_normal(count)
        statistics = statistics.updated(x, h)
        yield _Cloud(likelihood, h, statistics)


def _resample(
    r: float, means: Floats, variances: Floats, random: np.random.Generator
) -> _Resampled:
    """Resample by the return's predictive density, given h ~ N(means, variances), each (N,)."""
    gaps = math.log(r * r + OFFSET) - means
    cumulative, log_unit = _cumulative_densities(gaps, variances)
    weights = cumulative[-1].astype(np.float64)
    likelihood = log_unit + math.log(weights.mean() / math.sqrt(r * r + OFFSET))
    ancestors = systematic(weights, random)
    points = random.random(len(means)) * weights[ancestors]
    components = (cumulative[:-1].take(ancestors, axis=-1) < points).sum(axis=0)
    gain = variances[ancestors] / (variances[ancestors] + VARIANCES[components])
    updated = means[ancestors] + gain * (gaps[ancestors] - MEANS[components])
    return _Resampled(likelihood, ancestors, updated, gain * VARIANCES[components])


def _cumulative_densities(gaps: Floats, variances: Floats) -> tuple[Floats32, float]:
    """The mixture's density of `gaps` (N,), summed up to each component (10, N), and its log unit.

    Single precision is ample for weights, and several times as fast.
    """
    totals = np.add.outer(VARIANCES, variances, dtype=np.float32)
    logs = np.subtract.outer(MEANS, gaps, dtype=np.float32) ** 2 / totals
    logs += np.log(totals)
    logs *= -0.5
    logs += np.log(WEIGHTS[:, None], dtype=np.float32)
    top = logs.max()
    cumulative = np.exp(logs - top)
    for before, row in pairwise(cumulative):
        row += before
    return cumulative, float(top) - 0.5 * math.log(2 * math.pi)


def _draw_parameters(statistics: _Statistics, random: np.random.Generator) -> Floats:
    """Each particle's alpha, phi, b and sigma (N, 3 + R)."""
    sigma = np.sqrt(statistics.draw_noise(random))
    roots = np.linalg.cholesky(statistics.spreads.T)
    steps = np.einsum("nij,jn->in", roots, random.standard_normal(statistics.means.shape))
    return np.vstack([statistics.means + sigma * steps, sigma]).T


def _band(values: Floats) -> Floats:
    """The mean over particles, and the 2.5% and 97.5% quantiles, along a new last axis."""
    return np.stack([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)], axis=-1)
