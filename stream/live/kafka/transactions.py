"""Writing records and offsets in one Kafka transaction."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import IllegalOperation, KafkaError
from aiokafka.partitioner import DefaultPartitioner

from volmon.stream.live.kafka.clients import connection
from volmon.stream.live.kafka.records import KafkaRecord
from volmon.stream.settings.sections import KafkaSettings

_TRANSACTION_MS = 60_000
_PARTITIONER = DefaultPartitioner()


def transactional_producer(settings: KafkaSettings, name: str) -> AIOKafkaProducer:
    """Starting it fences every earlier producer of this name, and settles their transaction."""
    asyncio.get_running_loop().set_exception_handler(_report_unless_kafka)
    return AIOKafkaProducer(
        **connection(settings),
        transactional_id=name,
        transaction_timeout_ms=_TRANSACTION_MS,
        max_batch_size=512 << 10,
        retry_backoff_ms=20,
    )


def _report_unless_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A fenced producer leaves its error in futures of its own. `commit` raises it anyway."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


async def commit(
    producer: AIOKafkaProducer,
    records: list[KafkaRecord],
    offsets: Mapping[TopicPartition, int],
    group: str,
) -> None:
    """After an error the outcome is unknown, and the producer is of no more use."""
    try:
        async with asyncio.timeout(2 * _TRANSACTION_MS / 1000):
            await producer.begin_transaction()
            await _send_all(producer, records)
            await producer.send_offsets_to_transaction(offsets, group)
            await producer.commit_transaction()
    except (IllegalOperation, AssertionError) as error:  # How a failed producer refuses more work.
        raise KafkaError(f"the producer has failed: {error!r}") from error


async def _send_all(producer: AIOKafkaProducer, records: list[KafkaRecord]) -> None:
    """Returns once the broker has them all: aiokafka would commit in spite of a refused one."""
    queues: defaultdict[tuple[str, int], list[KafkaRecord]] = defaultdict(list)
    counts = {
        topic: len(await producer.partitions_for(topic))
        for topic in {record.topic for record in records if record.partition is None}
    }
    for record in records:
        topic = record.topic
        number = record.partition
        if number is None:
            number = _partition_of(record.key or b"", counts[topic])
        queues[topic, number].append(record)
    sends = [_send_batches(producer, *place, queue) for place, queue in queues.items()]
    for outcome in await asyncio.gather(*sends, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


@lru_cache(1 << 17)
def _partition_of(key: bytes, partitions: int) -> int:
    """Kafka's own choice, which takes longer to work out than the record does to send."""
    numbers = list(range(partitions))
    return int(_PARTITIONER(key, numbers, numbers))


async def _send_batches(
    producer: AIOKafkaProducer, topic: str, number: int, records: list[KafkaRecord]
) -> None:
    """Whole batches cost a fraction of a `send` for each record."""
    batch = producer.create_batch()
    for record in records:
        while batch.append(key=record.key, value=record.value, timestamp=None) is None:
            await (await producer.send_batch(batch, topic, partition=number))
            batch = producer.create_batch()
    await (await producer.send_batch(batch, topic, partition=number))
