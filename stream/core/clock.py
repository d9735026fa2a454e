"""Closing intervals by the wall clock, when their symbols' ticks have stopped."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from volmon.stream.core.patience import Patience
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.intake.stalls import Outstanding


class Overdue(NamedTuple):
    """A symbol whose current interval the clock has passed."""

    symbol: SymbolMonitor
    outstanding: Outstanding

    def is_held(self, patience: Patience, now_ns: int) -> bool:
        current = self.symbol.grid.current
        end_ns = current.end_ns if current else 0
        return patience.holds(self.outstanding, end_ns, self.symbol.watermark_ns(now_ns) - end_ns)


def find_overdue(symbols: Collection[SymbolMonitor], now_ns: int) -> Iterator[Overdue]:
    for symbol in symbols:
        current = symbol.grid.current
        # A symbol's own time is never ahead of the clock, so most need no closer look.
        if (
            current
            and current.end_ns < now_ns
            and (found := symbol.outstanding(now_ns)) is not None
        ):
            yield Overdue(symbol, found)
