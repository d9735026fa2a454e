"""Copies numbered batches from a local file to Kafka exactly once.

A batch's number is committed in its own transaction, as the offset of a group that has no members.
After any failure, that offset tells whether the batch went through.
"""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from volmon.consumers.brokers.backoff import backoff_s
from volmon.stream.live.kafka.clients import connection, started
from volmon.stream.live.kafka.records import KafkaRecord
from volmon.stream.live.kafka.topics import TRANSIENT_ERRORS, ensure_topics, refuse_if_permanent
from volmon.stream.live.kafka.transactions import commit, transactional_producer
from volmon.stream.settings.sections import KafkaSettings

log = logging.getLogger(__name__)


class Relay:
    """Sends each numbered batch once. Its calls wait through an outage, however long."""

    def __init__(self, settings: KafkaSettings, name: str, topics: Sequence[str]) -> None:
        self.settings = settings
        self.connected = False
        self._name = f"{settings.group}-relay-{name}"
        self._topics = topics
        self._counter = TopicPartition(topics[0], 0)
        self._stack = contextlib.AsyncExitStack()
        self._producer: AIOKafkaProducer = None
        self._sent = 0

    async def last_sent(self) -> int:
        await self.send([], 0)
        return self._sent

    async def partitions(self, topic: str) -> set[int]:
        return set(await self._producer.partitions_for(topic))

    async def send(self, records: list[KafkaRecord], number: int) -> None:
        pauses_s = backoff_s()
        while True:
            try:
                if not self.connected:
                    await self._connect()
                if number > self._sent:
                    await commit(self._producer, records, {self._counter: number}, self._name)
                    self._sent = number
                return
            except TRANSIENT_ERRORS as error:
                refuse_if_permanent(error)
                log.warning("Waiting: %s", str(error) or repr(error))
                await self.close()
                await asyncio.sleep(next(pauses_s))

    async def close(self) -> None:
        self.connected = False
        await self._stack.aclose()

    async def _connect(self) -> None:
        await ensure_topics(self.settings, self._topics)
        producer = transactional_producer(self.settings, self._name)
        self._producer = await self._stack.enter_async_context(started(producer))
        consumer = AIOKafkaConsumer(
            **connection(self.settings), group_id=self._name, enable_auto_commit=False
        )
        async with started(consumer):
            self._sent = await consumer.committed(self._counter) or 0
        self.connected = True
