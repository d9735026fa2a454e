"""What a file cannot say for itself, and what one piece of input passes on to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple, Protocol
from zoneinfo import ZoneInfo

from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.files.limits import MOST_SYMBOLS


class Sessions(Protocol):
    zone: ZoneInfo

    def spans(self, day: date) -> list[tuple[int, int]]:
        """The opens and closes of a trading day, in nanoseconds."""


class Layout(NamedTuple):
    """Which of a table's columns make its ticks."""

    roles: dict[str, str]  # the column of each
    symbol: str  # where no column gives it
    wide: dict[str, str] = {}  # noqa: RUF012  # the symbol of each column that holds one's prices
    bars: bool = False
    carries_sides: bool = False  # a quote's missing side has not changed
    side_marks: dict[str, tuple[str, ...]] = {}  # noqa: RUF012  # of bids and asks, if in one column
    where: dict[str, tuple[str, ...]] = {}  # noqa: RUF012  # the rows to read
    notes: tuple[str, ...] = ()  # what the numbers decided, where the names did not
    doubts: tuple[str, ...] = ()

    @property
    def wanted(self) -> list[str]:
        return [*self.roles.values(), *self.wide]

    def noting(self, note: str) -> "Layout":
        return self._replace(notes=(*self.notes, note))

    def doubting(self, doubt: str) -> "Layout":
        return self._replace(doubts=(*self.doubts, doubt))


class DayRule(NamedTuple):
    """How a stamp with a time of day stands for a trading day."""

    zone: str  # in which its date is read
    shift_days: int


@dataclass(frozen=True, slots=True)
class Habits:
    """What the first piece of some input showed, and a later piece may be too short to show."""

    daily: bool = False
    newest_first: bool = False
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    bar_length_ns: int = 0
    bar_stamps: str | None = None
    day_rule: DayRule | None = None
    columns: tuple[str, ...] = ()  # of the table that `layout` is for
    layout: Layout | None = None  # if its numbers decided it


@dataclass(frozen=True, slots=True)
class ReadOptions:
    timezone: str | None = None  # of stamps without an offset; else the vendor's or the calendar's
    calendar: Sessions | None = None
    mapping: FileMapping = field(default_factory=FileMapping)
    market_of: Callable[[str], Sessions | None] | None = None  # if a symbol has another calendar
    earlier: Habits | None = None  # if the files continue some input
    most_symbols: int = MOST_SYMBOLS
