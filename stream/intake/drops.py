"""The counts of dropped ticks, and what they suggest."""

from datetime import date
from typing import NamedTuple

from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.stream.intake.dtypes import Drop


class DropCounts(NamedTuple):
    counts: Ints  # by `Drop`
    at_night: int  # as in DROP_LOG
    last_outside_ns: int  # the stamp of the newest tick outside trading hours

    @classmethod
    def of(cls, logs: StructArray) -> "DropCounts":
        newest_ns = int(logs["outside_ts"].max(initial=0))
        return cls(logs["counts"].sum(axis=0), int(logs["at_night"].sum()), newest_ns)

    def plus(self, other: "DropCounts") -> "DropCounts":
        newest_ns = max(self.last_outside_ns, other.last_outside_ns)
        return DropCounts(self.counts + other.counts, self.at_night + other.at_night, newest_ns)

    def by_reason(self) -> dict[str, int]:
        counts = zip(Drop, self.counts.tolist(), strict=True)
        return {reason.name.lower(): count for reason, count in counts if count}

    def warnings(self, ticks: int, has_whole_session: bool, unscheduled: set[date]) -> list[str]:
        """Among so many ticks. `unscheduled` are the closed days that were monitored."""
        warnings = []
        # Extended hours surround whole sessions. A wrong zone leaves one of their ends empty.
        is_extended = has_whole_session and self.at_night < ticks / 20
        if self.counts[Drop.OUTSIDE_HOURS] > ticks / 2 and not is_extended:
            warnings.append(
                "Most ticks fall outside trading hours: the time zone or the calendar is"
                " probably wrong."
            )
        if days := ", ".join(map(str, sorted(unscheduled)[-10:])):
            warnings.append(f"Prices moved on days that the calendar closes, which count: {days}.")
        if self.counts[Drop.LATE] > ticks / 100:
            warnings.append("Many ticks came late: give --sort for a file, or raise `lateness`.")
        return warnings
