"""The sinks that the settings ask for, each behind a running retry queue."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import aiohttp

from volmon.consumers.brokers.backoff import close_promptly
from volmon.consumers.brokers.mqtt import MqttOptions
from volmon.stream.settings.sections import Settings
from volmon.stream.sinks.base import QueuedSink
from volmon.stream.sinks.mqtt import MqttSink
from volmon.stream.sinks.retry_queue import RetryQueue
from volmon.stream.sinks.webhooks import REMIND_S, Alertmanager, Webhook
from volmon.stream.status.latest import LatestValues

log = logging.getLogger(__name__)

_DRAIN_POLLS = 100
_DRAIN_POLL_S = 0.05


def http_sinks(settings: Settings, session: aiohttp.ClientSession) -> list[Webhook | Alertmanager]:
    found: list[Webhook | Alertmanager] = [
        Webhook(hook, f"webhook-{number}", session)
        for number, hook in enumerate(settings.webhooks, 1)
    ]
    url = settings.publish.alertmanager
    return found if url is None else [*found, Alertmanager(url, session)]


@contextlib.asynccontextmanager
async def delivering(
    settings: Settings, latest: LatestValues, mqtt: MqttOptions | None
) -> AsyncIterator[list[RetryQueue]]:
    """Run a queue for each sink. When the block ends, the queues get five seconds to drain."""
    async with contextlib.AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession())
        sinks: list[QueuedSink] = [*http_sinks(settings, session)]
        if mqtt:
            mqtt_sink = MqttSink(mqtt, settings.publish.mqtt_prefix)
            stack.push_async_callback(close_promptly, mqtt_sink.close)
            sinks.append(mqtt_sink)
        queues = [RetryQueue(sink) for sink in sinks]
        tasks = [asyncio.create_task(queue.run()) for queue in queues]
        tasks.append(asyncio.create_task(_remind_alertmanager(queues, latest)))
        try:
            yield queues
            await _drain(queues)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for queue in queues:
                if queue.backlog:
                    log.warning("%s never took %d messages.", queue.name, queue.backlog)


async def _drain(queues: list[RetryQueue]) -> None:
    for _ in range(_DRAIN_POLLS):
        await asyncio.sleep(_DRAIN_POLL_S if any(queue.backlog for queue in queues) else 0)


async def _remind_alertmanager(queues: list[RetryQueue], latest: LatestValues) -> None:
    while True:
        await asyncio.sleep(REMIND_S)
        for queue in queues:
            if isinstance(queue.sink, Alertmanager):
                queue.offer(latest.snapshot().firing())
