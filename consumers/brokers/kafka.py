"""Ticks from one partition of a Kafka topic, and from any others that share its symbols.

Only committed transactions are read. Several partitions are merged by their records' timestamps, so
that in a backlog none runs ahead of the rest.
"""

import asyncio
import logging
import math
import time
import zlib
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from volmon.consumers.brokers.backoff import SETTLE_NS
from volmon.consumers.source import Delivery

log = logging.getLogger(__name__)

POLL_MS = 100
_MAX_RECORDS = 10_000
_MOST_WAITING = 5 * _MAX_RECORDS
_PROBE_EVERY_NS = 500_000_000
_PATIENCE_S = 5.0


class Fingerprint(NamedTuple):
    """What tells a record from the one at its offset in a topic that was made again."""

    offset: int
    timestamp: int
    checksum: int

    @classmethod
    def of(cls, record: ConsumerRecord) -> "Fingerprint":
        return cls(record.offset, record.timestamp, zlib.crc32(record.value or b""))


class Fetched(NamedTuple):
    delivery: Delivery  # of the reader's own partition. It is complete only if all are.
    others: dict[int, Sequence[ConsumerRecord]]  # by partition
    own: Sequence[ConsumerRecord] = ()

    @property
    def has_keyless(self) -> bool:
        return any(not record.key for record in self.own)


class TopicReplacedError(Exception):
    """The partition no longer holds the record that was last read from it."""


class _Probe(NamedTuple):
    """Where the partitions ended, at a time no earlier than `at_ns`."""

    at_ns: int
    ends: dict[TopicPartition, int]


class _Lane:
    """One partition's records that are fetched, and wait for the other partitions'."""

    def __init__(self, offset: int) -> None:
        self.fetched_to = offset
        self.known_end = offset + 1  # until the broker has said
        self.waiting: list[ConsumerRecord] = []

    @property
    def offset(self) -> int:
        return self.waiting[0].offset if self.waiting else self.fetched_to

    @property
    def horizon(self) -> float:
        """The timestamp up to which it has nothing more to come."""
        if self.known_end <= self.fetched_to:
            return math.inf
        newest = max((record.timestamp for record in self.waiting), default=-math.inf)
        # More may come with the newest timestamp. Past a limit we go on without them.
        return float(newest - (len(self.waiting) < _MOST_WAITING))

    @property
    def wants_more(self) -> bool:
        return not self.waiting or self.waiting[0].timestamp > self.horizon

    def take(self, horizon: float) -> list[ConsumerRecord]:
        taken = self.waiting
        if horizon < math.inf:
            taken = list(takewhile(lambda record: record.timestamp <= horizon, taken))
        self.waiting = self.waiting[len(taken) :]
        return taken


