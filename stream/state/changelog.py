"""The intervals that a symbol has closed since its last snapshot: stored, and gone through again.

A snapshot is large, and a close follows from the one before and from the interval's prices. So most
closes store only those. What a restore recomputes is never published, so a release with other
numerics may take over in between.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Floats
from volmon.stream.core.cohort import Cohort
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.intake.closing import CLOSED, ClosedIntervals
from volmon.stream.state.codec import DamagedStateError, PagedRecord, key_of, seal_plain
from volmon.stream.state.packing import pack_prices, unpack_prices
from volmon.stream.state.validation import validate
from volmon.stream.timing.schedule import Interval

_MOST_ENTRIES = 10_000
_COUNTS = ("ticks", "trades", "skipped")
_FIELDS = (*_COUNTS, "previous_price", "variance")


class LoggedClose(NamedTuple):
    row: int
    interval: Interval
    fields: tuple[float, ...]  # _FIELDS
    prices: Floats


def entry_key(symbol: str, number: int) -> bytes:
    """`number` is the symbol's count of closes, with this one."""
    return key_of("close", symbol, str(number))


def dump_closes(closed: ClosedIntervals, places: list[int]) -> list[bytes]:
    """An entry for each of these places in the batch."""
    interval = closed.interval
    records = closed.records[list(_FIELDS)].tolist()
    shared = {"start_ns": interval.start_ns, "end_ns": interval.end_ns, "gap": int(interval.gap)}
    return [
        seal_plain(dict(zip(_FIELDS, records[place], strict=True), prices=prices, **shared))
        for place, prices in zip(places, pack_prices(closed.prices[places]), strict=True)
    ]


def load_closes(
    symbol: SymbolMonitor, numbers: range, records: Mapping[bytes, bytes]
) -> list[LoggedClose]:
    """As far as the first whose interval the calendar no longer has."""
    if not 0 <= numbers.stop - numbers.start <= _MOST_ENTRIES:
        raise DamagedStateError("its snapshot and its open intervals don't belong together")
    found = []
    for number in numbers:
        stored = validate("close", PagedRecord("close", symbol.name, str(number)).read(records))
        interval = symbol.schedule.interval_ending(stored["end_ns"])
        if (interval.start_ns, interval.end_ns) != (stored["start_ns"], stored["end_ns"]):
            break
        prices = unpack_prices(stored["prices"], symbol.grid.table.cell_count(interval))
        if (
            min(stored[name] for name in _COUNTS) < 0
            or not 0 <= prices.min() <= prices.max() < 1e100
        ):
            raise DamagedStateError(f"its close {number} is impossible")
        interval = interval._replace(gap=int(Gap(stored["gap"])))
        found.append(LoggedClose(symbol.row, interval, tuple(stored[n] for n in _FIELDS), prices))
    return found


def recompute(cohort: Cohort, closes: Iterable[LoggedClose]) -> None:
    """Bring symbols from their snapshots to the present, an interval at a time."""
    by_interval: dict[Interval, list[LoggedClose]] = {}
    for close in closes:
        by_interval.setdefault(close.interval, []).append(close)
    for interval in sorted(by_interval):
        cohort.recompute(_as_batch(interval, by_interval[interval], cohort.intake.judges_prices))


def _as_batch(interval: Interval, closes: Sequence[LoggedClose], judges: bool) -> ClosedIntervals:
    records = np.zeros(len(closes), CLOSED)
    records[list(_FIELDS)] = [each.fields for each in closes]
    rows = np.array([each.row for each in closes])
    prices = np.array([each.prices for each in closes])
    return ClosedIntervals.of(interval, rows, records, prices, judges)
