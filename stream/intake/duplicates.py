"""Recognises a repeated trade by its id, among at least the last 512."""

from volmon.engine.numerics.arrays import Ints, StructRow
from volmon.engine.numerics.jit import kernel

ID_SLOTS = 1024
_GENERATION = ID_SLOTS // 2


@kernel
def is_repeat(state: StructRow, seen_ids: Ints, trade_id: int) -> bool:
    """Look an id up, and remember it.

    `seen_ids` is (2, ID_SLOTS): two hash tables. When one is half full, the other is emptied and
    takes its turn.
    """
    newer = state.ids // _GENERATION % 2
    older = 1 - newer
    if seen_ids[older, _find(seen_ids, older, trade_id)] == trade_id:
        return True
    slot = _find(seen_ids, newer, trade_id)
    if seen_ids[newer, slot] == trade_id:
        return True
    seen_ids[newer, slot] = trade_id
    state.ids += 1
    if state.ids % _GENERATION == 0:
        for slot in range(ID_SLOTS):
            seen_ids[older, slot] = 0
    return False


@kernel
def _find(seen_ids: Ints, table: int, trade_id: int) -> int:
    """The slot that holds an id, or else the empty one where it belongs, by linear probing."""
    slot = (trade_id ^ (trade_id >> 32)) % ID_SLOTS
    while seen_ids[table, slot] != 0 and seen_ids[table, slot] != trade_id:
        slot = (slot + 1) % ID_SLOTS
    return slot
