"""One symbol's records: what is in the store, and what is to go there."""

from volmon.engine.numerics.rng import derive_key
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.state.changelog import entry_key
from volmon.stream.state.codec import Changes, PagedRecord
from volmon.stream.state.schema import Values

# Each symbol has its own turn. A restore recomputes half this many closes on average.
SNAPSHOT_EVERY = 16


class SavedSymbol:
    __slots__ = ("_turn", "entries", "logged", "model", "open", "symbol", "wants_snapshot")

    def __init__(self, symbol: SymbolMonitor) -> None:
        self.symbol = symbol
        self.open = PagedRecord("open", symbol.name)
        self.model = PagedRecord("model", symbol.name)
        self.wants_snapshot = True
        self.logged = range(0)  # the numbers of the closes that the store has entries for
        self.entries: list[bytes] = []  # of the closes since then
        self._turn = derive_key(symbol.name, "snapshot") % SNAPSHOT_EVERY

    def can_log(self, is_repeatable: bool) -> bool:
        """Whether the close just done gets an entry. If not, the next changes hold a snapshot."""
        if not is_repeatable or self.symbol.closes % SNAPSHOT_EVERY == self._turn:
            self.wants_snapshot = True
            self.entries.clear()
        return not self.wants_snapshot

    def write_entries(self, changes: Changes) -> None:
        for number, entry in enumerate(self.entries, self.logged.stop):
            changes[entry_key(self.symbol.name, number)] = entry
        self.logged = range(self.logged.start, self.logged.stop + len(self.entries))
        self.entries.clear()

    def write_snapshot(self, values: Values, changes: Changes) -> None:
        self.model.write(values, changes)
        self._erase_entries(changes)
        self.wants_snapshot = False

    def erase(self, changes: Changes) -> None:
        self.open.erase(changes)
        self.model.erase(changes)
        self._erase_entries(changes)

    def _erase_entries(self, changes: Changes) -> None:
        changes |= dict.fromkeys(entry_key(self.symbol.name, number) for number in self.logged)
        self.logged = range(self.symbol.closes + 1, self.symbol.closes + 1)
        self.entries.clear()
