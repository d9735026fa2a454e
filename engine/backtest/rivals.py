"""The usual forecasters of VaR. Each sees only the past, and is given a time-of-day scale.

A rival estimates the variance of an average interval. A horizon multiplies that by its exposure:
the scales of its intervals, and the usual share of its gaps.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from volmon.engine.backtest.garch import estimate_garch
from volmon.engine.backtest.scores import Forecasts
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.sv.fit import FitError

DECAY = 0.94  # as in RiskMetrics
WINDOW = 10_000
GAUSSIAN_NU = 1e6
_HISTORY = 1000
_HAR_SPANS = (1, 6, 24, 78, 390)
_DAILY_HAR_SPANS = (1, 5, 22)
_WEIGHTING_SPAN = 2  # the index of the span whose mean volatility weights the regression
_FEWEST_OUTCOMES = 50


class Past(NamedTuple):
    """T intervals, freed of the time of day, with NaN for those without a price."""

    returns: Floats
    realized: Floats  # variances
    first: int  # the first row after which forecasts are wanted
    every: int  # rows between refits
    daily: bool

    def blocks(self, window: int = WINDOW) -> Iterator[tuple[slice, slice]]:
        """The rows to fit on, and those after which that fit forecasts."""
        cuts = [*range(self.first, len(self.returns), self.every), len(self.returns)]
        for start, end in pairwise(cuts):
            yield slice(max(start - window, 0), start + 1), slice(start, end)


class RivalTarget(NamedTuple):
    """One horizon after each of the T rows."""

    exposure: Floats
    last_rows: Ints  # the row at which it ends
    outcomes: Floats  # its return, or NaN


class VariancePath(NamedTuple):
    """After each row: the next interval's variance, and where and how fast it reverts."""

    variance: Floats
    usual: Floats | float = 0.0
    persistence: Floats | float = 1.0
    nu: Floats | None = None

    def over(self, target: RivalTarget) -> Floats:
        """The variance over the target's horizon, as the next interval's reverts to the usual."""
        steps = np.maximum(target.last_rows - np.arange(len(self.variance)), 1)
        decay = np.minimum(self.persistence, 1 - 1e-9)
        kept = (1 - decay**steps) / (steps * (1 - decay))
        return np.asarray(target.exposure * (self.usual + (self.variance - self.usual) * kept))


Rival = Callable[[Past, list[RivalTarget], Floats], list[Forecasts]]


def ewma(past: Past, targets: list[RivalTarget], confidences: Floats) -> list[Forecasts]:
    level = VariancePath(_decaying(past.returns**2, DECAY))
    return [student(level.over(target), confidences, None) for target in targets]


