"""Brings the values of an older format up to the present one, as a record is read.

MIGRATIONS[n] takes a group's name and its values in format n, and returns them in format n + 1. It
is called for every group, also for those that a transport keeps for itself, so it must return those
that it has no business with unchanged. It spells out its own keys and sizes, since the schema and
the live classes move on. The result of the last one is checked against the schema.
"""

from collections.abc import Callable

from volmon.stream.state import schema
from volmon.stream.state.schema import Values

Migration = Callable[[str, Values], Values]

MIGRATIONS: dict[int, Migration] = {}


def migrate(group: str, values: Values, version: int) -> Values:
    """Apply each migration from `version`, the one in the record's header, to the present."""
    for older in range(version, schema.VERSION):
        values = MIGRATIONS[older](group, values)
    return values
