"""Savage-Dickey odds that a coefficient is zero (Miller Lira 2012, section 3.4.2).

The Bayes factor of the model without the coefficient is its posterior density at zero over its
prior density there. The posterior density is a local log-quadratic fit to the draws (Loader 1996).

Draws say nothing of a density far beyond them, so for b the prior is narrowed step by step, with
a short chain at each step, until the draws reach zero. Neighbouring steps differ only in that
prior, so bridge sampling (Meng and Wong 1996) gives their ratio of marginal likelihoods from the
draws of b alone.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from volmon.engine.numerics.arrays import Floats

# The draws (D, R) of the standardised coefficients under a prior standard deviation.
Resample = Callable[[float], Floats]

# Of the draws, in effect, that shape the local fit. Reaching past them needs a steadier curvature.
_NEAR_SHARE = 0.1
_FAR_SHARE = 0.25
_BEYOND_SHARE = 0.01
_OVERLAP = 0.3  # the effective share of one step's draws under the next step's prior
_MOST_STEPS = 80


def reaches_zero(draws: Floats) -> bool:
    """Whether draws (D, R) lie on the far side of zero from their mean."""
    direction = np.linalg.solve(np.atleast_2d(np.cov(draws.T)), draws.mean(axis=0))
    return bool((draws @ direction <= 0).mean() >= _BEYOND_SHARE)


def log_odds_at_zero(draws: Floats, prior_mean: float, prior_sd: float) -> float:
    """The Savage-Dickey ratio of draws (D, R), each column with the same normal prior."""
    prior = -0.5 * (prior_mean / prior_sd) ** 2 - math.log(prior_sd * math.sqrt(2 * math.pi))
    return log_density_at_zero(draws) - int(draws.shape[1]) * prior


def log_density_at_zero(draws: Floats) -> float:
    """Exact for a normal distribution at any distance, and follows the near tail of any other."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    points = np.linalg.solve(root, draws.T).T
    squares = (points**2).sum(axis=1)
    width = 0.2
    share = _NEAR_SHARE if reaches_zero(draws) else _FAR_SHARE
    while _effective_share(-0.5 * squares / width**2) < share:
        width *= 1.2
    log_weights = -0.5 * squares / width**2
    weights = np.exp(log_weights - log_weights.max())
    centre = np.average(points, axis=0, weights=weights)
    spread = np.atleast_2d(np.cov(points.T, aweights=weights))
    # The density times the kernel is taken to be normal, and the kernel is 1 at zero.
    distance = centre @ np.linalg.solve(spread, centre)
    normal = -0.5 * (distance + np.linalg.slogdet(2 * math.pi * spread)[1])
    return float(_log_mean(log_weights) + normal - np.log(np.diag(root)).sum())


def stepped_log_odds(draws: Floats, prior_sd: float, resample: Resample) -> float:
    """The log odds that all of the coefficients are zero, however far out that is."""
    total = 0.0
    for _ in range(_MOST_STEPS):
        if reaches_zero(draws):
            return total + log_odds_at_zero(draws, 0.0, prior_sd)
        narrower = prior_sd
        while _effective_share(_log_ratio(draws, narrower, prior_sd)) > _OVERLAP:
            narrower *= 0.99
        following = resample(narrower)
        total += _log_mean(0.5 * _log_ratio(draws, narrower, prior_sd))
        total -= _log_mean(-0.5 * _log_ratio(following, narrower, prior_sd))
        draws = following
        prior_sd = narrower
    raise ArithmeticError("The draws did not reach zero.")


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
