"""Whether breaches of VaR come as often as they should, and alone (Chib et al. 2006, 5.4)."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import xlogy

from volmon.engine.numerics.arrays import Floats

Breaches = NDArray[np.bool_]

BASEL_SPAN = 250


def _log_likelihood(hits: Breaches, chance: float | None = None) -> float:
    """The Bernoulli log likelihood at the given chance, or else at the observed rate."""
    count = int(hits.sum())
    total = len(hits)
    chance = count / max(total, 1) if chance is None else chance
    return float(xlogy(count, chance) + xlogy(total - count, 1 - chance))


def _coverage_ratio(hits: Breaches, chance: float) -> float:
    return 2 * (_log_likelihood(hits) - _log_likelihood(hits, chance))


def _independence_ratio(hits: Breaches) -> float:
    before = hits[:-1]
    after = hits[1:]
    apart = _log_likelihood(after[before]) + _log_likelihood(after[~before])
    return 2 * (apart - _log_likelihood(after))


def kupiec(hits: Breaches, chance: float) -> float:
    """The p-value of breaches coming at the rate `chance` (Kupiec 1995)."""
    return float(stats.chi2.sf(_coverage_ratio(hits, chance), 1))


def independence(hits: Breaches) -> float:
    """The p-value of a breach being no likelier after another."""
    return float(stats.chi2.sf(_independence_ratio(hits), 1))


def christoffersen(hits: Breaches, chance: float) -> float:
    """The p-value of the rate and of independence together (Christoffersen 1998)."""
    return float(stats.chi2.sf(_coverage_ratio(hits, chance) + _independence_ratio(hits), 2))


def traffic_light(hits: Breaches, chance: float) -> str:
    """Basel's zone for the last 250 outcomes."""
    recent = hits[-BASEL_SPAN:]
    at_most = stats.binom.cdf(recent.sum(), len(recent), chance)
    if at_most < 0.95 or not recent.any():
        return "green"
    return "yellow" if at_most < 0.9999 else "red"


def shortfall_test(losses: Floats, var: Floats, es: Floats) -> tuple[float, float]:
    """The mean of loss over ES where VaR was breached, and the p-value of its being 1."""
    beyond = (losses > var) & (es > 0)
    ratios = losses[beyond] / es[beyond]
    if len(ratios) < 3 or not ratios.std():
        return float(ratios.mean()) if len(ratios) else math.nan, math.nan
    return float(ratios.mean()), float(stats.ttest_1samp(ratios, 1.0).pvalue)
