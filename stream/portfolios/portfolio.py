"""One portfolio: from its holdings' closed intervals to its risk, covariance and alerts."""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from volmon.engine.calibration.calibrator import SEEN
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.table import ONLY_ROW
from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.estimation.breaches import NOT_JUDGED, Breaches
from volmon.stream.estimation.forecast import INTERVAL_ROW, Forecaster, RawForecast
from volmon.stream.estimation.limits import Moves
from volmon.stream.estimation.result import BookSummary, IntervalResult
from volmon.stream.estimation.variance_level import VarianceLevels
from volmon.stream.messages import Covariance, Fit, HeldStatus, Message, Risk, Status
from volmon.stream.portfolios.alignment import AlignedReports
from volmon.stream.portfolios.book import Book, BookContext
from volmon.stream.portfolios.combining import combine
from volmon.stream.portfolios.describing import describe
from volmon.stream.portfolios.factor_model import FactorModel
from volmon.stream.portfolios.outcomes import BookOutcome, Reported, observe
from volmon.stream.portfolios.plans import BookPlan, check_symbols
from volmon.stream.portfolios.records import Holding, Positions
from volmon.stream.settings.sections import MOST_HOLDINGS
from volmon.stream.timing.schedule import Interval

_SEASONED = 12  # intervals
_WARMED_UP = 60  # intervals
# By the correlation of its returns before and after, a change of positions makes a book one that
# its open forecasts no longer describe, or another book altogether.
_SIMILAR = 0.9
_RELATED = 0.5


