"""The models of `engine.sv` and `engine.regimes` in the monitor.

Their filters differ in shape from one symbol to the next, so each is stepped by itself. They see
returns with their noise, and forecast the same for both sides.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.risk.forecast import forecast
from volmon.engine.sv.model import MODELS
from volmon.stream.estimation.batch import GAP_STREAM, Closing
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.families import EXTENSIBLE_MODELS, LiveFamily, Surroundings
from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.forecast import Projections, coming_scales
from volmon.stream.estimation.measures import Measured
from volmon.stream.estimation.models import RegimeModel, SvModel
from volmon.stream.estimation.observations import RETURN, ObservationBuilder, Sighting
from volmon.stream.estimation.variance_level import gap_factor
from volmon.stream.settings.sections import RegimeSettings, Settings
from volmon.stream.timing.schedule import Outlook


class GeneralFamily(LiveFamily):
    def __init__(
        self, settings: Settings, around: Surroundings, outside: Mapping[str, Series]
    ) -> None:
        name = EXTENSIBLE_MODELS.get(settings.model.name, settings.model.name)
        self._settings = replace(settings, model=replace(settings.model, name=name))
        self._around = around
        self._outside = outside
        self._models: dict[int, SvModel | RegimeModel] = {}
        self.builders: dict[int, ObservationBuilder] = {}
        self._declare()

    def new_model(self, symbol: str, row: int) -> SvModel | RegimeModel:
        settings = self._settings
        self.builders[row] = ObservationBuilder(symbol, settings, self._outside)
        if settings.model.name in MODELS:
            self._models[row] = SvModel(self.builders[row].spec, settings)
        else:
            count = (settings.regimes or RegimeSettings()).count
            self._models[row] = RegimeModel(settings.model.name, count)
        return self._models[row]

    def columns_of(self, row: int) -> tuple[Sequence[object], Sequence[object]]:
        return self.builders[row].columns

    def cross_gaps(self, batch: Closing, filters: Sequence[RefittedFilter], places: Ints) -> None:
        for place in places.tolist():
            row = batch.rows.item(place)
            outcome = batch.outcomes[place]
            log_return = float(outcome["gap_return"])
            had_filter = filters[place].filter is not None
            data = self.builders[row].of_return(log_return, float(outcome["gap_scale"]))
            self._observe(row, filters[place], data, batch.keys.item(place) ^ GAP_STREAM)
            level = self._around.levels.levels[row]
            if batch.interval.gap and outcome["gap_is_alone"] and had_filter and level["count"]:
                relative_square = log_return**2 / level["recent"]
                self._around.season.observe_gap(row, batch.interval.gap, relative_square)

    def step(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        a_year = self._around.schedule.intervals_a_year(batch.interval.day)
        shown = batch.outcomes[["seen_return", "spanned", "is_stale"]].tolist()
        returns = np.empty(len(filters))
        for place, row in enumerate(batch.rows.tolist()):
            log_return, spanned, is_stale = shown[place]
            seen = Sighting(log_return, Measured.of(batch, place), spanned, is_stale)
            data = self.builders[row].of_interval(seen, self._around.levels.levels[row]["now"])
            self.builders[row].add_outside(data, batch.interval, a_year)
            self._observe(row, filters[place], data, batch.keys.item(place))
            returns[place] = data[RETURN]
        return returns

    def variances(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        variances = np.full((len(filters), 4), np.nan)
        for place, each in enumerate(filters):
            if each.filter:
                mean, low, high = each.filter.variance()
                variances[place] = mean, low, high, mean
        return variances

    def project(
        self,
        rows: Ints,
        filters: Sequence[RefittedFilter],
        outlook: Outlook,
        out: Projections,
        levels: Floats,
    ) -> None:
        season = self._around.season
        ahead = outlook.slots, outlook.shares, outlook.gaps, outlook.lengths
        for place, row in enumerate(rows.tolist()):
            factor = gap_factor(self._around.levels.levels[row], True)
            scales, gaps, horizons, out.raw.scales[place] = coming_scales(
                season.variances[row], season.gap_variances[row], factor, 1.0, *ahead
            )
            running: Any = filters[place].filter
            run = (
                running.forecast
                if isinstance(running, RegimeFilter)
                else partial(forecast, running)
            )
            found = run(scales, gaps, horizons, levels)
            out.sds[place] = np.sqrt(found.variance)
            out.raw.var[place] = found.var
            out.raw.es[place] = found.es

    def _observe(self, row: int, refitted: RefittedFilter, data: Floats, key: int) -> None:
        running: Any = refitted.take(data, key) and refitted.filter
        if running:
            self._models[row].step(running, data, key)
