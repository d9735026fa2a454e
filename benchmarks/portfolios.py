"""Portfolio VaR on real bars, and the time to update a book: python -m benchmarks.portfolios

var      an equal-weight and a long-short book of ten symbols under each model, 2018 to 2021
markets  books from back-office files: across two calendars, and in two currencies
speed    one close of a book, and its memory, from 50 holdings to 2,000
"""

import os
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import msgspec
import numpy as np
import pandas as pd

from tests.stream.driving import MINUTE, batch, walk
from volmon.engine.backtest.multivariate_garch import MULTIVARIATE_GARCH
from volmon.engine.portfolio.factor_filter import FactorFilter
from volmon.stream import replay
from volmon.stream.backtest import runner
from volmon.stream.backtest.scoring import OURS
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.core.validation import load_settings
from volmon.stream.replaying.files import open_files

DATA = Path(__file__).resolve().parents[2] / "shared/data"
LONG = ["AAPL", "MSFT", "IWM", "MRK", "GDX"]
SHORT = ["QQQ", "SPY", "KO", "MCD", "SLV"]
WEIGHTS = {
    "equal-weight": dict.fromkeys(LONG + SHORT, 0.1),
    "long-short": dict.fromkeys(LONG, 0.1) | dict.fromkeys(SHORT, -0.1),
}
BOOKS = {
    f"{name} {model}": {"weights": weights, "model": model}
    for name, weights in WEIGHTS.items()
    for model in ("realized", "factor-sv")
}
FILES = {
    "two calendars": ("USD", "Ticker;Qty\nSPY;4.000\nEURUSD;(1.500.000)\n"),
    "two currencies": ("EUR", 'Symbol,Quantity,Currency\nSPY,"4,000.0",USD\n'),
}


def var() -> None:
    """Each loss is the pinball loss of 99% VaR, over that of DCC. CCC and BEKK are shown apart."""
    settings = load_settings(None, {"calendar": "XNYS", "interval": "30m", "portfolios": BOOKS})
    with tempfile.TemporaryDirectory() as folder:
        bars = pd.concat(
            pd.read_parquet(DATA / f"bars_5min/{name}.parquet") for name in LONG + SHORT
        )
        bars[bars.ts.dt.year.between(2018, 2021)].to_parquet(path := Path(folder, "bars.parquet"))
        for done in runner.run_all(open_files([path], settings), settings, 30, 2, lambda _: None):
            if done.symbol not in BOOKS:
                continue
            for horizon in done.scored.score.horizons:
                tops = {name: model.levels[-1] for name, model in horizon.models.items()}
                losses = {name: top.pinball / tops["dcc"].pinball for name, top in tops.items()}
                ours = losses.pop(OURS)
                others = [f"{n} {losses.pop(n):.3f}" for n in MULTIVARIATE_GARCH if n in losses]
                best = min(losses, key=losses.get)
                print(
                    f"{done.symbol:24}{horizon.horizon:4} breaches {tops[OURS].breach_rate:.2%},"
                    f" loss {ours:.3f}; the best rival, {best}, {losses[best]:.3f};",
                    ", ".join(others),
                )
            safest = done.scored.score.minimum_variance
            print("  minimum variance:", *(f"{k} {v.volatility:.2%}" for k, v in safest.items()))


def markets() -> None:
    """SPY and EURUSD at five minutes, in the first half of 2017."""
    fx = pd.read_parquet(DATA / "bars_1min/EURUSD_2017H1.parquet")
    spy = pd.concat(map(pd.read_parquet, sorted(DATA.glob("bars_1min/SPY_*"))))
    spy = spy[spy.ts.between(fx.ts.min(), fx.ts.max())]
    with tempfile.TemporaryDirectory() as folder:
        books = {}
        for name, (currency, text) in FILES.items():
            (path := Path(folder, f"{name}.csv")).write_text(text)
            books[name] = {"positions_file": path, "currency": currency}
        own = [{"symbols": ["EURUSD"], "calendar": "fx"}]
        results = replay([fx, spy], calendar="XNYS", markets=own, portfolios=books, progress=False)
    for name, rows in results.covariance.drop_duplicates(["symbol", "end"]).groupby("symbol"):
        judged = rows[rows.breaches.notna()]
        minute = judged.end.dt.tz_convert("America/New_York").dt.strftime("%H:%M")
        parts = {"all": minute != "", "New York open": minute.between("09:35", "16:00")}
        parts |= {"shut": ~parts["New York open"], "its first interval": minute == "09:35"}
        rates = (
            f"{k} {(judged.breaches[v] >= 0.99).mean():.2%} of {v.sum():,}"
            for k, v in parts.items()
        )
        print(f"{name}, 99% breaches:", "; ".join(rates))
        total = (
            (rows.log_return.fillna(0) + rows.overnight_return.fillna(0))
            .cumsum()
            .set_axis(rows.end)
        )
        for horizon in "1h", "1d":
            risk = results.risk.query(
                "symbol == @name and horizon == @horizon and confidence == 0.99"
            )
            outcomes = total.reindex(risk.end).to_numpy() - total.reindex(risk.start).to_numpy()
            breached = (outcomes < -risk["var"])[np.isfinite(outcomes)]
            print(f"  {horizon}, overlapping: {breached.mean():.2%}")


def speed() -> None:
    """One symbol's reports stand for every holding, with returns of their own. No refit is due."""
    flags = {"portfolios": {"P": {"weights": {"A": 1}}}}
    source = MonitorCore(load_settings(None, flags), ThreadPoolExecutor(1), keeps_books=False)
    source.process(batch(*walk(100)))
    template = source.take_forwarded()[-1]
    for model, size in [("realized", 50), ("realized", 200)] + [
        ("factor-sv", n) for n in (200, 500, 1000, 2000)
    ]:
        names = [f"S{number}" for number in range(size)]
        flags = {"portfolios": {"P": {"positions": dict.fromkeys(names, 1e6), "model": model}}}
        settings = load_settings(None, flags)
        tracemalloc.start()
        stage = MonitorCore(settings, ThreadPoolExecutor(1)).portfolio_stage
        random = np.random.default_rng(0)
        seconds = []
        for number in range(45):
            steps = random.normal(0, 3e-4, (size, 5))
            own = {"end_ns": template.end_ns + 5 * MINUTE * number}
            reports = [
                msgspec.structs.replace(
                    template, holding=name, steps=row, log_return=sum(row), **own
                )
                for name, row in zip(names, steps.tolist(), strict=True)
            ]
            began = time.perf_counter()
            covariance, *_ = stage.take(reports, live=True)
            seconds.append(time.perf_counter() - began)
            if not number:  # As it would be after months, and a refit with the most factors.
                book = stage.books["P"].book
                book.profits.past_days = np.arange(100) + 700_000
                book.profits.past_returns = random.normal(0, 0.01, (100, size)).astype(np.float32)
                if model == "factor-sv":
                    book.correlations.filter = FactorFilter.with_loadings(
                        random.normal(0, 0.2, (size, 8))
                    )
            if number == 4:
                memory = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
        began = time.perf_counter()
        encoded = msgspec.json.encode(covariance)
        floor_s = time.perf_counter() - began
        print(
            f"{model:10}{size:5} holdings: median {1000 * np.median(seconds[5:]):5.1f} ms, slowest"
            f" {1000 * max(seconds[5:]):5.1f} ms, peak {memory / 1e6:4.1f} MB; encoding its"
            f" {len(encoded) / 1e3:.0f} kB message alone takes {1000 * floor_s:.1f} ms"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["var", "markets", "speed"]:
        {"var": var, "markets": markets, "speed": speed}[part]()
