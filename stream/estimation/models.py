"""The two families that a symbol can be filtered with, behind one interface.

Rows are those of `observations.py`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.regimes.refit import refit as refit_regimes
from volmon.engine.regimes.refit import starting_filter
from volmon.engine.risk.forecast import Forecast, forecast
from volmon.engine.sv.model import MODELS, Draws, Spec
from volmon.engine.sv.refit import Refit, refit, starting_draws
from volmon.stream.estimation.observations import (
    FIRST_MEASURE,
    RETURN,
    as_observations,
    split,
    width,
)
from volmon.stream.settings.sections import RegimeSettings, Settings

Filter = ParticleFilter | RegimeFilter

LIVE_REGIME_MODELS = {name: spec for name, spec in REGIME_MODELS.items() if spec.measure != "rcov"}
_DRAWS = 256
_STICKINESS = 50.0


class Model(Protocol):
    name: str
    meaning: str  # all that a stored filter depends on
    width: int  # of a row
    measured: bool  # a row's FIRST_MEASURE is the log of the symbol's own variance

    def guess(self, log_variance: float, key: int) -> Any:
        """Typical draws around a rough level."""

    def refit(self, rows: Floats, warm: Floats | None, key: int) -> Callable[[], Refit[Any]]:
        """A task that can be sent to another process."""

    def start(self, draws: Any, key: int) -> Filter:
        """From a guess, or from a refit's draws."""

    def step(self, filter: Any, row: Floats, key: int) -> None: ...

    def forecast(
        self, filter: Any, scales: Floats, gaps: Floats, horizons: Ints, confidences: Floats, /
    ) -> Forecast: ...


class SvModel:
    forecast = staticmethod(forecast)

    def __init__(self, spec: Spec, settings: Settings) -> None:
        self.name = settings.model.name
        self.spec = spec
        self.width = width(spec)
        self.measured = MODELS[self.name].measures > 0
        self._particles = settings.model.particles
        self.meaning = f"{self.name} {spec.scales}"

    def guess(self, log_variance: float, key: int) -> Draws:
        return starting_draws(self.spec, log_variance, _DRAWS, key)

    def refit(self, rows: Floats, warm: Floats | None, key: int) -> Callable[[], Refit[Draws]]:
        return partial(refit, self.spec, as_observations(self.spec, rows), warm, _DRAWS, key)

    def start(self, draws: Draws, key: int) -> ParticleFilter:
        return ParticleFilter.start(self.spec, draws, self._particles, key)

    def step(self, filter: ParticleFilter, row: Floats, key: int) -> None:
        log_measures, variances, regressors = split(self.spec, row)
        filter.step(row[RETURN], log_measures, variances, key, regressors)


class RegimeModel:
    """Live returns have no drift, and regimes are expected to last."""

    forecast = staticmethod(RegimeFilter.forecast)

    def __init__(self, name: str, count: int) -> None:
        self.spec = REGIME_MODELS[name]._replace(regimes=count, mean_sd=0, stickiness=_STICKINESS)
        self.name = name
        self.measured = bool(self.spec.measure)
        self.width = width(Spec(measures=self.measured))
        self.meaning = f"{name} {count}"

    def guess(self, log_variance: float, key: int) -> RegimeFilter:
        return starting_filter(self.spec, log_variance)

    def refit(self, rows: Floats, warm: Floats | None, key: int) -> Callable[[], Refit[Any]]:
        return partial(refit_regimes, self.spec, rows[:, RETURN], self._measures(rows), key)

    def start(self, draws: RegimeFilter, key: int) -> RegimeFilter:
        return draws

    def step(self, filter: RegimeFilter, row: Floats, key: int) -> None:
        filter.step(row[None, RETURN:FIRST_MEASURE], self._measures(row[None])[:, None, None])

    def _measures(self, rows: Floats) -> Floats:
        return np.exp(rows[:, FIRST_MEASURE]) if self.measured else np.full(len(rows), np.nan)


def main_model(spec: Spec, settings: Settings) -> Model:
    if settings.model.name in MODELS:
        return SvModel(spec, settings)
    return RegimeModel(settings.model.name, (settings.regimes or RegimeSettings()).count)
