"""Each line of the speed table, beside its peer or floor: make bench [ARGS="LINE..."]

The lines are filter, refits, kafka, close, csv, year, memory and start; `burst`, `close10k`,
`growth` and `restore` are on request. Run it on an idle machine. A peer that is not installed is
left out, and the output says so.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from benchmarks import filter_step, kafka_speed, scale
from benchmarks.markets import SHARED
from tests.stream.cli.commands import Running, write_settings
from tests.stream.driving import ns
from volmon.consumers.batch import concatenate
from volmon.consumers.files import ReadOptions, read_ticks

VOLMON = Path(sys.executable).with_name("volmon")
TICKS = SHARED / "data/ticks/us_stocks_2013-10.parquet"
BARS = SHARED / "data/bars_1min/SPY_2019-07_2020-06.parquet"


def seconds(*command: str | Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def best(*command: str | Path, times: int = 3) -> float:
    return min(seconds(*command) for _ in range(times))


def refits() -> None:
    script = Path(__file__).with_name("sv_efficiency.py")
    subprocess.run([sys.executable, script, "joint", "stochvol", "refit"], check=True)


def kafka() -> None:
    """The US ticks have about 2,200 in an interval, and the dense market 15,000."""
    real = replace(concatenate(list(read_ticks([TICKS], ReadOptions()))), size=None)
    stamps = ns("2024-01-08 14:30") + 20_000_000 * np.arange(1, 1_000_000)
    steps = np.random.default_rng(0).normal(0, 1e-5, (len(stamps), 6))
    dense = scale.market(tuple("ABCDEF"), stamps, (100 * np.exp(steps.cumsum(axis=0))).round(3))
    with kafka_speed.broker() as address:
        for name, ticks, size in ("real", real, 1), ("real", real, 1000), ("dense", dense, 1000):
            topics = kafka_speed.topics(address, f"{name}{size}")
            ours, bare = kafka_speed.rates(topics, ticks, size, calendar="XNYS")
            print(
                f"Kafka, {name} ticks, {size} a message: {ours:,.0f} a second;"
                f" {ours / bare:.0%} of a bare loop's {bare:,.0f}"
            )


def close(symbols: int = 1000, closes: int = 30, held: int = 1) -> None:
    with kafka_speed.broker() as address:
        topics = kafka_speed.topics(address, "close")
        times, megabytes = asyncio.run(kafka_speed.close_times(topics, symbols, closes, held))
    print(
        f"{symbols:,} symbols close in {np.median(times):.2f} s, and at worst of {closes} in"
        f" {max(times):.2f} s; the worker holds {megabytes:.0f} MB"
    )


def csv() -> None:
    with tempfile.TemporaryDirectory() as folder:
        pd.read_parquet(TICKS).to_csv(path := Path(folder, "ticks.csv"), index=False)
        floor = best(sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})")
        ours = best(VOLMON, "replay", path, "--calendar", "XNYS", "--out", folder)
    print(f"replay of the US ticks from CSV: {ours:.1f} s, {ours / floor:.1f} times {floor:.1f} s")


def year() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours = seconds(VOLMON, "replay", BARS, "--calendar", "XNYS", "--out", folder)
    floor = best(sys.executable, "-c", f"import pandas; pandas.read_parquet({str(BARS)!r})")
    print(f"a symbol-year: {ours:.1f} s; only reading it, {floor:.1f} s")


def start() -> None:
    floor = best(sys.executable, "-c", "import typer", times=5)
    print(f"--help: {best(VOLMON, '--help', times=5):.2f} s; importing typer, {floor:.2f} s")
    with kafka_speed.broker() as address, tempfile.TemporaryDirectory() as folder:
        path = write_settings(Path(folder), kafka={"bootstrap_servers": address})
        times = []
        for _ in range(3):
            began = time.perf_counter()
            with Running("run", "--config", path) as running:
                running.until(lambda: running.output().count("Reading partition") == 6)
                times.append(time.perf_counter() - began)
                running.stop()
    floor = best(sys.executable, "-c", "import numba, pandas, aiokafka, aiohttp")
    print(f"start, until it reads: {min(times):.1f} s; importing the libraries, {floor:.1f} s")


LINES = {
    "filter": filter_step.main,
    "refits": refits,
    "kafka": kafka,
    "close": close,
    "csv": csv,
    "year": year,
    "memory": lambda: scale.main(["costs"]),
    "start": start,
}
ON_REQUEST = {
    "burst": lambda: close(closes=10, held=4),
    "close10k": lambda: close(10_000, 3),
    "growth": lambda: [close(symbols, 3) for symbols in (1000, 3000)],
    "restore": lambda: scale.main(["restore"]),
}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    if not TICKS.exists():
        sys.exit(f"The benchmarks read real data from {SHARED}, which is missing.")
    for line in sys.argv[1:] or LINES:
        (LINES | ON_REQUEST)[line]()