def historical(past: Past, targets: list[RivalTarget], confidences: Floats) -> list[Forecasts]:
    """Historical simulation: the last 1,000 returns, scaled by the square root of time."""
    rows = np.arange(len(past.returns))
    one = RivalTarget(np.ones(len(rows)), rows + 1, np.append(past.returns[1:], np.nan))
    often = past._replace(every=max(past.every // 10, 1))
    unit = _empirical(often, one, one.exposure, confidences, _HISTORY)
    variance = pd.Series(past.returns**2).rolling(_HISTORY, min_periods=1).mean().to_numpy()
    forecasts = []
    for target in targets:
        root = np.sqrt(target.exposure)[:, None]
        forecasts.append(
            Forecasts(
                root * unit.long, root * unit.short, root * unit.es, variance * target.exposure
            )
        )
    return forecasts


def garch(past: Past, targets: list[RivalTarget], confidences: Floats) -> list[Forecasts]:
    return with_tails(past, fit_garch(past), targets, confidences)


def har(past: Past, targets: list[RivalTarget], confidences: Floats) -> list[Forecasts]:
    """HAR (Corsi 2009) on realized volatility, fitted by weighted least squares."""
    volatility = pd.Series(np.sqrt(past.realized))
    spans = _DAILY_HAR_SPANS if past.daily else _HAR_SPANS
    means = [volatility.rolling(span, min_periods=1).mean().ffill() for span in spans]
    lags = np.column_stack(means)
    following = volatility.shift(-1).to_numpy()
    variance = np.full(len(lags), np.nan)
    for known, ahead in past.blocks():
        rows = np.arange(known.start, known.stop - 1)
        rows = rows[np.isfinite(following[rows] + lags[rows].sum(axis=1))]
        if len(rows) <= len(spans) or not (floor := 0.1 * following[rows].mean()):
            continue
        weights = 1 / np.maximum(lags[rows, _WEIGHTING_SPAN], floor)
        slopes = np.linalg.lstsq(lags[rows] * weights[:, None], following[rows] * weights)[0]
        fitted = np.maximum(lags[known.start : ahead.stop] @ slopes, floor) ** 2
        fitted *= np.mean(following[rows] ** 2 / fitted[rows - known.start])
        _fill(variance, fitted, known, ahead, past)
    return with_tails(past, VariancePath(variance), targets, confidences)


RIVALS: dict[str, Rival] = {"ewma": ewma, "historical": historical, "garch": garch, "har": har}


def fit_garch(past: Past) -> VariancePath:
    """GJR-GARCH(1,1) with Student-t errors. Needs the `arch` package."""
    variance, usual, persistence, nu = np.full((4, len(past.returns)), np.nan)
    for known, ahead in past.blocks():
        try:
            model = estimate_garch(past.returns[known], asymmetric=True, student_t=True)
        except FitError:
            continue
        path = model.variances(past.returns[known.start : ahead.stop])
        _fill(variance, path, known, ahead, past)
        for column, value in (usual, model.usual), (persistence, model.persistence), (nu, model.nu):
            _fill(column, np.full(len(path), value), known, ahead, past)
    return VariancePath(variance, usual, persistence, nu)


def with_tails(
    past: Past, level: VariancePath, targets: list[RivalTarget], confidences: Floats
) -> list[Forecasts]:
    """Turn variances into VaR: by the model's t for one interval, and else by its past errors."""
    return [
        student(level.over(target), confidences, level.nu)
        if level.nu is not None and place == 0
        else _empirical(past, target, level.over(target), confidences, WINDOW)
        for place, target in enumerate(targets)
    ]


def student(variance: Floats, confidences: Floats, nu: Floats | None) -> Forecasts:
    """VaR and ES of Student-t returns with these variances, or of Gaussian ones without `nu`."""
    degrees, rows = np.unique(
        np.full(len(variance), GAUSSIAN_NU) if nu is None else nu, return_inverse=True
    )
    degrees = degrees[:, None]
    quantile = np.asarray(stats.t.ppf(confidences, degrees))
    beyond = np.asarray(stats.t.pdf(quantile, degrees) * (degrees + quantile**2) / (degrees - 1))
    unit = np.sqrt(variance[:, None] * (1 - 2 / degrees[rows]))
    var = unit * quantile[rows]
    return Forecasts(var, var, unit * (beyond / (1 - confidences))[rows], variance)


def _empirical(
    past: Past, target: RivalTarget, variance: Floats, confidences: Floats, window: int
) -> Forecasts:
    """Quantiles of the standardized outcomes that were known at each refit."""
    result = student(variance, confidences, None)
    long = result.long.copy()
    short = result.short.copy()
    es = result.es
    sd = np.sqrt(variance)
    with np.errstate(all="ignore"):
        errors = target.outcomes / sd
    for _, ahead in past.blocks():
        rows = np.arange(max(ahead.start - window, 0), ahead.start)
        known = errors[rows[(target.last_rows[rows] <= ahead.start) & np.isfinite(errors[rows])]]
        if len(known) >= _FEWEST_OUTCOMES:
            losses = np.quantile(-known, confidences)
            long[ahead] = np.outer(sd[ahead], losses)
            short[ahead] = np.outer(sd[ahead], np.quantile(known, confidences))
            es[ahead] = np.outer(sd[ahead], [-known[-known >= loss].mean() for loss in losses])
    return Forecasts(long, short, es, variance)


def _fill(column: Floats, fitted: Floats, known: slice, ahead: slice, past: Past) -> None:
    """Copy one fit's values into the rows that it forecasts.

    The first fit also covers the rows before it, whose errors give the first quantiles.
    """
    start = known.start if ahead.start == past.first else ahead.start
    column[start : ahead.stop] = fitted[start - known.start :]


def _decaying(values: Floats, decay: float) -> Floats:
    return pd.Series(values).ewm(alpha=1 - decay, ignore_na=True).mean().to_numpy()
