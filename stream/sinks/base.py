"""Where messages go."""

from collections.abc import Sequence
from typing import Protocol

from volmon.stream.messages import Message


class Publisher(Protocol):
    async def publish(self, messages: Sequence[Message]) -> None:
        """Returns once the messages are safe at their destination, however long that takes."""
