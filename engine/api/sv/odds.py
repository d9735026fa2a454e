"""Savage-Dickey odds that a coefficient is zero (Miller Lira 2012, section 3.4.2).

The Bayes factor of the model without the coefficient is its posterior density at zero over its
prior density there. The posterior density is a local log-quadratic fit to the draws (Loader 1996).

Draws say nothing of a density far beyond them, so for b the prior is narrowed step by step, with
a short chain at each step, until the draws reach zero. Neighbouring steps differ only in that
prior, so bridge sampling (Meng and Wong 1996) gives their ratio of marginal likelihoods from the
draws of b alone.

Each chain adds one term to the log odds. The chains are independent, so the terms' variances add,
and each is found by a jackknife over blocks of its chain.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from volmon.engine.numerics.arrays import Floats

# The draws (D, R) of the standardised coefficients under a prior standard deviation.
Resample = Callable[[float], Floats]
_Statistic = Callable[[Floats], float]  # of draws (D, R)

# Of the draws, in effect, that shape the local fit. Reaching past them needs a steadier curvature.
_NEAR_SHARE = 0.1
_FAR_SHARE = 0.25
_BEYOND_SHARE = 0.01
_OVERLAP = 0.3  # the effective share of one step's draws under the next step's prior
_MOST_STEPS = 80
_BLOCKS = 20
TIE_ERRORS = 2.0  # Log odds within so many standard errors of zero are a tie.


class LogOdds(NamedTuple):
    value: float = 0.0
    error: float = 0.0  # the Monte Carlo standard error

    @property
    def tie(self) -> bool:
        return abs(self.value) <= TIE_ERRORS * self.error

    def plus(self, other: "LogOdds") -> "LogOdds":
        """`other` must come from independent draws, here and in `minus`."""
        return LogOdds(self.value + other.value, math.hypot(self.error, other.error))

    def minus(self, other: "LogOdds") -> "LogOdds":
        return self.plus(other._replace(value=-other.value))


def reaches_zero(draws: Floats) -> bool:
    """Whether draws (D, R) lie on the far side of zero from their mean."""
    direction = np.linalg.solve(np.atleast_2d(np.cov(draws.T)), draws.mean(axis=0))
    return bool((draws @ direction <= 0).mean() >= _BEYOND_SHARE)


def log_odds_at_zero(draws: Floats, prior_mean: float, prior_sd: float) -> LogOdds:
    """The Savage-Dickey ratio of draws (D, R), each column with the same normal prior."""
    return _jackknife(_savage_dickey(draws, prior_mean, prior_sd), draws)


def log_density_at_zero(draws: Floats) -> float:
    """Exact for a normal distribution at any distance, and follows the near tail of any other."""
    return _local_fit(_kernel(draws), draws)


def stepped_log_odds(draws: Floats, prior_sd: float, resample: Resample) -> LogOdds:
    """The log odds that all of the coefficients are zero, however far out that is."""
    total = LogOdds()
    wider = prior_sd
    for _ in range(_MOST_STEPS):
        back = partial(_half_bridge, wider, prior_sd)
        if reaches_zero(draws):
            return total.plus(_difference(_savage_dickey(draws, 0.0, prior_sd), back, draws))
        narrower = prior_sd
        while _effective_share(_log_ratio(draws, narrower, prior_sd)) > _OVERLAP:
            narrower *= 0.99
        total = total.plus(_difference(partial(_half_bridge, narrower, prior_sd), back, draws))
        draws = resample(narrower)
        wider = prior_sd
        prior_sd = narrower
    raise ArithmeticError("The draws did not reach zero.")


def _difference(first: _Statistic, second: _Statistic, draws: Floats) -> LogOdds:
    return _jackknife(lambda part: first(part) - second(part), draws)


def _jackknife(statistic: _Statistic, draws: Floats) -> LogOdds:
    blocks = np.array_split(np.arange(len(draws)), _BLOCKS)
    without = [statistic(np.delete(draws, block, axis=0)) for block in blocks]
    return LogOdds(statistic(draws), math.sqrt((_BLOCKS - 1) * np.var(without)))


def _savage_dickey(draws: Floats, prior_mean: float, prior_sd: float) -> _Statistic:
    """The log ratio as a function of any part of `draws`, with the kernel that all of them set."""
    prior = -0.5 * (prior_mean / prior_sd) ** 2 - math.log(prior_sd * math.sqrt(2 * math.pi))
    kernel = _kernel(draws)
    return lambda part: _local_fit(kernel, part) - len(kernel) * prior


def _kernel(draws: Floats) -> Floats:
    """The root (R, R) of the covariance of a normal kernel at zero that takes in enough draws."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    squares = (np.linalg.solve(root, draws.T) ** 2).sum(axis=0)
    width = 0.2
    share = _NEAR_SHARE if reaches_zero(draws) else _FAR_SHARE
    while _effective_share(-0.5 * squares / width**2) < share:
        width *= 1.2
    return np.asarray(width * root, np.float64)


def _local_fit(kernel: Floats, draws: Floats) -> float:
    """The log density at zero."""
    points = np.linalg.solve(kernel, draws.T).T
    log_weights = -0.5 * (points**2).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    centre = np.average(points, axis=0, weights=weights)
    spread = np.atleast_2d(np.cov(points.T, aweights=weights))
    # The density times the kernel is taken to be normal, and the kernel is 1 at zero.
    distance = centre @ np.linalg.solve(spread, centre)
    normal = -0.5 * (distance + np.linalg.slogdet(2 * math.pi * spread)[1])
    return float(_log_mean(log_weights) + normal - np.log(np.diag(kernel)).sum())


def _half_bridge(new_sd: float, old_sd: float, draws: Floats) -> float:
    """From draws under the old prior, to the geometric mean of the two posteriors."""
    return _log_mean(0.5 * _log_ratio(draws, new_sd, old_sd))


def _log_ratio(draws: Floats, new_sd: float, old_sd: float) -> Floats:
    """Of the new prior's density to the old one's, at each draw."""
    squares: Floats = (draws**2).sum(axis=1)
    ratio: Floats = draws.shape[1] * math.log(old_sd / new_sd) - 0.5 * squares * (
        new_sd**-2 - old_sd**-2
    )
    return ratio


def _log_mean(logs: Floats) -> float:
    return float(logsumexp(logs)) - math.log(len(logs))


def _effective_share(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
