"""A file's time columns, as UTC nanoseconds."""

from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volmon.consumers import stamps
from volmon.consumers.errors import InputError
from volmon.consumers.files.tables import Chunk
from volmon.consumers.stamps import CLOCK, NO_TIME, SECOND_NS, Stamps, flags

_UNIT_NS = {"s": SECOND_NS, "ms": 1_000_000, "us": 1_000, "ns": 1}
# A smaller number is a spreadsheet's day count or a time of day.
_EARLIEST_EPOCH_NS = 100_000_000 * SECOND_NS
_WEEK_NS = 7 * 86_400 * SECOND_NS
_YEAR_LAST = r"^(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.]\d{4}"
_DAY_FIRST = rf"(?i)^(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{{4}}){CLOCK}$"
_MONTH_FIRST = rf"(?i)^(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.](?P<year>\d{{4}}){CLOCK}$"
_COMPACT_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
_COMPACT_FORMS = (
    (rf"{_COMPACT_DATE}[ T]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1-\2-\3 \4:\5:\6\7"),
    (rf"{_COMPACT_DATE}[ T]?(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5"),
    (rf"{_COMPACT_DATE}($|[ T])", r"\1-\2-\3\4"),
)


class TimeReader:
    """Reads one file's stamps. The first dates with the year last settle day and month."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._year_last: str | None = None

    def read(self, chunk: Chunk) -> NDArray[np.int64]:
        cells = _stamp_column(chunk)
        if pa.types.is_timestamp(cells.type):
            ns, zoned = _from_timestamps(cells)
        else:
            ns, zoned = self._from_text(cells.cast(pa.string()))
        if "date" in chunk.columns and zoned.any():
            ns = np.where(_contradicts(chunk.columns["date"], ns), NO_TIME, ns)
        local = ~zoned & (ns != NO_TIME)
        if self._zone.key == "UTC" or not local.any():
            return ns
        ns = ns.copy()
        summer, winter = (self._to_utc(ns[local], is_summer) for is_summer in (True, False))
        if (summer != winter).any():
            row = np.flatnonzero(local)[np.argmax(summer != winter)]
            raise InputError(
                f"{chunk.unit} {chunk.places[row]}: {cells[row]} happens twice in {self._zone}, "
                "as the clocks go back. Write the stamps in UTC or with their offset"
            )
        ns[local] = summer
        return ns

    def _to_utc(self, local_ns: NDArray[np.int64], is_summer: bool) -> NDArray[np.int64]:
        import pandas as pd  # slow to import, and files in UTC do without it

        clock = pd.DatetimeIndex(local_ns.view("datetime64[ns]"))
        placed = clock.tz_localize(self._zone, np.full(len(clock), is_summer), "NaT")
        return np.asarray(placed.tz_convert(None).to_numpy().view(np.int64))

    def _from_text(self, text: pa.Array) -> Stamps:
        """Try each form on the cells that are still unread, the likeliest form first."""
        forms = [stamps.from_iso_text, _from_epochs, _from_compact, self._from_year_last]
        if pc.match_substring_regex(text[:1], r"^[\d.,]+$").true_count:
            forms.insert(0, forms.pop(1))
        likeliest = forms[0](text)
        ns, zoned = likeliest.ns.copy(), likeliest.zoned.copy()
        for form in forms[1:]:
            unread = np.flatnonzero(ns == NO_TIME)
            if len(unread):
                ns[unread], zoned[unread] = form(text.take(unread))
        return Stamps(ns, zoned)

    def _from_year_last(self, text: pa.Array) -> Stamps:
        self._year_last = self._year_last or _settle_day_and_month(text)
        return stamps.from_pattern(text, self._year_last or _DAY_FIRST)


def _stamp_column(chunk: Chunk) -> pa.Array:
    columns = chunk.columns
    clock = columns.get("ts", columns.get("time"))
    if clock is None or "date" not in columns:
        return columns["date"] if clock is None else clock
    if pa.types.is_timestamp(clock.type):
        return clock
    date = columns["date"]
    if pa.types.is_timestamp(date.type):
        date = date.cast(pa.date32())
    date, clock = date.cast(pa.string()), clock.cast(pa.string())
    # An empty time must not leave the date to be read as midnight.
    joined = pc.binary_join_element_wise(date, clock, " ")
    return pc.if_else(pc.match_substring_regex(clock, r"^(\d\d?:|\d{6}$)"), joined, clock)


def _contradicts(dates: pa.Array, ns: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Stamps far from their row's date: a time of day such as 103000250, taken for an epoch."""
    if pa.types.is_timestamp(dates.type):
        date_ns = _from_timestamps(dates).ns
    else:
        distinct = dates.cast(pa.string()).fill_null("").dictionary_encode()
        date_ns = _from_compact(distinct.dictionary).ns[distinct.indices.to_numpy()]
    return np.asarray((date_ns != NO_TIME) & (np.abs(ns - date_ns) > _WEEK_NS))


def _from_timestamps(cells: pa.Array) -> Stamps:
    counts, unit = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy(), _UNIT_NS[cells.type.unit]
    limit = np.iinfo(np.int64).max // unit
    ns = np.where((counts > -limit) & (counts < limit), counts * unit, NO_TIME)
    return Stamps(ns, np.full(len(cells), cells.type.tz is not None))


def _from_epochs(text: pa.Array) -> Stamps:
    try:
        text[:64].cast(pa.int64())
        ns = stamps.from_whole_epochs(text.cast(pa.int64()).fill_null(-1).to_numpy())
    except pa.ArrowInvalid:
        ns = stamps.from_epoch_text(text)
    # Twelve digits such as 201310070930 are a date and time, not milliseconds in 1976.
    twelve_digits = flags(pc.equal(pc.binary_length(text), 12))
    compact = twelve_digits & (ns >= 190 * 10**15) & (ns < 210 * 10**15)
    ns = np.where((ns < _EARLIEST_EPOCH_NS) | compact, NO_TIME, ns)
    return Stamps(ns, np.ones(len(text), np.bool_))


def _from_compact(text: pa.Array) -> Stamps:
    for pattern, spelling in _COMPACT_FORMS:
        text = pc.replace_substring_regex(text, pattern, spelling)
    return stamps.from_pattern(text, stamps.YEAR_FIRST)


def _settle_day_and_month(text: pa.Array) -> str | None:
    dates = pc.extract_regex(text, _YEAR_LAST).drop_null()
    if len(dates) == 0:
        return None
    first, second = (dates.field(name).cast(pa.int64()).to_numpy() for name in ("first", "second"))
    day_first = ((first > 12) & (second <= 12)).any()
    month_first = ((second > 12) & (first <= 12)).any()
    if day_first != month_first:
        return _DAY_FIRST if day_first else _MONTH_FIRST
    if not day_first and dates.field("mark")[0].as_py() == ".":
        return _DAY_FIRST
    example = text.filter(pc.match_substring_regex(text, _YEAR_LAST))[0].as_py()
    raise InputError(
        f"dates such as {example[:40]!r} could be day-first or month-first. "
        "Write them year first, as 2024-03-25"
    )
