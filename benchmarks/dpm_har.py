"""HAR and HARQ on the DPM's daily variances, beside Tables 3.12 and 3.13 of Liu (2017).

Run `python -m benchmarks.dpm_har`. `--keep DIR` saves the daily variances there and reuses them.

The thesis has IBM from 2001 to 2016. We have MSFT's five-minute bars from 2008 to 2023, and SPY's
one-minute bars from 2013 to 2020, which lack each day's first return. The DPM is `dpm_variance`,
whose prior uses only the day itself. Variances are in squared percent, as the thesis's are.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.trading_days import five_minute_bars, full_days, print_table, spy_minute_bars
from volmon import engine
from volmon.engine.api.measures import KernelName
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.numerics.arrays import Floats

MEASURES = "kernel", "dpm"
MODELS = "HAR", "HARQ"
MONTH = 22
FIRST_FORECAST = 1000  # The thesis's is day 992.


class Panel(NamedTuple):
    """The thesis's figures are in the order of `MODELS`, and within that of `MEASURES`."""

    name: str
    bars: Callable[[], pd.DataFrame]
    kernel: KernelName
    ma_order: int
    fits: tuple[tuple[float, ...], ...]  # the constant, day, week, month, Q if any, and R^2
    errors: dict[str, tuple[tuple[float, float], ...]]  # RMSFEs, by the measure that is forecast


PANELS = (
    Panel(
        "MSFT-5min",
        partial(five_minute_bars, ["MSFT"]),
        "flat_top",
        1,
        (
            (0.1322, 0.1926, 0.5649, 0.1598, 0.5774),
            (0.1233, 0.2432, 0.4871, 0.1929, 0.5933),
            (0.1015, 0.2341, 0.5664, 0.1422, -0.0012, 0.5790),
            (-0.0124, 0.4585, 0.4350, 0.1475, -0.0197, 0.6045),
        ),
        {
            "kernel": ((1.84113, 1.84083), (1.84444, 1.81263)),
            "dpm": ((1.86262, 1.85581), (1.86699, 1.83220)),
        },
    ),
    Panel(
        "SPY-1min",
        spy_minute_bars,
        "non_negative",
        4,
        (
            (0.1246, 0.2493, 0.5435, 0.1331, 0.6271),
            (0.1297, 0.2464, 0.5154, 0.1598, 0.6038),
            (0.0065, 0.4464, 0.5033, 0.0708, -0.0031, 0.6439),
            (-0.0337, 0.5138, 0.4531, 0.0914, -0.0328, 0.6196),
        ),
        {
            "kernel": ((1.87539, 1.87006), (1.82881, 1.83173)),
            "dpm": ((1.93618, 1.92428), (1.88542, 1.87654)),
        },
    ),
)


def without_bounces(returns: Floats) -> Floats:
    """The filter of 3.6.1: two large returns that cancel are each replaced by their mean."""
    sums = returns[1:] + returns[:-1]
    large = np.abs(returns[1:]) + np.abs(returns[:-1]) > 8 * returns.std()
    cleaned = returns.copy()
    for i in np.flatnonzero(large & (np.abs(sums) < 0.05)):
        cleaned[i : i + 2] = cleaned[i : i + 2].mean()
    return cleaned


def measure_day(prices: Floats, panel: Panel, draws: int, burn_in: int, seed: int) -> dict:
    returns = without_bounces(100 * np.diff(np.log(prices)))
    posterior = engine.dpm_variance(returns, panel.ma_order, draws, burn_in, seed)
    return {
        "kernel": engine.realized_kernel(returns, kernel=panel.kernel),
        "kernel_error": math.sqrt(engine.realized_quarticity(returns)),
        "dpm": posterior.mean,
        "dpm_error": posterior.mean * math.sqrt(math.expm1(posterior.log_variance)),
    }


def measure_days(panel: Panel, draws: int, burn_in: int, keep: Path | None) -> pd.DataFrame:
    saved = keep / f"{panel.name}-{draws}-{burn_in}.parquet" if keep else None
    if saved and saved.exists():
        return pd.read_parquet(saved)
    prices = full_days(panel.bars()).iloc[:, 0]
    days = enumerate(prices.groupby(prices.index.normalize()))
    rows = [measure_day(day.to_numpy(), panel, draws, burn_in, seed) for seed, (_, day) in days]
    table = pd.DataFrame(rows).dropna()
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        table.to_parquet(saved)
    return table


