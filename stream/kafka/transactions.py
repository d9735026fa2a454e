"""Writing records and offsets in one Kafka transaction."""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import IllegalOperation, KafkaError

from volmon.stream.kafka.clients import connection
from volmon.stream.settings import KafkaSettings

_TRANSACTION_MS = 60_000
_RECORDS_A_TURN = 500  # then the event loop gets a turn, for its heartbeats


class Record(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None
    partition: int | None = None


def transactional_producer(settings: KafkaSettings, name: str) -> AIOKafkaProducer:
    """Starting it fences every earlier producer of this name, and settles their transaction."""
    asyncio.get_running_loop().set_exception_handler(_report_unless_kafka)
    return AIOKafkaProducer(
        **connection(settings),
        transactional_id=name,
        transaction_timeout_ms=_TRANSACTION_MS,
        max_batch_size=256 << 10,
        retry_backoff_ms=20,
    )


def _report_unless_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A fenced producer leaves its error in futures of its own. `commit` raises it anyway."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


async def commit(
    producer: AIOKafkaProducer,
    records: list[Record],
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


async def _send_all(producer: AIOKafkaProducer, records: list[Record]) -> None:
    """Returns once the broker has them all: aiokafka would commit in spite of a refused one."""
    receipts = []
    for count, record in enumerate(records, 1):
        receipts.append(await producer.send(*record))
        if count % _RECORDS_A_TURN == 0:
            await asyncio.sleep(0)
    try:
        for receipt in receipts:
            await receipt
    finally:
        for receipt in receipts:
            if not receipt.cancel() and not receipt.cancelled():
                receipt.exception()  # One error is enough: mark the rest as seen.
