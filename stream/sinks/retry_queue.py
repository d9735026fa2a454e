"""A queue in front of one sink, emptied in order and with retries."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Iterable
from itertools import islice

from volmon.consumers.brokers.backoff import backoff_s, pause
from volmon.stream.messages import Message
from volmon.stream.sinks.base import QueuedSink, UndeliveredError

log = logging.getLogger(__name__)


class RetryQueue:
    """When the queue is full, the oldest messages are dropped and counted."""

    def __init__(self, sink: QueuedSink) -> None:
        self.sink = sink
        self.outcomes = Counter(delivered=0, retried=0, refused=0, dropped=0)
        self.waiting: deque[Message] = deque()
        self._offered = asyncio.Event()
        self._sending: list[Message] = []

    @property
    def name(self) -> str:
        return self.sink.name

    @property
    def backlog(self) -> int:
        return len(self.waiting) + len(self._sending)

    def offer(self, messages: Iterable[Message]) -> None:
        self.waiting.extend(filter(self.sink.wants, messages))
        while len(self.waiting) > self.sink.capacity:
            self.waiting.popleft()
            self.outcomes["dropped"] += 1
        if self.waiting:
            self._offered.set()

    async def run(self) -> None:
        while True:
            self._offered.clear()
            if not self.waiting:
                await pause(self._offered, 60)
                continue
            self._sending = list(islice(self.waiting, self.sink.batch_size))
            for _ in self._sending:
                self.waiting.popleft()
            self.outcomes[await self._deliver(self._sending)] += len(self._sending)
            self._sending = []

    async def _deliver(self, messages: list[Message]) -> str:
        pauses_s = backoff_s()
        first = True
        while True:
            try:
                await self.sink.send(messages)
            except UndeliveredError as error:
                if first or error.final:
                    log.warning("%s did not take a message: %s.", self.name, error)
                if error.final:
                    return "refused"
                self.outcomes["retried"] += 1
                first = False
                await asyncio.sleep(max(next(pauses_s), error.retry_s))
            else:
                return "delivered"
