"""What one partition's shard is fed: its own symbols' ticks, from wherever they arrive."""

import logging
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from volmon.consumers.batch import TickBatch
from volmon.consumers.brokers.kafka import Fetched, PartitionReader, TopicReplacedError
from volmon.stream.live.kafka.borrowing import Borrowing, only
from volmon.stream.live.kafka.owners import SymbolOwners
from volmon.stream.live.kafka.position import Position
from volmon.stream.live.kafka.sharing import Sharing
from volmon.stream.live.runtime import Runtime
from volmon.stream.live.shard import Shard
from volmon.stream.settings.sections import KafkaSettings

log = logging.getLogger(__name__)


class PartitionInput:
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        number: int,
        reader: PartitionReader,
        shard: Shard,
        borrowing: Borrowing,
        sharing: Sharing | None,
    ) -> None:
        self.reader = reader
        self._consumer = consumer
        self._number = number
        self._shard = shard
        self._borrowing = borrowing
        self._sharing = sharing

    @classmethod
    async def open(
        cls,
        kafka: KafkaSettings,
        consumer: AIOKafkaConsumer,
        partition: TopicPartition,
        stored: Position | None,
        shard: Shard,
        owners: SymbolOwners | None,
    ) -> "PartitionInput":
        """Without a stored position it starts at the group's offset, or else at the beginning."""
        consumer.assign([partition])
        consumer.seek(partition, 0)
        committed = await consumer.committed(partition)
        first = (await consumer.beginning_offsets([partition]))[partition]
        position = stored or Position(first if committed is None else committed)
        # Deleting a topic deletes the group's offsets for it.
        is_suspect = committed is None and position.offset > first
        reader = PartitionReader(
            consumer, partition, position.offset, position.last_read, is_suspect
        )
        borrowing = Borrowing(position.borrowed)
        sharing = Sharing(kafka, owners, partition.partition, shard, borrowing) if owners else None
        opened = cls(consumer, partition.partition, reader, shard, borrowing, sharing)
        if sharing:
            await sharing.begin(position.offset)
            opened._seek(position.offset)
        return opened

    @property
    def position(self) -> Position:
        return Position(self.reader.offset, self.reader.last_read, tuple(self._borrowing.groups))

    async def feed(self, runtime: Runtime) -> None:
        """Fetch once, and give the shard what came."""
        offset = self.reader.offset
        if self._sharing and self._sharing.refresh():
            self._seek(offset)
        try:
            fetched = await self.reader.fetch(waits=not self._shard.monitor.is_behind)
        except TopicReplacedError:
            await self._rewind(self.reader.offsets)
        except OffsetOutOfRangeError as error:
            await self._rewind([each.partition for each in error.args[0]])
        else:
            await self._take(fetched, offset, runtime)

    async def release(self, expired: set[str]) -> None:
        if expired and self._sharing:
            await self._sharing.release(expired)

    async def _take(self, fetched: Fetched, offset: int, runtime: Runtime) -> None:
        shard = self._shard
        sharing = self._sharing
        delivery = fetched.delivery
        if not (sharing and (delivery.payloads or fetched.others)):
            await runtime.take(shard, delivery)
        else:
            own = await runtime.compute(lambda: shard.decode(delivery.payloads))
            new = await sharing.claim(own.ticks.symbols, offset)
            if new and fetched.has_keyless and await sharing.expect_everywhere(new, self._consumer):
                self._seek(offset)
                return
            kept = only(own.ticks, sharing.owns)
            if fetched.others:
                kept = await runtime.compute(
                    lambda: self._borrowing.merge(kept, fetched.others, self._decode_ticks)
                )
            await runtime.take(shard, delivery, own._replace(ticks=kept))
        self._borrowing.move_to(self.reader.offsets)

    def _decode_ticks(self, payloads: list[bytes]) -> TickBatch:
        return self._shard.decode(payloads).ticks

    def _seek(self, offset: int) -> None:
        self.reader.seek(self._borrowing.offsets | {self._number: offset})

    async def _rewind(self, numbers: Collection[int]) -> None:
        """Read on from the beginning of these partitions, or of all if the topic is a new one."""
        wanted = self.reader.offsets
        firsts = await self.reader.beginnings()
        is_new = any(firsts[number] <= wanted[number] for number in numbers)
        firsts = firsts if is_new else {number: firsts[number] for number in numbers}
        for number, first in firsts.items():
            cause = "The topic was made again" if is_new else "Its ticks expired"
            problem = (
                f"Partition {number} no longer has what followed offset {wanted[number]}, so"
                f" reading goes on from {first}. {cause}, and any that were unread are lost."
            )
            log.error("%s", problem)
            self._shard.report(None, "ticks_lost", problem)
        self._borrowing.move_to(firsts, backwards=is_new)
        self.reader.forget_last_read()
        self._seek(firsts.get(self._number, self.reader.offset))
