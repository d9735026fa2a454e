"""Ticks from a Kafka topic: committed transactions only, from the earliest offset at first."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from volmon.consumers.source import Delivery
from volmon.consumers.waiting import backoff_s, pause

log = logging.getLogger(__name__)

_POLL_MS = 100
_MAX_RECORDS = 10_000
_PROBE_EVERY_NS = 500_000_000
_PATIENCE_S = 5.0


class KafkaOptions(NamedTuple):
    bootstrap_servers: str
    topic: str
    group: str


class _Probe(NamedTuple):
    """Where each assigned partition ended, at a time no earlier than `at_ns`."""

    at_ns: int
    ends: dict[TopicPartition, int]


class KafkaSource:
    """A member of a consumer group. Offsets move only through `commit`."""

    def __init__(self, options: KafkaOptions) -> None:
        self.name = f"kafka:{options.topic}"
        self.connected = False
        self.lag = 0
        self.dropped = 0
        self._options = options
        self._consumer = self._new_consumer()
        self._delivered: dict[int, int] = {}
        self._uncommitted: dict[int, int] = {}
        self._probe: _Probe | None = None
        self._probed_ns = 0

    async def deliveries(self, stop: asyncio.Event) -> AsyncIterator[Delivery]:
        await self._join(stop)
        while not stop.is_set():
            try:
                delivery = await self._fetch()
            except KafkaError as error:
                log.warning("Can't read %s: %s. Trying again.", self.name, error)
                await pause(stop, 1.0)
                continue
            if delivery.payloads or delivery.complete_ns:
                yield delivery

    async def commit(self, delivery: Delivery) -> None:
        """A commit that fails is made up for by the next one."""
        self._uncommitted.update(delivery.offsets or {})
        offsets = {
            partition: self._uncommitted[partition.partition]
            for partition in self._consumer.assignment()
            if partition.partition in self._uncommitted
        }
        if not offsets:
            return
        try:
            async with asyncio.timeout(_PATIENCE_S):
                await self._consumer.commit(offsets)
        except (KafkaError, TimeoutError) as error:
            log.warning("Offsets of %s are not committed yet: %r.", self.name, error)
        else:
            self._uncommitted.clear()

    async def close(self) -> None:
        self.connected = False
        await self._consumer.stop()

    def _new_consumer(self) -> AIOKafkaConsumer:
        return AIOKafkaConsumer(
            bootstrap_servers=self._options.bootstrap_servers,
            group_id=self._options.group,
            client_id="volmon",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=_POLL_MS,
            rebalance_timeout_ms=60_000,
        )

    async def _join(self, stop: asyncio.Event) -> None:
        """Once started, the client reconnects by itself."""
        for pause_s in backoff_s():
            if stop.is_set():
                return
            try:
                await self._consumer.start()
            except KafkaError as error:
                log.warning("Can't reach %s: %s. Trying again.", self.name, error)
                await self._consumer.stop()
                self._consumer = self._new_consumer()
                await pause(stop, pause_s)
            else:
                self._consumer.subscribe([self._options.topic])
                return

    async def _fetch(self) -> Delivery:
        if time.time_ns() - self._probed_ns >= _PROBE_EVERY_NS:
            await self._look_for_ends()
        complete_ns = await self._complete_ns()
        fetched = await self._consumer.getmany(
            timeout_ms=0 if complete_ns else _POLL_MS, max_records=_MAX_RECORDS
        )
        payloads: list[bytes] = []
        offsets = {}
        for partition, records in fetched.items():
            # A rebalance rewinds to the committed offset, behind what is still being processed.
            first = self._delivered.get(partition.partition, 0)
            payloads += [record.value or b"" for record in records if record.offset >= first]
            offsets[partition.partition] = max(first, records[-1].offset + 1)
        self._delivered.update(offsets)
        return Delivery(payloads, time.time_ns(), complete_ns, offsets)

    async def _look_for_ends(self) -> None:
        """The high-water marks that come with fetches go stale in a stall or an outage, so ask."""
        self._probe, asked_ns = None, time.time_ns()
        try:
            if partitions := self._consumer.assignment():
                async with asyncio.timeout(_PATIENCE_S):
                    self._probe = _Probe(asked_ns, await self._consumer.end_offsets(partitions))
        except (KafkaError, TimeoutError):
            if self.connected:
                log.warning("Lost %s. Reconnecting.", self.name)
        self._probed_ns = time.time_ns()
        if self._probe and not self.connected:
            log.info("Reading %s.", self.name)
        self.connected = self._probe is not None

    async def _complete_ns(self) -> int | None:
        """Transaction markers take up offsets, so progress is judged by position."""
        probe = self._probe
        if probe is None or probe.ends.keys() != self._consumer.assignment():
            return None
        lag = 0
        for partition, end in probe.ends.items():
            try:
                async with asyncio.timeout(_PATIENCE_S):
                    position = await self._consumer.position(partition)
            except (KafkaError, TimeoutError):
                return None
            if position <= end < self._delivered.get(partition.partition, 0):
                await self._forget_if_recreated(partition)
            lag += max(0, end - position)
        self.lag = lag
        if lag:
            return None
        self._probe = None
        return probe.at_ns

    async def _forget_if_recreated(self, partition: TopicPartition) -> None:
        """A topic that was deleted and made again counts its offsets from zero."""
        ends = await self._consumer.end_offsets([partition])
        if ends[partition] < self._delivered[partition.partition]:
            log.warning("Partition %d of %s has shrunk.", partition.partition, self.name)
            del self._delivered[partition.partition]
            self._uncommitted.pop(partition.partition, None)
            await self._consumer.seek_to_beginning(partition)
