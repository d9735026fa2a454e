"""The figures of docs/results/accuracy-realized.md.

Run `python -m benchmarks.realized_accuracy [coverage] [limits] [jumps] [har]`. The last two need
the data of docs/results/data.md.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize, stats

from benchmarks.trading_days import DATA, print_table, read_prices
from tests.engine.realized.test_catalogue import BANDS, paths
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.catalogue import MEASURES
from volmon.engine.realized.har import har_forecast
from volmon.engine.realized.jump import jump_z

DAYS = 4000
OPENINGS = {"calm": 0.0, "busy": 3.0}
# The count of returns, the noise and the open.
MARKETS = (
    (5, 0, "calm"),
    (78, 0, "calm"),
    (390, 0, "calm"),
    (390, 0, "busy"),
    (390, 1, "calm"),
    (390, 3, "calm"),
    (2340, 3, "busy"),
)
THRESHOLDS = 3.72, 5, 6, 7
PERIOD_SECONDS = 300
HAR_WINDOW = 500


def coverage_row(count: int, noise: int, opening: str) -> list[str]:
    days = paths(DAYS, count, noise, OPENINGS[opening])
    cells = [f"{count:,}", str(noise), opening]
    for band in BANDS.values():
        estimate, low, high = np.array([band(day) for day in days]).T
        cells.append(f"{estimate.mean():.2f}, {np.mean((low <= 1) & (high >= 1)):.1%}")
    return cells


def coverage() -> None:
    head = ["returns", "noise", "open", *(f"`{name}`" for name in BANDS)]
    print_table("Mean and coverage", head, (coverage_row(*market) for market in MARKETS))


def limits() -> None:
    days = paths(10 * DAYS, 390)
    for name, unit in ("parkinson", 1), ("noise_variance", 1 / 390):
        shares = np.array([MEASURES[name](day) for day in days]) / unit
        print(f"{name} on 390 clean returns: {shares.mean():.3f} ±{stats.sem(shares):.3f}")
    size = optimize.brentq(lambda jump: jump_z(np.array([1, -1, jump, 1, -1.0])) - 5, 2, 1e4)
    print(f"Among five returns, a jump scores 5 at {size:.0f} times the others.")


def second_returns(prices: "pd.Series[float]") -> Floats:
    """Previous-tick returns, with a row for each five minutes of the clock."""
    logs = np.log(prices).resample("1s", closed="right", label="right").last().ffill()
    ends = pd.date_range(prices.index[0].floor("5min"), prices.index[-1].ceil("5min"), freq="1s")
    return np.diff(logs.reindex(ends).ffill().bfill()).reshape(-1, PERIOD_SECONDS)


def jump_samples() -> Iterator[tuple[str, list[Floats]]]:
    trades = read_prices("ticks/us_stocks_2013-10.parquet")
    trades = trades.between_time("13:30", "20:00", inclusive="neither")  # UTC, in summer time
    for symbol, prices in trades.groupby("symbol", observed=True)["price"]:
        days = [second_returns(day) for _, day in prices.groupby(prices.index.normalize())]
        yield f"{symbol}, 1 s in 5 minutes", list(np.vstack(days))
    for symbol, quotes in read_prices("ticks/fx_quotes_2014-05.parquet").groupby("symbol"):
        mids = (quotes["bid"] + quotes["ask"]) / 2
        yield f"{symbol}, 1 s in 5 minutes", list(second_returns(mids))
    for name in "XOM", "SPY_2013-07_2019-06":
        logs = np.log(read_prices(f"bars_1min/{name}.parquet")["price"])
        days = [np.diff(day) for _, day in logs.groupby(logs.index.normalize())]
        yield f"{name[:3]}, 1 minute in a day", days


def jump_row(name: str, periods: list[Floats]) -> list[str]:
    scores = np.array([jump_z(returns) for returns in periods])
    scores = scores[~np.isnan(scores)]
    return [name, f"{len(scores):,}", *(f"{np.mean(scores > each):.1%}" for each in THRESHOLDS)]


def jumps() -> None:
    rows = (jump_row(*sample) for sample in jump_samples())
    print_table("Shares of jumps", ["returns", "periods", *map(str, THRESHOLDS)], rows)


def har() -> None:
    variances = pd.read_csv(DATA / "daily/oxfordman_spx_rv5_2000_2020.csv.gz")["rv5"].to_numpy()
    windows = np.lib.stride_tricks.sliding_window_view(variances[:-1], HAR_WINDOW)
    forecasts = {
        "HAR": np.array([har_forecast(window) for window in windows]),
        "yesterday's RV": windows[:, -1],
        "the last month's mean": windows[:, -22:].mean(axis=1),
    }
    ratios = variances[HAR_WINDOW:] / np.array(list(forecasts.values()))
    losses = ratios - np.log(ratios) - 1
    tests = ["", *(f"{diebold_mariano(losses[0], each)[0]:.1f}" for each in losses[1:])]
    rows = zip(forecasts, (f"{each.mean():.3f}" for each in losses), tests, strict=True)
    print_table(f"{len(windows):,} forecasts", ["forecast", "QLIKE", "t against HAR"], rows)


PARTS = {"coverage": coverage, "limits": limits, "jumps": jumps, "har": har}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for part in chosen:
        PARTS[part]()
