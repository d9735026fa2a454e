"""What a file cannot say for itself."""

from dataclasses import dataclass, field
from datetime import date
from typing import Protocol
from zoneinfo import ZoneInfo

from volmon.consumers.decoding.mapping import FileMapping


class Sessions(Protocol):
    zone: ZoneInfo

    def spans(self, day: date) -> list[tuple[int, int]]:
        """The opens and closes of a trading day, in nanoseconds."""


@dataclass(frozen=True, slots=True)
class ReadOptions:
    timezone: str | None = None  # of stamps without an offset; else the vendor's or the calendar's
    calendar: Sessions | None = None
    mapping: FileMapping = field(default_factory=FileMapping)
