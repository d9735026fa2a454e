"""The cost of many symbols, beside the first release: python -m benchmarks.beside_release [LINE...]

The lines are burst, close10k, restore, kafka, year and replay. Each version runs its own
benchmark of a line, one straight after the other. The replays are timed with their kernels cached.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.first_run import FIRST_RELEASE, PROGRAM, ROOT, lay_out
from benchmarks.markets import SHARED

BARS = SHARED / "data/bars_1min/SPY_2019-07_2020-06.parquet"
MODULES = {
    "burst": ["benchmarks.speed", "burst"],
    "close10k": ["benchmarks.speed", "close10k"],
    "restore": ["benchmarks.scale", "restore"],
    "kafka": ["benchmarks.speed", "kafka"],
}


def with_benchmarks(folder: Path) -> Path:
    """The release's packages, and its scripts beside the same data and Kafka as ours."""
    source = lay_out(FIRST_RELEASE, folder / "release")
    archive = subprocess.check_output(
        ["git", "archive", FIRST_RELEASE, "benchmarks", "tests"], cwd=ROOT
    )
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    (folder / "shared").symlink_to(SHARED)
    (source / ".cache").symlink_to(ROOT / ".cache")
    return source


def write_market(path: Path, symbols: int = 500, seconds: int = 7200) -> Path:
    """A tick a second for each symbol."""
    steps = np.random.default_rng(0).normal(0, 5e-5, (seconds, symbols))
    stamps = pd.date_range("2024-01-08 15:00:01", periods=seconds, freq="s", tz="UTC")
    names = pd.Categorical(np.tile([f"S{number}" for number in range(symbols)], seconds))
    prices = (100 * np.exp(steps.cumsum(axis=0))).round(4).ravel()
    pd.DataFrame({"ts": stamps.repeat(symbols), "symbol": names, "price": prices}).to_parquet(path)
    return path


def replay_s(source: Path, ticks: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", PROGRAM, "replay", ticks, "--calendar", "XNYS", "--out", out],
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began


def compare_replays(line: str, sources: list[Path], folder: Path) -> None:
    ticks = BARS if line == "year" else write_market(folder / "market.parquet")
    pd.read_parquet(ticks).head(4000).to_parquet(short := folder / "short.parquet")
    for source in sources:
        replay_s(source, short)
        replay_s(source, write_market(folder / "few.parquet", 2))
    before, now = (replay_s(source, ticks) for source in sources)
    print(f"{line}: {now:.1f} s, and the release {before:.1f} s: {before / now:.1f} times as fast")


def main(lines: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = with_benchmarks(folder)
        sources = [release, lay_out(None, folder / "checkout")]
        for line in lines:
            if line not in MODULES:
                compare_replays(line, sources, folder)
                continue
            for source, home in zip(sources, (release, ROOT), strict=True):
                print(f"{line}, {source.name}:")
                environment = os.environ | {"PYTHONPATH": str(source)}
                command = [sys.executable, "-m", *MODULES[line]]
                subprocess.run(command, cwd=home, env=environment, check=True)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    main(sys.argv[1:] or [*MODULES, "year", "replay"])
