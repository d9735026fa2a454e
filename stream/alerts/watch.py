"""Judges prices while their interval is open: the rules set a band, and the intake watches it."""

import math

from volmon.stream.alerts.evaluator import Alerts
from volmon.stream.alerts.triggers import LARGEST_MOVE
from volmon.stream.estimation.close import Estimator
from volmon.stream.estimation.limits import JudgedReturn, Moves, OpenLimits
from volmon.stream.intake.grid import Grid
from volmon.stream.intake.intake import HeldPrice
from volmon.stream.messages import Alert
from volmon.stream.timing.units import to_datetime


class PriceWatch:
    """It keeps nothing itself, so `arm` may be called at any time."""

    __slots__ = ("_alerts", "_estimator", "_grid")

    def __init__(self, grid: Grid, estimator: Estimator, alerts: Alerts) -> None:
        self._grid = grid
        self._estimator = estimator
        self._alerts = alerts

    def arm(self) -> None:
        """Set the band, after anything that changes the interval, the VaR or the episodes."""
        grid = self._grid
        limits = self._limits()
        if not (limits and grid.current):
            grid.set_band(0.0, math.inf)
        elif limits.gap and not grid.opening_price:
            # Any price but a repeat of the close is the open.
            grid.set_band(grid.anchor, grid.anchor)
        else:
            start = self._start_price(limits)
            fall, rise = self._alerts.reach(limits.interval, to_datetime(grid.current.start_ns))
            grid.set_band(start * math.exp(-fall), start * math.exp(min(rise, LARGEST_MOVE)))

    def judge(self, held: HeldPrice) -> list[Alert]:
        grid = self._grid
        limits = self._limits()
        if not (limits and grid.current):
            return []
        current = grid.current
        # A late price belongs to a closed interval, so it is no event of the current one.
        is_late = held.ts_ns < current.start_ns
        if limits.gap and not grid.opening_price and not (is_late and current.gap):
            grid.opening_price = held.price
            moves = limits.gap.judge(math.log(held.price / grid.anchor))
        else:
            log_return = math.log(held.price / self._start_price(limits))
            moves = Moves([JudgedReturn(log_return, limits.interval, overnight=False)])
        start = to_datetime(0 if is_late else current.start_ns)
        return self._alerts.check_early(moves, start, to_datetime(held.ts_ns))

    def judge_stall(self, ends_ns: list[int]) -> list[Alert]:
        """Tell of a silence without waiting for the intervals with these ends to close."""
        grid = self._grid
        silence = self._estimator.silences.silences[grid.row]
        untraded = 0 if grid.has_traded else int(silence["untraded"])
        silent_ns = ends_ns[grid.has_traded :]
        if not (silent_ns and grid.current):
            return []
        if not self._estimator.activity.would_be_dead(grid.row, len(silent_ns), grid.current.slot):
            return []
        return self._alerts.check_silence(untraded + len(silent_ns), to_datetime(silent_ns[-1]))

    def _limits(self) -> OpenLimits | None:
        grid = self._grid
        if not (self._alerts.judges_early and grid.current and grid.anchor > 0):
            return None
        return self._estimator.limits(grid.row, grid.current, grid.skipped)

    def _start_price(self, limits: OpenLimits) -> float:
        return (self._grid.opening_price if limits.gap else 0.0) or self._grid.anchor
