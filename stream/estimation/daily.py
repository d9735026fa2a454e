"""One symbol's trading day: its running variance, and the measures and forecasts at its close."""

import math
from datetime import date
from typing import Any

import numpy as np

from volmon.engine.api.posterior import DpmVariance, dpm_variance
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.realized.catalogue import MEASURES
from volmon.engine.realized.har import har_forecast
from volmon.stream.estimation.gil import step_aside
from volmon.stream.intake.grid import ClosedInterval, cell_length_ns
from volmon.stream.messages import Daily, known
from volmon.stream.settings.sections import MeasureSettings
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import MINUTE_NS, to_datetime

_HISTORY_DAYS = 500
_BURN_IN = 50
_DRAWS = 400
_WHOLE_DAY = 0.9  # the share of a day that prices must span for it to enter the forecasts


class DailyAccumulator:
    """Prices on a one-minute grid, with the returns over gaps taken out."""

    def __init__(self, symbol: str, schedule: Schedule, settings: MeasureSettings) -> None:
        self._symbol = symbol
        self._schedule = schedule
        self._settings = settings
        self._cell_ns = cell_length_ns(schedule.interval_ns)
        self.date: date | None = None
        self.log_prices = np.zeros(0)
        self.gap_total = 0.0
        self.variance = math.nan
        self.ticks = 0
        self.added = 0  # returns that the last interval brought
        self.history = np.zeros((0, 2))  # each day's variance, and its standard error

    def add(self, closed: ClosedInterval, gap_return: float, variance: float) -> None:
        """`gap_return` is over a gap just before the interval. Either number may be NaN."""
        interval = closed.interval
        cut = self._schedule.session(interval.day)
        opening_ns = cut.starts.item(0)
        if interval.day != self.date:
            self.date = interval.day
            self.gap_total = 0.0
            self.variance = math.nan
            self.ticks = 0
            self.log_prices = np.full(1 - (opening_ns - cut.ends.item(-1)) // MINUTE_NS, np.nan)
        self.added = 0
        if not closed.ticks:
            return
        if not math.isnan(variance):
            self.variance = variance + (0.0 if math.isnan(self.variance) else self.variance)
        if self.ticks:
            self.gap_total += closed.rescaled + (0.0 if math.isnan(gap_return) else gap_return)
        clock = interval.start_ns - opening_ns, self._cell_ns
        self.added = _place(
            self.log_prices, closed.log_prices, *clock, self.gap_total, not self.ticks
        )
        self.ticks += closed.ticks

    def returns(self) -> Floats:
        return np.diff(self.log_prices[np.isfinite(self.log_prices)])

    def close(self, key: int) -> Daily | None:
        """The day's message, if it had any return."""
        returns = self.returns()
        if self.date is None or not len(returns):
            return None
        measures = {name: measure(returns) for name, measure in MEASURES.items()}
        posterior = DpmVariance()
        if self._settings.dpm:
            step_aside()
            posterior = dpm_variance(returns, self._settings.ma_order, _DRAWS, _BURN_IN, key)
        priced = np.flatnonzero(np.isfinite(self.log_prices))
        whole = priced[-1] - priced[0] >= _WHOLE_DAY * (len(self.log_prices) - 1)
        if whole and measures["rv"] > 0:
            # 2 RQ / n is the variance of RV, which puts both kinds of day on one scale.
            plain = measures["rv"], math.sqrt(2 * measures["quarticity"] / len(returns))
            sd = posterior.mean * math.sqrt(math.expm1(posterior.log_variance))
            row = plain if math.isnan(sd) else (posterior.mean, sd)
            self.history = np.vstack([self.history[1 - _HISTORY_DAYS :], row])
        variances, errors = self.history.T.copy()
        numbers: dict[str, Any] = {name: known(value) for name, value in measures.items()}
        for name, value in posterior._asdict().items():
            numbers["dpm" if name == "mean" else f"dpm_{name}"] = known(value)
        if numbers["dpm"] is not None:
            numbers["dpm_ma_order"] = int(posterior.ma_order)
        cut = self._schedule.session(self.date)
        return Daily(
            symbol=self._symbol,
            date=self.date,
            start=to_datetime(cut.starts.item(0)),
            end=to_datetime(cut.ends.item(-1)),
            complete=bool(whole),
            ticks=self.ticks,
            returns=len(returns),
            log_return=float(returns.sum()),
            day_variance=known(self.variance),
            har=known(har_forecast(variances)),
            harq=known(har_forecast(variances, errors)),
            **numbers,
        )


@kernel
def _place(
    minutes: Floats, cells: Floats, offset_ns: int, cell_ns: int, less: float, opens: bool
) -> int:
    """Put each cell's price at the end of its minute, and return how many returns that adds."""
    before = 0
    after = 0
    for price in minutes:
        before += math.isfinite(price)
    first = 0
    seen = 0
    for cell in range(len(cells)):
        if math.isfinite(cells[cell]):
            minute = max(min(-((-offset_ns - cell * cell_ns) // MINUTE_NS), len(minutes) - 1), 0)
            if opens and seen == 1 and minute == first > 0:
                minutes[minute - 1] = minutes[minute]  # The day's first price opens its minute.
            minutes[minute] = cells[cell] - less
            first = minute
            seen = seen + 1
    for price in minutes:
        after += math.isfinite(price)
    return after - max(before, 1)
