"""The default model in the monitor: its rows, its filter and refits, and its projections."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from volmon.engine.calibration.recurring_gaps import RecurringGaps
from volmon.engine.calibration.seasonal import Gap, TimeOfDay
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.forecast import Coming, forecast
from volmon.engine.multiscale.model import INTERVAL, MULTISCALE_MODELS, Pooled, laws_for
from volmon.engine.multiscale.observation import (
    KIND,
    LOG_MEASURE,
    LOG_MEASURE_VARIANCE,
    RETURN,
    ROW_WIDTH,
    typical_level,
)
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.multiscale.refit import pooled_draws, refit
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.engine.realized.crossings import Crossings, passage_measure
from volmon.engine.realized.grid import first_priced_cell
from volmon.engine.sv.refit import Refit
from volmon.stream.estimation.forecast import RawForecast, coming_scales
from volmon.stream.estimation.observations import Sighting
from volmon.stream.estimation.variance_level import VarianceLevel
from volmon.stream.intake.grid import ClosedInterval
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Interval, Outlook
from volmon.stream.timing.units import MINUTE_NS, duration_ns

# A particle here carries a whole Kalman filter, and does the work of this many plain ones.
_PLAIN_PARTICLES = 16
_FEWEST_PARTICLES = 16
_POOLED_INTERVAL_NS = 5 * MINUTE_NS
# A daily interval is a session and a night, which together are about this many pooled intervals.
_LONGEST_LENGTH = 220.0
_FADING = 2.0  # the most of a break, in log variance, that goes to the slowest time scale
_PROVISIONAL = -1  # the KIND of an interval whose measure sums up all the intervals so far
_OPENING_RATE = 0.3


@cache
def _shared_laws(pooled: Pooled, length: float) -> StructArray:
    return laws_for(pooled, length)


class MultiscaleRows:
    """Builds the rows of `engine.multiscale.observation`."""

    def __init__(self, settings: Settings) -> None:
        measured = MULTISCALE_MODELS[settings.model.name]
        self._measures = settings.model.measures if measured else ()
        self.columns: tuple[list[object], list[object]] = [*self._measures], []
        self.since_ns = 0
        self.uncrossed = 0.0  # on a coarse grid, the scale of the time since the last measure

    def of_gap(self, log_return: float, scale: float, kind: int, noise: float) -> Floats:
        """`noise` is the variance that microstructure noise adds to any return."""
        size = math.sqrt(max(log_return**2 - noise, 0.0) / scale)
        return np.array([math.copysign(size, log_return), math.nan, math.nan, kind])

    def of_interval(self, seen: Sighting, level: float) -> Floats:
        """`level` is the filter's variance, or NaN."""
        row = np.array([math.nan, math.nan, math.nan, INTERVAL])
        basic = seen.measures and seen.measures.basic
        self.uncrossed += seen.scale
        if basic and basic.crossings:
            self._add_crossings(row, basic.crossings, seen.scale, level)
        elif not seen.stale:
            self.uncrossed = 0.0
            share = basic.signal_share if basic else 1.0
            row[RETURN] = seen.log_return * math.sqrt(share / seen.spanned)
            if seen.measures and self._measures:
                log_measure, row[LOG_MEASURE_VARIANCE] = seen.measures.for_model(self._measures[0])
                row[LOG_MEASURE] = log_measure - math.log(seen.spanned)
        return row

    def add_outside(self, row: Floats, interval: Interval, intervals_a_year: float) -> None:
        """The model takes no outside series."""
        self.since_ns = interval.end_ns

    def _add_crossings(self, row: Floats, crossings: Crossings, scale: float, level: float) -> None:
        """The return is mostly noise, so the row holds only a measure, when there is one."""
        if found := passage_measure(crossings, self.uncrossed, scale, level):
            row[LOG_MEASURE], row[LOG_MEASURE_VARIANCE] = found
            row[KIND] = _PROVISIONAL if crossings.young else INTERVAL
            self.uncrossed = 0.0


