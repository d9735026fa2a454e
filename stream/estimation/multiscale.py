"""The default family in the monitor: its filters' data, their steps and their forecasts."""

import logging
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from volmon.engine.calibration.recurring_gaps import LARGE_GAPS, raise_nights, remember_if_large
from volmon.engine.calibration.seasonal import Gap, score_gap
from volmon.engine.multiscale.breaks import steps_since_break
from volmon.engine.multiscale.filter import MultiscaleFilter, MultiscaleFilters
from volmon.engine.multiscale.forecast import Coming, SidedForecast, fill_forecast
from volmon.engine.multiscale.model import INTERVAL, MULTISCALE_MODELS, Pooled, laws_for
from volmon.engine.multiscale.observation import (
    KIND,
    LOG_MEASURE,
    LOG_MEASURE_VARIANCE,
    RETURN,
    ROW_WIDTH,
)
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.parallel import in_parallel
from volmon.engine.realized.crossings import passage_measure
from volmon.engine.realized.grid import first_priced_cell
from volmon.stream.estimation.batch import GAP_STREAM, Closing
from volmon.stream.estimation.families import LiveFamily, Surroundings
from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.forecast import INTERVAL_ROW, Projections, coming_scales
from volmon.stream.estimation.measures import Measured
from volmon.stream.estimation.multiscale_model import PROVISIONAL, MultiscaleModel
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Outlook
from volmon.stream.timing.units import MINUTE_NS, duration_ns

log = logging.getLogger(__name__)

# What a symbol learns beside its filter.
HABITS = np.dtype(
    [
        ("uncrossed", "f8"),  # on a coarse grid, the scale of the time since the last measure
        # The share of an opening interval that follows its first price. The rest is in the gap.
        ("opening_share", "f8"),
        ("large_gaps", LARGE_GAPS),
    ]
)

# A particle here carries a whole Kalman filter, and does the work of this many plain ones.
_PLAIN_PARTICLES = 16
_FEWEST_PARTICLES = 16
_POOLED_INTERVAL_NS = 5 * MINUTE_NS
# A daily interval is a session and a night, which together are about this many pooled intervals.
_LONGEST_LENGTH = 220.0
_OPENING_RATE = 0.3
_NIGHT = int(Gap.NIGHT)
_FORECAST_US = 40.0
_RESTART_US = 800.0


@cache
def _shared_laws(pooled: Pooled, length: float) -> StructArray:
    return laws_for(pooled, length)


