"""Particle learning of Model 1 (Miller Lira 2012, 3.6.3; Carvalho et al. 2010).

    h_t = alpha + phi h_t-1 + b'z_t-1 + sigma v_t,    log r_t^2 = h_t + a mixture of ten normals

Each particle carries the normal-inverse-gamma posterior of the regression along its own path. The
mixture's indicator is drawn from its posterior, where the thesis prints its prior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from volmon.engine.filters.bootstrap import systematic
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.mixture.components import MEANS, OFFSET, VARIANCES, WEIGHTS


class Conjugate(NamedTuple):
    """(alpha, phi, b) ~ N(means, sigma^2 spreads), and sigma^2 ~ InverseGamma(shape, scale)."""

    means: Floats
    spreads: Floats  # the diagonal
    shape: float
    scale: float
    start_sd: float = 1.0  # of h_0, around zero


class Learned(NamedTuple):
    """After each of T observations."""

    log_likelihood: Floats  # (T,), of the return
    variance: Floats  # (T, 3): the mean of exp(h), and its 95% band
    parameters: Floats  # (T, 3 + R, 3): the same for alpha, phi, b and sigma
    log_odds: Floats  # (T, R): Savage-Dickey, in favour of b = 0


def weak_prior(regressors: int) -> Conjugate:
    """For returns of typical size 1 and regressors of standard deviation 1."""
    means = np.r_[0.0, 0.9, np.zeros(regressors)]
    return Conjugate(means, np.r_[1.0, 1.0, np.full(regressors, 4.0)], 2.5, 0.1)


def learn(returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int) -> Learned:
    """`regressors` is (T, R), with row t moving h_t+1. NaN is a missing return."""
    random = np.random.default_rng(key)
    rows = []
    h = random.normal(0, prior.start_sd, count)
    scales = np.full(count, prior.scale)
    shape = prior.shape
    means = np.tile(prior.means, (count, 1))
    spreads = np.tile(np.diag(prior.spreads), (count, 1, 1))
    at_prior = _density_at_zero(means, spreads, shape, scales)
    coefficients, noise = _draw(means, spreads, shape, scales, random)
    for r, z in zip(returns, np.vstack([0 * regressors[:1], regressors[:-1]]), strict=True):
        x = np.column_stack([np.ones(count), h, np.tile(z, (count, 1))])
        predicted = (x * coefficients).sum(axis=1)
        likelihood = 0.0
        if not math.isnan(r):
            gaps = math.log(r * r + OFFSET) - MEANS[:, None] - predicted
            totals = VARIANCES[:, None] + noise
            logs = np.log(WEIGHTS[:, None]) - 0.5 * (
                np.log(2 * math.pi * totals) + gaps**2 / totals
            )
            each = logsumexp(logs, axis=0)
            likelihood = float(logsumexp(each)) - math.log(count * math.sqrt(r * r + OFFSET))
            kept = systematic(np.exp(each - each.max()), random)
            j = (np.exp(logs - each).cumsum(axis=0)[:-1, kept] < random.random(count)).sum(axis=0)
            x = x[kept]
            means = means[kept]
            spreads = spreads[kept]
            scales = scales[kept]
            gain = noise[kept] / totals[j, kept]
            predicted = predicted[kept] + gain * gaps[j, kept]
            noise = gain * VARIANCES[j]
        h = random.normal(predicted, np.sqrt(noise))

        reach = np.einsum("nij,nj->ni", spreads, x)
        stretch = 1 + (x * reach).sum(axis=1)
        surprise = h - (x * means).sum(axis=1)
        means = means + reach * (surprise / stretch)[:, None]
        spreads = spreads - np.einsum("ni,nj->nij", reach, reach / stretch[:, None])
        shape = shape + 0.5
        scales = scales + 0.5 * surprise**2 / stretch
        coefficients, noise = _draw(means, spreads, shape, scales, random)

        parameters = _band(np.column_stack([coefficients, np.sqrt(noise)]))
        odds = _density_at_zero(means, spreads, shape, scales) - at_prior
        rows.append((likelihood, _band(np.exp(np.minimum(h, 50.0))), parameters, odds))
    return Learned(*map(np.array, zip(*rows, strict=True)))


def _draw(
    means: Floats, spreads: Floats, shape: float, scales: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    noise = scales / random.gamma(shape, size=len(scales))
    steps = np.einsum(
        "nij,nj->ni", np.linalg.cholesky(spreads), random.standard_normal(means.shape)
    )
    return means + np.sqrt(noise)[:, None] * steps, noise


def _density_at_zero(means: Floats, spreads: Floats, shape: float, scales: Floats) -> Floats:
    """The log of the particles' mean Student-t density of each b."""
    widths = 2 * scales[:, None] * np.diagonal(spreads, axis1=1, axis2=2)[:, 2:]
    logs = -0.5 * np.log(math.pi * widths) - (shape + 0.5) * np.log1p(means[:, 2:] ** 2 / widths)
    constant = gammaln(shape + 0.5) - gammaln(shape) - math.log(len(means))
    return np.asarray(logsumexp(logs, axis=0) + constant, np.float64)


def _band(values: Floats) -> Floats:
    return np.stack([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)], axis=-1)
