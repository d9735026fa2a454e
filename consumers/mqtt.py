"""Ticks from an MQTT broker, at QoS 1 in a persistent session.

A message is acknowledged when it enters a bounded buffer, and leaves that buffer only by being
delivered. While the buffer is full nothing is acknowledged, so the broker holds back the rest.
"""

import asyncio
import logging
import socket
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple

import aiomqtt

from volmon.consumers.source import BrokerError, Delivery
from volmon.consumers.waiting import backoff_s, pause

log = logging.getLogger(__name__)

_DELIVERY_BYTES = 2 << 20
_OVERHEAD_BYTES = 64  # of a bytes object in a deque
_PROBE_EVERY_S = 0.4
_UNUSED_TOPIC = "volmon/never-subscribed"


class MqttOptions(NamedTuple):
    host: str
    port: int
    topic: str
    client_id: str
    buffer_bytes: int = 64 << 20


class MqttSource:
    def __init__(self, options: MqttOptions) -> None:
        self.name = f"mqtt:{options.topic}"
        self.connected = False
        self.dropped = 0
        self._options = options
        self._buffer: deque[bytes] = deque()
        self._bytes = 0
        self._arrivals = 0
        self._leaving = False
        self._complete_ns: int | None = None
        self._news = asyncio.Event()
        self._room = asyncio.Event()
        self._room.set()

    @property
    def lag(self) -> int:
        return len(self._buffer)

    async def deliveries(self, stop: asyncio.Event) -> AsyncIterator[Delivery]:
        reader = asyncio.create_task(self._stay_connected())
        try:
            while not stop.is_set():
                if reader.done():
                    reader.result()
                if self._buffer or self._complete_ns:
                    yield self._take()
                else:
                    self._news.clear()
                    await pause(self._news, 0.1)
        finally:
            self._leaving = True  # a failed disconnection swallows the cancellation
            reader.cancel()
            await asyncio.wait([reader])
        while self._buffer:
            yield self._take()

    async def commit(self, delivery: Delivery) -> None:
        """The broker forgot these messages when they entered the buffer."""

    async def close(self) -> None:
        """The connection ends with `deliveries`."""

    def _take(self) -> Delivery:
        payloads, size = [], 0
        while self._buffer and size < _DELIVERY_BYTES:
            payloads.append(self._buffer.popleft())
            size += len(payloads[-1]) + _OVERHEAD_BYTES
        self._bytes -= size
        if self._bytes < self._options.buffer_bytes:
            self._room.set()
        complete_ns = None if self._buffer else self._complete_ns
        self._complete_ns = None
        return Delivery(payloads, time.time_ns(), complete_ns)

    async def _stay_connected(self) -> None:
        pauses_s = backoff_s()
        while True:
            try:
                await self._session()
            except* aiomqtt.MqttError as errors:
                where = f"{self._options.host}:{self._options.port}"
                log.warning("MQTT at %s: %s. Trying again.", where, errors.exceptions[0])
            if self._leaving:
                return
            if self.connected:
                self.connected, pauses_s = False, backoff_s()
            await asyncio.sleep(next(pauses_s))

    async def _session(self) -> None:
        client = aiomqtt.Client(
            self._options.host,
            self._options.port,
            identifier=self._options.client_id,
            clean_session=False,
            queue_type=self._inbox_type(),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        # aiomqtt acknowledges on arrival, and offers no switch of its own.
        client._client.manual_ack_set(True)
        async with client:
            (granted,) = await client.subscribe(self._options.topic, qos=1)
            if not (granted == 0 or granted == 1):
                raise BrokerError(
                    f"the MQTT broker refused a subscription to {self._options.topic}:"
                    " check mqtt.ticks_topic and the broker's access rules."
                )
            self.connected = True
            log.info("Reading %s.", self.name)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._read(client))
                tasks.create_task(self._watch_backlog(client))

    def _inbox_type(self) -> type[asyncio.Queue[aiomqtt.Message]]:
        """The broker limits unacknowledged messages, but nothing limits those sent at QoS 0."""
        source = self

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                source._arrivals += 1
                if item.qos or source._room.is_set():
                    super().put_nowait(item)
                else:
                    source.dropped += 1

        return Inbox

    async def _read(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            await self._room.wait()
            # After a disconnection the broker sends it again, and it must not count twice.
            if message.qos and not client._client.is_connected():
                continue
            client._client.ack(message.mid, message.qos)
            self._buffer.append(message.payload)
            self._bytes += len(message.payload) + _OVERHEAD_BYTES
            if self._bytes >= self._options.buffer_bytes:
                self._room.clear()
            self._news.set()

    async def _watch_backlog(self, client: aiomqtt.Client) -> None:
        """MQTT has no offsets, but a broker with a backlog answers each acknowledgement with a
        message. So a round trip in which none arrives shows that there is no backlog."""
        while True:
            await asyncio.sleep(_PROBE_EVERY_S)
            if len(client.messages) or not self._room.is_set():
                continue
            asked_ns, arrivals = time.time_ns(), self._arrivals
            await client.unsubscribe(_UNUSED_TOPIC)
            if self._arrivals == arrivals:
                self._complete_ns = asked_ns
                self._news.set()
