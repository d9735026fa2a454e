"""One-day VaR from the S&P 500's daily prices: python -m benchmarks.daily_var

It runs `volmon backtest` with and without a realized variance. A ratio is our pinball loss over
that of the best rival, averaged over the 95% and 99% levels.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.markets import SHARED

PRICES = SHARED / "data/daily/oxfordman_spx_2000_2019.csv.gz"
INPUTS = {"closes": [], "closes and a realized variance": ["--field", "variance=rv5"]}


def backtest(options: list[str]) -> dict:
    """The scores of the one-day horizon."""
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("volmon"), "backtest", PRICES, *options]
        printed = subprocess.check_output([*command, "--json", "--out", folder])
    return json.loads(printed)["symbols"][0]["horizons"][0]


def main() -> None:
    for name, options in INPUTS.items():
        score = backtest(options)
        levels = {
            model: [level for level in each["levels"] if level["confidence"] in (0.95, 0.99)]
            for model, each in score["models"].items()
        }
        low, high = levels.pop("volmon")
        best = np.min([[level["pinball"] for level in each] for each in levels.values()], axis=0)
        ratio = np.mean([low["pinball"], high["pinball"]] / best)
        print(
            f"| {name} | {score['outcomes']:,} | {ratio:.3f} | {low['breach_rate']:.2%}"
            f" | {high['breach_rate']:.2%} | {high['kupiec']:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
