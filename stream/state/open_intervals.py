"""The state that changes with every tick: a symbol's open intervals, alerts and clock."""

from collections.abc import Iterator, Sequence

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.intake.dtypes import CELL, CURRENT, LONGEST_DOUBT, MOST_TIES, STATE, TICK
from volmon.stream.intake.duplicates import ID_SLOTS
from volmon.stream.intake.grid import Grid, Grids
from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.packing import pack_open, unpack_open
from volmon.stream.state.risk import dump_alerts
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues
from volmon.stream.timing.schedule import Interval, Schedule
from volmon.stream.timing.watermark import FeedClock

# The counts of the intake record that kernels use to index arrays, and the largest of each.
_LARGEST_COUNTS = {"doubted": LONGEST_DOUBT, "ties": MOST_TIES, "reported": 2**31, "ids": 2**62}
# Its arrays that are filled only as far as a count. The rest is zeros, which take no room.
_USED_PLACES = {"doubted_ts": "doubted", "doubted_prices": "doubted", "tie_prices": "ties"}
_LARGEST_BATCH = 256
_MOST_CELLS = 1441  # of an interval of any length


def dump_open(table: Grids, symbols: Sequence[SymbolMonitor]) -> Iterator[Values]:
    """For each of these symbols of one table."""
    for first in range(0, len(symbols), _LARGEST_BATCH):
        some = symbols[first : first + _LARGEST_BATCH]
        rows = np.array([symbol.row for symbol in some])
        # Every field of the record is eight bytes long, so it is stored as whole numbers.
        words = table.states.view(np.int64).reshape(len(table.states), -1)[rows]
        states = words.view(STATE)[:, 0]
        for name, count in _USED_PLACES.items():
            states[name][np.arange(states[name].shape[1]) >= states[count][:, None]] = 0
        packed = pack_open(words, table.cells, rows)
        yield from map(_dump, some, packed, states["ids"].tolist())


def _dump(symbol: SymbolMonitor, packed: bytes, ids: int) -> Values:
    grid = symbol.grid
    values: Values = {
        "grid.empty_run": grid.empty_run,
        "grid.skipped": grid.skipped,
        "grid.packed": packed,
        "symbol.closes": symbol.closes,
        "symbol.source": symbol.source,
        "symbol.heard_ns": symbol.heard_ns,
        **dump_alerts(symbol.alerts),
    }
    if ids:
        values["grid.seen"] = grid.table.seen_ids[grid.row]
    if len(symbol.early.waiting):
        values["symbol.early"] = symbol.early.waiting.view("i8").reshape(-1, TICK.itemsize // 8)
    if clock := symbol.clock:
        values["clock.newest_ns"] = clock.newest_ns
        values["clock.delay_ns"] = clock.delay_ns
        values["clock.paced"] = clock.paced
    return values


def load_open(
    symbol: SymbolMonitor, stored: StoredValues, schedule: Schedule, same_grid: bool
) -> bool:
    """Returns whether the open intervals still apply. If not, only what was closed is kept."""
    symbol.source = stored["symbol.source"]
    symbol.heard_ns = stored["symbol.heard_ns"]
    symbol.closes = stored["symbol.closes"]
    if "symbol.early" in stored:
        symbol.early.waiting = stored["symbol.early"].ravel().view(TICK)
    grid = symbol.grid
    state = np.zeros(1, STATE)
    cells = np.zeros(grid.table.cells.shape[1:] if same_grid else (2, _MOST_CELLS), CELL)
    unpack_open(stored["grid.packed"], state.view(np.int64), cells)
    if not all(0 <= state[name].item() <= most for name, most in _LARGEST_COUNTS.items()):
        raise DamagedStateError("grid.packed holds an impossible count")
    current = _current_interval(state, schedule)
    bounds = state["starts"].item(CURRENT), state["ends"].item(CURRENT)
    if not same_grid or (current and (current.start_ns, current.end_ns) != bounds):
        grid.state["closed_until"] = state["closed_until"]
        return False
    grid.state.view(np.int64)[:] = state.view(np.int64)
    grid.table.cells[grid.row].view(np.int64)[:] = cells.view(np.int64)
    grid.current = current
    grid.empty_run = stored["grid.empty_run"]
    grid.skipped = stored["grid.skipped"]
    if "grid.seen" in stored:
        _load_ids(grid, stored["grid.seen"])
    if "clock.paced" in stored:
        symbol.clock = _load_clock(stored)
    return True


def _current_interval(state: StructArray, schedule: Schedule) -> Interval | None:
    end_ns = state["ends"].item(CURRENT)
    if not end_ns:
        return None
    current = schedule.interval_ending(end_ns)
    if state["opens"].item(CURRENT) and not current.gap:  # It opens an unscheduled session.
        return current._replace(gap=Gap.NIGHT.value)
    return current


def _load_ids(grid: Grid, seen_ids: Ints) -> None:
    # A search of a full table would never end.
    if seen_ids.shape[1] != ID_SLOTS or seen_ids.all(axis=1).any():
        raise DamagedStateError("grid.seen is not a table of ids")
    grid.table.expect_ids()
    grid.table.seen_ids[grid.row] = seen_ids


def _load_clock(stored: StoredValues) -> FeedClock:
    newest_ns = stored["clock.newest_ns"]
    clock = FeedClock(newest_ns, newest_ns + stored["clock.delay_ns"])
    clock.paced = stored["clock.paced"]
    return clock
