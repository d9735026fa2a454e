"""Kafka clients that are always closed, even when their broker is gone."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiokafka import errors

from volmon.consumers.waiting import close_promptly
from volmon.stream.settings import KafkaSettings


def connection(settings: KafkaSettings) -> dict[str, Any]:
    """The arguments that every client of this cluster takes."""
    return {"bootstrap_servers": settings.bootstrap_servers, "client_id": "volmon"}


@contextlib.asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """A producer or a consumer."""
    try:
        await client.start()
        yield client
    finally:
        with contextlib.suppress(errors.KafkaError):
            await close_promptly(client.stop)
