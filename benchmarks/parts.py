"""What each part of the default model contributes: python -m benchmarks.parts [PART...]

Each row changes one thing, and backtests five-minute forecasts on bars and on ticks.
"""

import os
import sys
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from volmon.stream import tracker
from volmon.stream.backtest import running
from volmon.stream.config import load_settings
from volmon.stream.files import open_files

DATA = Path(__file__).resolve().parents[2] / "shared/data"
# Each file has its calendar and its days of warm-up.
SAMPLES = {
    "bars": [
        ("bars_1min/SPY_2019-07_2020-06.parquet", "XNYS", 30),
        ("bars_1min/EURUSD_2017H1.parquet", "fx", 30),
    ],
    "ticks": [
        ("ticks/us_stocks_2013-10.parquet", "XNYS", 1),
        ("ticks/fx_quotes_2014-05.parquet", "fx", 1),
    ],
}
CHANGES = {
    "no DPM": {"measures.dpm": False},
    "no realized measure": {"model.name": "sv-t"},
    "no t errors": {"model.name": "realized-sv"},
    "no time of day": {"model.time_of_day": False},
    "no refits": {},
    "no scale correction": {"risk.correct_scale": False},
    "no tail correction": {"risk.correct_tails": False},
    "two time scales": {"model.scales": 2},
    "leverage": {"model.name": "realized-sv-t-leverage"},
    "bipower as the measure": {"model.measures": ["bipower"]},
}


def scores(kind: str, flags: dict[str, object]) -> np.ndarray:
    """For each symbol: pinball loss at 95% and 99%, log score, and the 99% breach rate."""
    rows = []
    for name, calendar, warm_up in SAMPLES[kind]:
        settings = load_settings(None, flags | {"calendar": calendar})
        files = open_files([DATA / name], settings)
        for done in running.run_all(files, settings, warm_up, 1, lambda _: None):
            if done.scored:
                ours = done.scored.score.horizons[0].models["volmon"]
                low, _, high = ours.levels
                rows.append([low.pinball, high.pinball, ours.log_score, high.breach_rate])
    return np.array(rows)


def main(chosen: list[str]) -> None:
    running.available_rivals = dict
    default = {kind: scores(kind, {}) for kind in SAMPLES}
    print("default", {kind: f"{rows[:, 3].mean():.2%}" for kind, rows in default.items()})
    for change in chosen or CHANGES:
        cells = []
        first_refit = 10**9 if change == "no refits" else tracker._FIRST_REFIT
        for kind, base in default.items():
            with mock.patch.object(tracker, "_FIRST_REFIT", first_refit):
                rows = scores(kind, CHANGES[change])
            loss, gap = (rows[:, :2] / base[:, :2]).mean() - 1, (rows - base).mean(axis=0)
            cells += [f"{loss:+.1%}", f"{gap[2]:+.3f}", f"{rows[:, 3].mean():.2%}"]
        print(f"| {change} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