class Portfolio:
    """`close` lists the steps that one interval takes. Each of its tables has the one row 0."""

    def __init__(self, name: str, plan: BookPlan, context: BookContext) -> None:
        self.name = name
        self._context = context
        self.forecaster = self._new_forecaster()
        self.book = Book(name, plan, context, len(self.forecaster.calibrator.levels))
        self.level = VarianceLevels()
        self.breaches = Breaches(context.settings.risk.confidences)
        self.alerts = Alerts(name, context.rules)
        self.latest: list[Message] = []  # the last close's covariance and risk
        self.forecast_end_ns = 0  # of the interval that was last forecast
        self.quiet = 0  # intervals since any holding had a fresh price
        self.closes = 0

    def follow(self, plan: BookPlan) -> None:
        """Take in the plan's symbols now, and its positions at the next close."""
        positions = self.book.positions
        closed_ns = self.book.aligner.closed_until
        next_ns = self.book.hours.schedule.interval_at(closed_ns + 1).end_ns if closed_ns else 0
        if positions.take_plan(plan, next_ns):
            self.book.profits.earned[:] = 0.0
        needed = positions.symbols()
        fits = len({*needed, *self.book.symbols}) <= MOST_HOLDINGS
        self.book.resize(tuple(dict.fromkeys([*self.book.symbols, *needed] if fits else needed)))

    def expect(self, update: Positions) -> None:
        """Raises ValueError for an update that it can't take."""
        positions = self.book.positions
        symbols = list(dict.fromkeys([*self.book.symbols, *positions.symbols_with(update)]))
        check_symbols(self.name, symbols, positions.plan.settings, self._context.settings)
        positions.expect(update)
        if len(symbols) > len(self.book.symbols):
            self.book.include(symbols)

    def take(self, report: Holding) -> None:
        """Line a report up with the others. A late one's return counts in the next interval."""
        book = self.book
        if report.holding not in book.place_of:  # Another worker has read a changed file first.
            if len(book.symbols) >= MOST_HOLDINGS:
                return
            book.include([report.holding])
        if report.end_ns <= book.aligner.newest[report.holding] or book.aligner.add(report):
            return
        place = book.place_of[report.holding]
        missed = (report.log_return or 0.0) + (report.overnight_return or 0.0)
        book.returns.owed[place] += missed
        book.late[place] += missed
        book.late_prices[place] = report.price or math.nan
        if not book.forecasts.seen[place]:
            book.forecasts.renew(np.array([place]), [report.forecast])

    def close(self, aligned: AlignedReports, wait: bool) -> list[Message]:
        """Take in one interval. `wait` blocks for a refit that is due and not ready.

        Nothing is published until some holding has a forecast.
        """
        book = self.book
        interval = book.hours.schedule.interval_ending(aligned.end_ns)
        if interval.day.toordinal() > book.profits.day:
            self._begin_day(interval)
            interval = book.hours.schedule.interval_ending(aligned.end_ns)
        seen = Reported.of([aligned.reports.get(name) for name in book.symbols])
        self.quiet = 0 if seen.fresh.any() else self.quiet + 1

        outcome = self._observe(interval, seen)
        fits = self._refit(interval, wait)
        self._renew_forecasts(seen)
        self._take_positions(interval, seen)
        if not book.forecasts.seen.any():
            return [*fits]
        self.closes += 1
        states = self._states(interval, seen)
        combined = combine(
            book.forecasts.each, book.weights, book.correlations.matrix, book.hours, interval
        )
        risks = self._publish(interval, combined.book, self._status(states))
        forecasts = list(zip(risks, combined.periods, strict=False))
        covariance = describe(self.name, book, interval, outcome, states, forecasts)
        breached = covariance.breaches if self.closes > _WARMED_UP else None
        self.breaches.add(ONLY_ROW, np.array([NOT_JUDGED if breached is None else len(breached)]))
        result = self._result(covariance, risks, outcome, seen)
        self.latest = [replace(covariance, limits=self.alerts.limit_uses(result)), *risks]
        return [*fits, *self.latest, *self.alerts.check(result)]

    def cancel_refit(self) -> None:
        if isinstance(self.book.correlations, FactorModel):
            self.book.correlations.cancel()

    def _new_forecaster(self) -> Forecaster:
        return Forecaster(self._context.settings.risk, self._context.schedules.default)

    def _begin_day(self, interval: Interval) -> None:
        """Symbols that are no longer needed stay until now, since they have the day's profit."""
        book = self.book
        book.profits.begin_day(interval.day, book.valuation, book.marks)
        book.positions.drop_closed()
        needed = set(book.positions.symbols())
        kept = tuple(name for name in book.symbols if name in needed)
        # Without the others' markets, this interval might be none of the portfolio's.
        is_smaller = len(kept) < len(book.symbols) and self._covers(kept, interval)
        book.resize(kept if is_smaller else book.symbols)

    def _covers(self, symbols: tuple[str, ...], interval: Interval) -> bool:
        schedules = self._context.schedules
        schedule = schedules.joining({schedules.of(name) for name in symbols})
        return bool(symbols) and schedule.interval_ending(interval.end_ns).end_ns == interval.end_ns

    def _observe(self, interval: Interval, seen: Reported) -> BookOutcome:
        """Count the interval's returns, on the positions that were held during it."""
        book = self.book
        calibrator = self.forecaster.calibrator
        published = self.forecaster.published_var(0)
        if interval.end_ns != self.forecast_end_ns:
            calibrator.forget_pending(0)
            published = None
        outcome = observe(book, interval, seen, published)
        found = outcome.log_return, outcome.rv, outcome.overnight_return, outcome.is_alone
        calibrator.observe(ONLY_ROW, np.array([found], SEEN))
        returns = seen.returns + seen.gaps + book.late
        priced = (returns != 0) | (book.forecasts.seen > 0)
        book.profits.add(returns, priced, book.valuation, book.marks)
        book.late[:] = 0.0
        return outcome

    def _refit(self, interval: Interval, wait: bool) -> list[Fit]:
        model = self.book.correlations
        fit = model.end_interval(interval.end_ns, wait) if isinstance(model, FactorModel) else None
        return [fit] if fit else []

    def _renew_forecasts(self, seen: Reported) -> None:
        book = self.book
        given = [report.forecast if report else None for report in seen.reports]
        for _, places in book.hours.groups:
            book.forecasts.renew(places, [given[place] for place in places.tolist()])
        for _, places in book.hours.groups:
            book.forecasts.cover_unknown(places)

    def _take_positions(self, interval: Interval, seen: Reported) -> None:
        """Mark the book to the new prices, and apply the changes that are due."""
        book = self.book
        before = book.weights
        was_whole = book.marks.is_whole
        prices = np.array([(report and report.price) or math.nan for report in seen.reports])
        for newer in book.late_prices, prices:
            book.prices = np.where(np.isnan(newer), book.prices, newer)
        book.late_prices[:] = np.nan
        next_start_ns = book.hours.schedule.following(interval).start_ns
        is_changed = book.positions.apply_until(interval.end_ns, next_start_ns)
        if is_changed:
            book.revalue()
        else:
            book.mark()
        if is_changed or book.marks.is_whole != was_whole:
            self._carry_over(before)

    def _carry_over(self, before: Floats) -> None:
        """Keep what was learned of the book's errors, as far as it is like the one `before`."""
        book = self.book
        exposed = np.array([before, book.weights]) * book.forecasts.each.sds[:, INTERVAL_ROW]
        (old, both), (_, new) = exposed @ book.correlations.matrix(1).times(exposed.T)
        similarity = both / math.sqrt(old * new) if old * new > 0 else 0.0
        if similarity < _RELATED:
            self.forecaster = self._new_forecaster()
            self.level = VarianceLevels()
            return
        self.forecaster.calibrator.rescale(0, math.sqrt(new / old))
        self.level.rescale(0, new / old)
        if similarity < _SIMILAR:
            self.forecaster.calibrator.forget_pending(0)

    def _states(self, interval: Interval, seen: Reported) -> list[HeldStatus]:
        has_forecast = self.book.forecasts.seen.tolist()
        is_open = self.book.hours.trading_in(interval).is_open.tolist()
        return [
            "missing"
            if not is_known
            else report.status
            if report
            else "stale"
            if trades
            else "closed"
            for report, is_known, trades in zip(seen.reports, has_forecast, is_open, strict=True)
        ]

    def _status(self, states: list[HeldStatus]) -> Status:
        held = {
            state
            for state, weight in zip(states, self.book.weights.tolist(), strict=True)
            if weight
        }
        if held & {"stale", "missing"} or not self.book.marks.is_whole:
            return "stale"
        return "warming_up" if "warming_up" in held or self.closes < _WARMED_UP else "ok"

    def _publish(self, interval: Interval, raw: RawForecast, status: Status) -> list[Risk]:
        """Correct the book's forecast, and follow its level."""
        schedule = self.book.hours.schedule
        outlook = schedule.outlook(interval)
        forecasts = raw.as_batch()
        self.forecaster.correct(ONLY_ROW, forecasts, outlook)
        (risks,) = self.forecaster.describe(
            [self.name], [status], forecasts, outlook, self.book.exposure
        )
        self.forecast_end_ns = schedule.following(interval).end_ns
        if (sd := raw.sds[INTERVAL_ROW]) > 0:
            variance = np.array([sd**2 / raw.scales[INTERVAL_ROW]])
            self.level.see(ONLY_ROW, variance, schedule.intervals_a_day(interval.day))
        return risks

    def _result(
        self, covariance: Covariance, risks: list[Risk], outcome: BookOutcome, seen: Reported
    ) -> IntervalResult:
        """What the alert rules see. A book has no daily message and no jump test."""
        weights = self.book.weights
        fast, slow = (each.average(weights) for each in self.book.correlations.recent_and_usual())
        usual = slow if self.closes > _WARMED_UP else math.nan
        is_alive = any(report and report.alive for report in seen.reports)
        return IntervalResult(
            volatility=covariance.as_interval(),
            risks=risks,
            moves=Moves(outcome.judged_returns),
            surge=self.level.surge(0) if not self.quiet and weights.any() else None,
            jump_z=lambda: 0.0,
            recent_breaches=partial(self.breaches.count, 0),
            untraded=0 if is_alive else self.quiet,
            seasoned=self.closes > _SEASONED,
            book=BookSummary(covariance.exposure, correlation=fast, usual_correlation=usual),
        )
