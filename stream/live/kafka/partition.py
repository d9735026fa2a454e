"""One owned partition: fence, restore, then read, compute and commit in turn."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from volmon.consumers.brokers.kafka import POLL_MS, PartitionReader
from volmon.stream.estimation.gil import turn
from volmon.stream.live.kafka.checkpoint import PartitionCheckpointer, Stage
from volmon.stream.live.kafka.clients import connection, started
from volmon.stream.live.kafka.symbol_owners import Claims
from volmon.stream.live.kafka.transactions import KafkaRecord
from volmon.stream.live.runtime import Runtime
from volmon.stream.live.shard import Checkpoint, Shard
from volmon.stream.sinks.base import Publisher

log = logging.getLogger(__name__)

_SLOW_COMMIT_S = 15.0
_BACKLOG_COMMIT_S = 0.5


class WorkerContext(NamedTuple):
    """What a worker's partitions share."""

    runtime: Runtime
    stage: Stage
    claims: Claims
    publishes: bool  # the streams go to Kafka, in the transaction
    copies: Sequence[Publisher]  # which get them after it


class Partition:
    """Any error ends `serve`, and with it all that was in memory and not committed."""

    def __init__(self, workplace: WorkerContext, number: int) -> None:
        self._workplace = workplace
        self._runtime = workplace.runtime
        self._ticks = TopicPartition(workplace.stage.kafka.ticks_topic, number)
        self._reported: set[str] = set()
        self._committing_since_s: float | None = None
        self.reader: PartitionReader | None = None

    @property
    def ready(self) -> bool:
        since_s = self._committing_since_s
        stalled = since_s is not None and time.monotonic() - since_s > _SLOW_COMMIT_S
        return bool(self.reader and self.reader.connected and not stalled)

    async def serve(self, stop: asyncio.Event) -> None:
        stage = self._workplace.stage
        began_s = time.monotonic()
        kafka = stage.kafka
        consumer = AIOKafkaConsumer(
            **connection(kafka),
            group_id=kafka.group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=POLL_MS,
        )
        async with (
            PartitionCheckpointer.open(stage, self._ticks.partition) as ledger,
            started(consumer),
        ):
            records = await ledger.read()
            offset = ledger.offset_in(records)
            if offset is None:
                offset = await self._first_offset(consumer)
            shard = await self._runtime.open_shard(
                f"kafka:{kafka.ticks_topic}", records, stage.role
            )
            del records
            log.info(
                "Reading %spartition %d from offset %d, with %d symbols restored in %.1f s.",
                "" if stage.role == "ticks" else f"{kafka.ticks_topic} ",
                self._ticks.partition,
                offset,
                len(shard.monitor.symbols) + len(shard.monitor.portfolio_stage.books),
                time.monotonic() - began_s,
            )
            try:
                self.reader = PartitionReader(consumer, self._ticks, offset)
                await self._work(self.reader, shard, ledger, stop)
            finally:
                self.reader = None
                self._runtime.close_shard(shard, handed_over=not stop.is_set())

    async def _first_offset(self, consumer: AIOKafkaConsumer) -> int:
        """Without state: where the group stands, or else the beginning."""
        consumer.assign([self._ticks])
        consumer.seek(self._ticks, 0)
        committed: int | None = await consumer.committed(self._ticks)
        if committed is not None:
            return committed
        return int((await consumer.beginning_offsets([self._ticks]))[self._ticks])

    async def _work(
        self,
        reader: PartitionReader,
        shard: Shard,
        ledger: PartitionCheckpointer,
        stop: asyncio.Event,
    ) -> None:
        while not stop.is_set():
            try:
                delivery = await reader.fetch()
            except OffsetOutOfRangeError:
                await self._rewind(reader, shard)
                continue
            await self._runtime.take(shard, delivery)
            self._report_splits(shard)
            # In a backlog, a commit for every fetch would take longer than the work.
            if shard.due and not (reader.behind and shard.unsaved_s < _BACKLOG_COMMIT_S):
                await self._commit(shard, ledger, reader.offset)
        if shard.unsaved:
            await self._commit(shard, ledger, reader.offset)

    async def _commit(self, shard: Shard, ledger: PartitionCheckpointer, offset: int) -> None:
        def prepare() -> tuple[Checkpoint, list[KafkaRecord]]:
            with turn():
                checkpoint = shard.checkpoint()
                return checkpoint, ledger.prepare(checkpoint, offset, self._workplace.publishes)

        checkpoint, records = await self._runtime.compute(prepare)
        self._committing_since_s = time.monotonic()
        await ledger.commit(records, offset)
        self._committing_since_s = None
        self._runtime.committed(shard, checkpoint)
        for publisher in self._workplace.copies:
            await publisher.publish(checkpoint.messages)

    async def _rewind(self, reader: PartitionReader, shard: Shard) -> None:
        wanted = reader.offset
        await reader.rewind()
        problem = (
            f"Partition {self._ticks.partition} no longer has offset {wanted}, so reading goes on"
            f" from {reader.offset}. Its ticks expired, or the topic was made again."
        )
        log.error("%s", problem)
        shard.report(None, "ticks_lost", problem)

    def _report_splits(self, shard: Shard) -> None:
        """The last of a symbol's partitions speaks for them all."""
        for symbol, partitions in self._workplace.claims.split.items():
            if partitions[-1] == self._ticks.partition and symbol not in self._reported:
                self._reported.add(symbol)
                problem = (
                    f"{symbol} arrives on partitions {' and '.join(map(str, partitions))}, and each"
                    " part is monitored alone. Key ticks by symbol, with one partitioner."
                )
                log.error("%s", problem)
                shard.report(symbol, "split_symbol", problem)
