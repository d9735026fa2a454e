"""Losses of forecasts, one for each outcome, and whether two forecasters' losses differ."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from volmon.engine.numerics.arrays import Floats


class Forecasts(NamedTuple):
    """n forecasts at L rising confidences. The median return is zero."""

    long: Floats  # (n, L) VaR
    short: Floats  # (n, L)
    es: Floats  # (n, L) of a long position
    variance: Floats  # (n,)

    def take(self, rows: np.ndarray) -> "Forecasts":
        return Forecasts._make(np.asarray(field[rows], np.float64) for field in self)


def pinball(returns: Floats, var: Floats, confidence: float) -> Floats:
    """The quantile loss of VaR: (r + VaR) (1 - confidence - [r < -VaR])."""
    miss = returns + var
    return miss * (1 - confidence - (miss < 0))


def qlike(realized: Floats, variance: Floats) -> Floats:
    """QLIKE, less its term without the forecast, which a realized variance of zero would break."""
    return np.log(variance) + realized / variance


def pit_and_density(
    returns: Floats, forecasts: Forecasts, confidences: Floats
) -> tuple[Floats, Floats]:
    """Each return's place in its forecast distribution, and the log density there.

    Between quantiles the normal score is linear in the return. Past the last, it is linear in the
    return's log, which gives a fat tail.
    """
    knots = np.where(returns[:, None] < 0, forecasts.long, forecasts.short)
    floor = 1e-3 * np.sqrt(forecasts.variance)[:, None]
    knots = np.maximum(np.diff(knots, prepend=0.0), floor).cumsum(axis=1)
    knots = np.pad(knots, [(0, 0), (1, 0)])
    scores = np.append(0.0, ndtri(confidences))
    size = np.abs(returns)
    rows = np.arange(len(returns))
    upper = np.clip((knots < size[:, None]).sum(axis=1), 1, len(confidences))
    left = knots[rows, upper - 1]
    right = knots[rows, upper]
    rise = np.diff(scores)[upper - 1]
    slope = rise / (right - left)
    past = np.maximum(size / right, 1.0)
    score = scores[upper] + slope * (np.minimum(size, right) - right + right * np.log(past))
    density = np.log(slope / past) - 0.5 * (score**2 + math.log(2 * math.pi))
    return ndtr(np.sign(returns) * score), density


def diebold_mariano(ours: Floats, theirs: Floats) -> tuple[float, float]:
    """The statistic, positive where our loss is lower, and its two-sided p-value.

    The variance is Newey and West's, over the cube root of the count as lags.
    """
    gain = theirs - ours
    centred = gain - gain.mean()
    lags = int(len(gain) ** (1 / 3))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    if not variance > 0:
        return math.nan, math.nan
    statistic = float(gain.sum() / math.sqrt(variance))
    return statistic, float(2 * stats.t.sf(abs(statistic), len(gain) - 1))
