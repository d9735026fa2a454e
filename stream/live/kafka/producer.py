"""Writing to Kafka without transactions, as `volmon feed` does."""

import asyncio
import logging
from collections.abc import Iterable

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError

from volmon.consumers.source import BrokerError
from volmon.stream.live.kafka.clients import connection
from volmon.stream.live.kafka.records import KafkaRecord
from volmon.stream.live.kafka.topics import KafkaUnreachableError, ensure_topics
from volmon.stream.settings.sections import KafkaSettings

log = logging.getLogger(__name__)


class KafkaWriter:
    """An idempotent producer: through an outage it waits, keeping order and repeating nothing."""

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer

    @classmethod
    async def open(cls, settings: KafkaSettings, topics: Iterable[str]) -> "KafkaWriter":
        await ensure_topics(settings, topics)
        producer = AIOKafkaProducer(
            **connection(settings),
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

    async def write(self, records: Iterable[KafkaRecord]) -> None:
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

    async def _enqueue(self, record: KafkaRecord) -> "asyncio.Future[object]":
        while True:
            try:
                receipt: asyncio.Future[object] = await self._producer.send(
                    record.topic, record.value, record.key, record.partition
                )
            except KafkaTimeoutError:
                log.warning("Kafka is not taking messages for %s. Waiting.", record.topic)
            else:
                return receipt
