"""Writing to Kafka: one topic a stream, keyed by symbol, created if missing."""

import asyncio
import logging
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, KafkaTimeoutError, TopicAlreadyExistsError, for_code

from volmon.consumers.source import BrokerError
from volmon.stream.config import SettingsError
from volmon.stream.messages import STREAMS, Message
from volmon.stream.settings import KafkaSettings

log = logging.getLogger(__name__)

_BROKER_DEFAULT = -1


class KafkaUnreachableError(BrokerError):
    """Trying again later may help."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(
            f"can't reach Kafka at {settings.bootstrap_servers}:"
            " start the broker, or correct kafka.bootstrap_servers."
        )


class Record(NamedTuple):
    topic: str
    symbol: str | None
    value: bytes


def stream_topic(settings: KafkaSettings, stream: str) -> str:
    return f"{settings.topic_prefix}.{stream}"


def check_names(settings: KafkaSettings) -> None:
    for server in settings.bootstrap_servers.split(","):
        match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d+))?", server.strip())
        if not match or int(match[1] or 0) > 65535:
            raise SettingsError(f"setting kafka.bootstrap_servers: write {server!r} as HOST:PORT.")
    for topic in settings.ticks_topic, stream_topic(settings, max(STREAMS, key=len)):
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
            raise SettingsError(
                f"{topic!r} is not a Kafka topic: use up to 249 letters, digits, '.', '_' and '-'."
            )


async def ensure_topics(settings: KafkaSettings, topics: Iterable[str]) -> None:
    """Topics that exist are left alone, so no right to create them is needed."""
    check_names(settings)
    admin = AIOKafkaAdminClient(
        bootstrap_servers=settings.bootstrap_servers, request_timeout_ms=15_000
    )
    copies = settings.replication_factor or _BROKER_DEFAULT
    try:
        await admin.start()
        missing = sorted(set(topics) - set(await admin.list_topics()))
        if not missing:
            return
        assignments: dict[int, list[int]] | None = {} if copies == _BROKER_DEFAULT else None
        response = await admin.create_topics(
            [NewTopic(topic, settings.partitions, copies, assignments) for topic in missing]
        )
    except KafkaError:
        raise KafkaUnreachableError(settings) from None
    finally:
        await admin.close()
    for topic, code, *detail in response.topic_errors:
        if code and for_code(code) is not TopicAlreadyExistsError:
            reason = (detail and detail[0]) or for_code(code).__name__
            raise BrokerError(
                f"Kafka won't create the topic {topic}: {reason.rstrip('.')}."
                " Create it yourself, or correct the [kafka] settings."
            )


class KafkaWriter:
    """An idempotent producer: through an outage it waits, keeping order and repeating nothing."""

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer

    @classmethod
    async def open(cls, settings: KafkaSettings, topics: Iterable[str]) -> "KafkaWriter":
        await ensure_topics(settings, topics)
        producer = AIOKafkaProducer(
            bootstrap_servers=settings.bootstrap_servers,
            client_id="volmon",
            enable_idempotence=True,
            max_batch_size=256 << 10,
        )
        try:
            await producer.start()
        except BaseException as error:
            await producer.stop()
            if isinstance(error, KafkaError):
                raise KafkaUnreachableError(settings) from None
            raise
        return cls(producer)

    async def write(self, records: Iterable[Record]) -> None:
        try:
            receipts = [await self._enqueue(record) for record in records]
            for receipt in receipts:
                await receipt
        except KafkaError as error:
            raise BrokerError(
                f"Kafka refused a message: {error}. Check the topic's limits and access rules."
            ) from None

    async def close(self) -> None:
        await self._producer.stop()

    async def _enqueue(self, record: Record) -> "asyncio.Future[object]":
        key = None if record.symbol is None else record.symbol.encode()
        while True:
            try:
                receipt: asyncio.Future[object] = await self._producer.send(
                    record.topic, record.value, key
                )
            except KafkaTimeoutError:
                log.warning("Kafka is not taking messages for %s. Waiting.", record.topic)
            else:
                return receipt


class KafkaPublisher:
    def __init__(self, writer: KafkaWriter, topics: dict[str, str]) -> None:
        self._writer = writer
        self._topics = topics
        self._encode = msgspec.json.Encoder().encode

    @classmethod
    async def open(cls, settings: KafkaSettings) -> "KafkaPublisher":
        topics = {stream: stream_topic(settings, stream) for stream in STREAMS}
        return cls(await KafkaWriter.open(settings, topics.values()), topics)

    async def publish(self, messages: Sequence[Message]) -> None:
        await self._writer.write(
            Record(self._topics[message.stream], message.symbol, self._encode(message))
            for message in messages
        )

    async def close(self) -> None:
        await self._writer.close()
