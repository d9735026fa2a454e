"""The state that changes with every tick: a symbol's open intervals and its clock."""

import numpy as np

from volmon.engine.calibration.seasonal import Gap
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.intake.dtypes import CELL, LONGEST_DOUBT, MOST_TIES, STATE
from volmon.stream.intake.duplicates import ID_SLOTS
from volmon.stream.state.codec import DamagedStateError, Values
from volmon.stream.state.fields import array, dump, load, plain
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.watermark import FeedClock

_GRID = ("empty_run", "skipped")
_SYMBOL = ("source", "heard_ns")
_CLOCK = ("newest_ns", "delay_ns", "paced")
_BOUNDS = {"doubted": LONGEST_DOUBT, "ties": MOST_TIES, "reported": 2**31, "ids": 2**62}


def dump_open(symbol: SymbolMonitor) -> Values:
    """Every field of these records is eight bytes long, so they are stored as whole numbers."""
    grid = symbol.grid
    values = dump("grid", grid, _GRID) | dump("symbol", symbol, _SYMBOL)
    values["grid.state"] = grid.state.view("i8")
    values["grid.cells"] = grid.cells.view("i8")
    values["grid.seen"] = grid.seen_ids
    return values | (dump("clock", symbol.clock, _CLOCK) if symbol.clock else {})


def load_open(symbol: SymbolMonitor, values: Values, schedule: Schedule, same_grid: bool) -> bool:
    """Returns whether the open intervals still apply. If not, only what was closed is kept."""
    grid = symbol.grid
    load("symbol", symbol, _SYMBOL, values)
    state = array(values, "grid.state", (STATE.itemsize // 8,), np.int64).view(STATE)
    if not all(0 <= state[name].item() <= most for name, most in _BOUNDS.items()):
        raise DamagedStateError("grid.state holds an impossible count")
    start_ns = state["starts"].item(0)
    end_ns = state["ends"].item(0)
    current = schedule.interval_ending(end_ns) if end_ns else None
    if current and state["opens"].item(0) and not current.gap:  # An unscheduled session's first.
        current = current._replace(gap=Gap.NIGHT)
    if not same_grid or (current and (current.start_ns, current.end_ns) != (start_ns, end_ns)):
        grid.state["closed_until"] = state["closed_until"]
        return False
    grid.state = state
    grid.current = current
    grid.cells = array(values, "grid.cells", grid.cells.view("i8").shape, np.int64).view(CELL)
    grid.seen_ids = array(values, "grid.seen", (2, None), np.int64)
    if grid.seen_ids.size and (
        grid.seen_ids.shape[1] != ID_SLOTS or grid.seen_ids.all(axis=1).any()
    ):
        raise DamagedStateError("grid.seen is not a table of ids")
    load("grid", grid, _GRID, values)
    if "clock.paced" in values:
        newest_ns = plain(values, "clock.newest_ns", int)
        symbol.clock = FeedClock(newest_ns, newest_ns + plain(values, "clock.delay_ns", int))
        load("clock", symbol.clock, _CLOCK, values)
    return True
