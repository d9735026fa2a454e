"""Symbols' trading days: their running variance, and the measures and forecasts at their close."""

import math
from datetime import date
from typing import Any

import numpy as np

from volmon.engine.api.posterior import DpmVariance, dpm_variance
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable
from volmon.engine.realized.catalogue import MEASURES
from volmon.engine.realized.har import har_forecast
from volmon.stream.estimation.batch import Closing
from volmon.stream.intake.grid import cell_length_ns
from volmon.stream.messages import Daily, known
from volmon.stream.settings.sections import MeasureSettings
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import MINUTE_NS, to_datetime

_HISTORY_DAYS = 500
_BURN_IN = 50
_DRAWS = 400
_WHOLE_DAY = 0.9  # the share of a day that prices must span for it to enter the forecasts

DAY = np.dtype(
    [
        ("ordinal", "i8"),  # of its date, or 0
        ("minutes", "i8"),  # the places of its grid
        ("gap_total", "f8"),  # the returns that were taken out
        ("variance", "f8"),
        ("ticks", "i8"),
        ("priced", "i8"),  # minutes with a price
        ("added", "i8"),  # returns that the last interval brought
    ]
)

_NO_HISTORY = np.zeros((0, 2))


class Days(SeriesTable):
    """Prices on a one-minute grid, with the returns over gaps taken out."""

    def __init__(self, schedule: Schedule, settings: MeasureSettings) -> None:
        self._schedule = schedule
        self._settings = settings
        self._cell_ns = cell_length_ns(schedule.interval_ns)
        self.days = np.zeros(1, DAY)
        self.days["variance"] = np.nan
        self.log_prices = np.zeros((1, 0))
        self.histories: dict[int, Floats] = {}  # each day's variance, and its standard error
        self._declare("days", "log_prices")

    def reset(self, row: int) -> None:
        self.histories[row] = _NO_HISTORY
        super().reset(row)

    def expect_minutes(self, minutes: int) -> None:
        self._widen("log_prices", minutes)

    def prices_of(self, row: int) -> Floats:
        return self.log_prices[row, : self.days[row]["minutes"]]

    def add(self, batch: Closing) -> None:
        interval = batch.interval
        cut = self._schedule.session(interval.day)
        opening_ns = cut.starts.item(0)
        minutes = 1 - (opening_ns - cut.ends.item(-1)) // MINUTE_NS
        self.expect_minutes(minutes)
        day = interval.day.toordinal(), minutes, interval.start_ns - opening_ns, self._cell_ns
        found = batch.log_prices, batch.outcomes, batch.measured
        _add_all(self.days, self.log_prices, batch.rows, day, *found)

    def close(self, symbol: str, row: int, key: int) -> Daily | None:
        """The day's message, if it had any return."""
        log_prices = self.prices_of(row)
        returns = np.diff(log_prices[np.isfinite(log_prices)])
        if not len(returns):
            return None
        day = self.days[row]
        measures = {name: measure(returns) for name, measure in MEASURES.items()}
        posterior = DpmVariance()
        if self._settings.dpm:
            posterior = dpm_variance(returns, self._settings.ma_order, _DRAWS, _BURN_IN, key)
        whole = _is_whole(log_prices)
        if whole and measures["rv"] > 0:
            self._remember(row, measures, posterior, len(returns))
        variances, errors = self.histories[row].T.copy()
        today = date.fromordinal(day["ordinal"])
        cut = self._schedule.session(today)
        return Daily(
            symbol=symbol,
            date=today,
            start=to_datetime(cut.starts.item(0)),
            end=to_datetime(cut.ends.item(-1)),
            complete=whole,
            ticks=int(day["ticks"]),
            returns=len(returns),
            log_return=float(returns.sum()),
            day_variance=known(float(day["variance"])),
            har=known(har_forecast(variances)),
            harq=known(har_forecast(variances, errors)),
            **_measure_fields(measures, posterior),
        )

    def _remember(
        self, row: int, measures: dict[str, float], posterior: DpmVariance, count: int
    ) -> None:
        """Add the day's variance and its standard error to the history that HAR is fitted on."""
        variance = posterior.mean
        error = posterior.mean * math.sqrt(math.expm1(posterior.log_variance))
        if math.isnan(error):
            # 2 RQ / n is the variance of RV, which puts both kinds of day on one scale.
            variance = measures["rv"]
            error = math.sqrt(2 * measures["quarticity"] / count)
        self.histories[row] = np.vstack(
            [self.histories[row][1 - _HISTORY_DAYS :], (variance, error)]
        )


def _is_whole(log_prices: Floats) -> bool:
    priced = np.flatnonzero(np.isfinite(log_prices))
    return bool(priced[-1] - priced[0] >= _WHOLE_DAY * (len(log_prices) - 1))


def _measure_fields(measures: dict[str, float], posterior: DpmVariance) -> dict[str, Any]:
    fields: dict[str, Any] = {name: known(value) for name, value in measures.items()}
    for name, value in posterior._asdict().items():
        fields["dpm" if name == "mean" else f"dpm_{name}"] = known(value)
    if fields["dpm"] is not None:
        fields["dpm_ma_order"] = int(posterior.ma_order)
    return fields


@kernel
def _add_all(
    days: StructArray,
    minutes: Floats,
    rows: Ints,
    place: tuple[int, int, int, int],
    cells: Floats,
    outcomes: StructArray,
    measured: StructArray,
) -> None:
    """`place` is the day's ordinal and minutes, the interval's offset, and a cell's length."""
    ordinal, count, offset_ns, cell_ns = place
    for i, row in enumerate(rows):
        day = days[row]
        outcome = outcomes[i]
        if day.ordinal != ordinal or day.minutes != count:
            _start(day, ordinal, minutes[row, :count])
        day.added = 0
        if not outcome.ticks:
            continue
        if not math.isnan(measured[i].variance):
            day.variance = measured[i].variance + (
                0.0 if math.isnan(day.variance) else day.variance
            )
        if day.ticks:
            day.gap_total += outcome.shift + (outcome.gap_return if outcome.gap_scale else 0.0)
        before = max(day.priced, 1)
        _place(day, minutes[row, :count], cells[i], offset_ns, cell_ns)
        day.added = day.priced - before
        day.ticks += outcome.ticks


@kernel
def _start(day: StructRow, ordinal: int, minutes: Floats) -> None:
    day.ordinal = ordinal
    day.minutes = len(minutes)
    day.gap_total = 0.0
    day.variance = math.nan
    day.ticks = 0
    day.priced = 0
    minutes[:] = math.nan


@kernel
def _place(day: StructRow, minutes: Floats, cells: Floats, offset_ns: int, cell_ns: int) -> None:
    """Put each cell's price at the end of its minute.

    `minutes` is the day's log prices and `cells` an interval's, which start `offset_ns` into it.
    """
    last_minute = 0
    seen = 0
    for cell in range(len(cells)):
        if math.isfinite(cells[cell]):
            minute = max(min(-((-offset_ns - cell * cell_ns) // MINUTE_NS), len(minutes) - 1), 0)
            if not day.ticks and seen == 1 and minute == last_minute > 0:
                day.priced += math.isnan(minutes[minute - 1])
                minutes[minute - 1] = minutes[minute]  # The day's first price opens its minute.
            day.priced += math.isnan(minutes[minute])
            minutes[minute] = cells[cell] - day.gap_total
            last_minute = minute
            seen += 1
