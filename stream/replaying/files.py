"""Opening tick files as the settings describe them."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from volmon.consumers.batch import TickBatch
from volmon.consumers.files import ReadOptions, TickFiles
from volmon.consumers.files.limits import MOST_SYMBOLS
from volmon.consumers.files.options import Habits
from volmon.consumers.files.reader import Progress, TickSource
from volmon.stream.core.validation import load_settings
from volmon.stream.replaying.spacing import Spacing, refuse_slower_than_daily
from volmon.stream.settings.load import read_settings
from volmon.stream.settings.sections import Settings, SettingsError
from volmon.stream.timing.calendars import Calendar, open_calendar
from volmon.stream.timing.likely_calendar import TradingHours
from volmon.stream.timing.units import DAY_NS, SECOND_NS, duration_ns, duration_text

_ROUND_THE_CLOCK = "No calendar was given, so the market is taken to trade round the clock."


class ReplayFiles(TickFiles):
    """Files that are watched for signs that the settings don't suit them."""

    def __init__(
        self, sources: Sequence[TickSource], settings: Settings, earlier: Habits | None = None
    ) -> None:
        super().__init__(sources, replace(read_options(settings), earlier=earlier))
        self._is_read = False
        self.settings = settings
        self.hours = TradingHours()
        self.lacks_calendar = False
        self._may_be_local = all(file.conventions.follows_calendar_zone for file in self.files)

    def batches(self, on_progress: Progress | None = None) -> Iterator[TickBatch]:
        spacing = Spacing(self.settings)
        for batch in super().batches(on_progress):
            spacing.check(batch)
            if self.lacks_calendar or self._may_be_local:
                self.hours.see(batch.ts_ns)
            yield batch
        self._is_read = True

    def notes(self) -> list[str]:
        assumed = self._is_read and self.lacks_calendar and not self._doubt_of_hours
        return super().notes() + [_ROUND_THE_CLOCK] * assumed

    def warnings(self) -> list[str]:
        """Call it once the ticks are read."""
        doubts = self._doubt_of_hours, self._doubt_of_interval()
        return super().warnings() + [text for text in doubts if text]

    @cached_property
    def _doubt_of_hours(self) -> str | None:
        if self.lacks_calendar:
            return self.hours.advice(self._may_be_local)
        is_daily = any(file.conventions.clock.daily for file in self.files)
        if not self._may_be_local or self.settings.markets or is_daily:
            return None
        return self.hours.doubt_of_zone(open_calendar(self.settings.calendar))

    def _doubt_of_interval(self) -> str | None:
        step_ns = min(file.conventions.step_ns for file in self.files)
        if min(step_ns, DAY_NS) <= duration_ns(self.settings.interval):
            return None
        step = duration_text(min(step_ns, DAY_NS))
        apart = "daily" if step_ns >= DAY_NS else f"{step} apart"
        return (
            f"Most intervals are empty. The prices are {apart}, but the interval is"
            f" {self.settings.interval}: give --interval {step}."
        )


def read_options(settings: Settings) -> ReadOptions:
    def market_of(symbol: str) -> Calendar | None:
        name = settings.calendar_of(symbol)
        return open_calendar(name) if any(name == m.calendar for m in settings.markets) else None

    calendar = open_calendar(settings.calendar)
    return ReadOptions(
        settings.timezone,
        calendar,
        settings.files,
        market_of,
        most_symbols=max(MOST_SYMBOLS, settings.limits.symbols),
    )


def open_files(paths: Sequence[Path | str], settings: Settings) -> TickFiles:
    return TickFiles([Path(path) for path in paths], read_options(settings))


def open_for_replay(
    sources: Sequence[TickSource], config: Path | None, flags: Mapping[str, object]
) -> tuple[Settings, ReplayFiles]:
    """Load the settings and open the files.

    The interval defaults to the rows' spacing where that is longer. Daily prices without weekends
    default to a weekday calendar.
    """
    settings = load_settings(config, flags)
    opened = ReplayFiles(sources, settings)
    for file in opened.files:
        refuse_slower_than_daily(file)
    step_ns = min(file.conventions.step_ns for file in opened.files)
    if all(file.conventions.clock.daily for file in opened.files):
        weekends = any(file.conventions.has_weekends for file in opened.files)
        defaults = {"interval": "1d", "calendar": "24/7" if weekends else "24/5"}
        settings = load_settings(config, flags, defaults)
        opened.settings = settings
        opened.follow(open_calendar(settings.calendar))
        for file in opened.files:
            file.conventions.notes.append(
                f"The interval is {settings.interval}, and the calendar {settings.calendar}."
            )
        return settings, opened
    if step_ns > duration_ns(settings.interval) and not (DAY_NS % step_ns or step_ns % SECOND_NS):
        settings = _following_rows(opened, config, flags, duration_text(step_ns))
    if not (settings.markets or read_settings(config, flags, {"calendar": ""}).calendar):
        opened.lacks_calendar = True
    return settings, opened


def _following_rows(
    opened: ReplayFiles, config: Path | None, flags: Mapping[str, object], step: str
) -> Settings:
    """The settings with the rows' spacing as their interval, unless they have or need another."""
    with contextlib.suppress(SettingsError):
        opened.settings = load_settings(config, flags, {"interval": step})
    for file in opened.files if opened.settings.interval == step else ():
        file.conventions.notes.append(f"The interval is {step}, as the rows are spaced.")
    return opened.settings
