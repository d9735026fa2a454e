"""What many symbols cost: python -m benchmarks.scale [costs] [restore] [crash] [soak]

costs    the time and state of a liquid symbol with default settings and a full window
restore  1,000 such symbols read back from a real Kafka broker, with their logs of closes
crash    how long the refits take when 10,000 such symbols ask at once
soak     the memory of 1,000 symbols over 30 days, with short windows so that they fill early
"""

import asyncio
import gc
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import msgspec
import numpy as np

from tests.servers.kafka import kafka_server
from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, new_monitor, walk
from volmon.consumers.batch import TickBatch
from volmon.stream.cli.run import SWITCH_INTERVAL_S
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.core.validation import load_settings
from volmon.stream.estimation.refit_pool import open_refits
from volmon.stream.live.kafka.checkpoint import PartitionCheckpointer, Stage
from volmon.stream.live.kafka.position import Position
from volmon.stream.live.kafka.topics import ensure_compacted, ensure_topics, stream_topic
from volmon.stream.live.shard import Shard
from volmon.stream.portfolios.plans import load_plans
from volmon.stream.settings.sections import KafkaSettings
from volmon.stream.state.saved_symbol import SNAPSHOT_EVERY
from volmon.stream.state.store import StateStore

SYMBOLS = 1000
NAMES = tuple(f"S{number}" for number in range(SYMBOLS))
FILLED = 2100  # intervals


def resident_mb() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def market(names: tuple[str, ...], stamps: np.ndarray, prices: np.ndarray) -> TickBatch:
    """`prices` is (stamps, symbols)."""
    codes = np.tile(np.arange(len(names), dtype=np.int32), len(stamps))
    return TickBatch("market", names, codes, np.repeat(stamps, len(names)), prices.ravel())


def full_state(names: tuple[str, ...] = NAMES) -> tuple[dict[bytes, bytes], float]:
    """One symbol's records after a week of a tick a second, copied to all names; and its price."""
    monitor = new_monitor()
    (stamps, prices) = walk(FILLED * 300 + 150, SECOND, sd=5e-5)
    monitor.process(batch(stamps, prices))
    records = StateStore(monitor).changes().items()
    return {k[:-1] + name.encode(): v for k, v in records if v for name in names}, prices[-1]


def intervals(
    names: tuple[str, ...], price: float, count: int, sd: float = 5e-5
) -> Iterator[TickBatch]:
    """A tick a second after `full_state`, in parts that each close an interval."""
    random = np.random.default_rng(0)
    prices = np.full((1, len(names)), price)
    for number in range(count):
        stamps = MONDAY + SECOND * ((FILLED + number) * 300 + 151 + np.arange(300))
        prices = prices[-1] * np.exp(random.normal(0, sd, (300, len(names))).cumsum(axis=0))
        yield market(names, stamps, prices.round(4))


def costs(records: dict[bytes, bytes], price: float) -> dict[bytes, bytes]:
    """Over a whole round of snapshots. Returns the records as they are then."""
    monitor = new_monitor(refit={"delay": 100})
    store = StateStore(monitor)
    store.restore(records, "costs")
    print(f"whole state: {sum(map(len, records.values())) / 1000 / SYMBOLS:.0f} kB a symbol")
    found = []
    for ticks in intervals(NAMES, price, SNAPSHOT_EVERY + 1):
        began = time.process_time()
        messages = monitor.process(ticks)
        changes = store.changes()
        output = msgspec.json.Encoder().encode_lines(messages)
        written = sum(len(key) + len(value or b"") for key, value in changes.items())
        found.append((1e6 * (time.process_time() - began), written, len(output)))
        records = {key: value for key, value in (records | changes).items() if value}
    cpu_ms, state_kb, output_kb = np.mean(found[1:], axis=0) / 1000 / SYMBOLS
    print(
        f"an interval: {cpu_ms:.2f} ms of CPU, {state_kb:.1f} kB of state with its keys,"
        f" and {output_kb:.1f} kB of messages a symbol"
    )
    return records


def crash(symbols: int = 10_000) -> None:
    """Every symbol's volatility leaves its level at once, under a live worker's refit pool."""
    names = tuple(f"S{number}" for number in range(symbols))
    records, price = full_state(names)
    settings = load_settings()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    with open_refits(settings, live=True) as refits:
        monitor = MonitorCore(settings, refits)
        StateStore(monitor).restore(records, "crash")
        del records
        for number, ticks in enumerate(intervals(names, price, 12, sd=2e-3), 1):
            began = time.perf_counter()
            messages = monitor.process(ticks, ticks.ts_ns.item(-1) - 148 * SECOND + MINUTE)
            fits = Counter(each.accepted for each in messages if each.stream == "fits")
            print(f"close {number}: {time.perf_counter() - began:.1f} s, fits {dict(fits)}")
            if (asked := monitor.refits_pending) > symbols / 2:
                refits.submit(abs, 0).result()
                allowed_s = settings.refit.delay * 300
                print(f"{asked:,} refits took {time.perf_counter() - began:.0f} s of {allowed_s}")
                return


async def restore(records: dict[bytes, bytes], kafka: KafkaSettings) -> None:
    await ensure_topics(kafka, [kafka.ticks_topic])
    await ensure_compacted(kafka, stream_topic(kafka, "state"))
    settings = load_settings()
    pool = ThreadPoolExecutor(1)
    empty = Shard(load_plans(settings), pool, "restore", {}, {}).checkpoint()
    stage = Stage(kafka, "ticks", "state", kafka)
    async with PartitionCheckpointer.open(stage, 0) as checkpointer:
        await checkpointer.commit(
            checkpointer.prepare(empty._replace(changes=dict(records)), Position(0), False), 0
        )
    began = time.perf_counter()
    async with PartitionCheckpointer.open(stage, 0) as checkpointer:
        stored = await checkpointer.read()
        read = time.perf_counter()
        shard = Shard(load_plans(settings), pool, "restore", stored, {})
    print(
        f"{len(shard.monitor.symbols)} symbols restored in {time.perf_counter() - began:.1f} s,"
        f" of which fencing and reading {len(stored)} records took {read - began:.1f} s"
    )


def soak() -> None:
    flags = {"calendar": "XNYS", "interval": "30m", "refit.window": 130, "refit.every": 130}
    monitor = MonitorCore(load_settings(None, flags), ThreadPoolExecutor(1))
    store = StateStore(monitor)
    random = np.random.default_rng(0)
    logs = np.zeros((1, SYMBOLS))
    interval = monitor.schedule.interval_at(MONDAY)
    day = 0
    while day < 30:
        logs = logs[-1] + random.normal(0, 1e-3, (6, SYMBOLS)).cumsum(axis=0)
        stamps = interval.start_ns + 5 * MINUTE * np.arange(1, 7)
        monitor.process(market(NAMES, stamps, 100 * np.exp(logs)))
        store.changes()
        day += interval.ends_day
        if interval.ends_day and day % 5 == 0:
            print(f"day {day}: {resident_mb():.0f} MB", flush=True)
        interval = monitor.schedule.following(interval)


def main(parts: list[str]) -> None:
    if {"costs", "restore"} & set(parts):
        records = costs(*full_state())
    if "restore" in parts:
        with tempfile.TemporaryDirectory() as folder, kafka_server(Path(folder)) as broker:
            asyncio.run(
                restore(records, KafkaSettings(bootstrap_servers=broker.address, partitions=1))
            )
    if "crash" in parts:
        crash()
    if "soak" in parts:
        soak()


if __name__ == "__main__":
    main(sys.argv[1:] or ["costs", "restore", "soak"])
