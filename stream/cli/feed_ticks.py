"""Publishing recorded ticks to where the live service reads them, at a chosen speed."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple
from urllib.parse import quote

import aiomqtt

from volmon.consumers.batch import TickBatch
from volmon.consumers.brokers.backoff import close_promptly
from volmon.consumers.brokers.mqtt import MqttOptions, refuse_bad_credentials
from volmon.consumers.decoding.json import encode_ticks
from volmon.consumers.simulation.market import Market, invented_symbols
from volmon.consumers.source import BrokerError
from volmon.stream.live.kafka.producer import KafkaWriter
from volmon.stream.live.kafka.records import KafkaRecord, symbol_key
from volmon.stream.live.wiring import kafka_settings, mqtt_options, source_kind
from volmon.stream.settings.sections import KafkaSettings, Settings
from volmon.stream.timing.units import HOUR_NS, MINUTE_NS, SECOND_NS


class Encoded(NamedTuple):
    """One message of a symbol's ticks."""

    symbol: str
    ts_ns: int  # when it is due, in event time
    payload: bytes


Send = Callable[[Sequence[Encoded]], Awaitable[None]]

_WINDOW = 1000  # messages awaiting the broker's confirmation


class Feeder:
    def __init__(self, settings: Settings, speed: float, per_message: int) -> None:
        self.ticks = 0
        self.messages = 0
        self.refused: Counter[str] = Counter()
        self._settings = settings
        self._speed = speed
        self._per_message = per_message
        self._origin: tuple[int, float] | None = None

    async def send(self, batches: Iterator[TickBatch]) -> None:
        # An unreadable file is reported before any topic is made.
        encoded = await asyncio.to_thread(self._encode_next, batches)
        async with self._connect() as send:
            while encoded is not None:
                async for due in self._paced(encoded):
                    await send(due)
                    self.messages += len(due)
                    self.ticks += sum(each.payload.count(b'"ts":') for each in due)
                encoded = await asyncio.to_thread(self._encode_next, batches)

    def _connect(self) -> contextlib.AbstractAsyncContextManager[Send]:
        if source_kind(self._settings) == "mqtt":
            return _to_mqtt(mqtt_options(self._settings))
        return _to_kafka(kafka_settings(self._settings))

    def _encode_next(self, batches: Iterator[TickBatch]) -> list[Encoded] | None:
        batch = next(batches, None)
        if batch is None:
            return None
        self.refused.update(refusal.reason for refusal in batch.refusals)
        return _interleave(encode_ticks(batch, self._per_message))

    async def _paced(self, encoded: list[Encoded]) -> AsyncIterator[list[Encoded]]:
        due: list[Encoded] = []
        for message in encoded:
            if due and (len(due) == _WINDOW or self._wait_s(message.ts_ns) > 0):
                yield due
                due = []
            if (wait_s := self._wait_s(message.ts_ns)) > 0:
                await asyncio.sleep(wait_s)
            due.append(message)
        if due:
            yield due

    def _wait_s(self, ts_ns: int) -> float:
        if not self._speed:
            return 0.0
        self._origin = self._origin or (ts_ns, time.monotonic())
        first_ns, began = self._origin
        return began + (ts_ns - first_ns) / SECOND_NS / self._speed - time.monotonic()


def live_market(symbols: int, seed: int) -> Iterator[TickBatch]:
    """The last six hours at once, so that the models are soon fitted, and then the present."""
    until_ns = time.time_ns() - 6 * HOUR_NS
    market = Market(invented_symbols(symbols), until_ns, seed)
    while True:
        if time.time_ns() - until_ns < SECOND_NS:
            time.sleep(0.5)
        until_ns = min(until_ns + MINUTE_NS, time.time_ns())
        yield market.advance(until_ns)


def _interleave(encoded: Iterable[tuple[str, int, bytes]]) -> list[Encoded]:
    """Merge the symbols by time. Each keeps its own order, even of late ticks, as in a replay."""
    newest: dict[str, int] = {}
    stamped = []
    for symbol, ts_ns, payload in encoded:
        newest[symbol] = max(ts_ns, newest.get(symbol, ts_ns))
        stamped.append(Encoded(symbol, newest[symbol], payload))
    return sorted(stamped, key=attrgetter("ts_ns"))


@contextlib.asynccontextmanager
async def _to_kafka(settings: KafkaSettings) -> AsyncIterator[Send]:
    topic = settings.ticks_topic
    writer = await KafkaWriter.open(settings, [topic])
    try:
        yield lambda due: writer.write(
            KafkaRecord(topic, each.payload, symbol_key(each.symbol)) for each in due
        )
    finally:
        await close_promptly(writer.close)


def mqtt_topic(pattern: str, symbol: str) -> str:
    """A topic that the pattern matches. The symbol fills each wildcard, as one level."""
    level = quote(symbol, safe="")
    return "/".join(level if part in ("+", "#") else part for part in pattern.split("/"))


@contextlib.asynccontextmanager
async def _to_mqtt(settings: MqttOptions) -> AsyncIterator[Send]:
    client = settings.connect(timeout=60)
    client.pending_calls_threshold = _WINDOW

    async def send(due: Sequence[Encoded]) -> None:
        receipts = (
            client.publish(mqtt_topic(settings.topic, each.symbol), each.payload, qos=1)
            for each in due
        )
        await asyncio.gather(*receipts)

    try:
        async with client:
            yield send
    except aiomqtt.MqttError as error:
        refuse_bad_credentials(error)
        raise BrokerError(
            f"can't publish to MQTT at {settings.host}:{settings.port} ({error}):"
            " start the broker, or correct mqtt.host and mqtt.port."
        ) from None
