"""The live service: source -> bounded queue -> monitor, in its own thread -> publishers."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

from volmon.consumers.source import BrokerError, Delivery, Source
from volmon.consumers.waiting import close_promptly, unless_stopped
from volmon.stream.driver import Driver
from volmon.stream.messages import Message
from volmon.stream.publishers import Publisher
from volmon.stream.publishers.prometheus import Metrics
from volmon.stream.settings import Settings
from volmon.stream.transports import open_publishers, open_source
from volmon.stream.web import serving

log = logging.getLogger(__name__)

T = TypeVar("T")

_QUEUED_DELIVERIES = 4
_GRACE_S = 10.0


class Service:
    """Runs until `stop` is set, then publishes what it has taken in and returns."""

    def __init__(self, settings: Settings, driver: Driver, stop: asyncio.Event) -> None:
        self._settings = settings
        self._driver = driver
        self._stop = stop
        self._metrics = Metrics(driver.board)
        self._thread = ThreadPoolExecutor(1, "monitor")
        self._queue: asyncio.Queue[Delivery | None] = asyncio.Queue(_QUEUED_DELIVERIES)
        self._publishers: Sequence[Publisher] = ()

    async def run(self, on_history: Callable[[float], None] | None = None) -> None:
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._thread.shutdown, wait=False)
            address = await stack.enter_async_context(
                serving(self._settings.http, self._driver.board, self._metrics)
            )
            log.info("Serving %s and %smetrics", address, address)
            firing = await self._compute(lambda: self._prime(on_history))
            source = await unless_stopped(self._connect(stack), self._stop)
            if source and not self._stop.is_set():
                await self._publish(firing)
                await self._pump(source)

    def _prime(self, on_progress: Callable[[float], None] | None) -> list[Message]:
        if not self._settings.history:
            return []
        paths = [Path(name) for name in self._settings.history]
        batches = self._driver.read(paths, on_progress=on_progress)
        firing = self._driver.prime(takewhile(lambda _: not self._stop.is_set(), batches))
        if on_progress:
            on_progress(1.0)
        log.info("Primed %d symbols from history.", len(self._driver.board.volatility))
        return firing

    async def _connect(self, stack: contextlib.AsyncExitStack) -> Source:
        self._publishers = await open_publishers(self._settings)
        for publisher in self._publishers:
            stack.push_async_callback(close_promptly, publisher.close)
        source = self._metrics.source = await open_source(self._settings)
        stack.push_async_callback(close_promptly, source.close)
        return source

    async def _pump(self, source: Source) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._fetch(source))
                tasks.create_task(self._drain(source))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from errors.exceptions[0].__cause__

    async def _fetch(self, source: Source) -> None:
        async for delivery in source.deliveries(self._stop):
            await self._queue.put(delivery)
        await self._queue.put(None)

    async def _drain(self, source: Source) -> None:
        while (delivery := await self._queue.get()) is not None:
            await self._settle(source, delivery)

    async def _settle(self, source: Source, delivery: Delivery) -> None:
        """The one owner of the order: compute, publish, and only then commit."""
        messages = await self._compute(lambda: self._driver.take(delivery, source.name))
        await self._publish(messages)
        if delivery.payloads:
            self._metrics.latency.observe((time.time_ns() - delivery.received_ns) / 1e9)
        await source.commit(delivery)

    async def _compute(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _publish(self, messages: Sequence[Message]) -> None:
        async def send() -> bool:
            for publisher in self._publishers:
                await publisher.publish(messages)
            return True

        if messages and not await unless_stopped(send(), self._stop, _GRACE_S):
            raise BrokerError(
                f"stopped with {len(messages)} messages not confirmed by the broker."
                " Their ticks' offsets were not committed."
            )
