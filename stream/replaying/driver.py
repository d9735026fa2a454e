"""A monitor with its refit pool and its latest values: what a replay or a demo runs."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

from volmon.consumers.batch import TickBatch
from volmon.consumers.files import TickFiles
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.estimation.refit_pool import open_refits
from volmon.stream.messages import Message
from volmon.stream.portfolios.plans import Plans, load_plans
from volmon.stream.replaying.outcome import ReplayOutcome
from volmon.stream.settings.sections import Settings
from volmon.stream.status.latest import LatestValues, Totals
from volmon.stream.timing.units import DAY_NS

_MIN_SLICE = 2000


class Driver:
    """Synchronous, and for one thread at a time, like the monitor in it."""

    def __init__(self, settings: Settings, plans: Plans | None = None) -> None:
        self._stack = ExitStack()
        plans = plans or load_plans(settings)
        refits = self._stack.enter_context(open_refits(settings))
        self.monitor = MonitorCore(settings, refits, plans=plans)
        self.latest = LatestValues()
        self.outcome = ReplayOutcome()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def replay(
        self, files: TickFiles, on_progress: Callable[[float], None], is_stopped: Callable[[], bool]
    ) -> Iterator[list[Message]]:
        """All the messages of some files. After a stop, the open intervals stay unpublished."""
        for batch in self.read(files, on_progress):
            yield self.process(batch)
            if is_stopped():
                return
        yield self.finish()

    def read(
        self, files: TickFiles, on_progress: Callable[[float], None] | None = None
    ) -> Iterator[TickBatch]:
        """Files in slices short enough to keep a progress bar moving and a stop prompt.

        The next batch is read meanwhile, on another thread.
        """
        read = deque([0.0], 1)
        before = 0.0
        batches = files.batches(read.append)
        with ThreadPoolExecutor(1, "read") as ahead:
            coming = ahead.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                after = read[0]
                done = 0
                coming = ahead.submit(next, batches, None)
                for part in slices(batch):
                    yield part
                    done += len(part)
                    if on_progress:
                        on_progress(before + (after - before) * done / max(len(batch), 1))
                before = after

    def process(self, batch: TickBatch) -> list[Message]:
        """Process ticks from files or the simulator, for which there is no wall clock."""
        return self._record(self.monitor.process(batch))

    def finish(self) -> list[Message]:
        return self._record(self.monitor.finish())

    def _record(self, messages: list[Message]) -> list[Message]:
        self.latest.show(messages)
        self.latest.count(messages)
        self.outcome.see(messages)
        counts = self.monitor.counts
        self.latest.totals = Totals(
            counts["ticks"],
            counts["outside_hours"],
            self.monitor.rejected,
            self.monitor.refits_pending,
        )
        return messages


def slices(batch: TickBatch) -> Iterator[TickBatch]:
    """Cut a batch into slices of about a day, since one batch of bars can hold a year of work."""
    days = (int(batch.ts_ns.max()) - int(batch.ts_ns.min())) // DAY_NS if len(batch) else 0
    rows = max(_MIN_SLICE, len(batch) // max(days, 1))
    for start in range(0, max(len(batch), 1), rows):
        part = batch.take(slice(start, start + rows))
        yield part if start else replace(part, refusals=batch.refusals)
