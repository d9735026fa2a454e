"""HAR (Corsi 2009) and HARQ (Bollerslev, Patton and Quaedvlieg 2016); Liu 2017, 3.57 to 3.59.

    V_t = b_0 + (b_1 + b_Q e_(t-1)) V_(t-1) + b_2 V_(t-1|t-5) + b_3 V_(t-1|t-22) + error

V_(t-1|t-h) is the mean of the last h days, and e the error of a day's measure. HAR has b_Q = 0.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats

_WEEK = 5
_MONTH = 22
MIN_DAYS = 2 * _MONTH


def har_forecast(variances: Floats, errors: Floats | None = None) -> float:
    """The next day's variance, by least squares; HARQ if given each day's error, in any units.

    Days without a positive variance are left out, and the result is NaN below `MIN_DAYS` others.
    """
    known = np.isfinite(variances) & (variances > 0.0)
    if np.count_nonzero(known) < MIN_DAYS:
        return math.nan
    unit = float(variances[known].mean())
    history = variances[known] / unit
    columns = [
        np.ones(history.size),
        _trailing(history, _WEEK),
        _trailing(history, _MONTH),
        history,
    ]
    slow_count = len(columns) - 1  # The terms after these multiply yesterday's variance.
    if errors is not None:
        relative = _relative_errors(errors[known], history)
        if relative is None:
            return math.nan
        columns.append(relative * history)
    design = np.column_stack(columns)[_MONTH - 1 :]
    terms = np.linalg.lstsq(design[:-1], history[_MONTH:])[0] * design[-1]
    slow = float(terms[:slow_count].sum())
    yesterday = float(terms[slow_count:].sum())
    # Footnote 11: a large error may cancel yesterday's weight, but not reverse it.
    forecast = slow + (yesterday if errors is None else max(yesterday, 0.0))
    # A line fitted through a few wild days can lead anywhere, even below zero.
    if not history.min() <= forecast <= history.max():
        forecast = float(history[-_WEEK:].mean())
    return forecast * unit


def _trailing(history: Floats, days: int) -> Floats:
    return np.convolve(history, np.full(days, 1 / days))[: history.size]


def _relative_errors(errors: Floats, history: Floats) -> Floats | None:
    """Errors with a mean of one. A missing one is the usual multiple of its day's variance."""
    known = np.isfinite(errors)
    if not (errors[known] > 0.0).any():
        return None
    filled = np.where(known, errors, np.median(errors[known] / history[known]) * history)
    return filled / float(filled.mean())
