"""Sequential odds that a regressor's b is zero, from particle learning with and without it.

The Bayes factor is the ratio of the two models' marginal likelihoods. Miller Lira (2012, 3.4.2)
takes the equal Savage-Dickey ratio, from the particles' mean density of b at zero. That mean rests
on rare paths, which resampling loses, so on a long series its log is far too low.

A run's likelihood is unbiased, but its log is low by about half its variance. So runs are pooled as
likelihoods, and not as logs. Once their logs lie far apart, the mean rests on runs too rare to have
been made, and neither it nor its error can be trusted.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.learning import Conjugate, log_likelihoods
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key

_RUNS = 5
# Of the runs' logs. If they are normal with this sd, the pool is low by 0.3, a third of its error.
# At twice the sd it is low by 2.3, which is more than its error.
_WIDEST_SD = 1.5


class LogPath(NamedTuple):
    """A log and its standard error after each return. Both end in NaN if the runs came apart."""

    value: Floats  # (T,)
    error: Floats  # (T,)


def learn_odds(
    returns: Floats, regressors: Floats, prior: Conjugate, count: int, key: int
) -> list[LogPath]:
    """For each of the regressors (T, R), the log odds that its b is zero, with the others kept."""

    def evidence(kept: Floats, prior: Conjugate, model: int | str) -> LogPath:
        keys = (derive_key(key, model, run) for run in range(_RUNS))
        runs = [log_likelihoods(returns, kept, prior, count, each) for each in keys]
        return pool(np.cumsum(runs, axis=1))

    full = evidence(regressors, prior, "full")
    places = range(regressors.shape[1])
    reduced = (evidence(np.delete(regressors, i, axis=1), prior.without(i), i) for i in places)
    return [LogPath(each.value - full.value, np.hypot(each.error, full.error)) for each in reduced]


def pool(logs: Floats) -> LogPath:
    """The log of the mean of independent runs, from their logs (runs, T), with a jackknife."""
    runs = len(logs)
    value = np.logaddexp.reduce(logs) - math.log(runs)
    without = [np.logaddexp.reduce(np.delete(logs, run, axis=0)) for run in range(runs)]
    error = np.sqrt((runs - 1) * np.var(without, axis=0))
    # The true spread does not shrink again, so a few runs that meet later do so by chance.
    trusted = np.logical_and.accumulate(logs.std(axis=0, ddof=1) <= _WIDEST_SD)
    return LogPath(np.where(trusted, value, np.nan), np.where(trusted, error, np.nan))
