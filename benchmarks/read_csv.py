"""Decoding a clean CSV file, beside pandas and bare Arrow: python -m benchmarks.read_csv

Each reader runs in a process of its own, on files of 2 and 20 million rows.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

ROWS = 2_000_000
READERS = {
    "volmon": (
        "from volmon.consumers.files import ReadOptions, read_ticks",
        "sum(map(len, read_ticks([path], ReadOptions())))",
    ),
    "pandas, stamps unparsed": (
        "import pandas",
        "sum(map(len, pandas.read_csv(path, chunksize=100_000)))",
    ),
    "bare Arrow, one thread": (
        "from pyarrow import csv",
        "sum(map(len, csv.open_csv(path, csv.ReadOptions(use_threads=False))))",
    ),
}
SCRIPT = """
import pathlib, re, sys, time
import pandas
{}
path, began = pathlib.Path(sys.argv[1]), time.perf_counter()
rate = {} / (time.perf_counter() - began) / 1e6
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(f"{{rate:.1f}} million rows a second, {{peak:.0f}} MB")
"""


def write(path: Path, parts: int) -> None:
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"ts,symbol,price,size\n")
        for part in range(parts):
            times = pa.array(
                1_700_000_000_000 + 7 * (np.arange(ROWS) + part * ROWS), "timestamp[ms]"
            )
            columns = [
                pc.strftime(times, "%Y-%m-%dT%H:%M:%SZ"),
                random.choice(["SPY", "IBM", "BAC"], ROWS),
                np.round(100 + random.normal(size=ROWS), 2),
                random.integers(1, 1000, ROWS),
            ]
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns, list("abcd")), file, options)


def main() -> None:
    for parts in 1, 10:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "ticks.csv"), parts)
            for name, code in READERS.items():
                print(f"{parts * ROWS:>10,} rows  {name:24}", end="", flush=True)
                subprocess.run([sys.executable, "-c", SCRIPT.format(*code), path], check=True)


if __name__ == "__main__":
    main()
