"""From one symbol's closed intervals to its volatility and risk."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from volmon.engine.calibration.seasonal import Gap, TimeOfDay
from volmon.engine.counts.live import Activity
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.model import MODELS
from volmon.stream.estimation.breaches import Breaches, breached_levels
from volmon.stream.estimation.daily import DailyAccumulator
from volmon.stream.estimation.exogenous import Series
from volmon.stream.estimation.filtering import RefittedFilter
from volmon.stream.estimation.forecast import Forecaster, raw_forecast
from volmon.stream.estimation.jump_test import jump_score
from volmon.stream.estimation.measures import Measured, Measurer
from volmon.stream.estimation.models import main_model
from volmon.stream.estimation.observations import ObservationBuilder
from volmon.stream.estimation.regimes import RegimeOverlay, describe
from volmon.stream.estimation.result import IntervalResult, JudgedReturn
from volmon.stream.estimation.variance_level import VarianceLevel
from volmon.stream.intake.grid import ClosedInterval
from volmon.stream.messages import Risk, Status, Volatility, known
from volmon.stream.settings.sections import Settings, matches
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import HOUR_NS, to_datetime

_FLAT_UNTIL_STALE = 3  # intervals: one unchanged bar is common, and a run of them is a halt
_LONGEST_BRIDGE = 12  # intervals that one return may span and still inform the filter


class IntervalEstimator:
    def __init__(
        self,
        symbol: str,
        settings: Settings,
        schedule: Schedule,
        executor: Executor,
        outside: Mapping[str, Series],
    ) -> None:
        self._symbol = symbol
        self._settings = settings
        self._schedule = schedule
        self.observations = ObservationBuilder(symbol, settings, outside)
        self.refitted = RefittedFilter(
            symbol, main_model(self.observations.spec, settings), settings, executor
        )
        self.refitted_filters = [self.refitted]
        self.overlay: RegimeOverlay | None = None
        if (
            settings.regimes
            and settings.model.name in MODELS
            and matches(symbol, settings.regimes.symbols)
        ):
            self.overlay = RegimeOverlay(symbol, settings.regimes, settings, executor)
            self.refitted_filters.append(self.overlay.refitted)
        self.activity = Activity(schedule.slot_count)
        self.measurer = Measurer(settings)
        self.day = DailyAccumulator(symbol, schedule, settings.measures)
        self.season: TimeOfDay | None = None
        self.forecaster = Forecaster(settings.risk, schedule)
        self.quiet = 0
        # Variance factors of the time since the last price, whose return is yet to be seen.
        self.unseen = 0.0
        self.unseen_gap = 0.0
        self.level = VarianceLevel()
        self.breaches = Breaches(settings.risk.confidences)

    def close(self, closed: ClosedInterval, wait: bool) -> IntervalResult:
        """`wait` blocks for a refit that is due and not ready."""
        interval = closed.interval
        season = self.season or self._first_season(interval)
        self.season = season
        key = derive_key(self._settings.seed, self._symbol, interval.end_ns)
        scale = season.variances.item(interval.slot) * interval.share
        if closed.skipped:
            self.refitted.skip(closed.skipped, key ^ 1)
            self.unseen += closed.skipped
            self.forecaster.calibrator.forget_pending()
            season.end_day()
        if not math.isnan(closed.previous_price):
            self.unseen_gap += season.gap_variances.item(interval.gap) * self._gap_factor()
        self.quiet = 0 if closed.moved else self.quiet + 1
        stale = not closed.ticks or self.quiet >= _FLAT_UNTIL_STALE

        judged_returns: list[JudgedReturn] = []
        usual_gap = (self.unseen_gap / self._gap_factor() + self.unseen) * self.level.usual
        overnight = self._cross_gap(closed, season, key ^ 2, judged_returns)
        start_price = closed.previous_price if math.isnan(overnight) else math.nan
        log_return = _interval_return(closed, start_price)
        measures = self._measure(closed, start_price, scale, key ^ 3)
        variance = measures.variance() if measures else math.nan
        self.day.add(closed, overnight, variance)
        seen = math.nan if stale else log_return
        self.forecaster.calibrator.observe(seen, variance, overnight, not self.unseen)
        spanned = scale + self.unseen
        a_year = self._schedule.intervals_a_year(interval.day)
        if stale:
            self.unseen += scale
            row = self.observations.of_return(math.nan, 1.0)
        else:
            row = self._observe(interval, log_return, measures, scale, judged_returns)
        self.observations.add_outside(row, interval, a_year)
        self.refitted.observe(row, key)
        fits = [self.refitted.end_interval(interval.end_ns, wait)]
        if self.overlay:
            self.overlay.add(row.item(0), measures, spanned)
            fits.append(self.overlay.end_interval(interval.end_ns, key, wait))
        pace = self.activity.see(closed.ticks, interval.slot, interval.share)

        status: Status = "stale" if stale else "ok" if self.refitted.fit_id else "warming_up"
        band = self._filtered(interval, season)
        surge = None if stale else self.level.surge()
        volatility = Volatility(
            symbol=self._symbol,
            start=to_datetime(interval.start_ns),
            end=to_datetime(interval.end_ns),
            status=status,
            ticks=closed.ticks,
            price=closed.last_price,
            log_return=known(log_return),
            overnight_return=known(overnight),
            **_measure_fields(measures, self._settings.measures.publish),
            day_variance=known(self.day.variance),
            volatility=band[0],
            volatility_low=band[1],
            volatility_high=band[2],
            time_of_day=math.sqrt(season.variances.item(interval.slot)),
            breaches=breached_levels(self._settings.risk.confidences, judged_returns),
            model=self._settings.model.name,
            fit_id=self.refitted.fit_id,
            regimes=describe(self.refitted_filters[-1], a_year),
            expected_ticks=known(pace.expected),
        )
        self.breaches.add(volatility.breaches if self.refitted.fit_id else None)
        daily = None
        if interval.ends_day:
            season.end_day()
            daily = self.day.close(key ^ 4)
        risks: list[Risk] = []
        if self.refitted.filter:
            outlook = self._schedule.outlook(interval)
            levels = self.forecaster.calibrator.levels
            forecast = partial(self.refitted.model.forecast, self.refitted.filter)
            raw = raw_forecast(forecast, season, self._gap_factor(), outlook, levels)
            risks = self.forecaster.publish(self._symbol, status, raw, outlook)
        seasoned = self.refitted.informative >= min(
            max(HOUR_NS // self._schedule.interval_ns, 6), 12
        )
        jump_z = partial(jump_score, measures, self.day)
        return IntervalResult(
            volatility,
            risks,
            [fit for fit in fits if fit],
            daily,
            judged_returns,
            surge,
            jump_z,
            self.breaches.count,
            self.quiet * stale,
            seasoned,
            overnight / math.sqrt(usual_gap) if usual_gap > 0 and abs(overnight) > 0 else 0.0,
            pace=pace,
        )

    def anticipate(self, interval: Interval, log_prices: Floats) -> None:
        """Measure an interval that waits only for late ticks, so that its close is quick."""
        key = derive_key(self._settings.seed, self._symbol, interval.end_ns)
        self.measurer.measure_ahead(log_prices, key ^ 3)

    def cancel_refits(self) -> None:
        for refitted in self.refitted_filters:
            refitted.cancel()

    def _first_season(self, interval: Interval) -> TimeOfDay:
        day = self._schedule.full_day(interval.day)
        slots = self._schedule.slot_count
        season = TimeOfDay(slots, day.slots, opens_daily=len(day.slots) < 0.75 * slots)
        if not self._settings.model.time_of_day:
            season.variances[:] = 1.0
        return season

    def _cross_gap(
        self,
        closed: ClosedInterval,
        season: TimeOfDay,
        key: int,
        judged_returns: list[JudgedReturn],
    ) -> float:
        """The return from before a close to the first price after it, or NaN if there is none."""
        if not (self.unseen_gap and closed.ticks):
            return math.nan
        log_return = math.log(closed.first_price / closed.previous_price)
        scale = self.unseen_gap + self.unseen
        if limits := self.forecaster.published_var:
            judged_returns.append(JudgedReturn(log_return, limits.for_gap(scale), overnight=True))
        if closed.interval.gap != Gap.NONE and not self.unseen and self.refitted.filter:
            season.observe_gap(closed.interval.gap, log_return**2 / self.level.recent)
        self.refitted.observe(self.observations.of_return(log_return, scale), key)
        self.unseen = 0.0
        self.unseen_gap = 0.0
        return log_return

    def _measure(
        self, closed: ClosedInterval, start_price: float, scale: float, key: int
    ) -> Measured | None:
        if not closed.ticks:
            return None
        if self.unseen <= _LONGEST_BRIDGE * scale and not math.isnan(start_price):
            closed.log_prices[0] = math.log(start_price)
        return self.measurer.measure(closed.log_prices, key, closed.variance)

    def _observe(
        self,
        interval: Interval,
        log_return: float,
        measures: Measured | None,
        scale: float,
        judged_returns: list[JudgedReturn],
    ) -> Floats:
        unseen = self.unseen
        self.unseen = 0.0
        if (limits := self.forecaster.published_var) and not math.isnan(log_return):
            var = limits.for_interval(scale + unseen)
            judged_returns.append(JudgedReturn(log_return, var, overnight=False))
        if unseen > _LONGEST_BRIDGE * scale:
            log_return = math.nan
            unseen = 0.0
        variance = measures.variance() if measures else math.nan
        if self.season and self._settings.model.time_of_day and not unseen:
            self.season.observe(interval.slot, variance / interval.share)
        if log_return == 0:
            # It moved and came back to within a tick. Exactly zero would pull the variance to zero.
            log_return = 0.1 * math.sqrt(variance)
        row = self.observations.of_return(log_return, scale + unseen)
        if measures:
            self.observations.add_measures(row, measures, scale + unseen, self.level.now)
        return row

    def _filtered(self, interval: Interval, season: TimeOfDay) -> list[float | None]:
        """Annualized volatility, with its band."""
        if not self.refitted.filter:
            return [None] * 3
        variances = self.refitted.filter.variance()
        self.level.see(variances[0], self._schedule.intervals_a_day(interval.day))
        factor = season.variances.item(interval.slot) * self._schedule.intervals_a_year(
            interval.day
        )
        return [math.sqrt(variance * factor) for variance in variances]

    def _gap_factor(self) -> float:
        """Forecasts scale a gap by the present variance, but it follows the recent level."""
        return self.level.recent / self.level.now if self.level.count else 1.0


def _interval_return(closed: ClosedInterval, start_price: float) -> float:
    if closed.ticks and not math.isnan(start_price):
        return math.log(closed.last_price / start_price)
    if closed.ticks > 1 and np.isfinite(closed.log_prices).sum() > 1:
        return math.log(closed.last_price / closed.first_price)
    return math.nan


def _measure_fields(measures: Measured | None, selected: tuple[str, ...]) -> dict[str, Any]:
    names = ("rv", "bipower", "kernel", "dpm", "dpm_low", "dpm_high")
    fields: dict[str, Any] = {n: measures and known(getattr(measures.basic, n)) for n in names}
    if selected:
        fields["measures"] = {name: measures and known(measures.value(name)) for name in selected}
    return fields