class PartitionReader:
    """Reads no faster than it is asked to. The client reconnects by itself."""

    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        partition: TopicPartition,
        offset: int,
        last_read: Fingerprint | None = None,
        is_suspect: bool = False,
    ) -> None:
        """A topic that `is_suspect` is taken to be a new one, unless it still has `last_read`."""
        self._is_suspect = is_suspect
        self.connected = True
        self.lag = 0
        self.last_read = last_read
        self._consumer = consumer
        self._partition = partition
        self._lanes: dict[TopicPartition, _Lane] = {}
        self._probe: _Probe | None = None
        self._probed_ns = 0
        self._settled_ns = 0
        self._is_verified = False
        self.seek({partition.partition: offset})

    @property
    def offset(self) -> int:
        """Of the next message in the reader's own partition."""
        return self._lanes[self._partition].offset

    @property
    def offsets(self) -> dict[int, int]:
        return {each.partition: lane.offset for each, lane in self._lanes.items()}

    @property
    def behind(self) -> bool:
        """The last fetch left messages waiting, other than a transaction's marker."""
        return any(lane.known_end > lane.offset + 1 for lane in self._lanes.values())

    def seek(self, offsets: Mapping[int, int]) -> None:
        """Read these partitions alone, the reader's own among them, from these offsets."""
        topic = self._partition.topic
        self._lanes = {TopicPartition(topic, n): _Lane(offset) for n, offset in offsets.items()}
        self._consumer.assign(list(self._lanes))
        for partition, lane in self._lanes.items():
            self._consumer.seek(partition, lane.offset)
        self._probe = None
        self._probed_ns = 0

    async def fetch(self, waits: bool = True) -> Fetched:
        """Raises OffsetOutOfRangeError or TopicReplacedError if messages may have been lost."""
        if time.time_ns() - self._probed_ns >= _PROBE_EVERY_NS:
            await self._look_for_end()
        if not self._is_verified and not await self._verify():
            return Fetched(Delivery([], time.time_ns()), {})
        complete_ns = self._complete_ns()
        await self._fill_lanes(POLL_MS if waits and not complete_ns else 0)
        lanes = self._lanes
        horizon = min(lane.horizon for lane in lanes.values()) if len(lanes) > 1 else math.inf
        taken = {each.partition: lane.take(horizon) for each, lane in lanes.items()}
        if own := taken.pop(self._partition.partition):
            self.last_read = Fingerprint.of(own[-1])
        payloads = [record.value or b"" for record in own]
        others = {number: records for number, records in taken.items() if records}
        return Fetched(Delivery(payloads, time.time_ns(), complete_ns), {**others}, own)

    def forget_last_read(self) -> None:
        self.last_read = None
        self._is_suspect = False

    async def beginnings(self) -> dict[int, int]:
        found = await self._consumer.beginning_offsets(list(self._lanes))
        return {each.partition: offset for each, offset in found.items()}

    async def _fill_lanes(self, timeout_ms: int) -> None:
        consumer = self._consumer
        hungry = {each: lane for each, lane in self._lanes.items() if lane.wants_more}
        if not hungry:
            return
        # If those are caught up, another lane's records need not wait for their news.
        caught_up = all(lane.horizon == math.inf for lane in hungry.values())
        can_go = caught_up and len(hungry) < len(self._lanes)
        fetched = await consumer.getmany(
            *hungry, timeout_ms=0 if can_go else timeout_ms, max_records=_MAX_RECORDS
        )
        for partition, lane in hungry.items():
            lane.waiting += fetched.get(partition, [])
            # Transaction markers take up offsets, so progress is judged by position.
            lane.fetched_to = await consumer.position(partition)
            if (end := consumer.last_stable_offset(partition)) is not None:
                lane.known_end = end

    async def _look_for_end(self) -> None:
        """The high-water marks that come with fetches go stale in a stall or an outage, so ask."""
        self._probe = None
        asked_ns = time.time_ns()
        try:
            async with asyncio.timeout(_PATIENCE_S):
                ends = await self._consumer.end_offsets(list(self._lanes))
            self._probe = _Probe(asked_ns, ends)
        except (KafkaError, TimeoutError):
            self._settled_ns = time.time_ns() + SETTLE_NS
            self._is_verified = False
            if self.connected:
                log.warning("Lost partition %d. Reconnecting.", self._partition.partition)
        self._probed_ns = time.time_ns()
        self.connected = self._probe is not None

    async def _verify(self) -> bool:
        """Read the last record again, as the topic may have been replaced while we were away.

        Returns False if that can't be known yet. A record that has expired proves nothing.
        """
        last = self.last_read
        if last and not self.connected:
            await asyncio.sleep(POLL_MS / 1000)
            return False
        found = await self._read_at(last.offset) if last else None
        if last and found and found.offset == last.offset:
            if Fingerprint.of(found) != last:
                raise TopicReplacedError
        elif self._is_suspect:
            raise TopicReplacedError
        self._is_suspect = False
        self._is_verified = True
        return True

    async def _read_at(self, offset: int) -> ConsumerRecord | None:
        consumer = self._consumer
        consumer.seek(self._partition, offset)
        try:
            async with asyncio.timeout(6 * _PATIENCE_S):
                while await consumer.position(self._partition) == offset:
                    found = await consumer.getmany(
                        self._partition, timeout_ms=POLL_MS, max_records=1
                    )
                    if found:
                        return found[self._partition][0]
                    if (end := consumer.highwater(self._partition)) is not None and end <= offset:
                        break
        except OffsetOutOfRangeError:
            pass
        finally:
            consumer.seek(self._partition, self._lanes[self._partition].fetched_to)
        return None

    def _complete_ns(self) -> int | None:
        if (probe := self._probe) is None:
            return None
        self.lag = sum(max(end - self._lanes[each].offset, 0) for each, end in probe.ends.items())
        if self.lag or probe.at_ns < self._settled_ns:
            return None
        self._probe = None
        return probe.at_ns
