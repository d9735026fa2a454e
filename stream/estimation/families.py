"""Which parts serve the model that the settings name: its rows, its filter and its forecasts."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from msgspec.structs import replace

from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.multiscale.model import MULTISCALE_MODELS
from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.risk.forecast import forecast
from volmon.engine.sv.model import MODELS
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.forecast import RawForecast, coming_scales
from volmon.stream.estimation.models import Model, RegimeModel, SvModel
from volmon.stream.estimation.multiscale import MultiscaleModel, MultiscaleProjector, MultiscaleRows
from volmon.stream.estimation.observations import ObservationBuilder
from volmon.stream.estimation.variance_level import VarianceLevel
from volmon.stream.intake.grid import ClosedInterval
from volmon.stream.settings.sections import RegimeSettings, Settings
from volmon.stream.timing.schedule import Outlook

# What runs in place of a multiscale model for a symbol that is given parts which it lacks.
EXTENSIBLE_MODELS = {"realized-sv-multiscale": "realized-sv-t", "sv-multiscale": "sv-t"}


class Projector(Protocol):
    """Turns a filter into forecasts, and learns the variance of gaps for them."""

    def gap_factor(self, level: VarianceLevel) -> float:
        """What a gap's learned variance is multiplied by, before the filter's variance."""

    def learn_gap(
        self,
        running: Any,
        closed: ClosedInterval,
        log_return: float,
        season: TimeOfDay,
        level: VarianceLevel,
    ) -> None:
        """The filter has just seen the return over the gap before `closed`."""

    def project(
        self,
        running: Any,
        season: TimeOfDay,
        level: VarianceLevel,
        outlook: Outlook,
        confidences: Floats,
        noise: float,
    ) -> RawForecast:
        """`noise` is the variance that microstructure noise adds to any return."""


class SymmetricProjector:
    """For the models of `engine.sv` and `engine.regimes`, which see returns with their noise."""

    def gap_factor(self, level: VarianceLevel) -> float:
        """Forecasts scale a gap by the present variance, but it follows the recent level."""
        return level.recent / level.now if level.count else 1.0

    def learn_gap(
        self,
        running: Any,
        closed: ClosedInterval,
        log_return: float,
        season: TimeOfDay,
        level: VarianceLevel,
    ) -> None:
        if level.count:
            season.observe_gap(closed.interval.gap, log_return**2 / level.recent)

    def project(
        self,
        running: Any,
        season: TimeOfDay,
        level: VarianceLevel,
        outlook: Outlook,
        confidences: Floats,
        noise: float,
    ) -> RawForecast:
        scales, gaps, horizons, summary = coming_scales(season, self.gap_factor(level), outlook)
        run = running.forecast if isinstance(running, RegimeFilter) else partial(forecast, running)
        raw = run(scales, gaps, horizons, confidences)
        return RawForecast(np.sqrt(raw.variance), raw.var, raw.es, summary)


class ModelParts(NamedTuple):
    rows: MultiscaleRows | ObservationBuilder
    model: Model
    projector: Projector


def family_of(symbol: str, settings: Settings, outside: Mapping[str, Series]) -> ModelParts:
    name = settings.model.name
    if name in MULTISCALE_MODELS and settings.extends_model(symbol):
        name = EXTENSIBLE_MODELS[name]
        settings = replace(settings, model=replace(settings.model, name=name))
    if name in MULTISCALE_MODELS:
        return ModelParts(
            MultiscaleRows(settings), MultiscaleModel(settings), MultiscaleProjector(settings)
        )
    rows = ObservationBuilder(symbol, settings, outside)
    if name in MODELS:
        return ModelParts(rows, SvModel(rows.spec, settings), SymmetricProjector())
    regimes = RegimeModel(name, (settings.regimes or RegimeSettings()).count)
    return ModelParts(rows, regimes, SymmetricProjector())
