"""Reading a published stream back, from its Kafka topic or its file."""

import asyncio
import contextlib
import os
from collections.abc import AsyncGenerator
from pathlib import Path
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from volmon.consumers.brokers.backoff import close_promptly
from volmon.consumers.errors import InputError
from volmon.consumers.source import BrokerError
from volmon.stream.cli.format_message import describe
from volmon.stream.cli.format_table import printable
from volmon.stream.live.kafka.clients import connection, refuse_bad_credentials
from volmon.stream.live.kafka.topics import KafkaUnreachableError, check_names, stream_topic
from volmon.stream.messages import Message
from volmon.stream.settings.sections import KafkaSettings

_RECENT_MESSAGES = 10  # offsets of each partition, where a transaction's marker takes one
_RECENT_BYTES = 8192
_POLL_S = 0.2


class View(NamedTuple):
    kind: type[Message]
    symbol: str | None
    limit: int | None
    as_json: bool


async def print_lines(payloads: AsyncGenerator[bytes], view: View) -> None:
    decoder = msgspec.json.Decoder(view.kind)
    shown = 0
    async with contextlib.aclosing(payloads):
        async for payload in payloads:
            text = payload.decode(errors="replace").strip()
            try:
                message = decoder.decode(payload)
            except (ValueError, msgspec.DecodeError):
                if not view.as_json:
                    print(f"not a {view.kind.stream} message: {printable(text[:200])}", flush=True)
                continue
            if view.symbol in (None, message.symbol):
                print(text if view.as_json else describe(message), flush=True)
                shown += 1
                if shown == view.limit:
                    return


async def follow_topic(
    settings: KafkaSettings, stream: str, from_start: bool
) -> AsyncGenerator[bytes]:
    """Joins no group, so it moves nobody's offsets."""
    check_names(settings)
    topic = stream_topic(settings, stream)
    consumer = AIOKafkaConsumer(
        **connection(settings),
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    )
    try:
        await consumer.start()
        if topic not in await consumer.topics():
            raise BrokerError(
                f"Kafka has no topic {topic}: start `volmon run`, or correct kafka.topic_prefix."
            )
        consumer.subscribe([topic])
        partitions = await _assignment(consumer)
        if not from_start:
            for partition, end in (await consumer.end_offsets(partitions)).items():
                consumer.seek(partition, max(end - _RECENT_MESSAGES, 0))
        async for record in consumer:
            yield record.value or b""
    except KafkaError:
        await refuse_bad_credentials(settings)
        raise KafkaUnreachableError(settings) from None
    finally:
        await close_promptly(consumer.stop)


async def _assignment(consumer: AIOKafkaConsumer) -> list[TopicPartition]:
    while True:
        if partitions := consumer.assignment():
            return list(partitions)
        await asyncio.sleep(_POLL_S / 10)


async def follow_file(path: Path, from_start: bool) -> AsyncGenerator[bytes]:
    try:
        file = await asyncio.to_thread(path.open, "rb")
    except OSError as error:
        raise InputError(
            f"can't read {path}: {error.strerror}. Name the directory that volmon writes to."
        ) from None
    with file:
        if not from_start and file.seek(0, os.SEEK_END) > _RECENT_BYTES:
            file.seek(-_RECENT_BYTES, os.SEEK_END)
            file.readline()
        else:
            file.seek(0)
        unfinished = b""
        while True:
            chunk = await asyncio.to_thread(file.read, 1 << 16)
            *lines, unfinished = (unfinished + chunk).split(b"\n")
            for line in lines:
                yield line
            if not chunk:
                await asyncio.sleep(_POLL_S)
