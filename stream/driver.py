"""A monitor with its refit pool and its board: what every command that computes runs."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Self

from volmon.consumers.batch import TickBatch
from volmon.consumers.decode import decode_messages
from volmon.consumers.files import ReadOptions, read_ticks
from volmon.consumers.source import Delivery
from volmon.stream.board import Board, Totals
from volmon.stream.messages import Message
from volmon.stream.monitor import Monitor
from volmon.stream.settings import Settings
from volmon.stream.times import DAY_NS

_MIN_SLICE = 2000


class Driver:
    """Synchronous, and for one thread at a time, like the monitor in it."""

    def __init__(self, settings: Settings) -> None:
        self._refits = ThreadPoolExecutor(settings.refit.workers, "refit")
        self.monitor = Monitor(settings, self._refits)
        self.board = Board()
        self._history_counts: Counter[str] = Counter()
        self._history_rejected: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._refits.shutdown(wait=False, cancel_futures=True)

    def read(
        self,
        paths: Sequence[Path],
        symbol: str | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> Iterator[TickBatch]:
        """Files in slices short enough to keep a progress bar moving and a stop prompt."""
        read = [0.0]
        options = ReadOptions(self.monitor.timezone, symbol)
        for batch in read_ticks(paths, options, read.append):
            before, after = read[0], read[-1]
            read[:] = [after]
            done = 0
            for part in _slices(batch):
                yield part
                done += len(part)
                if on_progress:
                    on_progress(before + (after - before) * done / max(len(batch), 1))

    def process(self, batch: TickBatch) -> list[Message]:
        """Ticks with no wall clock: from files or the simulator."""
        return self._record(self.monitor.process(batch))

    def finish(self) -> list[Message]:
        return self._record(self.monitor.finish())

    def take(self, delivery: Delivery, source: str) -> list[Message]:
        """Ticks from a live source."""
        messages: list[Message] = []
        if delivery.payloads:
            batch = decode_messages(delivery.payloads, source)
            messages += self.monitor.process(batch, delivery.received_ns)
        if delivery.complete_ns:
            messages += self.monitor.advance(delivery.complete_ns)
        return self._record(messages)

    def prime(self, batches: Iterator[TickBatch]) -> list[Message]:
        """Learn from history, which counts towards no total.

        Returns the alerts still firing at its end: subscribers will see them resolve.
        """
        for batch in batches:
            self.board.show(self.monitor.process(batch))
        self._history_counts, self._history_rejected = self.monitor.counts, self.monitor.rejected
        return self._record([*self.board.firing()])

    def _record(self, messages: list[Message]) -> list[Message]:
        self.board.show(messages)
        self.board.count(messages)
        counts = self.monitor.counts - self._history_counts
        self.board.totals = Totals(
            counts["ticks"],
            counts["outside_hours"],
            self.monitor.rejected - self._history_rejected,
            self.monitor.refits_pending,
        )
        return messages


def _slices(batch: TickBatch) -> Iterator[TickBatch]:
    """About a day at a time: work goes by intervals, and a batch of bars can hold a year's."""
    days = (int(batch.ts_ns.max()) - int(batch.ts_ns.min())) // DAY_NS if len(batch) else 0
    rows = max(_MIN_SLICE, len(batch) // max(days, 1))
    for start in range(0, max(len(batch), 1), rows):
        part = batch.take(slice(start, start + rows))
        yield part if start else replace(part, refusals=batch.refusals)
