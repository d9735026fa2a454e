"""What a live source of ticks gives the service, whatever its transport."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import NamedTuple, Protocol


class Delivery(NamedTuple):
    """Messages in order of arrival, still encoded, so that decoding stays off the event loop.

    `complete_ns`, when known, is a wall-clock time by which the broker held nothing that this
    delivery and those before it lack. Only then is a symbol's silence real and not a backlog.
    """

    payloads: Sequence[bytes]
    received_ns: int
    complete_ns: int | None = None
    offsets: Mapping[int, int] | None = None  # the next offset of each partition


class Source(Protocol):
    """A subscription that reconnects by itself, and reads no faster than it is asked to."""

    name: str
    connected: bool
    dropped: int  # unacknowledged messages given up for lack of room

    @property
    def lag(self) -> int:
        """Messages known to be waiting."""

    def deliveries(self, stop: asyncio.Event) -> AsyncIterator[Delivery]:
        """Ends after `stop` is set, once all that the broker won't send again is handed over."""

    async def commit(self, delivery: Delivery) -> None:
        """Everything that follows from this delivery has been published."""

    async def close(self) -> None: ...


class BrokerError(Exception):
    """A broker can't be used. The message names the cause and the remedy."""
