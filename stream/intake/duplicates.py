"""Recognises a repeated trade by its id, among at least the last 512."""

from volmon.engine.numerics.arrays import Ints
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.dtypes import StructRow

ID_SLOTS = 1024
_GENERATION = ID_SLOTS // 2


@kernel
def is_repeat(state: StructRow, seen: Ints, trade_id: int) -> bool:
    """Look an id up and remember it. `seen` is two hash tables, emptied in turn when half full."""
    filling = state.ids // _GENERATION % 2
    if seen[1 - filling, _find(seen, 1 - filling, trade_id)] == trade_id:
        return True
    slot = _find(seen, filling, trade_id)
    if seen[filling, slot] == trade_id:
        return True
    seen[filling, slot] = trade_id
    state.ids += 1
    if state.ids % _GENERATION == 0:
        for slot in range(ID_SLOTS):
            seen[1 - filling, slot] = 0
    return False


@kernel
def _find(seen: Ints, table: int, trade_id: int) -> int:
    slot = (trade_id ^ (trade_id >> 32)) % ID_SLOTS
    while seen[table, slot] != 0 and seen[table, slot] != trade_id:
        slot = (slot + 1) % ID_SLOTS
    return slot
