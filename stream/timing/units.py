"""Conversions between nanoseconds, durations such as "5m", and datetimes."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS

_UNITS = {"d": DAY_NS, "h": HOUR_NS, "m": MINUTE_NS, "s": SECOND_NS, "ms": 1_000_000}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def duration_ns(text: str) -> int:
    """The length of a duration that the settings have validated."""
    number = text.rstrip("dhms")
    return round(float(number) * _UNITS[text[len(number) :]])


def duration_text(length_ns: int) -> str:
    """A length in the largest unit that divides it."""
    unit = next((unit for unit, size in _UNITS.items() if length_ns % size == 0), "ms")
    return f"{length_ns // _UNITS[unit]}{unit}"


@lru_cache(1024)  # Each interval's end is also the start of the next, and of its forecasts.
def to_datetime(ts_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=ts_ns // 1000)
