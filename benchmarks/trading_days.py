"""The bars of each trading day, and Markdown tables, for the studies that follow Liu (2017)."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared/data"
FEWEST_HOURS = 5  # as in 3.6.1, which leaves out the half days


def read_prices(name: str) -> pd.DataFrame:
    """The rows of a Parquet file of `DATA`, by time."""
    if not (DATA / name).exists():
        raise SystemExit(f"{DATA / name} is missing: docs/results/data.md says how to lay it out.")
    return pd.read_parquet(DATA / name).set_index("ts")


def five_minute_bars(symbols: Sequence[str]) -> pd.DataFrame:
    """A column of prices for each symbol, with NaN where it has no bar."""
    columns = {name: read_prices(f"bars_5min/{name}.parquet")["price"] for name in symbols}
    return pd.DataFrame(columns).sort_index()


def spy_minute_bars() -> pd.DataFrame:
    names = "SPY_2013-07_2019-06", "SPY_2019-07_2020-06"
    return pd.concat([read_prices(f"bars_1min/{name}.parquet")[["price"]] for name in names])


def full_days(bars: pd.DataFrame) -> pd.DataFrame:
    """The bars of days with enough hours. A session in New York lies within one day of UTC."""
    times = bars.index.to_series().groupby(bars.index.normalize())
    hours = (times.transform("max") - times.transform("min")) / pd.Timedelta("1h")
    return bars[hours >= FEWEST_HOURS]


def print_table(title: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in [head, ["---"] * len(head), *rows]:
        print("| " + " | ".join(cells) + " |", flush=True)
