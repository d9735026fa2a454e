"""Ticks from one partition of a Kafka topic: committed transactions only."""

import asyncio
import logging
import time
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from volmon.consumers.brokers.backoff import SETTLE_NS
from volmon.consumers.source import Delivery

log = logging.getLogger(__name__)

POLL_MS = 100
_MAX_RECORDS = 10_000
_PROBE_EVERY_NS = 500_000_000
_PATIENCE_S = 5.0


class _Probe(NamedTuple):
    """Where the partition ended, at a time no earlier than `at_ns`."""

    at_ns: int
    end: int


class PartitionReader:
    """Reads no faster than it is asked to. The client reconnects by itself."""

    def __init__(self, consumer: AIOKafkaConsumer, partition: TopicPartition, offset: int) -> None:
        self.offset = offset  # of the next message
        self.connected = True
        self.lag = 0
        self._consumer = consumer
        self._partition = partition
        self._probe: _Probe | None = None
        self._probed_ns = 0
        self._settled_ns = 0
        consumer.assign([partition])
        consumer.seek(partition, offset)

    @property
    def behind(self) -> bool:
        """The last fetch left messages waiting, other than a transaction's marker."""
        return int(self._consumer.last_stable_offset(self._partition) or 0) > self.offset + 1

    async def fetch(self) -> Delivery:
        """Raises OffsetOutOfRangeError if the broker no longer has the next message."""
        if time.time_ns() - self._probed_ns >= _PROBE_EVERY_NS:
            await self._look_for_end()
        complete_ns = self._complete_ns()
        fetched = await self._consumer.getmany(
            timeout_ms=0 if complete_ns else POLL_MS, max_records=_MAX_RECORDS
        )
        payloads = [record.value or b"" for record in fetched.get(self._partition, ())]
        # Transaction markers take up offsets, so progress is judged by position.
        self.offset = await self._consumer.position(self._partition)
        return Delivery(payloads, time.time_ns(), complete_ns)

    async def rewind(self) -> None:
        await self._consumer.seek_to_beginning(self._partition)
        self.offset = await self._consumer.position(self._partition)

    async def _look_for_end(self) -> None:
        """The high-water marks that come with fetches go stale in a stall or an outage, so ask."""
        self._probe = None
        asked_ns = time.time_ns()
        try:
            async with asyncio.timeout(_PATIENCE_S):
                ends = await self._consumer.end_offsets([self._partition])
            self._probe = _Probe(asked_ns, ends[self._partition])
        except (KafkaError, TimeoutError):
            self._settled_ns = time.time_ns() + SETTLE_NS
            if self.connected:
                log.warning("Lost partition %d. Reconnecting.", self._partition.partition)
        self._probed_ns = time.time_ns()
        self.connected = self._probe is not None

    def _complete_ns(self) -> int | None:
        if (probe := self._probe) is None:
            return None
        self.lag = max(probe.end - self.offset, 0)
        if self.lag or probe.at_ns < self._settled_ns:
            return None
        self._probe = None
        return probe.at_ns
