"""The monitor as an object that takes tables, and a whole replay as one call."""

import contextlib
import os
import warnings
import weakref
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from volmon.consumers.errors import InputError
from volmon.consumers.files.describing import describe
from volmon.consumers.files.frames import DEFAULT_SYMBOL, to_member
from volmon.consumers.files.options import Habits
from volmon.consumers.files.reader import TickSource
from volmon.stream.alerts.compiling import compile_rules, unmatched
from volmon.stream.api import saving
from volmon.stream.api.keywords import in_python, to_flags
from volmon.stream.api.results import Results
from volmon.stream.core.validation import load_settings
from volmon.stream.replaying.driver import Driver
from volmon.stream.replaying.files import ReplayFiles, open_for_replay
from volmon.stream.replaying.first_run import watching_compilation
from volmon.stream.replaying.progress import progress_bar
from volmon.stream.results.collector import TableCollector
from volmon.stream.settings.sections import Settings
from volmon.stream.state.store import StateStore
from volmon.stream.timing.likely_calendar import TradingHours

PathLike = str | os.PathLike[str]

_NOTABLE_SHARE = 0.01  # of the ticks, when they are refused


class Monitor:
    """Takes ticks piece by piece. The keywords are settings, over those of the file `config`.

    It keeps event time: only later ticks, or `finish`, close an interval. Use it from one thread
    at a time.
    """

    def __init__(
        self, config: PathLike | None = None, *, progress: bool = True, **settings: Any
    ) -> None:
        self._config = None if config is None else Path(config).expanduser().absolute()
        self._flags = to_flags(settings)
        self._shows_progress = progress
        self._habits: Habits | None = None  # once there has been input
        self._hours = TradingHours()
        self._lacks_calendar = False
        self._collector = TableCollector()
        self._warned: set[str] = set()
        self._left_out: Counter[str] = Counter()
        self._is_torn = False
        self._start(load_settings(self._config, self._flags))

    def update(self, ticks: Any) -> Results:
        """Take a table, a path or a list of them. Returns what these ticks closed or raised."""
        self._take(ticks, more_follows=True)
        return self._results()

    def finish(self) -> Results:
        """The input has ended: close the intervals that hold ticks."""
        self._finish()
        return self._results()

    def save(self, path: PathLike) -> None:
        """Write the state and the settings, in the format of the service's `state.path`."""
        self._check_whole()
        for key, value in self._store.changes().items():
            if value is None:
                self._records.pop(key, None)
            else:
                self._records[key] = value
        saving.save(Path(path).expanduser(), self._records, self._settings, self._habits)

    @classmethod
    def load(
        cls,
        path: PathLike,
        config: PathLike | None = None,
        *,
        progress: bool = True,
        **settings: Any,
    ) -> Self:
        """Go on from a saved monitor, or from a stopped service's state file.

        The saved settings apply unless `config` or a keyword gives others.
        """
        records, setup = saving.load(Path(path).expanduser())
        if not (setup.settings or config or settings):
            raise InputError(f"{path} is a service's state: give its settings file as config=.")
        monitor = cls(config, progress=progress)
        monitor._flags = to_flags(settings)
        monitor._start(load_settings(monitor._config, monitor._flags, setup.settings))
        monitor._habits = setup.habits or Habits()
        monitor._restore(records, str(path))
        return monitor

    def __repr__(self) -> str:
        settings = self._settings
        return (
            f"Monitor of {len(self._driver.monitor.symbols):,} symbols, with the interval"
            f" {settings.interval}, the calendar {settings.calendar}"
            f" and the model {settings.model.name}."
        )

    def _start(self, settings: Settings) -> None:
        self._settings = settings
        self._driver = Driver(settings)
        self._notes = list(self._driver.monitor.portfolio_stage.plans.notes)
        self._store = StateStore(self._driver.monitor)
        self._records: dict[bytes, bytes] = {}
        weakref.finalize(self, self._driver.close)

    def _restore(self, records: dict[bytes, bytes], source: str) -> None:
        with watching_compilation(self._settings, self._shows_progress):
            restored = self._store.restore(records, source)
        if restored.set_aside:
            damaged = sorted(
                {str(each.symbol) for each in restored.reports if each.stream == "rejects"}
            )
            raise InputError(
                f"{source}: the state of {', '.join(damaged)} is damaged. Restore a copy."
            )
        self._records = records
        self._collector.write(restored.reports)
        self._notes += restored.notes

    def _take(self, ticks: Any, more_follows: bool) -> None:
        self._check_whole()
        with _advice_in_python(), contextlib.ExitStack() as stack:
            if not (sources := _to_sources(ticks)):
                if more_follows:
                    return
                raise InputError("there are no ticks: the table or the list is empty.")
            files = self._open(sources, more_follows)
            changed = self._settle_habits(files)
            stack.enter_context(watching_compilation(self._settings, self._shows_progress))
            show = stack.enter_context(progress_bar("Replaying")) if self._shows_progress else None
            self._is_torn = True
            try:
                for batch in self._driver.read(files, show):
                    self._collector.write(self._driver.process(batch))
            except InputError:  # It comes between batches. The next results hold what came before.
                self._is_torn = False
                raise
            self._is_torn = False
        self._notes += describe(files.files) + files.notes()
        self._warn(files.warnings() + changed)

    def _open(self, sources: list[TickSource], more_follows: bool) -> ReplayFiles:
        """The first input may decide the interval and the calendar, as in `volmon replay`."""
        settings = self._settings
        if self._habits is None:
            settings, files = open_for_replay(sources, self._config, self._flags)
        else:
            files = ReplayFiles(sources, settings, self._habits)
            files.lacks_calendar = self._lacks_calendar
        files.hours = self._hours
        _check_named(files)
        if more_follows and any(file.conventions.is_unsettled for file in files.files):
            raise InputError(
                "one row can't show how long a bar is, or whether a midnight is a date."
                " Give the first update at least two rows of a symbol."
            )
        if settings != self._settings:
            self._start(settings)
        self._lacks_calendar = files.lacks_calendar
        return files

    def _settle_habits(self, files: ReplayFiles) -> list[str]:
        """Returns a warning if the earlier pieces were read otherwise."""
        earlier = self._habits or Habits()
        self._habits = files.habits(earlier)
        before_s = earlier.bar_length_ns / 1e9
        now_s = self._habits.bar_length_ns / 1e9
        if before_s in (0, now_s):
            return []
        return [
            f"These bars are {now_s:g} s long, but the earlier ones were taken to be"
            f" {before_s:g} s long. If that was wrong, start again with a longer first piece."
        ]

    def _finish(self) -> None:
        self._check_whole()
        with watching_compilation(self._settings, self._shows_progress):
            self._is_torn = True
            self._collector.write(self._driver.finish())
            self._is_torn = False
        core = self._driver.monitor
        symbols = core.symbols.keys() | core.portfolio_stage.plans.books.keys()
        self._warn(core.warnings + unmatched(compile_rules(self._settings), symbols))
        if core.counts["ticks"]:
            self._warn(self._driver.outcome.warnings(self._driver.latest.totals))

    def _results(self) -> Results:
        core = self._driver.monitor
        self._warn(core.tick_warnings)
        if core.rejected.total() > _NOTABLE_SHARE * core.counts["ticks"]:
            self._warn(["Over 1% of the ticks were refused: `rejects` says why."])
        left_out = core.rejected + Counter(outside_hours=core.counts["outside_hours"])
        notes = [in_python(note) for note in self._notes]
        results = Results(self._collector.tables(), notes, left_out - self._left_out)
        self._collector = TableCollector()
        self._notes = []
        self._left_out = left_out
        return results

    def _warn(self, found: list[str]) -> None:
        """Each text is said once, at the line of the caller of a public method."""
        for text in found:
            if text not in self._warned:
                self._warned.add(text)
                self._notes.append(text)
                warnings.warn(in_python(text), stacklevel=4)

    def _check_whole(self) -> None:
        if self._is_torn:
            raise RuntimeError(
                "This monitor was interrupted in the middle of a step, so its numbers can't be"
                " trusted. Make a new one, or load a saved one."
            )


