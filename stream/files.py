"""Opening tick files as the settings describe them."""

from collections.abc import Sequence
from pathlib import Path

from volmon.consumers.files import ReadOptions, TickFiles
from volmon.stream.calendars import open_calendar
from volmon.stream.settings import Settings


def read_options(settings: Settings) -> ReadOptions:
    return ReadOptions(settings.timezone, open_calendar(settings.calendar), settings.files)


def open_files(paths: Sequence[Path | str], settings: Settings) -> TickFiles:
    return TickFiles([Path(path) for path in paths], read_options(settings))
