"""A file's time columns, as nanoseconds: in UTC where they say so, else on a local clock."""

import contextlib
import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volmon.consumers.decoding import timestamps
from volmon.consumers.decoding.mapping import UNIT_NS, FileMapping
from volmon.consumers.decoding.timestamps import CLOCK, NO_TIME, SECOND_NS, Stamps, flags
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.dates import PATTERNS
from volmon.consumers.files.numbers import to_floats, to_numbers
from volmon.consumers.files.zones import ZONE_NAME, to_utc, zone_named

DAY_NS = 86_400 * SECOND_NS
# A smaller number is a spreadsheet's day count or a time of day.
_EARLIEST_EPOCH_NS = 100_000_000 * SECOND_NS
_YEAR_1900_NS = -25_567 * DAY_NS  # the date that `strptime` gives a time without one
_EXCEL_1970 = 25_569
_MIDNIGHT = r"(?i)(?:T|,? +)(?:0?0:00(?::00(?:[.,]0+)?)?|12:00(?::00)? ?AM) ?(?:Z|UTC|[+-][\d:]+)?$"
_COMPACT_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
_COMPACT_FORMS = (
    (rf"{_COMPACT_DATE}[ T-]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1-\2-\3 \4:\5:\6\7"),
    (rf"{_COMPACT_DATE}[ T-](\d\d)(\d\d)(\d\d)[. ]?(\d+)(Z?)$", r"\1-\2-\3 \4:\5:\6.\7\8"),
    (rf"{_COMPACT_DATE}(\d\d)(\d\d)(\d\d)(\d\d\d)$", r"\1-\2-\3 \4:\5:\6.\7"),
    (rf"{_COMPACT_DATE}[ T]?(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5"),
    (rf"{_COMPACT_DATE}-", r"\1-\2-\3 "),
    (rf"{_COMPACT_DATE}($|[ T])", r"\1-\2-\3\4"),
)
_WEEKDAY = r"(?i)^(?:[a-z]{3,9},? )?"
_DAY = r"(?P<day>\d\d?)"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = rf"(?P<year>\d{{4}}|\d\d){CLOCK}$"
_NAMED_MONTHS = (
    rf"{_WEEKDAY}{_DAY}[- /]?{_MONTH}[- /]?{_YEAR}",
    rf"{_WEEKDAY}{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
)

Cells = Mapping[str, pa.Array]  # by role


def read_stamps(cells: Cells, mapping: FileMapping) -> Stamps:
    """`mapping.date_order` must be settled if the dates need it."""
    clock = cells.get("ts", cells.get("time"))
    dates = cells.get("date")
    if clock is not None and dates is None and mapping.day:
        clock = _as_digits(clock) if pa.types.is_floating(clock.type) else clock
        dates = pa.repeat(str(mapping.day), len(clock))
    if clock is None or dates is None or pa.types.is_timestamp(clock.type):
        return _read_column(dates if clock is None else clock, mapping)
    days = without_midnight(dates)
    clock = as_strings(clock)
    if mapping.time_format and has_date(mapping.time_format):
        return _read_column(pc.binary_join_element_wise(days, clock, " "), mapping)
    distinct = days.fill_null("").dictionary_encode()
    day_ns = _read_text(distinct.dictionary, mapping.date_order).ns[distinct.indices.to_numpy()]
    if mapping.time_format:
        ns, zoned = _from_format(_with_whole_hours(clock), mapping.time_format)
        is_unread = (ns == NO_TIME) | (day_ns == NO_TIME)
        return Stamps(np.where(is_unread, NO_TIME, day_ns + (ns - _YEAR_1900_NS)), zoned)
    if mapping.time_unit and mapping.time_unit != "excel":
        ns = timestamps.from_counts(clock, UNIT_NS[mapping.time_unit])
        since_midnight = (ns != NO_TIME) & (ns < 2 * DAY_NS)
        placed = np.where(day_ns == NO_TIME, NO_TIME, day_ns + ns)
        return Stamps(np.where(since_midnight, placed, ns), ~since_midnight)
    # An empty time must not leave the date to be read as midnight.
    clock = pc.replace_substring_regex(clock, r"^(\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    clock = pc.replace_substring_regex(clock, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    joined = pc.binary_join_element_wise(days, clock, " ")
    is_clock = pc.match_substring_regex(clock, r"^\d\d?:")
    ns, zoned = _read_text(pc.if_else(is_clock, joined, clock), mapping.date_order)
    # A time of day such as 103000250 can pass for an epoch, but one far from its row's date.
    astray = zoned & (day_ns != NO_TIME) & (np.abs(ns - day_ns) > 7 * DAY_NS)
    return Stamps(np.where(astray, NO_TIME, ns), zoned)


def has_date(form: str) -> bool:
    return bool(re.search("%[dmbBjcxyYs]", form))


def _with_whole_hours(clock: pa.Array) -> pa.Array:
    """Saved as a number, 09:30 loses its first digit. `strptime` stops at microseconds."""
    padded = pc.replace_substring_regex(clock, r"^(\d{5}(\d\d\d)*)$", r"0\1")
    return pc.replace_substring_regex(padded, r"^(\d{12})\d{3}$", r"\1")


def without_midnight(cells: pa.Array) -> pa.Array:
    """Dates as written, since midnight in Tokyo is the day before in UTC."""
    return pc.replace_substring_regex(as_strings(cells), _MIDNIGHT, "")


def _read_column(cells: pa.Array, mapping: FileMapping) -> Stamps:
    if pa.types.is_timestamp(cells.type):
        return _from_timestamps(cells)
    zoned = np.ones(len(cells), np.bool_)
    if mapping.time_format:
        return _from_format(as_strings(cells), mapping.time_format)
    if mapping.time_unit == "excel":
        days = to_floats(to_numbers(pc.replace_substring(as_strings(cells), ",", "."), "."))
        days = np.where((days > _EXCEL_1970) & (days < 100_000), days - _EXCEL_1970, 0)
        ns = np.rint(days * 86_400_000).astype(np.int64) * UNIT_NS["ms"]
        return Stamps(np.where(days > 0, ns, NO_TIME), ~zoned)
    if mapping.time_unit:
        return Stamps(timestamps.from_counts(_as_digits(cells), UNIT_NS[mapping.time_unit]), zoned)
    if pa.types.is_string(cells.type):
        if not _is_number(cells) and (quick := timestamps.from_plain_iso(cells)):
            return quick
        with contextlib.suppress(pa.ArrowInvalid):
            cells = cells.cast(pa.int64()) if _is_number(cells) else cells
    if pa.types.is_integer(cells.type):
        counts = cells.cast(pa.int64(), safe=False).fill_null(-1).to_numpy()
        if not _may_be_compact(counts).any():
            return Stamps(_believable(timestamps.from_whole_epochs(counts)), zoned)
    return _read_text(_as_digits(cells), mapping.date_order)


def _as_digits(cells: pa.Array) -> pa.Array:
    """Arrow would write a double such as 1381757400250.0 with an exponent."""
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False)
        return pa.array(
            [np.format_float_positional(value, trim="-") for value in values], pa.string()
        )
    return as_strings(cells)


