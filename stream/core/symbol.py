"""What one symbol has besides its row in its cohort's tables."""

from collections.abc import Iterable

import msgspec

from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.alerts.rules import Rule
from volmon.stream.alerts.watch import PriceWatch
from volmon.stream.estimation.close import Estimator
from volmon.stream.intake.early_ticks import EarlyTicks
from volmon.stream.intake.grid import Grid
from volmon.stream.intake.intake import Dropped
from volmon.stream.intake.stalls import Outstanding, outstanding
from volmon.stream.messages import Alert, Message, Reject, Volatility
from volmon.stream.portfolios.records import to_introduction
from volmon.stream.timing.units import to_datetime
from volmon.stream.timing.watermark import FeedClock

_MOST_COUNTED = 100  # of the intervals that are held open


class SymbolMonitor:
    """`now_ns` is the wall clock."""

    def __init__(
        self, name: str, grid: Grid, estimator: Estimator, rules: tuple[Rule, ...]
    ) -> None:
        self.name = name
        self.row = grid.row
        self.schedule = grid.table.schedule
        self.source = ""
        self.grid = grid
        self.estimator = estimator
        self.model = estimator.add(name, grid.row)
        self.alerts = Alerts(name, rules)
        self.watch = PriceWatch(grid, estimator, self.alerts)
        self.early = EarlyTicks(grid.table.lateness_ns)
        self.clock: FeedClock | None = None
        self.heard_ns = 0  # the wall clock at its last tick
        self.closes = 0
        self.latest: list[Message] = []  # the last close's volatility and risk
        self.anticipated_ns = 0  # the end of the last interval that was measured early

    def see_time(self, newest_ns: int, now_ns: int) -> None:
        if newest_ns:
            self.clock = self.clock or FeedClock(newest_ns, now_ns)
            self.clock.see(newest_ns, now_ns)

    def watermark_ns(self, now_ns: int) -> int:
        """The time before which its intervals could close by the clock, or 0."""
        clock = self.clock
        return clock.time_at(now_ns) - self.grid.table.lateness_ns if clock and clock.paced else 0

    def outstanding(self, now_ns: int) -> Outstanding | None:
        """What may still come for the current interval, if the clock has passed it."""
        watermark_ns = self.watermark_ns(now_ns)
        if ended := self.grid.ended_before(watermark_ns):
            time_ns = watermark_ns + self.grid.table.lateness_ns
            return outstanding(self.grid, self.schedule, ended, time_ns)
        return None

    def judge_stall(self, now_ns: int) -> list[Alert]:
        ends_ns: list[int] = []
        interval = self.grid.current
        while (
            interval
            and interval.end_ns < self.watermark_ns(now_ns)
            and len(ends_ns) < _MOST_COUNTED
        ):
            ends_ns.append(interval.end_ns)
            interval = self.schedule.following(interval)
        return self.watch.judge_stall(ends_ns)

    def retire(self, now_ns: int, why: str) -> list[Message]:
        self.model.cancel_refits()
        why += ", and is no longer monitored here"
        return [*self.alerts.withdraw(list(self.alerts.episodes), to_datetime(now_ns), why)]

    def introduce(self, books: Iterable[str]) -> list[Message]:
        """Tell portfolios that have just taken the symbol in of its last close."""
        if not (self.latest and isinstance(last := self.latest[0], Volatility)):
            return []
        report = to_introduction(last, self.estimator.forecaster.last_forecast(self.row))
        return [msgspec.structs.replace(report, symbol=name) for name in books]

    def reject(self, dropped: Dropped) -> Reject:
        tick = {"symbol": self.name, "ts": to_datetime(dropped.ts_ns), "price": dropped.price}
        payload = msgspec.json.encode(tick).decode()
        return Reject(symbol=self.name, reason=dropped.reason, source=self.source, payload=payload)
