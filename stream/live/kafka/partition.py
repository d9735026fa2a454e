"""One owned partition: fence, restore, then read, compute and commit in turn."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from volmon.consumers.brokers.kafka import POLL_MS, PartitionReader
from volmon.stream.live.kafka.checkpoint import PartitionCheckpointer, Stage
from volmon.stream.live.kafka.clients import connection, started
from volmon.stream.live.kafka.input import PartitionInput
from volmon.stream.live.kafka.owners import SymbolOwners
from volmon.stream.live.kafka.records import KafkaRecord
from volmon.stream.live.memory import release_free_memory
from volmon.stream.live.runtime import Runtime
from volmon.stream.live.shard import Checkpoint, Shard
from volmon.stream.settings.sections import KafkaSettings
from volmon.stream.sinks.base import Sink

log = logging.getLogger(__name__)

_SLOW_COMMIT_S = 15.0
_FETCH_BYTES = 4 << 20  # Each fetch costs several passes between threads, whatever its size.


class WorkerContext(NamedTuple):
    """What a worker's partitions share."""

    runtime: Runtime
    stage: Stage
    owners: SymbolOwners
    publishes: bool  # the streams go to Kafka, in the transaction
    copies: Sequence[Sink]  # which get the messages once the transaction has committed


def _input_consumer(kafka: KafkaSettings) -> AIOKafkaConsumer:
    """It never commits or resets its offset: the partition's transactions own that."""
    return AIOKafkaConsumer(
        **connection(kafka),
        group_id=kafka.group,
        enable_auto_commit=False,
        auto_offset_reset="none",
        isolation_level="read_committed",
        fetch_max_wait_ms=POLL_MS,
        max_partition_fetch_bytes=_FETCH_BYTES,
    )


class Partition:
    """Any error ends `serve`, and with it all that was in memory and not committed."""

    def __init__(self, context: WorkerContext, number: int) -> None:
        self._context = context
        self._runtime = context.runtime
        self._ticks = TopicPartition(context.stage.kafka.ticks_topic, number)
        self._committing_since_s: float | None = None
        self._asked_for: dict[str, tuple[str, ...]] = {}
        self.reader: PartitionReader | None = None

    @property
    def ready(self) -> bool:
        since_s = self._committing_since_s
        stalled = since_s is not None and time.monotonic() - since_s > _SLOW_COMMIT_S
        return bool(self.reader and self.reader.connected and not stalled)

    async def serve(self, stop: asyncio.Event) -> None:
        stage = self._context.stage
        began_s = time.monotonic()
        kafka = stage.kafka
        consumer = _input_consumer(kafka)
        async with (
            PartitionCheckpointer.open(stage, self._ticks.partition) as checkpointer,
            started(consumer),
        ):
            records = await checkpointer.read()
            position = checkpointer.position.read(records)
            shard = await self._runtime.open_shard(
                f"kafka:{kafka.ticks_topic}", records, stage.role
            )
            del records
            await self._runtime.compute(release_free_memory)
            try:
                owners = self._context.owners if stage.role == "ticks" else None
                source = await PartitionInput.open(
                    kafka, consumer, self._ticks, position, shard, owners
                )
                log.info(
                    "Reading %spartition %d from offset %d, with %d symbols restored in %.1f s.",
                    "" if stage.role == "ticks" else f"{kafka.ticks_topic} ",
                    self._ticks.partition,
                    source.reader.offset,
                    len(shard.monitor.symbols) + len(shard.monitor.portfolio_stage.books),
                    time.monotonic() - began_s,
                )
                self.reader = source.reader
                await self._work(source, shard, checkpointer, stop)
            finally:
                self.reader = None
                self._runtime.close_shard(shard, handed_over=not stop.is_set())

    async def _work(
        self,
        source: PartitionInput,
        shard: Shard,
        checkpointer: PartitionCheckpointer,
        stop: asyncio.Event,
    ) -> None:
        while not stop.is_set():
            await source.feed(self._runtime)
            await self._ask_for_members(shard)
            if shard.is_worth_committing(source.reader.behind):
                await self._commit(source, shard, checkpointer)
        if shard.unsaved:
            await self._commit(source, shard, checkpointer)

    async def _ask_for_members(self, shard: Shard) -> None:
        """It needs no transaction: it is said again whenever the partition is restored."""
        members = shard.monitor.portfolio_stage.members()
        if members != self._asked_for:
            known = self._runtime.members
            wanted = dict.fromkeys(self._asked_for, ()) | members
            await self._context.owners.ask_for(
                {name: each for name, each in wanted.items() if known.get(name, ()) != each}
            )
            self._asked_for = members

    async def _commit(
        self, source: PartitionInput, shard: Shard, checkpointer: PartitionCheckpointer
    ) -> None:
        """Commit messages, alerts among them, with the state and the offset. Then show them."""
        position = source.position

        def prepare() -> tuple[Checkpoint, list[KafkaRecord]]:
            checkpoint = shard.checkpoint()
            return checkpoint, checkpointer.prepare(checkpoint, position, self._context.publishes)

        checkpoint, records = await self._runtime.compute(prepare)
        self._committing_since_s = time.monotonic()
        await checkpointer.commit(records, position.offset)
        self._committing_since_s = None
        self._runtime.committed(shard, checkpoint)
        for sink in self._context.copies:
            await sink.send(checkpoint.messages)
        await source.release(checkpoint.expired)
