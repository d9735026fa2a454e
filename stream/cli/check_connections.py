"""Trying the connections that the settings name. Nothing is created, sent or subscribed to."""

import asyncio
from collections.abc import Awaitable
from urllib.parse import urlsplit

import aiohttp
import aiomqtt

from volmon.consumers.brokers.exchanges import EXCHANGES
from volmon.consumers.brokers.mqtt import refuse_bad_credentials
from volmon.consumers.errors import InputError
from volmon.consumers.source import BrokerError
from volmon.stream.estimation.refit_pool import open_refits
from volmon.stream.live.kafka.topics import ensure_topics
from volmon.stream.live.wiring import kafka_settings, mqtt_options, publishes_to_kafka, source_kind
from volmon.stream.replay.files import open_files
from volmon.stream.settings.secrets import read_secret
from volmon.stream.settings.sections import Settings, SettingsError
from volmon.stream.sinks.registry import http_sinks

_PATIENCE_S = 20.0


async def run_checks(settings: Settings) -> dict[str, str | None]:
    """Each check's problem, or None."""
    read_secret("VOLMON_HTTP_TOKEN", settings.http.token_file)
    async with aiohttp.ClientSession(trust_env=True) as session:
        sinks = http_sinks(settings, session)
        checks: dict[str, Awaitable[object]] = {each.name: _reach(each.url) for each in sinks}
        source = source_kind(settings)
        if source == "kafka" or publishes_to_kafka(settings):
            checks["kafka"] = ensure_topics(kafka_settings(settings), [])
        if source == "mqtt" or settings.publish.mqtt:
            checks["mqtt"] = _connect_to_mqtt(settings)
        if source == "exchange" and (exchange := settings.exchange):
            checks[exchange.name] = _shake_hands(
                session, exchange.url or EXCHANGES[exchange.name].url
            )
        if settings.history:
            checks["history"] = asyncio.to_thread(open_files, settings.history, settings)
        if settings.refit.dask:
            checks["dask"] = asyncio.to_thread(_connect_to_dask, settings)
        return dict(zip(checks, await asyncio.gather(*map(_problem, checks.values())), strict=True))


async def _problem(check: Awaitable[object]) -> str | None:
    try:
        await asyncio.wait_for(check, _PATIENCE_S)
    except TimeoutError:
        return f"no answer in {_PATIENCE_S:.0f} s"
    except (BrokerError, SettingsError, InputError, OSError, aiohttp.ClientError) as error:
        return str(error)
    return None


async def _reach(url: str) -> None:
    """Connect without sending a request, which might page someone."""
    parts = urlsplit(url)
    secure = parts.scheme == "https"
    _, writer = await asyncio.open_connection(
        parts.hostname, parts.port or (443 if secure else 80), ssl=secure
    )
    writer.close()


async def _connect_to_mqtt(settings: Settings) -> None:
    """Connect without the monitor's client id, which would end a running monitor's session."""
    options = mqtt_options(settings)
    try:
        async with options.connect():
            pass
    except aiomqtt.MqttError as error:
        refuse_bad_credentials(error)
        raise BrokerError(f"can't reach {options.host}:{options.port}: {error}") from None


async def _shake_hands(session: aiohttp.ClientSession, url: str) -> None:
    async with session.ws_connect(url):
        pass


def _connect_to_dask(settings: Settings) -> None:
    with open_refits(settings):
        pass
