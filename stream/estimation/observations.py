"""What a model of `engine.sv` or `engine.regimes` sees of an interval, as one row of numbers.

A row is the return, J log measures, their J known variances and R regressors, all freed of the time
of day. NaN is a missing value.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.sv.model import MODELS, Observations, Spec
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.measures import Measured
from volmon.stream.settings.sections import OutsideSeries, Settings, matches
from volmon.stream.timing.schedule import Interval

# The columns of a row.
RETURN = 0
FIRST_MEASURE = 1

_DEEPEST_DROP = 3.0  # in log variance


class Sighting(NamedTuple):
    """An interval as a model may see it. NaN is unknown."""

    log_return: float
    measures: Measured | None
    spanned: float  # the scale of its return, which may also span a short silence before it
    stale: bool


class ObservationBuilder:
    """The symbol's own measures and regressors come first, then the outside series."""

    def __init__(self, symbol: str, settings: Settings, outside: Mapping[str, Series]) -> None:
        model = settings.model
        base = MODELS.get(settings.model.name, Spec())
        uses = [use for use in settings.outside if matches(symbol, use.symbols)]
        own = own_measures(model.name, settings)
        measures: list[str | OutsideSeries]
        regressors: list[str | OutsideSeries]
        measures = [*own, *(use for use in uses if use.use == "measure")]
        regressors = [*model.regressors, *(use for use in uses if use.use == "regressor")]
        self.spec = base._replace(
            scales=model.scales, measures=len(measures), regressors=len(regressors)
        )
        first_variance = _first_variance(self.spec)
        first_regressor = _first_regressor(self.spec)
        places = [*range(FIRST_MEASURE, first_variance), *range(first_regressor, width(self.spec))]
        columns = list(zip(places, [*measures, *regressors], strict=True))
        self.columns = measures, regressors
        self._own = [(place, name) for place, name in columns if isinstance(name, str)]
        self._outside = [
            (place, use, outside[use.series]) for place, use in columns if not isinstance(use, str)
        ]
        self._blank = np.full(width(self.spec), np.nan)
        # An outside measure has no known variance.
        self._blank[first_variance + len(own) : first_regressor] = 0.0
        self.since_ns = 0  # the end of the last interval

    def of_interval(self, seen: Sighting, level: float) -> Floats:
        """`level` is the filter's variance, or NaN."""
        if seen.stale or not seen.measures:
            return self._blank.copy()
        # It may have moved and come back to within a tick. Zero would pull the variance to zero.
        log_return = seen.log_return or 0.1 * math.sqrt(seen.measures.basic["variance"])
        row = self.of_return(log_return, seen.spanned)
        self._add_measures(row, seen.measures, seen.spanned, level)
        return row

    def of_return(self, log_return: float, scale: float) -> Floats:
        """A row with only a return. A return of exactly zero says nothing, so it is missing."""
        row = self._blank.copy()
        row[RETURN] = log_return / math.sqrt(scale) or math.nan
        return row

    def _add_measures(self, row: Floats, measured: Measured, scale: float, level: float) -> None:
        """Fill in the symbol's own measures."""
        # An interval that was halted for the most part must not pass for a calm one.
        floor = math.log(level) - _DEEPEST_DROP
        for place, name in self._own:
            log_measure, variance = measured.for_model(name)
            log_measure -= math.log(scale)
            row[place] = floor if log_measure < floor else log_measure
            if place < _first_variance(self.spec):
                row[place + self.spec.measures] = variance

    def add_outside(self, row: Floats, interval: Interval, intervals_a_year: float) -> None:
        for place, use, series in self._outside:
            annual = series.log_variance(use, self.since_ns or interval.start_ns, interval.end_ns)
            row[place] = annual - math.log(intervals_a_year)
        self.since_ns = interval.end_ns


def own_measures(model: str, settings: Settings) -> tuple[str, ...]:
    if model in MODELS:
        return settings.model.measures if MODELS[model].measures else ()
    spec = REGIME_MODELS[model]
    return ("rav",) if spec.absolute else settings.model.measures[: bool(spec.measure)]


def width(spec: Spec) -> int:
    return _first_regressor(spec) + spec.regressors


def _first_variance(spec: Spec) -> int:
    return FIRST_MEASURE + spec.measures


def _first_regressor(spec: Spec) -> int:
    return FIRST_MEASURE + 2 * spec.measures


def split(spec: Spec, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The log measures, known variances and regressors of one row or many."""
    first_variance = _first_variance(spec)
    first_regressor = _first_regressor(spec)
    return (
        rows[..., FIRST_MEASURE:first_variance],
        rows[..., first_variance:first_regressor],
        rows[..., first_regressor:],
    )


def as_observations(spec: Spec, rows: Floats) -> Observations:
    log_measures, variances, regressors = (part.copy() for part in split(spec, rows))
    return Observations(
        rows[:, RETURN].copy(), log_measures, variances, regressors if spec.regressors else None
    )
