"""The destinations that the settings ask for, each with its courier at work."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import aiohttp

from volmon.consumers.brokers.backoff import close_promptly
from volmon.stream.live.wiring import mqtt_options
from volmon.stream.settings.sections import Settings
from volmon.stream.sinks.mqtt import MqttPublisher
from volmon.stream.sinks.retry_queue import Destination, RetryQueue
from volmon.stream.sinks.webhooks import REMIND_S, Alertmanager, Webhook
from volmon.stream.status.latest import LatestValues

log = logging.getLogger(__name__)

_FAREWELL_TURNS = 100  # of 50 ms


def http_destinations(
    settings: Settings, session: aiohttp.ClientSession
) -> list[Webhook | Alertmanager]:
    found: list[Webhook | Alertmanager] = [
        Webhook(hook, f"webhook-{number}", session)
        for number, hook in enumerate(settings.webhooks, 1)
    ]
    url = settings.publish.alertmanager
    return found if url is None else [*found, Alertmanager(url, session)]


@contextlib.asynccontextmanager
async def delivering(settings: Settings, latest: LatestValues) -> AsyncIterator[list[RetryQueue]]:
    """On leaving, the couriers get five seconds to finish."""
    async with contextlib.AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession())
        destinations: list[Destination] = [*http_destinations(settings, session)]
        if settings.publish.mqtt:
            publisher = MqttPublisher(mqtt_options(settings), settings.publish.mqtt_prefix)
            stack.push_async_callback(close_promptly, publisher.close)
            destinations.append(publisher)
        couriers = [RetryQueue(destination) for destination in destinations]
        tasks = [asyncio.create_task(courier.run()) for courier in couriers]
        tasks.append(asyncio.create_task(_remind(couriers, latest)))
        try:
            yield couriers
            for _ in range(_FAREWELL_TURNS):
                await asyncio.sleep(0.05 * any(courier.backlog for courier in couriers))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for courier in (courier for courier in couriers if courier.backlog):
                log.warning("%s never took %d messages.", courier.destination.name, courier.backlog)


async def _remind(couriers: list[RetryQueue], latest: LatestValues) -> None:
    while True:
        await asyncio.sleep(REMIND_S)
        for courier in couriers:
            if isinstance(courier.destination, Alertmanager):
                courier.offer(latest.snapshot().firing())
