"""Closing intervals by the wall clock, when their symbols' ticks have stopped."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from volmon.stream.core.patience import Patience
from volmon.stream.core.symbol import SymbolMonitor
from volmon.stream.intake.stalls import Outstanding
from volmon.stream.messages import Message

Close = Callable[[list[SymbolMonitor], int], list[Message]]


class Overdue(NamedTuple):
    """A symbol whose current interval the clock has passed."""

    symbol: SymbolMonitor
    outstanding: Outstanding

    def is_held(self, patience: Patience, now_ns: int) -> bool:
        current = self.symbol.grid.current
        end_ns = current.end_ns if current else 0
        return patience.holds(self.outstanding, end_ns, self.symbol.watermark_ns(now_ns) - end_ns)


class ClockCloser:
    def __init__(self, stall_timeout_ns: int, close: Close) -> None:
        """`close` closes the current interval of some symbols."""
        self._stall_timeout_ns = stall_timeout_ns
        self._close = close
        self.stalled: frozenset[str] = frozenset()
        self.resumed_ns = 0  # the end of the last outage
        self.unfinished_ns = 0  # the time of the last `close`, if that left intervals to close

    def hear_from(self, names: Iterable[str]) -> None:
        if self.stalled:
            self.stalled = self.stalled.difference(names)

    def close(
        self, symbols: Collection[SymbolMonitor], now_ns: int, most_closes: int | None
    ) -> list[Message]:
        """Close each symbol's intervals, as far as the first that is held open."""
        overdue = list(_find_overdue(symbols, now_ns))
        patience = self._note_stalls(symbols, overdue, now_ns)
        room = most_closes or math.inf
        self.unfinished_ns = 0
        messages: list[Message] = []
        while overdue:
            due: list[SymbolMonitor] = []
            for each in overdue:
                if not each.is_held(patience, now_ns):
                    due.append(each.symbol)
                elif each.outstanding == Outstanding.STALLED:
                    messages += each.symbol.judge_stall(now_ns)
            if len(due) > room:
                self.unfinished_ns = now_ns
                del due[int(room) :]
            room -= len(due)
            messages += self._close(due, now_ns)
            overdue = list(_find_overdue(due, now_ns))
        return messages

    def _note_stalls(
        self, symbols: Collection[SymbolMonitor], overdue: list[Overdue], now_ns: int
    ) -> Patience:
        stalled = (each for each in overdue if each.outstanding == Outstanding.STALLED)
        self.stalled = frozenset(each.symbol.name for each in stalled)
        stalled_at_ns = None
        if self.stalled:
            stalled_at_ns = max(each.clock.newest_ns for each in symbols if each.clock)
        return Patience(self._stall_timeout_ns, now_ns - self.resumed_ns, stalled_at_ns)


def _find_overdue(symbols: Collection[SymbolMonitor], now_ns: int) -> Iterator[Overdue]:
    for symbol in symbols:
        current = symbol.grid.current
        # A symbol's own time is never ahead of the clock, so most need no closer look.
        if (
            current
            and current.end_ns < now_ns
            and (found := symbol.outstanding(now_ns)) is not None
        ):
            yield Overdue(symbol, found)
