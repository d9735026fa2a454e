"""A regime model beside the symbol's own, on steps of several intervals.

Regimes of single intervals would come and go all day, and a window of them would span only weeks.
"""

import math
from concurrent.futures import Executor

import numpy as np
from msgspec.structs import replace

from volmon.engine.regimes.filter import RegimeFilter
from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.measures import Measured
from volmon.stream.estimation.models import RegimeModel
from volmon.stream.estimation.observations import own_measures
from volmon.stream.messages import Fit, Regime, known
from volmon.stream.settings.sections import RegimeSettings, Settings
from volmon.stream.timing.units import duration_ns

_FEWEST_STEPS = 60  # between refits


class RegimeOverlay:
    def __init__(
        self, symbol: str, own: RegimeSettings, settings: Settings, executor: Executor
    ) -> None:
        model = RegimeModel(own.model, own.count)
        self._span = max(duration_ns(own.step) // duration_ns(settings.interval), 1)
        pace = replace(settings.refit, every=max(settings.refit.every // self._span, _FEWEST_STEPS))
        self.refitted = RefittedFilter(symbol, model, replace(settings, refit=pace), executor)
        self._measures = own_measures(own.model, settings)
        self._power = 0.5 if model.spec.absolute else 1.0  # of a variance, that adds up
        self.meaning = f"{model.meaning} {self._span} {self._measures}"
        self.sums = np.zeros(4)  # of the step so far: 1 and the returns, 1 and the measures

    def add(self, log_return: float, measured: Measured | None, scale: float) -> None:
        """An interval's return, already freed of the time of day `scale`."""
        if not math.isnan(log_return):
            self.sums[:2] += 1, log_return
            for name in self._measures:
                if measured and math.isfinite(log := measured.for_model(name)[0]):
                    self.sums[2:] += 1, (math.exp(log) / scale) ** self._power

    def end_interval(self, end_ns: int, key: int, wait: bool) -> Fit | None:
        count, total, measures, measured = self.sums.tolist()
        if count < self._span:
            return None
        self.sums[:] = 0.0
        row = np.full(self.refitted.window.rows.shape[1], np.nan)
        row[0] = total / math.sqrt(count) or math.nan
        if measured > 0:
            row[1] = math.log(measured / measures) / self._power
        self.refitted.observe(row, key)
        return self.refitted.end_interval(end_ns, wait)


def describe(refitted: RefittedFilter, intervals_a_year: float) -> tuple[Regime, ...] | None:
    """Nothing until regimes have been fitted."""
    if not (refitted.fit_id and isinstance(refitted.filter, RegimeFilter)):
        return None
    chances, variances = refitted.filter.by_group()
    sds = np.sqrt(variances * intervals_a_year).tolist()
    return tuple(map(Regime, chances.round(6).tolist(), map(known, sds)))
