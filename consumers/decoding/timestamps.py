"""Columns of epoch numbers or date-time text, as nanoseconds since 1970.

A stamp that cannot be read comes out as `NO_TIME`.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT
SECOND_NS = 1_000_000_000

_LATEST_NS = 9_200_000_000 * SECOND_NS
# Each unit takes the magnitudes that put a stamp after March 1973.
_UNIT_BOUNDS = np.array([10**11, 10**14, 10**17])
_UNIT_NS = np.array([SECOND_NS, 1_000_000, 1_000, 1])
_COUNT = r"^(?P<whole>[1-8]?\d{1,18})(?:[.,](?P<fraction>\d*))?$"
_MONTHS = pa.array("jan feb mar apr may jun jul aug sep oct nov dec".split())  # noqa: SIM905

CLOCK = (
    r"(?:(?:[T:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?:[ \x{202f}]?(?P<half>[AP]M))?"
    r" ?(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d??):?(?P<zone_minute>\d\d)?)?))?"
)
YEAR_FIRST = rf"(?i)^(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){CLOCK}$"


class Stamps(NamedTuple):
    ns: NDArray[np.int64]  # (n,) UTC where `zoned`, else the reading of a local clock
    zoned: NDArray[np.bool_]  # (n,)


def from_whole_epochs(epochs: NDArray[np.int64]) -> NDArray[np.int64]:
    """Epochs in s, ms, us or ns, told apart by magnitude."""
    if len(epochs):  # Nearly always one unit serves for all, and all are in range.
        ends = np.array([epochs.min(), epochs.max()])
        lowest, highest = _UNIT_NS[np.searchsorted(_UNIT_BOUNDS, ends, side="right")]
        if lowest == highest and ends[0] >= 0 and ends[1] < _LATEST_NS // highest:
            return np.asarray(epochs * highest)
    unit = _UNIT_NS[np.searchsorted(_UNIT_BOUNDS, epochs, side="right")]
    return np.where((epochs >= 0) & (epochs < _LATEST_NS // unit), epochs * unit, NO_TIME)


def from_float_epochs(epochs: NDArray[np.float64]) -> NDArray[np.int64]:
    """Fractions are rounded to microseconds, below which a double holds only rounding error."""
    epochs = np.where((epochs >= 0) & (epochs < _LATEST_NS), epochs, -1.0)
    whole = epochs.astype(np.int64)
    unit = _UNIT_NS[np.searchsorted(_UNIT_BOUNDS, whole, side="right")]
    fraction_ns = np.rint((epochs - whole) * unit / 1000).astype(np.int64) * 1000
    ns = from_whole_epochs(whole)
    return np.where(ns == NO_TIME, NO_TIME, ns + fraction_ns)


def from_epoch_text(text: pa.Array) -> NDArray[np.int64]:
    """Epochs written in decimal digits, with every digit of a fraction kept."""
    fields = pc.extract_regex(text, _COUNT)
    whole = _integers(_field(fields, "whole"))
    unit = _UNIT_NS[np.searchsorted(_UNIT_BOUNDS, whole, side="right")]
    ns = from_whole_epochs(whole)
    readable = flags(fields.is_valid()) & (ns != NO_TIME)
    return np.where(readable, ns + _fraction_ns(fields) * unit // SECOND_NS, NO_TIME)


def from_counts(text: pa.Array, unit_ns: int) -> NDArray[np.int64]:
    """Decimal counts of a known unit."""
    fields = pc.extract_regex(text, _COUNT)
    whole = _integers(_field(fields, "whole"))
    readable = flags(fields.is_valid()) & (whole < _LATEST_NS // unit_ns)
    return np.where(
        readable, whole * unit_ns + _fraction_ns(fields) * unit_ns // SECOND_NS, NO_TIME
    )


def from_iso_text(text: pa.Array) -> Stamps:
    """Year-first dates and times, with or without an offset."""
    return from_plain_iso(text) or from_pattern(text, YEAR_FIRST)


def from_plain_iso(text: pa.Array) -> Stamps | None:
    """The fast path, for a column whose stamps are all in one of ISO 8601's forms."""
    for zone in ("UTC", None):
        try:
            # Arrow is slow to fail on a whole column, so the first stamp goes ahead.
            text[:1].cast(pa.timestamp("ns", zone))
            parsed = text.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        if _has_far_years(text):
            return None
        ns = parsed.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
        return Stamps(ns, np.full(len(text), zone is not None))
    return None


def from_pattern(text: pa.Array, pattern: str) -> Stamps:
    """Text matching a pattern that has the groups of `CLOCK`, and year, month and day."""
    fields = pc.extract_regex(text, pattern)
    days, date_exists = _days(fields)
    seconds, time_exists = _seconds_of_day(fields)
    zone_hour, zone_minute = (_integers(_field(fields, n)) for n in ("zone_hour", "zone_minute"))
    sign = np.where(flags(pc.equal(_field(fields, "sign"), "-")), -1, 1)
    seconds += days * 86_400 - sign * (zone_hour * 3600 + zone_minute * 60)
    readable = date_exists & time_exists & (zone_hour < 24) & (zone_minute < 60)
    ns = np.where(readable, seconds * SECOND_NS + _fraction_ns(fields), NO_TIME)
    return Stamps(ns, flags(pc.not_equal(_field(fields, "zone"), "")))


def flags(booleans: pa.Array) -> NDArray[np.bool_]:
    """Arrow's booleans as NumPy's, null being false."""
    return np.asarray(booleans.fill_null(False).to_numpy(zero_copy_only=False), np.bool_)


def full_year(year: NDArray[np.int64]) -> NDArray[np.int64]:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)


def _has_far_years(text: pa.Array) -> bool:
    """Older Arrow wraps a year that nanoseconds cannot hold round to another, without an error."""
    ends = pc.min_max(text).as_py()
    return ends["min"] is not None and (ends["min"] < "1678" or ends["max"] >= "2262")


def _months(text: pa.Array) -> NDArray[np.int64]:
    """Month numbers, from digits or from English names."""
    if not pc.ascii_is_alpha(text).true_count:
        return _integers(text)
    places = pc.index_in(pc.ascii_lower(pc.utf8_slice_codeunits(text, 0, 3)), _MONTHS)
    return np.asarray(places.fill_null(-1).to_numpy() + 1, np.int64)


def _days(fields: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    year, day = (_integers(_field(fields, name)) for name in ("year", "day"))
    year = np.where(
        flags(pc.equal(pc.binary_length(_field(fields, "year")), 2)), full_year(year), year
    )
    month = _months(_field(fields, "month"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return dates.astype(np.int64), exists & (year > 1677) & (year < 2262)


def _seconds_of_day(fields: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    hour, minute, second = (_integers(_field(fields, n)) for n in ("hour", "minute", "second"))
    half = pc.ascii_upper(_field(fields, "half"))
    twelve_hour = flags(pc.not_equal(half, ""))
    exists = (hour <= np.where(twelve_hour, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(twelve_hour, hour % 12 + 12 * flags(pc.equal(half, "PM")), hour)
    return hour * 3600 + minute * 60 + second, exists


def _fraction_ns(fields: pa.Array) -> NDArray[np.int64]:
    digits = pc.utf8_slice_codeunits(_field(fields, "fraction"), 0, 9)
    return _integers(pc.ascii_rpad(digits, 9, "0"))


def _field(fields: pa.Array, name: str) -> pa.Array:
    return pc.struct_field(fields, name).fill_null("")


def _integers(digits: pa.Array) -> NDArray[np.int64]:
    return np.asarray(pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy(), np.int64)