def regressors(days: pd.DataFrame, measure: str, model: str) -> Floats:
    """Equations 3.57 to 3.59, with a row for each day after the first month."""
    own = days[measure]
    columns = [own * 0 + 1, own, own.rolling(5).mean(), own.rolling(MONTH).mean()]
    columns += [own * days[f"{measure}_error"]] * (model == "HARQ")
    return np.column_stack(columns)[MONTH - 1 : -1]


def fit_rows(panel: Panel, days: pd.DataFrame) -> Iterator[list[str]]:
    """Least squares with White's standard errors, as a few days have most of the variance."""
    cases = [(model, measure) for model in MODELS for measure in MEASURES]
    for (model, measure), (*theirs, their_share) in zip(cases, panel.fits, strict=True):
        design = regressors(days, measure, model)
        target = days[measure].to_numpy()[MONTH:]
        solver = np.linalg.pinv(design)
        slopes = solver @ target
        residuals = target - design @ slopes
        errors = np.linalg.norm(solver * residuals, axis=1)
        found = zip(slopes, errors, theirs, strict=True)
        cells = [f"{ours:.3f} ±{error:.3f} / {other:.3f}" for ours, error, other in found]
        share = f"{1 - residuals.var() / target.var():.1%} / {their_share:.1%}"
        yield [model, measure, *cells, *[""] * (model == "HAR"), share]


def squared_errors(days: pd.DataFrame, target: str, measure: str, model: str) -> Floats:
    """Of forecasts from a fit to all the days before each."""
    design = regressors(days, measure, model)
    values = days[target].to_numpy()[MONTH:]
    first = FIRST_FORECAST - MONTH
    grams = np.cumsum(design[:, :, None] * design[:, None, :], axis=0)[first - 1 : -1]
    moments = np.cumsum(design * values[:, None], axis=0)[first - 1 : -1]
    terms = np.linalg.solve(grams, moments[..., None])[..., 0] * design[first:]
    forecasts = terms.sum(axis=1)
    if model == "HARQ":  # Footnote 11: yesterday's weight is never negative.
        forecasts -= np.minimum(terms[:, 1] + terms[:, -1], 0)
    return (forecasts - values[first:]) ** 2


def forecast_rows(panel: Panel, days: pd.DataFrame) -> Iterator[list[str]]:
    for target, thesis in panel.errors.items():
        for model, theirs in zip(MODELS, thesis, strict=True):
            kernel, dpm = (squared_errors(days, target, each, model) for each in MEASURES)
            ours = np.sqrt([kernel.mean(), dpm.mean()])
            ratios = f"{ours[1] / ours[0]:.3f} / {theirs[1] / theirs[0]:.3f}"
            p_value = diebold_mariano(dpm, kernel)[1]
            yield [target, model, *(f"{each:.3f}" for each in ours), ratios, f"{p_value:.2f}"]


def print_guarded(days: pd.DataFrame) -> None:
    """What a user of `har_forecast` gets, by a loss that the wildest days do not decide."""
    history = days["dpm"].to_numpy()
    errors = days["dpm_error"].to_numpy()
    ends = range(FIRST_FORECAST, len(days))
    plain = [engine.har_forecast(history[:end]) for end in ends]
    with_errors = [engine.har_forecast(history[:end], errors[:end]) for end in ends]
    ratios = history[FIRST_FORECAST:] / np.array([plain, with_errors])
    har, harq = ratios - np.log(ratios) - 1
    print(
        f"\nQLIKE of har_forecast on the DPM: HAR {har.mean():.4f}, HARQ {harq.mean():.4f}", end=""
    )
    print(f" (p {diebold_mariano(harq, har)[1]:.3f})")


def main(draws: int, burn_in: int, keep: Path | None) -> None:
    for panel in PANELS:
        days = measure_days(panel, draws, burn_in, keep)
        head = ["model", "measure", "constant", "day", "week", "month", "Q", "R²"]
        print_table(f"{panel.name}, {len(days)} days, ours / thesis's", head, fit_rows(panel, days))
        head = ["forecast of", "model", "from the kernel", "from the DPM", "ratio", "p"]
        title = f"RMSFE on the last {len(days) - FIRST_FORECAST} days"
        print_table(title, head, forecast_rows(panel, days))
        print_guarded(days)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--burn-in", type=int, default=10_000)
    parser.add_argument("--keep", type=Path)
    main(**vars(parser.parse_args()))
