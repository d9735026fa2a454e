"""Replay every file of one-minute bars and score its VaR with the referee.

    python benchmarks/referee.py [NAME...] [--config FILE]

Also shows each replay's time and peak memory, beside a process that only reads the file.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
CALENDARS = {"EURUSD": "fx", "BANKNIFTY": "XBOM"}
VOLMON = Path(sys.executable).with_name("volmon")


def measure(*command: str | Path) -> tuple[float, float]:
    """A command's seconds, and its peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def score(bars: Path, options: list[str]) -> str:
    calendar = CALENDARS.get(bars.stem.split("_")[0], "XNYS")
    floor = measure(sys.executable, "-c", f"import pandas; pandas.read_parquet({str(bars)!r})")
    with tempfile.TemporaryDirectory() as out:
        ours = measure(VOLMON, "replay", bars, "--calendar", calendar, "--out", out, *options)
        referee = [sys.executable, SHARED / "referee/score_var.py", bars, Path(out, "risk.jsonl")]
        printed = subprocess.run(referee, capture_output=True, check=True).stdout
    result = json.loads(printed.splitlines()[-1])["volmon"]
    return (
        f"{bars.stem:22} ratio {result['ratio']:.4f}  breaches {result['breach_rates']}"
        f"  replay {ours[0]:.1f} s, {ours[1]:.0f} MB  reading {floor[0]:.1f} s, {floor[1]:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="beginnings of file names")
    parser.add_argument("--config")
    arguments = parser.parse_args()
    options = ["--config", arguments.config] if arguments.config else []
    for bars in sorted((SHARED / "data/bars_1min").glob("*.parquet")):
        if bars.name.startswith(tuple(arguments.names or [""])):
            print(score(bars, options), flush=True)


if __name__ == "__main__":
    main()
