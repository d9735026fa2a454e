"""`volmon run` on a real Kafka broker: its rate of ticks, and how long a close takes.

The broker, the monitor and this process share the machine's cores.
"""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer
from aiokafka.partitioner import DefaultPartitioner

from benchmarks.scale import FILLED, full_state, market
from tests.servers.kafka import kafka_server
from tests.stream.cli.commands import Running, write_settings
from tests.stream.driving import MONDAY, SECOND, new_monitor
from volmon.consumers.batch import TickBatch
from volmon.consumers.decoding.json import encode_ticks
from volmon.stream.live.kafka.checkpoint import PartitionCheckpointer, Stage
from volmon.stream.live.kafka.clients import started
from volmon.stream.live.kafka.position import Position
from volmon.stream.live.kafka.producer import KafkaWriter
from volmon.stream.live.kafka.records import KafkaRecord
from volmon.stream.live.kafka.topics import ensure_compacted, ensure_topics
from volmon.stream.live.shard import Shard
from volmon.stream.portfolios.plans import load_plans
from volmon.stream.settings.sections import KafkaSettings
from volmon.stream.state.codec import owner_of
from volmon.stream.state.store import StateStore

PARTITIONS = 6


class Tick(msgspec.Struct, gc=False):
    symbol: str
    ts: int
    price: float


@contextmanager
def broker() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, kafka_server(Path(folder)) as server:
        yield server.address


def topics(address: str, name: str) -> KafkaSettings:
    return KafkaSettings(
        bootstrap_servers=address, ticks_topic=f"{name}.ticks", topic_prefix=name, group=name
    )


@contextmanager
def monitor(kafka: KafkaSettings, tables: str = "", **settings: object) -> Iterator[Running]:
    own = {
        name: getattr(kafka, name)
        for name in ("bootstrap_servers", "ticks_topic", "topic_prefix", "group")
    }
    with tempfile.TemporaryDirectory() as folder:
        path = write_settings(Path(folder), kafka=own, idle_timeout="1h", **settings)
        path.write_text(f"{path.read_text()}\n{tables}")
        with Running("run", "--config", path) as running:
            yield running


@asynccontextmanager
async def opened(kafka: KafkaSettings) -> AsyncIterator[KafkaWriter]:
    yield (writer := await KafkaWriter.open(kafka, [kafka.ticks_topic]))
    await writer.close()


def encoded(kafka: KafkaSettings, ticks: TickBatch, per_message: int) -> list[KafkaRecord]:
    messages = encode_ticks(ticks, per_message)
    return [
        KafkaRecord(kafka.ticks_topic, payload, symbol.encode()) for symbol, _, payload in messages
    ]


async def fill(kafka: KafkaSettings, records: list[KafkaRecord]) -> None:
    async with opened(kafka) as writer:
        for first in range(0, len(records), 50_000):
            await writer.write(records[first : first + 50_000])


async def reader(kafka: KafkaSettings, topic: str, **options: object) -> AIOKafkaConsumer:
    await ensure_topics(kafka, [topic])
    await asyncio.sleep(0.2)  # for a new topic's leaders
    return AIOKafkaConsumer(
        topic,
        bootstrap_servers=kafka.bootstrap_servers,
        auto_offset_reset="earliest",
        fetch_max_wait_ms=20,
        **options,
    )


async def bare_rate(kafka: KafkaSettings, count: int) -> float:
    decode = msgspec.json.Decoder(Tick | list[Tick]).decode
    seen = 0
    async with started(await reader(kafka, kafka.ticks_topic)) as consumer:
        began = time.perf_counter()
        while seen < count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                ticks = [decode(record.value) for record in records]
                seen += sum(map(len, ticks)) if isinstance(ticks[0], list) else len(ticks)
        return count / (time.perf_counter() - began)


async def committed(kafka: KafkaSettings, count: int) -> list[tuple[float, int]]:
    """The time of each count of ticks that published intervals have covered."""
    topic = f"{kafka.topic_prefix}.volatility"
    marks = [(0.0, 0)]
    async with started(await reader(kafka, topic, isolation_level="read_committed")) as consumer:
        while marks[-1][1] < count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                ticks = sum(msgspec.json.decode(record.value)["ticks"] for record in records)
                marks.append((time.perf_counter(), marks[-1][1] + ticks))
    return marks[1:]


