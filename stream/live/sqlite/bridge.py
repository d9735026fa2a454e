"""MQTT to Kafka exactly once, keyed by symbol, so that an MQTT feed can be shared among workers."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgspec

from volmon.consumers.decoding.json import JSON_ERRORS, mend_json, past_limit
from volmon.consumers.decoding.translate import Translator
from volmon.stream.live.kafka.records import KafkaRecord, symbol_in, symbol_key
from volmon.stream.live.kafka.relay import Relay
from volmon.stream.live.sqlite.database import Database
from volmon.stream.live.sqlite.worker import InboxFeed, Subscribe
from volmon.stream.settings.sections import Settings

_RECORD_BYTES = 256 << 10
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])


class Bridge(InboxFeed):
    """Forwards ticks without checking them. The monitor refuses and counts the bad ones."""

    def __init__(
        self, database: Database, subscribe: Subscribe, relay: Relay, settings: Settings
    ) -> None:
        super().__init__(database, subscribe, relay)
        self.forwarded = 0  # MQTT messages
        self._kafka = relay
        self._outside = {use.series for use in settings.outside}
        self._translate = settings.messages and Translator(settings.messages, settings.timezone)

    async def run(self, stop: asyncio.Event) -> None:
        await self._inbox.open()
        await self._beside_source(self._work(stop), stop)

    async def _work(self, stop: asyncio.Event) -> None:
        topic = self._kafka.settings.ticks_topic
        done = await self._kafka.last_sent()
        partitions = await self._kafka.partitions(topic)
        await self._inbox.skip_through(done)
        while not stop.is_set():
            if payloads := (await self._inbox.take()).payloads:
                records = await asyncio.to_thread(self._to_records, payloads, topic, partitions)
                await self._deliver(self._kafka.send(records, self._inbox.position))
                await self._database.transact(self._inbox.discard_read)
                self.forwarded += len(payloads)

    def _to_records(
        self, payloads: Sequence[bytes], topic: str, everywhere: set[int]
    ) -> list[KafkaRecord]:
        """An outside series goes to every partition, ahead of the ticks that came with it."""
        by_symbol: defaultdict[str | None, list[bytes]] = defaultdict(list)
        for payload in payloads:
            for symbol, tick in _split(self._translate(payload) if self._translate else payload):
                by_symbol[symbol].append(tick)
        # What has no symbol may be positions, which one partition keeps in order.
        records = [
            KafkaRecord(topic, each[:_RECORD_BYTES], None, 0) for each in by_symbol.pop(None, [])
        ]
        for symbol in sorted(by_symbol, key=lambda name: name not in self._outside):
            places = everywhere if symbol in self._outside else [None]
            for value in _join(by_symbol[symbol]):
                records += [
                    KafkaRecord(topic, value, symbol_key(symbol), place) for place in places
                ]
        return records


def _split(payload: bytes) -> Iterator[tuple[str | None, bytes]]:
    if past_limit(payload):
        yield None, payload
        return
    mended = mend_json(payload)
    try:
        elements = [bytes(element) for element in _ELEMENTS.decode(mended)]
    except JSON_ERRORS:
        elements = [mended]
    for element in elements:
        try:
            yield symbol_in(element) if len(element) < _RECORD_BYTES else None, element
        except JSON_ERRORS:
            yield None, element


def _join(ticks: list[bytes]) -> Iterator[bytes]:
    first = 0
    size = 0
    for end, tick in enumerate(ticks, 1):
        size += len(tick)
        if size >= _RECORD_BYTES or end == len(ticks):
            yield b"[%s]" % b",".join(ticks[first:end])
            first = end
            size = 0