class MultiscaleFamily(LiveFamily):
    def __init__(self, settings: Settings, around: Surroundings) -> None:
        self._name = settings.model.name
        self._measures = settings.model.measures if MULTISCALE_MODELS[self._name] else ()
        self._raises_gaps = settings.risk.correct_scale
        self._around = around
        length = duration_ns(settings.interval) / _POOLED_INTERVAL_NS
        self._break_weight = min(length, 1.0)
        self.filters = MultiscaleFilters(
            _shared_laws(POOLED, min(length, _LONGEST_LENGTH)),
            max(settings.model.particles // _PLAIN_PARTICLES, _FEWEST_PARTICLES),
        )
        self.habits = np.zeros(1, HABITS)
        self.habits["opening_share"] = 1.0
        self._declare("habits", parts=(self.filters,))

    def new_model(self, symbol: str, row: int) -> MultiscaleModel:
        return MultiscaleModel(self._name, MultiscaleFilter(self.filters, row))

    def columns_of(self, row: int) -> tuple[Sequence[object], Sequence[object]]:
        return self._measures, ()

    def cross_gaps(self, batch: Closing, filters: Sequence[RefittedFilter], places: Ints) -> None:
        rows = batch.rows[places]
        outcomes = batch.outcomes[places]
        own = [filters[place] for place in places.tolist()]
        learns = outcomes["gap_is_alone"] & np.array([bool(each.filter) for each in own], bool)
        # Microstructure noise adds its variance to any return.
        squares = outcomes["gap_return"] ** 2 - self._around.measurer.return_noise(rows)
        sizes = np.sqrt(np.maximum(squares, 0.0) / outcomes["gap_scale"])
        data = np.full((len(rows), ROW_WIDTH), np.nan)
        data[:, RETURN] = np.copysign(sizes, outcomes["gap_return"])
        data[:, KIND] = batch.interval.gap or Gap.NIGHT
        self._observe(rows, own, data, batch.keys[places] ^ GAP_STREAM)
        if batch.interval.gap:
            season = self._around.season
            columns = self.filters.filters, self.habits, season.gap_variances, season.gap_weights
            gap = batch.interval.gap, batch.interval.day.toordinal()
            _learn_gaps(columns, batch.rows, places[learns], gap, batch.outcomes, batch.log_prices)

    def step(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        data = np.empty((len(filters), ROW_WIDTH))
        levels = self._around.levels.levels
        found = batch.outcomes, batch.measured, self._own_measures(batch)
        _fill_data(self.habits, levels, batch.rows, *found, data)
        self._observe(batch.rows, filters, data, batch.keys)
        return data[:, RETURN]

    def variances(self, batch: Closing, filters: Sequence[RefittedFilter]) -> Floats:
        return self.filters.variances(batch.rows)

    def project(
        self,
        rows: Ints,
        filters: Sequence[RefittedFilter],
        outlook: Outlook,
        out: Projections,
        levels: Floats,
    ) -> None:
        season = self._around.season
        beside = self.habits, season.variances, season.gap_variances, self._around.measurer.memory
        ahead = outlook.slots, outlook.shares, outlook.gaps, outlook.lengths, outlook.days
        arguments = self.filters.columns(), beside, rows, ahead, levels, self._raises_gaps
        in_parallel(_project_all, len(rows), _FORECAST_US, *arguments, (out.sds, *out.raw))

    def _own_measures(self, batch: Closing) -> Floats:
        """The log of the model's measure and its variance (n, 2), or no rows if it is the DPM."""
        if self._measures[:1] == ("dpm",):
            return np.empty((0, 2))
        found = np.full((len(batch.rows), 2), np.nan)
        for place in range(len(found) if self._measures else 0):
            if measured := Measured.of(batch, place):
                found[place] = measured.for_model(self._measures[0])
        return found

    def _observe(
        self, rows: Ints, filters: Sequence[RefittedFilter], data: Floats, keys: Ints
    ) -> None:
        steps = list(map(RefittedFilter.take, filters, data, keys.tolist()))
        if not all(steps):
            filters = [each for each, is_stepped in zip(filters, steps, strict=True) if is_stepped]
            rows = rows[steps]
            data = data[steps]
            keys = keys[steps]
        self.filters.run(rows, data.reshape(-1, 1, ROW_WIDTH), keys)
        since = np.empty(len(rows), np.int64)
        if _find_breaks(self.filters.filters, rows, data, self._break_weight, since):
            _leave_past(filters, since, keys)


def _leave_past(filters: Sequence[RefittedFilter], since: Ints, keys: Ints) -> None:
    """Begin each filter again that has had some steps `since` a break."""
    broken = np.flatnonzero(since).tolist()
    more = f" and {len(broken) - 1:,} more symbols" * (len(broken) > 1)
    name = filters[broken[0]].symbol
    log.warning("The volatility of %r%s has left its level, so its model is refitted.", name, more)

    def begin_again(first: int, stop: int) -> None:
        for place in broken[first:stop]:
            filters[place].leave_past(since.item(place), keys.item(place))

    in_parallel(begin_again, len(broken), _RESTART_US)


@kernel
def _fill_data(
    habits: StructArray,
    levels: StructArray,
    rows: Ints,
    outcomes: StructArray,
    measured: StructArray,
    own_measures: Floats,
    data: Floats,
) -> None:
    """Fill in what each filter is shown (n, ROW_WIDTH), freed of the time of day."""
    for i, row in enumerate(rows):
        outcome = outcomes[i]
        data[i] = math.nan
        data[i, KIND] = INTERVAL
        habits[row].uncrossed += outcome.scale
        if measured[i].crossings.coarse:
            _add_crossings(
                habits[row], measured[i].crossings, outcome.scale, levels[row].now, data[i]
            )
        elif not outcome.is_stale:
            habits[row].uncrossed = 0.0
            log_measure = own_measures[i, 0] if len(own_measures) else measured[i].log_measure
            variance = own_measures[i, 1] if len(own_measures) else measured[i].log_measure_variance
            signal = measured[i].signal_share / outcome.spanned
            data[i, RETURN] = outcome.seen_return * math.sqrt(signal)
            data[i, LOG_MEASURE] = log_measure - math.log(outcome.spanned)
            data[i, LOG_MEASURE_VARIANCE] = variance


@kernel
def _add_crossings(
    habits: StructRow, crossings: StructRow, scale: float, level: float, data: Floats
) -> None:
    """The return is mostly noise, so the data hold only a measure, when there is one."""
    log_measure, variance = passage_measure(crossings, habits.uncrossed, scale, level)
    if not math.isnan(variance):
        data[LOG_MEASURE] = log_measure
        data[LOG_MEASURE_VARIANCE] = variance
        data[KIND] = PROVISIONAL if crossings.young else INTERVAL
        habits.uncrossed = 0.0


@kernel
def _find_breaks(
    filters: StructArray, rows: Ints, data: Floats, weight: float, since: Ints
) -> bool:
    """Fill in the steps since each filter's break of level, or 0. Returns whether any has."""
    found = False
    for i, row in enumerate(rows):
        informs = math.isfinite(data[i, RETURN]) or math.isfinite(data[i, LOG_MEASURE])
        counts = informs and data[i, KIND] == INTERVAL
        own = filters[row]
        since[i] = steps_since_break(own.breaks, own.summary.surprise, weight * counts)
        found |= since[i] > 0
    return found


@kernel
def _learn_gaps(
    columns: tuple[Any, ...],
    rows: Ints,
    places: Ints,
    gap: tuple[int, int],
    outcomes: StructArray,
    log_prices: Floats,
) -> None:
    """The filters at these places have just seen a gap, of this kind and before this day."""
    filters, habits, gap_variances, gap_weights = columns
    kind, day = gap
    for i in places:
        row = rows[i]
        summary = filters[row].summary
        own = habits[row]
        usual = gap_variances[row, kind] * summary.expected
        if kind == _NIGHT:
            remember_if_large(own.large_gaps, day, outcomes[i].gap_return / math.sqrt(usual))
        score_gap(gap_variances[row], gap_weights[row], kind, summary.score)
        share = 1 - first_priced_cell(log_prices[i]) / (log_prices.shape[1] - 1)
        own.opening_share += _OPENING_RATE * (max(share, 0.0) - own.opening_share)


@kernel
def _project_all(
    first: int,
    stop: int,
    columns: tuple[Any, ...],
    beside: tuple[Any, ...],
    rows: Ints,
    ahead: tuple[Any, ...],
    confidences: Floats,
    raises_gaps: bool,
    out: tuple[Any, ...],
) -> None:
    laws, filters, particles, _, centres = columns
    habits, by_slot, by_gap, memory = beside
    slots, shares, kinds, lengths, days = ahead
    sds, var, es, all_scales, excess = out
    for i in range(first, stop):
        row = rows[i]
        scales, gaps, _, summary = coming_scales(
            by_slot[row], by_gap[row], 1.0, habits[row].opening_share, slots, shares, kinds, lengths
        )
        if raises_gaps:
            raise_nights(habits[row].large_gaps, gaps, kinds, days)
        noise = memory[row].return_noise
        coming = Coming(scales, gaps, kinds, lengths, summary[INTERVAL_ROW], noise)
        model = particles[row], laws, centres[row], filters[row].origin
        fill_forecast(model, coming, confidences, SidedForecast(sds[i], var[i], es[i]))
        for span in range(len(summary)):
            sds[i, span] = math.sqrt(sds[i, span])
            all_scales[i, span] = summary[span]
        excess[i] = filters[row].summary.excess
