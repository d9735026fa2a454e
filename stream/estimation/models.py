"""The families that a symbol can be filtered with, behind one interface.

The default family is in `multiscale.py`. The rows of those here are built by `observations.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.regimes.refit import refit as refit_regimes
from volmon.engine.regimes.refit import starting_filter
from volmon.engine.sv.model import MODELS, Draws, Spec
from volmon.engine.sv.refit import Refit, refit, starting_draws
from volmon.stream.estimation.observations import (
    FIRST_MEASURE,
    RETURN,
    as_observations,
    split,
    width,
)
from volmon.stream.settings.sections import Settings

Filter = MultiscaleFilter | ParticleFilter | RegimeFilter

LIVE_REGIME_MODELS = {name: spec for name, spec in REGIME_MODELS.items() if spec.measure != "rcov"}
_DRAWS = 256
_CATCH_UP_ROWS = 60
_STICKINESS = 50.0


class Model(Protocol):
    name: str
    meaning: str  # all that a stored filter depends on
    width: int  # of a row
    ready_without_fit: bool  # Its typical parameters are good enough to publish as "ok".

    def informs(self, row: Floats) -> bool: ...

    def supersedes(self, row: Floats) -> bool:
        """Whether a row is a better first guess of the level than all the rows before it."""

    def blank(self) -> Filter:
        """A filter of the right kind and sizes, to load a stored one into."""

    def begin(self, rows: Floats, key: int, before: Any = None) -> Filter | None:
        """A filter on typical parameters that has caught up with the rows, if they give a level.

        After a break, `before` is the filter that ran until it.
        """

    def refit(
        self, rows: Floats, running: Any, warm: Floats | None, key: int
    ) -> Callable[[], Refit[Any]]:
        """A task that can be sent to another process."""

    def adopt(self, running: Any, draws: Any, unseen: Floats, key: int) -> Filter:
        """The filter under a refit's draws. `unseen` are the rows since that refit's window."""


class RestartedModel(ABC):
    """A model whose draws come with their states, so that each refit starts a new filter."""

    ready_without_fit = False
    measured: bool  # A row's FIRST_MEASURE is the log of the symbol's own variance.

    @abstractmethod
    def guess(self, log_variance: float, key: int) -> Any:
        """Typical draws around a rough level."""

    @abstractmethod
    def start(self, draws: Any, key: int) -> Filter: ...

    @abstractmethod
    def step(self, running: Any, row: Floats, key: int) -> None: ...

    def informs(self, row: Floats) -> bool:
        return not math.isnan(row[RETURN])

    def supersedes(self, row: Floats) -> bool:
        return False

    def blank(self) -> Filter:
        return self.start(self.guess(0.0, 0), 0)

    def begin(self, rows: Floats, key: int, before: Any = None) -> Filter | None:
        if np.isnan(rows[:, RETURN]).all():
            return None
        level = math.log(np.nanmean(rows[:, RETURN] ** 2))
        if self.measured and not np.isnan(rows[:, FIRST_MEASURE]).all():
            level = math.log(np.nanmean(np.exp(rows[:, FIRST_MEASURE])))
        return self.adopt(None, self.guess(level, key), rows[-_CATCH_UP_ROWS:], key)

    def adopt(self, running: Any, draws: Any, unseen: Floats, key: int) -> Filter:
        started = self.start(draws, key)
        for number, row in enumerate(unseen):
            self.step(started, row, derive_key(key, number))
        return started


class SvModel(RestartedModel):
    def __init__(self, spec: Spec, settings: Settings) -> None:
        self.name = settings.model.name
        self.spec = spec
        self.width = width(spec)
        self.measured = MODELS[self.name].measures > 0
        self._particles = settings.model.particles
        self.meaning = f"{self.name} {spec.scales}"

    def guess(self, log_variance: float, key: int) -> Draws:
        return starting_draws(self.spec, log_variance, _DRAWS, key)

    def refit(
        self, rows: Floats, running: Any, warm: Floats | None, key: int
    ) -> Callable[[], Refit[Draws]]:
        return partial(refit, self.spec, as_observations(self.spec, rows), warm, _DRAWS, key)

    def start(self, draws: Draws, key: int) -> ParticleFilter:
        return ParticleFilter.start(self.spec, draws, self._particles, key)

    def step(self, running: ParticleFilter, row: Floats, key: int) -> None:
        log_measures, variances, regressors = split(self.spec, row)
        running.step(row[RETURN], log_measures, variances, key, regressors)


class RegimeModel(RestartedModel):
    """Live returns have no drift, and regimes are expected to last."""

    def __init__(self, name: str, count: int) -> None:
        self.spec = REGIME_MODELS[name]._replace(regimes=count, mean_sd=0, stickiness=_STICKINESS)
        self.name = name
        self.measured = bool(self.spec.measure)
        self.width = width(Spec(measures=self.measured))
        self.meaning = f"{name} {count}"

    def guess(self, log_variance: float, key: int) -> RegimeFilter:
        return starting_filter(self.spec, log_variance)

    def refit(
        self, rows: Floats, running: Any, warm: Floats | None, key: int
    ) -> Callable[[], Refit[Any]]:
        return partial(refit_regimes, self.spec, rows[:, RETURN], self._measures(rows), key)

    def start(self, draws: RegimeFilter, key: int) -> RegimeFilter:
        return draws

    def step(self, running: Any, row: Floats, key: int) -> None:
        running.step(row[None, RETURN:FIRST_MEASURE], self._measures(row[None])[:, None, None])

    def _measures(self, rows: Floats) -> Floats:
        return np.exp(rows[:, FIRST_MEASURE]) if self.measured else np.full(len(rows), np.nan)
