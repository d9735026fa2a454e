"""A queue in front of one destination, emptied in order and with retries."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Protocol

from volmon.consumers.brokers.backoff import backoff_s, pause
from volmon.stream.messages import Message

log = logging.getLogger(__name__)


class UndeliveredError(Exception):
    """Its text is logged, so it must not hold an address, which may be a secret."""

    def __init__(self, problem: str, final: bool = False, retry_s: float = 0.0) -> None:
        super().__init__(problem)
        self.final = final
        self.retry_s = retry_s


class Destination(Protocol):
    name: str
    batch: int  # messages at a time
    room: int  # messages that may wait

    def wants(self, message: Message) -> bool: ...

    async def send(self, messages: Sequence[Message]) -> None:
        """Raises UndeliveredError."""


class RetryQueue:
    """When the queue is full, the oldest messages are dropped and counted."""

    def __init__(self, destination: Destination) -> None:
        self.destination = destination
        self.outcomes = Counter(delivered=0, retried=0, refused=0, dropped=0)
        self.waiting: deque[Message] = deque()
        self._news = asyncio.Event()
        self._sending: list[Message] = []

    @property
    def backlog(self) -> int:
        return len(self.waiting) + len(self._sending)

    def offer(self, messages: Iterable[Message]) -> None:
        self.waiting.extend(filter(self.destination.wants, messages))
        while len(self.waiting) > self.destination.room:
            self.waiting.popleft()
            self.outcomes["dropped"] += 1
        if self.waiting:
            self._news.set()

    async def run(self) -> None:
        while True:
            self._news.clear()
            if not self.waiting:
                await pause(self._news, 60)
                continue
            self._sending = list(islice(self.waiting, self.destination.batch))
            for _ in self._sending:
                self.waiting.popleft()
            self.outcomes[await self._deliver(self._sending)] += len(self._sending)
            self._sending = []

    async def _deliver(self, messages: list[Message]) -> str:
        pauses_s = backoff_s()
        first = True
        while True:
            try:
                await self.destination.send(messages)
            except UndeliveredError as error:
                if first or error.final:
                    log.warning("%s did not take a message: %s.", self.destination.name, error)
                if error.final:
                    return "refused"
                self.outcomes["retried"] += 1
                first = False
                await asyncio.sleep(max(next(pauses_s), error.retry_s))
            else:
                return "delivered"
