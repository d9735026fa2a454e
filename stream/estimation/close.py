"""From the closed intervals of many symbols to their volatility and risk.

`Estimator.close` lists the steps. Each runs over the whole batch, and a single symbol is a batch
of one. No symbol's result depends on the others.
"""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.counts.live import Activity
from volmon.engine.dpm.interval import unmeasured
from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.parallel import in_parallel
from volmon.engine.numerics.rng import derive_key
from volmon.engine.numerics.table import SeriesTable
from volmon.stream.estimation.batch import DAY_STREAM, SKIP_STREAM, Closing
from volmon.stream.estimation.breaches import NOT_JUDGED, Breaches
from volmon.stream.estimation.daily import Days
from volmon.stream.estimation.describing import describe_intervals, gather_figures
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.families import LiveFamily, Surroundings
from volmon.stream.estimation.filtering import WhenDue
from volmon.stream.estimation.forecast import Forecaster, Projections
from volmon.stream.estimation.general import GeneralFamily
from volmon.stream.estimation.judging import Judged, judge_forecasts
from volmon.stream.estimation.jump_test import find_outliers
from volmon.stream.estimation.limits import GapLimit, OpenLimits
from volmon.stream.estimation.measures import Measured, Measurer
from volmon.stream.estimation.multiscale import MultiscaleFamily
from volmon.stream.estimation.outcome import OUTCOME, Silences
from volmon.stream.estimation.result import BatchResults
from volmon.stream.estimation.symbol_model import SymbolModel
from volmon.stream.estimation.variance_level import VarianceLevels
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.messages import Daily, Fit, Risk, Volatility
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import HOUR_NS

log = logging.getLogger(__name__)

_DAY_US = 5000.0


