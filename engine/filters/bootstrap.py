"""The bootstrap filter, and the auxiliary filter of Pitt and Shephard (1999), for the whole family.

They propose from the transition, so a sharp measure or a wild return leaves them few particles. As
in the live filter, a particle takes a draw of the parameters afresh in every interval.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, logsumexp

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.sv.model import Draws, Observations, Spec

Row = tuple[float, float, float, float]  # the log likelihood, the variance and its band

# The auxiliary filter keeps this share of its particles blind, which bounds its second weights.
_DEFENCE = 0.2


def filter_plainly(
    spec: Spec, data: Observations, draws: Draws, count: int, key: int, *, looks_ahead: bool
) -> Iterator[Row]:
    random = np.random.default_rng(key + 1)
    p = draws.take(random.integers(len(draws.mu), size=count))
    x = p.state.copy()
    x[:, 0] += p.mu
    errors = random.standard_normal(count)
    weights = np.full(count, 1 / count)
    for t in range(len(data.returns)):
        p = draws.take(random.integers(len(draws.mu), size=count))
        means = _predict(p, x, errors, data, t)
        chances = weights
        if looks_ahead:
            fit = (
                np.log(weights + 1e-300) + _observe(spec, p, means.sum(axis=1), data, t, random)[0]
            )
            chances = _DEFENCE * weights + (1 - _DEFENCE) * np.exp(fit - logsumexp(fit))
        kept = systematic(chances, random)
        p = p.take(kept)
        x = means[kept] + p.sigma * _shocks(p, random)
        h = x.sum(axis=1)
        logs, errors = _observe(spec, p, h, data, t, random)
        logs += np.log(weights[kept] / chances[kept] + 1e-300)
        total = float(logsumexp(logs))
        weights = np.exp(logs - total)
        low, high = np.quantile(h, [0.025, 0.975], weights=weights, method="inverted_cdf")
        yield total - math.log(count), float(weights @ np.exp(h)), math.exp(low), math.exp(high)


def systematic(weights: Floats, random: np.random.Generator) -> Ints:
    """The ancestors of a systematic resampling."""
    edges = np.cumsum(weights)
    points = (np.arange(len(weights)) + random.random()) * (edges[-1] / len(weights))
    ancestors: Ints = np.searchsorted(edges[:-1], points)
    return ancestors


def _predict(p: Draws, x: Floats, errors: Floats, data: Observations, t: int) -> Floats:
    """The slowest state includes mu."""
    means = p.phi * x
    means[:, 0] += (1 - p.phi[:, 0]) * p.mu
    if t and p.b is not None and p.centre is not None and data.regressors is not None:
        means[:, 0] += (p.b * np.nan_to_num(data.regressors[t - 1] - p.centre)).sum(axis=1)
    return means if p.rho is None else means + p.sigma * p.rho * errors[:, None]


def _shocks(p: Draws, random: np.random.Generator) -> Floats:
    """N(0, I - rho rho')."""
    z = random.standard_normal(p.phi.shape)
    if p.rho is None:
        return z
    along = (p.rho * z).sum(axis=1) / (1 + np.sqrt(1 - (p.rho**2).sum(axis=1)))
    shocks: Floats = z - p.rho * along[:, None]
    return shocks


def _observe(
    spec: Spec, p: Draws, h: Floats, data: Observations, t: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The log density of interval t's data, and a draw of its error e."""
    noise = p.tau**2 + np.nan_to_num(data.measure_variances[t])
    logs = np.nansum(_normal(data.log_measures[t] - p.a - p.c * h[:, None], noise), axis=1)
    r = data.returns[t]
    variance = np.exp(h)
    if math.isnan(r):
        return logs, random.standard_normal(len(h))
    if spec.student_t:
        rate = p.nu - 2 + r * r / variance
        calm = gammaln((p.nu + 1) / 2) - gammaln(p.nu / 2) - 0.5 * (h + math.log(math.pi))
        calm += p.nu / 2 * np.log(p.nu - 2) - (p.nu + 1) / 2 * np.log(rate)
        errors = r * np.sqrt(random.chisquare(p.nu + 1) / (rate * variance))
    else:
        calm = _normal(r, variance)
        errors = r / np.sqrt(variance)
    if p.kappa is None or p.delta is None:
        return logs + calm, errors
    if spec.student_t:  # With a jump, lambda comes from its prior: a random but unbiased weight.
        variance = variance * (p.nu - 2) / random.chisquare(p.nu)
    spread = variance + p.delta**2
    wild = np.log(p.kappa) + _normal(r, spread)
    either = np.logaddexp(np.log1p(-p.kappa) + calm, wild)
    shared = random.normal(r * np.sqrt(variance) / spread, p.delta / np.sqrt(spread))
    return logs + either, np.where(random.random(len(h)) < np.exp(wild - either), shared, errors)


def _normal(gap: Floats | float, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * math.pi * variance) + gap * gap / variance)
