"""The zone that a table states for its stamps, in a column's name or in a column of its own."""

import re
from collections.abc import Iterable
from zoneinfo import ZoneInfo

from volmon.consumers.decoding.columns import plain
from volmon.consumers.errors import InputError
from volmon.consumers.files.zones import ZONE_NAME, zone_named

_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?")
_WORDS = {
    "e[sd]?t|eastern": "America/New_York",
    "ct|cdt|central": "America/Chicago",
    "p[sd]t|pacific": "America/Los_Angeles",
    "bst": "Europe/London",
    "ces?t": "Europe/Berlin",
    "ees?t": "Europe/Athens",
    "msk": "Europe/Moscow",
    "ist": "Asia/Kolkata",
    "sgt": "Asia/Singapore",
    "hkt": "Asia/Hong_Kong",
    "jst": "Asia/Tokyo",
    "kst": "Asia/Seoul",
}


def zone_in_names(names: Iterable[str]) -> ZoneInfo | None:
    return next(filter(None, map(_zone_in_name, names)), None)


def zone_in_cells(sample: dict[str, list[str]]) -> ZoneInfo | None:
    """That of a column of zones, if all rows have the same."""
    for name, cells in sample.items():
        is_constant = plain(name).endswith("timezone") and len(set(cells)) == 1
        if is_constant and (zone := zone_named(cells[0])):
            return zone
    return None


def _zone_in_name(name: str) -> ZoneInfo | None:
    if offset := _OFFSET.search(name):
        sign, hours, minutes = offset.groups("00")
        # The zones of whole hours have the opposite sign in their names.
        zone = zone_named(f"Etc/GMT{'-' if sign == '+' else '+'}{int(hours)}")
        if zone is None or minutes != "00":
            raise InputError(f"column {name!r} names an offset. Give its zone with --timezone")
        return zone
    if re.search(r"(?i)utc|gmt|\[G\]$", name):  # The last is Reuters' mark.
        return ZoneInfo("UTC")
    if (spelled := re.search(ZONE_NAME, name)) and (zone := zone_named(spelled[0])):
        return zone
    for words, key in _WORDS.items():
        if re.search(f"(?i)(?<![a-z])({words})(?![a-z])", name):
            return ZoneInfo(key)
    return None
