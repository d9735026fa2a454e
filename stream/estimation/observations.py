"""What a symbol's model sees of an interval, as one row of numbers.

A row is the return, J log measures, their J known variances and R regressors, all freed of the time
of day. NaN is a missing value.
"""

import math
from collections.abc import Mapping

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.sv.model import MODELS, Observations, Spec
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.measures import Measured
from volmon.stream.settings.sections import OutsideSeries, Settings, matches
from volmon.stream.timing.schedule import Interval

_DEEPEST_DROP = 3.0  # in log variance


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
        places = [*range(1, 1 + len(measures)), *range(1 + 2 * len(measures), width(self.spec))]
        columns = list(zip(places, [*measures, *regressors], strict=True))
        self.columns = measures, regressors
        self._own = [(place, name) for place, name in columns if isinstance(name, str)]
        self._outside = [
            (place, use, outside[use.series]) for place, use in columns if not isinstance(use, str)
        ]
        self._blank = np.full(width(self.spec), np.nan)
        self._blank[1 + len(measures) + len(own) : 1 + 2 * len(measures)] = 0.0
        self.since_ns = 0

    def of_return(self, log_return: float, scale: float) -> Floats:
        """A price that did not move says nothing."""
        row = self._blank.copy()
        row[0] = log_return / math.sqrt(scale) or math.nan
        return row

    def add_measures(self, row: Floats, measured: Measured, scale: float, level: float) -> None:
        """`level` is the filter's variance, or NaN."""
        # An interval that was halted for the most part must not pass for a calm one.
        floor = math.log(level) - _DEEPEST_DROP
        for place, name in self._own:
            log_measure, variance = measured.for_model(name)
            log_measure -= math.log(scale)
            row[place] = floor if log_measure < floor else log_measure
            if place <= self.spec.measures:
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
    return 1 + 2 * spec.measures + spec.regressors


def split(spec: Spec, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The log measures, known variances and regressors of one row or many."""
    j = spec.measures
    return rows[..., 1 : 1 + j], rows[..., 1 + j : 1 + 2 * j], rows[..., 1 + 2 * j :]


def as_observations(spec: Spec, rows: Floats) -> Observations:
    log_measures, variances, regressors = (part.copy() for part in split(spec, rows))
    return Observations(
        rows[:, 0].copy(), log_measures, variances, regressors if spec.regressors else None
    )
