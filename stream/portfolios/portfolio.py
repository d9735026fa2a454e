"""One portfolio: from its holdings' closed intervals to its risk, covariance and alerts."""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.correlation import Correlations, Known, average, complete
from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.alerts.rules import Rule
from volmon.stream.estimation.breaches import Breaches, breached_levels
from volmon.stream.estimation.forecast import Forecaster
from volmon.stream.estimation.result import BookSummary, IntervalResult, JudgedReturn
from volmon.stream.estimation.variance_level import VarianceLevel
from volmon.stream.messages import Covariance, Held, HeldStatus, Message, Status, known
from volmon.stream.portfolios.alignment import AlignedReports, ReportAligner
from volmon.stream.portfolios.forecasts import HoldingForecasts
from volmon.stream.portfolios.positions import HeldPositions
from volmon.stream.portfolios.records import Holding, step_count
from volmon.stream.portfolios.returns import HoldingReturns, SettledReturns
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.units import to_datetime

_SEASONED = 12
_WARMED_UP = 60  # intervals
# By the correlation of its returns before and after, a change of positions makes a book one that
# its open forecasts no longer describe, or another book altogether.
_SIMILAR = 0.9
_RELATED = 0.5


class Portfolio:
    def __init__(
        self, name: str, settings: Settings, schedule: Schedule, rules: tuple[Rule, ...]
    ) -> None:
        self.name = name
        self._settings = settings
        self._schedule = schedule
        self.positions = HeldPositions(settings.portfolios[name])
        self.holdings = self.positions.holdings
        size = len(self.holdings)
        self._steps = step_count(schedule.interval_ns)
        self.aligner = ReportAligner(self.holdings)
        self.returns = HoldingReturns(size)
        self.correlations = Correlations(size)
        self.forecaster = Forecaster(settings.risk, schedule)
        levels = len(self.forecaster.calibrator.levels)
        self.forecasts = HoldingForecasts(size, len(schedule.horizon_names), levels)
        self.level = VarianceLevel()
        self.breaches = Breaches(settings.risk.confidences)
        self.alerts = Alerts(name, rules)
        self.forecast_end_ns = 0  # of the interval that was last forecast
        self.quiet = 0
        self.closes = 0

    def take(self, report: Holding) -> None:
        """A late report's return counts in the next interval."""
        if report.end_ns > self.aligner.newest.get(
            report.holding, math.inf
        ) and not self.aligner.add(report):
            missed = (report.log_return or 0.0) + (report.overnight_return or 0.0)
            self.returns.owed[self.holdings.index(report.holding)] += missed

    def close(self, aligned: AlignedReports) -> list[Message]:
        interval = self._schedule.interval_ending(aligned.end_ns)
        reports = [aligned.reports.get(name) for name in self.holdings]
        fresh = np.array([bool(report and report.status != "stale") for report in reports])
        judged_returns, overnight, log_return, rv = self._observe(interval, reports, fresh)
        self.quiet = 0 if fresh.any() else self.quiet + 1
        scales = self.forecasts.each.scales[:, 0]
        time_of_day = math.sqrt(scales.mean() / interval.share) or 1.0
        self.forecasts.renew([report.forecast if report else None for report in reports])
        if not self.forecasts.seen.any():
            return []
        self._take_positions(interval.end_ns)
        self.closes += 1

        outlook = self._schedule.outlook(interval)
        weights = self.positions.weights
        raw = self.forecasts.of_book(weights, self.correlations, outlook.lengths)
        states = self._states(reports)
        status = self._status(states)
        exposure = self.positions.exposure
        risks = self.forecaster.publish(self.name, status, raw, outlook, exposure)
        self.forecast_end_ns = self._schedule.following(interval).end_ns
        if raw.sds[0] > 0:
            a_day = self._schedule.intervals_a_day(interval.day)
            self.level.see(raw.sds[0] ** 2 / raw.scales[0], a_day)
        breaches = breached_levels(self._settings.risk.confidences, judged_returns)
        self.breaches.add(breaches if self.closes > _WARMED_UP else None)
        now = self.correlations.over(1)
        message = Covariance(
            symbol=self.name,
            start=to_datetime(interval.start_ns),
            end=to_datetime(interval.end_ns),
            status=status,
            log_return=known(log_return),
            overnight_return=known(overnight),
            rv=known(rv),
            breaches=breaches,
            volatility=risks[0].volatility,
            time_of_day=time_of_day,
            exposure=exposure,
            average_correlation=known(average(now, weights)),
            holdings=self._describe(states, now, outlook.horizons[0].years),
            correlations=now.round(6).tolist(),
        )
        fast, slow = (average(each, weights) for each in self.correlations.by_scale())
        result = IntervalResult(
            message.as_interval(),
            risks,
            [],
            None,
            judged_returns,
            self.level.surge() if fresh.any() and weights.any() else None,
            float,
            self.breaches.count,
            self.quiet,
            self.closes > _SEASONED,
            book=BookSummary(exposure, fast, slow if self.closes > _WARMED_UP else math.nan),
        )
        return [message, *risks, *self.alerts.check(result)]

    def _observe(
        self, interval: Interval, reports: list[Holding | None], fresh: Known
    ) -> tuple[list[JudgedReturn], float, float, float]:
        """The judged_returns, and the book's return over the gap, its return, and its realized variance."""
        returns, gaps = (
            np.array([(report and getattr(report, name)) or 0.0 for report in reports])
            for name in ("log_return", "overnight_return")
        )
        weights = self.positions.weights
        limits = self.forecaster.published_var
        sds = self.forecasts.each.sds
        correlations = self.correlations.over(1)
        if interval.end_ns != self.forecast_end_ns:
            self.forecaster.calibrator.forget_pending()
            limits = None
        judged_returns = []
        overnight = math.nan
        log_return = math.nan
        telling = fresh & (self.returns.unseen == 0) & (sds[:, 0] > 0) & (self.forecasts.seen > 0)
        if interval.gap:
            settled = self.returns.settle(gaps, fresh, sds[:, -1], correlations)
            if any(report and report.overnight_return is not None for report in reports):
                overnight = float(weights @ settled.returns)
                if limits and (stretch := self._stretch(settled, sds[:, -1], correlations)):
                    judged_returns.append(
                        JudgedReturn(overnight, limits.gap_var * stretch, overnight=True)
                    )
        else:
            returns += gaps
        settled = self.returns.settle(returns, fresh, sds[:, 0], correlations)
        if fresh.any() and any(report and report.log_return is not None for report in reports):
            log_return = float(weights @ settled.returns)
            if limits and (stretch := self._stretch(settled, sds[:, 0], correlations)):
                judged_returns.append(
                    JudgedReturn(log_return, limits.var * stretch, overnight=False)
                )
        rv = self._learn(reports, telling, sds[:, 0], correlations)
        alone = not (weights * settled.surprise).any()
        self.forecaster.calibrator.observe(log_return, rv, overnight, alone)
        return judged_returns, overnight, log_return, rv

    def _stretch(self, settled: SettledReturns, sds: Floats, correlations: Floats) -> float:
        """Returns that end a silence had longer to move. 0 for a book without risk."""
        weights = self.positions.weights
        exposed = weights * sds
        late = weights * np.sqrt(settled.surprise)
        variance = exposed @ correlations @ exposed
        return math.sqrt(1 + late @ correlations @ late / variance) if variance > 0 else 0.0

    def _learn(
        self, reports: list[Holding | None], telling: Known, sds: Floats, correlations: Floats
    ) -> float:
        """Update the correlations, and return the book's realized variance."""
        steps = np.zeros((len(reports), self._steps))
        for row, report in enumerate(reports):
            telling[row] &= bool(report and len(report.steps) == self._steps and any(report.steps))
            if report and telling[row]:
                steps[row] = np.divide(report.steps, sds[row])
        if not telling.any():
            return math.nan
        self.correlations.observe(steps, telling)
        moves = (self.positions.weights * sds) @ complete(correlations, steps, telling).values
        return float(moves @ moves)

    def _take_positions(self, end_ns: int) -> None:
        before = self.positions.weights
        if not self.positions.apply_until(end_ns):
            return
        exposed = np.array([before, self.positions.weights]) * self.forecasts.each.sds[:, 0]
        (old, both), (_, new) = exposed @ self.correlations.over(1) @ exposed.T
        similarity = both / math.sqrt(old * new) if old * new > 0 else 0.0
        if similarity < _RELATED:
            self.forecaster = Forecaster(self._settings.risk, self._schedule)
            self.level = VarianceLevel()
            return
        self.forecaster.calibrator.rescale(math.sqrt(new / old))
        self.level.rescale(new / old)
        if similarity < _SIMILAR:
            self.forecaster.calibrator.forget_pending()

    def _states(self, reports: list[Holding | None]) -> list[HeldStatus]:
        return [
            "missing" if not seen else report.status if report else "stale"
            for report, seen in zip(reports, self.forecasts.seen, strict=True)
        ]

    def _status(self, states: list[HeldStatus]) -> Status:
        held = {
            state for state, weight in zip(states, self.positions.weights, strict=True) if weight
        }
        if held & {"stale", "missing"}:
            return "stale"
        return "warming_up" if "warming_up" in held or self.closes < _WARMED_UP else "ok"

    def _describe(
        self, states: list[HeldStatus], correlations: Floats, years: float
    ) -> tuple[Held, ...]:
        weights = self.positions.weights
        sds = self.forecasts.each.sds[:, 0]
        with_book = sds * (correlations @ (weights * sds))
        variance = float(weights @ with_book)
        betas = with_book / variance if variance > 0 else np.full(len(sds), np.nan)
        amounts = self.positions.amounts
        in_money = self.positions.in_money
        return tuple(
            Held(
                symbol=name,
                status=states[i],
                weight=weights.item(i),
                position=amounts.item(i) if in_money else None,
                volatility=sds.item(i) / math.sqrt(years),
                beta=known(betas[i]),
                contribution=known(weights[i] * betas[i]),
            )
            for i, name in enumerate(self.holdings)
        )
