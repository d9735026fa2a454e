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

FilteredRow = tuple[float, float, float, float]  # the log likelihood, the variance and its band

# The auxiliary filter resamples this share without looking ahead, which bounds its final weights.
_DEFENSIVE_SHARE = 0.2


def filter_from_transition(
    spec: Spec, data: Observations, draws: Draws, count: int, key: int, *, looks_ahead: bool
) -> Iterator[FilteredRow]:
    """Yield a row for each interval: the auxiliary filter's if `looks_ahead`, else the bootstrap's.

    `theta` holds each particle's draw of the parameters, and `x` (N, K) holds its states.
    """
    random = np.random.default_rng(key + 1)
    theta = draws.take(random.integers(len(draws.mu), size=count))
    x = theta.state.copy()
    x[:, 0] += theta.mu
    errors = random.standard_normal(count)
    weights = np.full(count, 1 / count)
    for t in range(len(data.returns)):
        theta = draws.take(random.integers(len(draws.mu), size=count))
        means = _predict(theta, x, errors, data, t)
        chances = weights
        if looks_ahead:
            at_means, _ = _observe(spec, theta, means.sum(axis=1), data, t, random)
            fit = np.log(weights + 1e-300) + at_means
            chances = _DEFENSIVE_SHARE * weights + (1 - _DEFENSIVE_SHARE) * np.exp(
                fit - logsumexp(fit)
            )
        kept = systematic(chances, random)
        theta = theta.take(kept)
        x = means[kept] + theta.sigma * _shocks(theta, random)
        h = x.sum(axis=1)
        log_densities, errors = _observe(spec, theta, h, data, t, random)
        log_densities += np.log(weights[kept] / chances[kept] + 1e-300)
        total = float(logsumexp(log_densities))
        weights = np.exp(log_densities - total)
        low, high = np.quantile(h, [0.025, 0.975], weights=weights, method="inverted_cdf")
        yield total - math.log(count), float(weights @ np.exp(h)), math.exp(low), math.exp(high)


def systematic(weights: Floats, random: np.random.Generator) -> Ints:
    """The ancestors of a systematic resampling."""
    edges = np.cumsum(weights)
    points = (np.arange(len(weights)) + random.random()) * (edges[-1] / len(weights))
    ancestors: Ints = np.searchsorted(edges[:-1], points)
    return ancestors


def _predict(theta: Draws, x: Floats, errors: Floats, data: Observations, t: int) -> Floats:
    """The expected states (N, K) in interval t. The slowest state includes mu."""
    means = theta.phi * x
    means[:, 0] += (1 - theta.phi[:, 0]) * theta.mu
    if t and theta.b is not None and theta.centre is not None and data.regressors is not None:
        means[:, 0] += (theta.b * np.nan_to_num(data.regressors[t - 1] - theta.centre)).sum(axis=1)
    return means if theta.rho is None else means + theta.sigma * theta.rho * errors[:, None]


def _shocks(theta: Draws, random: np.random.Generator) -> Floats:
    """Draw shocks (N, K) from N(0, I - rho rho')."""
    z = random.standard_normal(theta.phi.shape)
    if theta.rho is None:
        return z
    along = (theta.rho * z).sum(axis=1) / (1 + np.sqrt(1 - (theta.rho**2).sum(axis=1)))
    shocks: Floats = z - theta.rho * along[:, None]
    return shocks


def _observe(
    spec: Spec, theta: Draws, h: Floats, data: Observations, t: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The log density of interval t's data, and a draw of its error e."""
    noise = theta.tau**2 + np.nan_to_num(data.measure_variances[t])
    log_densities = np.nansum(
        _log_normal(data.log_measures[t] - theta.a - theta.c * h[:, None], noise), axis=1
    )
    r = data.returns[t]
    variance = np.exp(h)
    if math.isnan(r):
        return log_densities, random.standard_normal(len(h))
    if spec.student_t:
        rate = theta.nu - 2 + r * r / variance
        without_jump = (
            gammaln((theta.nu + 1) / 2) - gammaln(theta.nu / 2) - 0.5 * (h + math.log(math.pi))
        )
        without_jump += theta.nu / 2 * np.log(theta.nu - 2) - (theta.nu + 1) / 2 * np.log(rate)
        errors = r * np.sqrt(random.chisquare(theta.nu + 1) / (rate * variance))
    else:
        without_jump = _log_normal(r, variance)
        errors = r / np.sqrt(variance)
    if theta.kappa is None or theta.delta is None:
        return log_densities + without_jump, errors
    if spec.student_t:  # With a jump, lambda comes from its prior: a random but unbiased weight.
        variance = variance * (theta.nu - 2) / random.chisquare(theta.nu)
    spread = variance + theta.delta**2
    with_jump = np.log(theta.kappa) + _log_normal(r, spread)
    either = np.logaddexp(np.log1p(-theta.kappa) + without_jump, with_jump)
    jump_errors = random.normal(r * np.sqrt(variance) / spread, theta.delta / np.sqrt(spread))
    jumped = random.random(len(h)) < np.exp(with_jump - either)
    return log_densities + either, np.where(jumped, jump_errors, errors)


def _log_normal(gap: Floats | float, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * math.pi * variance) + gap * gap / variance)
