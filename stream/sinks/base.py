"""What every sink offers. `registry.py` builds the queued ones from the settings."""

from collections.abc import Sequence
from typing import Protocol

from volmon.stream.messages import Message


class Sink(Protocol):
    async def send(self, messages: Sequence[Message]) -> None:
        """Return once the destination has the messages."""


class QueuedSink(Sink, Protocol):
    """A sink behind a RetryQueue, which tries again when `send` raises UndeliveredError."""

    name: str
    batch_size: int  # the most messages in one `send`
    capacity: int  # the most messages that may wait

    def wants(self, message: Message) -> bool: ...


class UndeliveredError(Exception):
    """A `send` failed. It is tried again after at least `retry_s`, unless the failure is `final`.

    The text is logged, so it must not hold an address, which may be a secret.
    """

    def __init__(self, problem: str, final: bool = False, retry_s: float = 0.0) -> None:
        super().__init__(problem)
        self.final = final
        self.retry_s = retry_s
