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

import numpy as np

from volmon.engine.inference.local_density import effective_share, kernel_root, local_fit, log_mean
from volmon.engine.inference.log_odds import LogOdds, jackknife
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


def reaches_zero(draws: Floats) -> bool:
    """Whether draws (D, R) lie on the far side of zero from their mean."""
    direction = np.linalg.solve(np.atleast_2d(np.cov(draws.T)), draws.mean(axis=0))
    return bool((draws @ direction <= 0).mean() >= _BEYOND_SHARE)


def log_odds_at_zero(draws: Floats, prior_mean: float, prior_sd: float) -> LogOdds:
    """The Savage-Dickey ratio of draws (D, R), each column with the same normal prior."""
    return jackknife(_savage_dickey(draws, prior_mean, prior_sd), draws)


def log_density_at_zero(draws: Floats) -> float:
    """Exact for a normal distribution at any distance, and follows the near tail of any other."""
    return local_fit(_kernel(draws), draws)


def stepped_log_odds(draws: Floats, prior_sd: float, resample: Resample) -> LogOdds:
    """The log odds that all of the coefficients are zero, however far out that is."""
    total = LogOdds()
    wider = prior_sd
    for _ in range(_MOST_STEPS):
        back = partial(_half_bridge, wider, prior_sd)
        if reaches_zero(draws):
            return total.plus(_difference(_savage_dickey(draws, 0.0, prior_sd), back, draws))
        narrower = prior_sd
        while effective_share(_log_ratio(draws, narrower, prior_sd)) > _OVERLAP:
            narrower *= 0.99
        total = total.plus(_difference(partial(_half_bridge, narrower, prior_sd), back, draws))
        draws = resample(narrower)
        wider = prior_sd
        prior_sd = narrower
    raise ArithmeticError("The draws did not reach zero.")


def _difference(first: _Statistic, second: _Statistic, draws: Floats) -> LogOdds:
    return jackknife(lambda part: first(part) - second(part), draws)


def _savage_dickey(draws: Floats, prior_mean: float, prior_sd: float) -> _Statistic:
    """The log ratio as a function of any part of `draws`, with the kernel that all of them set."""
    prior = -0.5 * (prior_mean / prior_sd) ** 2 - math.log(prior_sd * math.sqrt(2 * math.pi))
    kernel = _kernel(draws)
    return lambda part: local_fit(kernel, part) - len(kernel) * prior


def _kernel(draws: Floats) -> Floats:
    return kernel_root(draws, _NEAR_SHARE if reaches_zero(draws) else _FAR_SHARE)


def _half_bridge(new_sd: float, old_sd: float, draws: Floats) -> float:
    """From draws under the old prior, to the geometric mean of the two posteriors."""
    return log_mean(0.5 * _log_ratio(draws, new_sd, old_sd))


def _log_ratio(draws: Floats, new_sd: float, old_sd: float) -> Floats:
    """Of the new prior's density to the old one's, at each draw."""
    squares: Floats = (draws**2).sum(axis=1)
    ratio: Floats = draws.shape[1] * math.log(old_sd / new_sd) - 0.5 * squares * (
        new_sd**-2 - old_sd**-2
    )
    return ratio
