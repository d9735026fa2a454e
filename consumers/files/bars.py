"""When a bar's closing price was known: the monitor wants every price stamped then."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.decoding.timestamps import NO_TIME, SECOND_NS
from volmon.consumers.errors import InputError
from volmon.consumers.files.options import Sessions
from volmon.consumers.files.times import DAY_NS

_MINUTE_NS = 60 * SECOND_NS
_LONGEST_ASSUMED_NS = 5 * _MINUTE_NS
_FEWEST_UNEVEN = 10
_EPOCH = date(1970, 1, 1)

Times = NDArray[np.int64]


class Bars(NamedTuple):
    length_ns: int
    stamped: str  # "start" or "end"
    why: str
    follows_clock: bool = False  # a session's first bar is short, and ends on the hour


def find_bars(
    ts_ns: Times,
    steps: Times,
    stamped: tuple[str, str] | None,
    calendar: Sessions | None,
    are_epochs: bool,
) -> Bars:
    """`steps` are between the stamps of one symbol. `stamped` is what is known already, and how.

    Exchanges' interfaces, whose stamps `are_epochs`, nearly all stamp the start.
    """
    lengths, counts = np.unique(np.abs(steps[steps != 0]), return_counts=True)
    length = int(lengths[counts >= counts.max() / 20][0]) if len(lengths) else 0
    times = np.unique(ts_ns)
    if len(lengths) and _has_short_first_bars(
        times, usual := int(lengths[counts.argmax()]), calendar
    ):
        return Bars(usual, "start", "as the sessions' edges show", follows_clock=True)
    if stamped:
        return Bars(length, *stamped)
    if len(lengths) > max(len(steps) * 0.8, _FEWEST_UNEVEN):
        return Bars(0, "end", "which is assumed of uneven stamps, as those of last trades are")
    if length >= _MINUTE_NS and (times % _MINUTE_NS >= _MINUTE_NS - SECOND_NS).all():
        return Bars(length, "end", "as their last second shows")
    if edge := _edge_by_sessions(times, length, calendar):
        return Bars(length, edge, "as the sessions' edges show")
    if length > _LONGEST_ASSUMED_NS and not are_epochs:
        raise InputError(
            "its bars could be stamped at their start or at their end."
            " Give --bar-stamps start or --bar-stamps end"
        )
    return Bars(
        length, "start", "which is assumed, as most vendors do so; if not, give --bar-stamps end"
    )


def _has_short_first_bars(times: Times, length: int, calendar: Sessions | None) -> bool:
    """Hourly bars may start at 09:30, 10:00 and 11:00."""
    odd = times[times % length != 0]
    if length < 30 * _MINUTE_NS or not 0 < len(odd) <= len(times) / 3:
        return False
    opens, _ = _session_edges(times, calendar)
    return bool(np.isin(odd, opens).all())


def _edge_by_sessions(times: Times, length: int, calendar: Sessions | None) -> str | None:
    """Most vendors stamp the start, so the end needs evidence that chance would not give.

    A file may be cut at any bar, and a last bar at the close may be the closing auction's.
    """
    breaks = np.flatnonzero(np.diff(times) > max(3 * length, 30 * _MINUTE_NS))
    firsts = times[np.append(0, breaks + 1)]
    lasts = times[np.append(breaks, -1)]
    opens, closes = _session_edges(times, calendar)
    after_a_pause = np.setdiff1d(opens[opens > times[0] - DAY_NS], closes)
    at_start = np.isin(firsts, opens).sum() + np.isin(lasts + length, closes).sum()
    at_end = np.isin(firsts - length, opens).sum() + np.isin(lasts, closes).sum()
    is_telling = np.isin(firsts - length, after_a_pause).any()
    if at_start == at_end:
        at_start = _roundness(firsts, length) + _roundness(lasts + length, length)
        at_end = _roundness(firsts - length, length) + _roundness(lasts, length)
    if at_start > 2 * at_end:
        return "start"
    is_beyond_chance = is_telling or at_end >= (2 if length <= _MINUTE_NS else 3)
    return "end" if at_end > 2 * at_start and is_beyond_chance else None


def bar_ends(starts: Times, bars: Bars, calendar: Sessions | None) -> Times:
    """A session's last bar may be cut short by the close, unless trading goes straight on."""
    known = starts != NO_TIME
    opens, closes = _session_edges(starts[known], calendar)
    ends = starts + bars.length_ns - (starts % bars.length_ns if bars.follows_clock else 0)
    closes = np.append(np.setdiff1d(closes, opens), np.iinfo(np.int64).max)
    next_close = closes[np.searchsorted(closes, starts, side="right")]
    return np.where(known, np.minimum(ends, next_close), NO_TIME)


def day_closes(midnights: Times, calendar: Sessions | None) -> Times:
    """The close of each date, or its last moment in UTC if the market had none."""
    days, rows = np.unique(midnights, return_inverse=True)
    closes = np.where(days == NO_TIME, NO_TIME, days + DAY_NS)
    for row in np.flatnonzero(days > 0) if calendar else ():
        if calendar and (spans := calendar.spans(_EPOCH + timedelta(int(days[row] // DAY_NS)))):
            _, closes[row] = spans[-1]
    return np.asarray(closes[rows])


def _session_edges(ts_ns: Times, calendar: Sessions | None) -> tuple[Times, Times]:
    days = np.unique(ts_ns[ts_ns > DAY_NS] // DAY_NS)
    near = np.unique([days - 1, days, days + 1]).tolist()
    spans = (
        [span for day in near for span in calendar.spans(_EPOCH + timedelta(day))]
        if calendar
        else []
    )
    opens, closes = np.array(spans, np.int64).reshape(-1, 2).T
    return opens, closes


def _roundness(edges: Times, length_ns: int) -> int:
    """Sessions begin and end on the hour or the half hour."""
    return int((edges % (30 * _MINUTE_NS) == 0).sum()) if length_ns < 30 * _MINUTE_NS else 0