def replay(
    ticks: Any, config: PathLike | None = None, *, progress: bool = True, **settings: Any
) -> Results:
    """Run a table, a path or a list of them through the monitor, as `volmon replay` does.

    The keywords are settings, over those of the file `config`.
    """
    monitor = Monitor(config, progress=progress, **settings)
    monitor._take(ticks, more_follows=False)
    monitor._finish()
    return monitor._results()


def _to_sources(ticks: Any) -> list[TickSource]:
    """A list of dicts is one table, with a row for each. A dict of tables has symbols as keys."""
    if isinstance(ticks, dict) and all(hasattr(part, "columns") for part in ticks.values()):
        members = (to_member(part, f"the table {key}", str(key)) for key, part in ticks.items())
        return [member for member in members if member is not None]
    is_several = isinstance(ticks, list | tuple | Iterator) and not hasattr(ticks, "schema")
    parts = list(ticks) if is_several else [ticks]
    if parts and all(isinstance(part, dict) for part in parts) and is_several:
        parts = [parts]
    sources = [
        Path(part).expanduser()
        if isinstance(part, str | os.PathLike)
        else to_member(part, f"table {number}" if len(parts) > 1 else "the table")
        for number, part in enumerate(parts, 1)
    ]
    return [source for source in sources if source is not None]


def _check_named(files: ReplayFiles) -> None:
    """The prices of several instruments under one name would look like volatility."""
    nameless = [
        file.table.member.label
        for file in files.files
        if file.table.member.name == DEFAULT_SYMBOL
        and not (file.layout.wide or file.table.mapping.symbol or "symbol" in file.layout.roles)
    ]
    if len(nameless) > 1:
        raise InputError(
            f"{nameless[0]} and {nameless[1]} have no symbol. Give a dict of tables by symbol,"
            " or --symbol if they are parts of one."
        )


@contextlib.contextmanager
def _advice_in_python() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_python(str(error))) from None
