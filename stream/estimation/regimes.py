"""A regime model beside the symbol's own, on steps of several intervals.

Regimes of single intervals would come and go all day, and a window of them would span only weeks.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from volmon.engine.regimes.filter import RegimeFilter
from volmon.stream.estimation.filtering import RefittedFilter, WhenDue
from volmon.stream.estimation.measures import Measured
from volmon.stream.estimation.models import RegimeModel
from volmon.stream.estimation.observations import FIRST_MEASURE, RETURN, own_measures
from volmon.stream.messages import Fit, Regime, known
from volmon.stream.settings.sections import RegimeSettings, Settings
from volmon.stream.timing.units import duration_ns

_FEWEST_STEPS = 60  # between refits


@dataclass(slots=True)
class StepSums:
    """The counts and the totals of the returns and the measures in the step so far."""

    returns: float = 0.0
    return_total: float = 0.0
    measures: float = 0.0
    measure_total: float = 0.0


class RegimeOverlay:
    def __init__(
        self, symbol: str, own: RegimeSettings, settings: Settings, executor: Executor
    ) -> None:
        model = RegimeModel(own.model, own.count)
        self._model = model
        self._span = max(duration_ns(own.step) // duration_ns(settings.interval), 1)
        pace = replace(settings.refit, every=max(settings.refit.every // self._span, _FEWEST_STEPS))
        self.refitted = RefittedFilter(symbol, model, replace(settings, refit=pace), executor)
        self._measures = own_measures(own.model, settings)
        self._power = 0.5 if model.spec.absolute else 1.0  # A variance to this power adds up.
        self.meaning = f"{model.meaning} {self._span} {self._measures}"
        self.sums = StepSums()

    def add(self, log_return: float, measured: Measured | None, scale: float) -> None:
        """Add an interval to the step. Its return is already freed of the time of day `scale`."""
        if math.isnan(log_return):
            return
        self.sums.returns += 1
        self.sums.return_total += log_return
        for name in self._measures:
            variance = measured.unbiased(name) if measured else math.nan
            if variance > 0:
                self.sums.measures += 1
                self.sums.measure_total += (variance / scale) ** self._power

    def end_interval(self, end_ns: int, key: int, when_due: WhenDue) -> Fit | None:
        """Once the step is complete, filter it as one average interval."""
        sums = self.sums
        if sums.returns < self._span:
            return None
        self.sums = StepSums()
        row = np.full(self.refitted.model.width, np.nan)
        row[RETURN] = sums.return_total / math.sqrt(sums.returns) or math.nan
        if sums.measure_total > 0:
            row[FIRST_MEASURE] = math.log(sums.measure_total / sums.measures) / self._power
        if self.refitted.take(row, key):
            self._model.step(self.refitted.filter, row, key)
        return self.refitted.end_interval(end_ns, when_due)


def describe(refitted: RefittedFilter, intervals_a_year: float) -> tuple[Regime, ...] | None:
    """Each regime's probability and annualized volatility, once regimes have been fitted."""
    if not (refitted.fit_id and isinstance(refitted.filter, RegimeFilter)):
        return None
    chances, variances = refitted.filter.by_group()
    sds = np.sqrt(variances * intervals_a_year).tolist()
    return tuple(map(Regime, chances.round(6).tolist(), map(known, sds)))