def _is_number(text: pa.Array) -> bool:
    return bool(pc.match_substring_regex(text[:1], r"^[\d.,]+$").true_count)


def _read_text(text: pa.Array, date_order: str | None) -> Stamps:
    """Try each form on the cells that are still unread, the likeliest form first."""
    forms: list[Callable[[pa.Array], Stamps]] = [
        timestamps.from_iso_text,
        _from_epochs,
        _from_compact,
    ]
    if _is_number(text):
        forms.insert(0, forms.pop(1))
    patterns = [*([PATTERNS[date_order]] if date_order else []), *_NAMED_MONTHS]
    forms += [partial(timestamps.from_pattern, pattern=pattern) for pattern in patterns]
    forms.append(partial(_with_named_zone, date_order=date_order))
    likeliest = forms[0](text)
    ns = likeliest.ns.copy()
    zoned = likeliest.zoned.copy()
    for form in forms[1:]:
        unread = np.flatnonzero(ns == NO_TIME)
        if len(unread):
            ns[unread], zoned[unread] = form(text.take(unread))
    return Stamps(ns, zoned)


def _with_named_zone(text: pa.Array, date_order: str | None) -> Stamps:
    """Such as `20240305 09:30:00 US/Eastern`."""
    parts = pc.extract_regex(text, rf"^(?P<local>.*\d) (?P<zone>{ZONE_NAME})$")
    ns = np.full(len(text), NO_TIME)
    for name in parts.drop_null().field("zone").unique().to_pylist():
        if zone := zone_named(name):
            rows = np.flatnonzero(flags(pc.equal(pc.struct_field(parts, "zone"), name)))
            local = _read_text(parts.field("local").take(rows), date_order).ns
            is_unambiguous = to_utc(local, zone) == to_utc(local, zone, first=False)
            ns[rows] = np.where(is_unambiguous, to_utc(local, zone), NO_TIME)
    return Stamps(ns, np.ones(len(text), np.bool_))


def _from_timestamps(cells: pa.Array) -> Stamps:
    counts = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    unit = UNIT_NS[cells.type.unit]
    limit = np.iinfo(np.int64).max // unit
    ns = np.where((counts > -limit) & (counts < limit), counts * unit, NO_TIME)
    return Stamps(ns, np.full(len(cells), cells.type.tz is not None))


def _may_be_compact(counts: NDArray[np.int64]) -> NDArray[np.bool_]:
    """20131007, 201310070930 and 20131007093000 are dates, not epochs."""
    found = np.zeros(len(counts), np.bool_)
    for scale in 10**4, 10**8, 10**10:
        found |= (counts >= 1900 * scale) & (counts < 2100 * scale)
    return found


def _believable(ns: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.where(ns < _EARLIEST_EPOCH_NS, NO_TIME, ns)


def _from_epochs(text: pa.Array) -> Stamps:
    compact = flags(pc.match_substring_regex(text, r"^(19|20)\d{10}$"))
    ns = np.where(compact, NO_TIME, _believable(timestamps.from_epoch_text(text)))
    return Stamps(ns, np.ones(len(text), np.bool_))


def _from_compact(text: pa.Array) -> Stamps:
    for pattern, spelling in _COMPACT_FORMS:
        text = pc.replace_substring_regex(text, pattern, spelling)
    return timestamps.from_iso_text(text)


def _from_format(text: pa.Array, form: str) -> Stamps:
    distinct = text.fill_null("").dictionary_encode()
    ns = np.full(len(distinct.dictionary), NO_TIME)
    for row, cell in enumerate(distinct.dictionary.to_pylist()):
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.strptime(cell, form)  # noqa: DTZ007
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
            ns[row] = since // timedelta(microseconds=1) * 1000
    return Stamps(ns[distinct.indices.to_numpy()], np.full(len(text), "%z" in form))
