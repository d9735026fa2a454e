"""A typed subscriber to volmon's Kafka topics.

async for alert in subscribe(Alert, "localhost:9092"):
    print(alert.summary)
"""

from collections.abc import AsyncGenerator, Collection
from typing import Any, TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer

from volmon.stream.messages import Alert, Covariance, Daily, Fit, Message, Reject, Risk, Volatility

__all__ = ["Alert", "Covariance", "Daily", "Fit", "Reject", "Risk", "Volatility", "subscribe"]

Kind = TypeVar("Kind", bound=Message)


async def subscribe(
    kind: type[Kind],
    bootstrap_servers: str = "localhost:9092",
    *,
    symbols: Collection[str] | None = None,
    group: str | None = None,
    from_start: bool = False,
    topic_prefix: str = "volmon",
    **kafka_options: Any,
) -> AsyncGenerator[Kind]:
    """Committed messages of one stream, each symbol's in order.

    With a `group`, a message counts as handled when the next is asked for, and a restart resumes
    at the first that was not. Other options, such as those for TLS, go to AIOKafkaConsumer.
    """
    decode = msgspec.json.Decoder(kind).decode
    wanted = {symbols} if isinstance(symbols, str) else symbols
    async with AIOKafkaConsumer(
        f"{topic_prefix}.{kind.stream}",
        bootstrap_servers=bootstrap_servers,
        group_id=group,
        isolation_level="read_committed",
        auto_offset_reset="earliest" if from_start else "latest",
        enable_auto_commit=False,
        **kafka_options,
    ) as consumer:
        while True:
            for partition, records in (await consumer.getmany(timeout_ms=1000)).items():
                for record in records:
                    message = decode(record.value)
                    if wanted is None or message.symbol in wanted:
                        yield message
                        if group and partition in consumer.assignment():
                            await consumer.commit({partition: record.offset + 1})
