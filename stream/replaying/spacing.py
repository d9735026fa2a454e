"""Refusing rows that are too far apart for the monitor, or for its interval."""

from datetime import date

import numpy as np

from volmon.consumers.batch import TickBatch
from volmon.consumers.errors import InputError
from volmon.consumers.files.first_rows import steps_within
from volmon.consumers.files.ticks import SniffedFile
from volmon.stream.settings.schedule import Schedules
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.units import DAY_NS, duration_ns

_MOST_INTERVALS_A_TICK = 200
_INTERVALS_ALWAYS_RUN = 20_000
_PERIODS = {10: "a week", 20: "two weeks", 45: "a month", 120: "a quarter", 400: "a year"}
_USUAL_DAY = date(2024, 1, 10)


def refuse_slower_than_daily(file: SniffedFile) -> None:
    if (days := file.conventions.step_ns // DAY_NS) >= 5:
        apart = next((name for most, name in _PERIODS.items() if days <= most), f"{days} days")
        raise InputError(
            f"{file.table.member.label}: its rows are {apart} apart, and the monitor's longest"
            " interval is a day. Give daily or intraday prices, or fit these with volmon fit."
        )


class Spacing:
    """Counts the intervals that ticks will close, since each empty one takes time too."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._interval_ns = duration_ns(settings.interval)
        self._ticks = 0
        self._intervals = 0.0
        self._newest_ns = 0

    def check(self, batch: TickBatch) -> None:
        if not len(batch):
            return
        self._ticks += len(batch)
        since_ns = self._newest_ns or int(batch.ts_ns.min())
        self._newest_ns = max(self._newest_ns, int(batch.ts_ns.max()))
        most = len(batch.symbols) * (self._newest_ns - since_ns) / self._interval_ns
        if most <= _MOST_INTERVALS_A_TICK * len(batch):
            return
        # After a trading day without ticks a symbol sleeps, so no pause costs more.
        a_day = Schedules(self._settings).default.intervals_a_day(_USUAL_DAY)
        pauses = np.append(steps_within(batch.codes, batch.ts_ns), batch.ts_ns[0] - since_ns)
        self._intervals += np.clip(pauses / self._interval_ns, 0, a_day).sum()
        if self._intervals > max(_INTERVALS_ALWAYS_RUN, _MOST_INTERVALS_A_TICK * self._ticks):
            raise InputError(
                f"{batch.source}: {self._ticks:,} ticks span {self._intervals:,.0f} intervals of"
                f" {self._settings.interval}, over {_MOST_INTERVALS_A_TICK} for each."
                " Give a longer interval, such as --interval 1d."
            )