class Estimator(SeriesTable):
    """The measures, filters and forecasts of one market's symbols, under one family of models."""

    def __init__(
        self,
        settings: Settings,
        schedule: Schedule,
        executor: Executor,
        outside: Mapping[str, Series],
        is_multiscale: bool,
    ) -> None:
        self._settings = settings
        self._schedule = schedule
        self._executor = executor
        # A filter is worth an alert after an hour of returns, though at least 6 and at most 12.
        self._seasoned_after = min(max(HOUR_NS // schedule.interval_ns, 6), 12)
        self.symbols: dict[int, SymbolModel] = {}  # by row
        self.season = TimeOfDay(schedule.slot_count)
        self.levels = VarianceLevels()
        self.silences = Silences(self.season, self.levels, follows_level=not is_multiscale)
        self.measurer = Measurer(settings)
        self.days = Days(schedule, settings.measures)
        self.activity = Activity(schedule.slot_count)
        self.forecaster = Forecaster(settings.risk, schedule, is_multiscale)
        self.breaches = Breaches(settings.risk.confidences)
        around = Surroundings(schedule, self.season, self.levels, self.measurer)
        self.family: LiveFamily = (
            MultiscaleFamily(settings, around)
            if is_multiscale
            else GeneralFamily(settings, around, outside)
        )
        self._declare(
            parts=tuple(each for each in vars(self).values() if isinstance(each, SeriesTable))
        )

    def add(self, symbol: str, row: int) -> SymbolModel:
        self.prepare(row)
        model = self.family.new_model(symbol, row)
        self.symbols[row] = SymbolModel(symbol, row, model, self._settings, self._executor)
        return self.symbols[row]

    def close(self, closed: ClosedIntervals, when_due: WhenDue) -> BatchResults:
        """Take in one interval of some symbols. It changes `closed.log_prices`."""
        interval = closed.interval
        symbols = [self.symbols[row] for row in closed.rows.tolist()]
        filters = [each.refitted for each in symbols]

        batch = self._find_outcomes(closed, symbols)
        self._cross_gaps(batch, symbols)
        self.measurer.measure(batch)
        self.days.add(batch)
        outliers = find_outliers(self.days, batch)
        judged = judge_forecasts(self.forecaster, batch)
        self._learn_time_of_day(batch)
        returns = self.family.step(batch, filters)
        fits = self._follow_refits(batch, symbols, returns, when_due)
        variances = self.family.variances(batch, filters)
        self.levels.see(batch.rows, variances[:, 0], self._schedule.intervals_a_day(interval.day))
        paces = self._see_activity(batch)
        volatility = self._describe(batch, symbols, variances, paces, judged)
        self._count_breaches(batch, symbols, judged)
        daily = self._end_day(batch, symbols) if interval.ends_day else {}
        risks = self._forecast(batch, symbols, volatility)

        return BatchResults(
            batch=batch,
            volatility=volatility,
            risks=risks,
            fits=fits,
            daily=daily,
            judged=judged,
            paces=paces,
            outliers=outliers,
            untraded=self.silences.silences["untraded"][batch.rows],
            seasoned=[each.informative >= self._seasoned_after for each in filters],
            levels=self.levels,
            breaches=self.breaches,
        )

    def limits(self, row: int, interval: Interval, skipped: int) -> OpenLimits | None:
        """What `close` will judge an open interval by, or None while it is worth no alert."""
        published = self.forecaster.published_var(row)
        if not published or self.symbols[row].refitted.informative < self._seasoned_after:
            return None
        scales = self.silences.open_scales(row, interval, skipped)
        if not scales.gap:
            return OpenLimits(None, published.for_interval(scales.interval + scales.unseen))
        usual = self.silences.usual_gap_variance(row, scales)
        gap = GapLimit(published.for_gap(scales.gap + scales.unseen), usual)
        return OpenLimits(gap, published.for_interval(scales.interval))

    def anticipate(self, open_now: ClosedIntervals) -> None:
        """Measure intervals that wait only for late ticks, so that their close is quick."""
        records = open_now.records
        usual = open_now.take((records["ticks"] > 0) & (records["previous_price"] > 0))
        if len(usual.rows) and not usual.interval.gap:
            symbols = [self.symbols[row] for row in usual.rows.tolist()]
            self.measurer.measure_early(usual, self._keys(symbols, usual.interval))

    def _keys(self, symbols: Sequence[SymbolModel], interval: Interval) -> Ints:
        seed = self._settings.seed
        end_ns = interval.end_ns
        return np.array([derive_key(seed, each.refitted.symbol, end_ns) for each in symbols])

    def _find_outcomes(self, closed: ClosedIntervals, symbols: Sequence[SymbolModel]) -> Closing:
        """Pass the time that went unseen, and find the returns of the gaps and the intervals."""
        interval, rows, records, _, log_prices = closed
        keys = self._keys(symbols, interval)
        outcomes = np.zeros(len(rows), OUTCOME)
        if not all((is_begun := self.season.is_begun[rows]).tolist()):
            self._begin_seasons(rows[~is_begun], interval)
        for place, (symbol, skipped) in enumerate(
            zip(symbols, records["skipped"].tolist(), strict=True)
        ):
            if interval.day in symbol.adjusted_days:
                outcomes[place]["is_adjusted"] = True
            if skipped:
                symbol.refitted.skip(skipped, keys.item(place) ^ SKIP_STREAM)
                self.forecaster.calibrator.forget_pending(symbol.row)
                self.season.end_day(symbol.row)
        self.silences.find_outcomes(closed, outcomes)
        for place in outcomes["is_stray"].nonzero()[0].tolist():
            stray = symbols[place].refitted.symbol, records[place]["first_price"]
            log.warning("The first price of %r, %g, is far off, and is left out.", *stray)
        return Closing(interval, rows, keys, records, log_prices, outcomes, unmeasured(len(rows)))

    def _begin_seasons(self, rows: Ints, interval: Interval) -> None:
        """The prior of the time-of-day pattern follows the hours of a symbol's first day."""
        slots = self._schedule.full_day(interval.day).slots
        self.season.begin(rows, slots, opens_daily=len(slots) < 0.75 * self._schedule.slot_count)
        if not self._settings.model.time_of_day:
            self.season.variances[rows] = 1.0

    def _cross_gaps(self, batch: Closing, symbols: Sequence[SymbolModel]) -> None:
        """A gap that is a shift of level teaches nothing."""
        if len(places := batch.outcomes["gap_scale"].nonzero()[0]):
            places = places[~batch.outcomes["gap_is_shift"][places]]
            self.family.cross_gaps(batch, [each.refitted for each in symbols], places)

    def _learn_time_of_day(self, batch: Closing) -> None:
        if self._settings.model.time_of_day:
            interval = batch.interval
            found = batch.outcomes, batch.measured
            _note_volatility(self.season.today, batch.rows, interval.slot, interval.share, *found)

    def _follow_refits(
        self, batch: Closing, symbols: Sequence[SymbolModel], returns: Floats, when_due: WhenDue
    ) -> dict[int, list[Fit]]:
        """Also step the regime overlays. Returns the refits that took effect, by place."""
        end_ns = batch.interval.end_ns
        fits: dict[int, list[Fit]] = {}
        for place, symbol in enumerate(symbols):
            if fit := symbol.refitted.end_interval(end_ns, when_due):
                fits[place] = [fit]
            if overlay := symbol.overlay:
                outcome = batch.outcomes[place]
                scale = float(outcome["scale"] + outcome["unseen"])
                overlay.add(returns.item(place), Measured.of(batch, place), scale)
                if fit := overlay.end_interval(end_ns, batch.keys.item(place), when_due):
                    fits.setdefault(place, []).append(fit)
        return fits

    def _see_activity(self, batch: Closing) -> StructArray:
        ticks = batch.closed["ticks"].copy()
        trades = batch.closed["trades"].copy()
        return self.activity.see(
            batch.rows, ticks, trades, batch.interval.slot, batch.interval.share
        )

    def _describe(
        self,
        batch: Closing,
        symbols: Sequence[SymbolModel],
        variances: Floats,
        paces: StructArray,
        judged: Judged,
    ) -> list[Volatility]:
        a_year = self._schedule.intervals_a_year(batch.interval.day)
        figures = gather_figures(batch, self.days.days, variances, paces, a_year)
        breaches = [self.breaches.levels[depth] for depth in judged.depths.tolist()]
        selected = self._settings.measures.publish
        return describe_intervals(batch, symbols, figures, breaches, selected, a_year)

    def _count_breaches(
        self, batch: Closing, symbols: Sequence[SymbolModel], judged: Judged
    ) -> None:
        """Only a fitted model is held to account."""
        depths = zip(judged.depths.tolist(), symbols, strict=True)
        counted = [depth if each.refitted.fit_id else NOT_JUDGED for depth, each in depths]
        self.breaches.add(batch.rows, np.array(counted))

    def _end_day(self, batch: Closing, symbols: Sequence[SymbolModel]) -> dict[int, Daily]:
        found: dict[int, Daily] = {}

        def end_days(first: int, stop: int) -> None:
            for place in range(first, stop):
                symbol = symbols[place]
                self.season.end_day(symbol.row)
                key = batch.keys.item(place) ^ DAY_STREAM
                if daily := self.days.close(symbol.refitted.symbol, symbol.row, key):
                    found[place] = daily

        in_parallel(end_days, len(symbols), _DAY_US)
        return found

    def _forecast(
        self, batch: Closing, symbols: Sequence[SymbolModel], volatility: list[Volatility]
    ) -> list[list[Risk]]:
        """VaR and expected shortfall for each horizon, from the model and then corrected."""
        started = [place for place, each in enumerate(symbols) if each.refitted.filter]
        rows = batch.rows if len(started) == len(symbols) else batch.rows[started]
        outlook = self._schedule.outlook(batch.interval)
        levels = self.forecaster.calibrator.levels
        forecasts = Projections.empty(len(rows), len(outlook.horizons), len(levels))
        filters = [symbols[place].refitted for place in started]
        self.family.project(rows, filters, outlook, forecasts, levels)
        self.forecaster.correct(rows, forecasts, outlook)
        names = [each.symbol for each in filters]
        statuses = [volatility[place].status for place in started]
        described = iter(self.forecaster.describe(names, statuses, forecasts, outlook))
        return [next(described) if each.refitted.filter else [] for each in symbols]


@kernel
def _note_volatility(
    today: Floats, rows: Ints, slot: int, share: float, outcomes: StructArray, measured: StructArray
) -> None:
    """An interval counts towards the time-of-day pattern if its return is all its own."""
    for i, row in enumerate(rows):
        if not outcomes[i].is_stale and outcomes[i].spanned == outcomes[i].scale:
            today[row, slot] = (measured[i].variance / share) ** 0.5
