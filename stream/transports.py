"""Which source and which publishers the settings ask for."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Literal, TypeVar

from volmon.consumers.kafka import KafkaOptions, KafkaSource
from volmon.consumers.mqtt import MqttOptions, MqttSource
from volmon.consumers.source import Source
from volmon.consumers.waiting import backoff_s
from volmon.stream.config import SettingsError
from volmon.stream.publishers import Publisher
from volmon.stream.publishers.jsonl import JsonLinesPublisher
from volmon.stream.publishers.kafka import KafkaPublisher, KafkaUnreachableError, ensure_topics
from volmon.stream.settings import KafkaSettings, MqttSettings, Settings

log = logging.getLogger(__name__)

T = TypeVar("T")


def source_kind(settings: Settings) -> Literal["kafka", "mqtt"]:
    return settings.source or ("mqtt" if settings.mqtt else "kafka")


def publishes_to_kafka(settings: Settings) -> bool:
    if settings.publish.kafka is not None:
        return settings.publish.kafka
    return settings.kafka is not None or source_kind(settings) == "kafka"


def kafka_settings(settings: Settings) -> KafkaSettings:
    return settings.kafka or KafkaSettings()


def mqtt_settings(settings: Settings) -> MqttSettings:
    mqtt = settings.mqtt or MqttSettings()
    topic = mqtt.ticks_topic
    if not topic or not re.fullmatch(r"((\+|[^/+#\0]*)/)*([+#]|[^/+#\0]*)", topic):
        raise SettingsError(
            f"setting mqtt.ticks_topic: {topic!r} is not a topic filter such as volmon/ticks/#."
        )
    if not (mqtt.host and mqtt.port and mqtt.client_id):
        raise SettingsError("settings mqtt.host, mqtt.port and mqtt.client_id can't be empty or 0.")
    return mqtt


async def open_source(settings: Settings) -> Source:
    if source_kind(settings) == "mqtt":
        mqtt = mqtt_settings(settings)
        return MqttSource(MqttOptions(mqtt.host, mqtt.port, mqtt.ticks_topic, mqtt.client_id))
    kafka = kafka_settings(settings)
    await _patiently(lambda: ensure_topics(kafka, [kafka.ticks_topic]))
    return KafkaSource(KafkaOptions(kafka.bootstrap_servers, kafka.ticks_topic, kafka.group))


async def open_publishers(settings: Settings) -> list[Publisher]:
    publishers: list[Publisher] = []
    if settings.publish.directory is not None:
        publishers.append(JsonLinesPublisher(Path(settings.publish.directory)))
    if publishes_to_kafka(settings):
        publishers.append(await _patiently(lambda: KafkaPublisher.open(kafka_settings(settings))))
    return publishers


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    """A service may well start before its broker does."""
    pauses_s = backoff_s()
    while True:
        try:
            return await attempt()
        except KafkaUnreachableError as error:
            log.warning("Waiting: %s", error)
        await asyncio.sleep(next(pauses_s))