class MultiscaleModel:
    width = ROW_WIDTH
    ready_without_fit = True

    def __init__(self, settings: Settings) -> None:
        self.name = settings.model.name
        self.meaning = self.name
        length = duration_ns(settings.interval) / _POOLED_INTERVAL_NS
        self._laws = _shared_laws(POOLED, min(length, _LONGEST_LENGTH))
        self._spreads = np.array(POOLED.spreads)
        self._break_weight = min(length, 1.0)
        self._particles = max(settings.model.particles // _PLAIN_PARTICLES, _FEWEST_PARTICLES)

    def informs(self, row: Floats) -> bool:
        return math.isfinite(row[RETURN]) or math.isfinite(row[LOG_MEASURE])

    def supersedes(self, row: Floats) -> bool:
        return bool(row[KIND] == _PROVISIONAL)

    def blank(self) -> MultiscaleFilter:
        return MultiscaleFilter.start(self._laws, 0.0, pooled_draws(), self._particles)

    def begin(
        self, rows: Floats, key: int, before: MultiscaleFilter | None = None
    ) -> MultiscaleFilter | None:
        """A crisis looks like a lasting break at first, so a part of either is expected to fade."""
        level = typical_level(rows)
        if math.isnan(level):
            return None
        started = MultiscaleFilter.start(self._laws, level, pooled_draws(), self._particles)
        if before:
            started.move_level(min(max(before.level()[0], level - _FADING), level + _FADING))
        started.run(rows, key)
        return started

    def refit(
        self, rows: Floats, running: MultiscaleFilter | None, warm: Floats | None, key: int
    ) -> Callable[[], Refit[StructArray]]:
        draws = running.draws if running else pooled_draws()
        return partial(refit, self._laws, self._spreads, rows, draws, key)

    def adopt(
        self, running: MultiscaleFilter | None, draws: StructArray, unseen: Floats, key: int
    ) -> MultiscaleFilter:
        """The particles stay, since they remember more than a window does."""
        if running is None:
            raise ValueError("The filter has no state to go on from.")
        running.take_draws(draws)
        return running

    def step(self, running: MultiscaleFilter, row: Floats, key: int) -> int:
        running.step(row, key)
        counts = row[KIND] == INTERVAL and self.informs(row)
        return running.breaks.see(float(running.summary["surprise"]), self._break_weight * counts)


class MultiscaleProjector:
    def __init__(self, settings: Settings) -> None:
        self._raises_gaps = settings.risk.correct_scale
        self.recurring_gaps = RecurringGaps()
        # The share of an opening interval that follows its first price. The rest is in the gap.
        self.opening_share = 1.0

    def gap_factor(self, level: VarianceLevel) -> float:
        return 1.0

    def learn_gap(
        self,
        running: MultiscaleFilter,
        closed: ClosedInterval,
        log_return: float,
        season: TimeOfDay,
        level: VarianceLevel,
    ) -> None:
        kind = closed.interval.gap
        usual = season.gap_variances.item(kind) * float(running.summary["expected"])
        if kind == Gap.NIGHT:
            self.recurring_gaps.see(closed.interval.day.toordinal(), log_return / math.sqrt(usual))
        season.score_gap(kind, float(running.summary["score"]))
        share = 1 - first_priced_cell(closed.log_prices) / (len(closed.log_prices) - 1)
        self.opening_share += _OPENING_RATE * (max(share, 0.0) - self.opening_share)

    def project(
        self,
        running: MultiscaleFilter,
        season: TimeOfDay,
        level: VarianceLevel,
        outlook: Outlook,
        confidences: Floats,
        noise: float,
    ) -> RawForecast:
        scales, gaps, _, summary = coming_scales(season, 1.0, outlook, self.opening_share)
        if self._raises_gaps:
            gaps = self.recurring_gaps.raised(gaps, outlook.gaps, outlook.days)
        coming = Coming(scales, gaps, outlook.gaps, outlook.lengths, summary.item(0), noise)
        raw = forecast(running, coming, confidences)
        excess = float(running.summary["excess"])
        return RawForecast(np.sqrt(raw.variance), raw.var, raw.es, summary, excess)