def rates(
    kafka: KafkaSettings, ticks: TickBatch, per_message: int, **settings: object
) -> tuple[float, float]:
    """Ticks a second of the monitor from its first commit on, and of a loop that only decodes."""
    asyncio.run(fill(kafka, encoded(kafka, ticks, per_message)))
    bare = asyncio.run(bare_rate(kafka, len(ticks)))
    with monitor(kafka, **settings):
        (began, first), *_, (ended, last) = asyncio.run(committed(kafka, int(0.9 * len(ticks))))
    return (last - first) / (ended - began), bare


async def store(kafka: KafkaSettings, names: tuple[str, ...]) -> float:
    """Full windows, with the refits spread as in a steady state. Returns the last price."""
    await ensure_topics(kafka, [kafka.ticks_topic])
    await ensure_compacted(kafka, f"{kafka.topic_prefix}.state", like=kafka.ticks_topic)
    records, price = full_state(names)
    core = new_monitor()
    numbers = list(range(PARTITIONS))
    StateStore(core).restore(records, "bench")
    for place, symbol in enumerate(core.symbols.values()):
        tracker = symbol.model.refitted
        tracker.next_refit = tracker.informative + 1 + place % core.settings.refit.every
    core.touched.update(names)
    records = StateStore(core).changes()
    homes = {name: DefaultPartitioner()(name.encode(), numbers, numbers) for name in names}
    empty = Shard(load_plans(core.settings), None, "bench", {}, {}).checkpoint()
    for number in numbers:
        own = {key: value for key, value in records.items() if homes[owner_of(key)[1]] == number}
        async with PartitionCheckpointer.open(
            Stage(kafka, "ticks", "state", kafka), number
        ) as ledger:
            await ledger.commit(ledger.prepare(empty._replace(changes=own), Position(0), False), 0)
    return price


def settle(running: Running) -> None:
    """Until the monitor is all but idle, as it is between the closes of a real market."""

    def cpu() -> int:
        return sum(map(int, Path(f"/proc/{running.process.pid}/stat").read_text().split()[13:15]))

    before = -100
    while (now := cpu()) - before > 8:
        before = now
        time.sleep(0.3)


async def close_times(
    kafka: KafkaSettings, symbols: int, closes: int, held: int
) -> tuple[list[float], float]:
    """Seconds from sending the ticks that end an interval to reading all its messages; and MB.

    A tick comes each second, and the last `held` of them come together. With 4, they are all that
    follow the interval's last.
    """
    names = tuple(f"S{n}" for n in range(symbols))
    random = np.random.default_rng(0)
    times = []
    prices = np.full((1, symbols), await store(kafka, names))
    consumer = await reader(
        kafka, f"{kafka.topic_prefix}.volatility", isolation_level="read_committed"
    )
    with monitor(kafka, state={"commit_every": "1s"}) as running:
        running.until(lambda: running.output().count("Reading partition") == PARTITIONS)
        if "set aside" in running.output():
            raise RuntimeError("the monitor did not take the prepared state")
        async with started(consumer), opened(kafka) as writer:
            for number in range(closes + 1):
                first = FILLED * 300 + (151 if number == 0 else 300 * number + 4)
                stamps = MONDAY + SECOND * np.arange(first, (FILLED + number + 1) * 300 + 4)
                steps = random.normal(0, 5e-5, (len(stamps), symbols))
                prices = prices[-1] * np.exp(steps.cumsum(axis=0))
                await writer.write(
                    encoded(kafka, market(names, stamps[:-held], prices[:-held]), 300)
                )
                await asyncio.sleep(1.1)
                await asyncio.to_thread(settle, running)
                last = encoded(kafka, market(names, stamps[-held:], prices[-held:]), held)
                began = time.perf_counter()
                seen = 0
                await writer.write(last)
                while seen < symbols:
                    seen += sum(map(len, (await consumer.getmany(timeout_ms=20)).values()))
                times.append(time.perf_counter() - began)
        megabytes = running.metric("process_resident_memory_bytes") / 1e6
    return times[1:], megabytes  # The first close loads the kernels.
