"""Readings of a local clock as UTC, through the hour that is skipped and the one that repeats."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.timestamps import NO_TIME, SECOND_NS
from volmon.consumers.errors import InputError
from volmon.consumers.files.chunks import Chunk

ZONE_NAME = r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_]+)+"
_STEP_BACK_NS = 10 * 60 * SECOND_NS  # less is rows out of order


def zone_named(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def to_utc(local_ns: NDArray[np.int64], zone: ZoneInfo, first: bool = True) -> NDArray[np.int64]:
    """A skipped time is NO_TIME, and a repeated one is its `first` occurrence or its second."""
    if zone.key == "UTC":
        return local_ns
    import pandas as pd  # slow to import, and files in UTC do without it

    clock = pd.DatetimeIndex(local_ns.view("datetime64[ns]"))
    placed = clock.tz_localize(zone, np.full(len(clock), first), "NaT")
    return np.asarray(placed.tz_convert(None).to_numpy().view(np.int64))


def to_local(utc_ns: NDArray[np.int64], zone: ZoneInfo) -> NDArray[np.int64]:
    if zone.key == "UTC":
        return utc_ns
    import pandas as pd

    clock = pd.DatetimeIndex(utc_ns.view("datetime64[ns]"), tz="UTC").tz_convert(zone)
    return np.asarray(clock.tz_localize(None).to_numpy().view(np.int64))


class LocalClock:
    """Rows in the repeated hour are its first pass until their stamps step back.

    If they leave the hour and never stepped back, nothing shows which pass they were.
    """

    def __init__(self, zone: ZoneInfo, repeated_hour: str | None) -> None:
        self._zone = zone
        self._choice = repeated_hour
        self._entered = ""  # the place of the first row in the hour, while rows are in it
        self._last_ns = 0
        self._steps = 0

    def place(
        self, local_ns: NDArray[np.int64], chunk: Chunk, new_bar: NDArray[np.bool_] | None
    ) -> NDArray[np.int64]:
        """`new_bar` marks rows that can't share the stamp of the row before."""
        first = to_utc(local_ns, self._zone)
        if self._zone.key == "UTC" or not (
            self._entered or self._offset_may_change(local_ns, first)
        ):
            return first
        other = to_utc(local_ns, self._zone, first=False)
        second = np.maximum(first, other)
        first = np.minimum(first, other)
        if self._choice == "second":
            return second
        known = np.flatnonzero(first != NO_TIME)
        repeats = first[known] != second[known]
        bounds = np.flatnonzero(np.diff(repeats)) + 1
        for rows in np.split(known, bounds) if len(known) else ():
            if first[rows[0]] == second[rows[0]]:
                self.finish()
            else:
                later = self._second_pass(local_ns[rows], chunk.place(rows[0]), rows, new_bar)
                first[rows[later]] = second[rows[later]]
        return first

    def finish(self) -> None:
        entered = self._entered
        self._entered = ""
        if entered and self._steps != 1 and not self._choice:
            stamp = str(np.datetime64(self._last_ns, "ns"))[:13].replace("T", " ")
            raise InputError(
                f"{entered}: the hour from {stamp}:00 happens twice in {self._zone}, as the clocks"
                " go back, and the order of the rows does not show which is meant."
                " Give --repeated-hour first or --repeated-hour second"
            )

    def _offset_may_change(self, local_ns: NDArray[np.int64], utc_ns: NDArray[np.int64]) -> bool:
        known = utc_ns != NO_TIME
        offsets = local_ns[known] - utc_ns[known]
        if not len(offsets) or (offsets != offsets[0]).any():
            return bool(len(offsets))
        last = local_ns[known].max(keepdims=True)
        return bool(to_utc(last, self._zone)[0] != to_utc(last, self._zone, first=False)[0])

    def _second_pass(
        self,
        local_ns: NDArray[np.int64],
        place: str,
        rows: NDArray[np.intp],
        new_bar: NDArray[np.bool_] | None,
    ) -> NDArray[np.bool_]:
        if not self._entered:
            self._entered = place
            self._last_ns = int(local_ns[0]) - 1
            self._steps = 0
        steps = np.diff(local_ns, prepend=self._last_ns)
        back = steps <= -_STEP_BACK_NS
        if new_bar is not None:
            back |= (steps == 0) & new_bar[rows]
        counts = self._steps + np.cumsum(back)
        self._last_ns = int(local_ns[-1])
        self._steps = int(counts[-1])
        return np.asarray(counts > 0)
