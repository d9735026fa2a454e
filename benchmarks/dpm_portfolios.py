"""Realized betas and portfolios from DPM covariances, beside Tables 4.20 and 4.21 of Liu (2017).

Run `python -m benchmarks.dpm_portfolios`. `--keep DIR` saves the covariances there and reuses them.

The dates are the thesis's, but not the data. It has every tick of ten stocks, and we have the
five-minute bars of five others. Bars are synchronous and have little noise, so the kernel and
DPM-VMA(1) have no more prices to work on than realized covariance has. Returns run from a day's
first bar to its last, and the risk-free rate is zero.
"""

import argparse
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, signal

from benchmarks.investors import block_error, sharpe, sharpe_gain, target_weights
from benchmarks.trading_days import five_minute_bars, full_days, print_table
from volmon import engine
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.allocation import minimum_variance, performance_fee

STOCKS = ["AAPL", "KO", "MCD", "MRK", "MSFT"]
MARKET = "SPY"
BETA_OF = "MSFT"
HISTORY = slice("2009-07-01", "2014-06-30")  # gives the expected returns
STUDY = slice("2014-07-01", "2016-06-30")
ESTIMATORS = "RC", "kernel", "DPM-VMA(1)"
REQUIRED_RETURN = 0.0005  # a day
DAYS_A_YEAR = 252
# Table 4.20: phi, rho and the mean, by estimator.
THESIS_ARMA = (0.973, -0.836, 1.382), (0.957, -0.595, 1.257), (0.960, -0.652, 1.281)
# Table 4.21 at a required return of 0.05%: the Sharpe ratio, and the fees at gamma of 1 and 10.
THESIS_PORTFOLIOS = {
    0.05: ((0.1462,), (0.1479, -8.6, -8.7), (0.1494, 15.3, 15.2)),
    0.1: ((0.1371,), (0.1432, 21.2, 21.1), (0.1441, 31.0, 31.0)),
    0.2: ((0.1269,), (0.1373, 43.9, 43.9), (0.1376, 48.2, 48.1)),
}


def estimates(day: pd.DataFrame, draws: int, burn_in: int, seed: int) -> Floats:
    """The day's covariance by each estimator."""
    posterior = engine.dpm_covariance(day, "5min", draws=draws, burn_in=burn_in, seed=seed)
    classical = engine.realized_covariance(day), engine.multivariate_kernel(day)
    return np.array([*classical, posterior.draws.mean(axis=0)])


def covariances(bars: pd.DataFrame, draws: int, burn_in: int, keep: Path | None) -> Floats:
    """Of shape (estimators, days, d, d)."""
    saved = keep / f"covariances-{draws}-{burn_in}.npy" if keep else None
    if saved and saved.exists():
        return np.load(saved)
    days = enumerate(bars.groupby(bars.index.normalize()))
    found = np.stack([estimates(day, draws, burn_in, seed) for seed, (_, day) in days], axis=1)
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        np.save(saved, found)
    return found


def fit_arma(series: Floats) -> tuple[Floats, Floats]:
    """Phi, rho and the mean of an ARMA(1,1) by conditional least squares, and their errors."""

    def residuals(parameters: Floats) -> Floats:
        phi, rho, mean = parameters
        return signal.lfilter([1, -phi], [1, rho], series - mean)

    bounds = [-1, -1, -np.inf], [1, 1, np.inf]
    found = optimize.least_squares(residuals, [0.9, -0.6, series.mean()], bounds=bounds)
    covariance = np.linalg.inv(found.jac.T @ found.jac) * found.fun.var(ddof=3)
    return found.x, np.sqrt(covariance.diagonal())


def beta_rows(daily: Floats) -> Iterator[list[str]]:
    betas = daily[..., STOCKS.index(BETA_OF), -1] / daily[..., -1, -1]
    for name, series, thesis in zip(ESTIMATORS, betas, THESIS_ARMA, strict=True):
        cells = zip(*fit_arma(series), thesis, strict=True)
        yield [name, *(f"{x:.3f} ±{error:.3f} / {theirs:.3f}" for x, error, theirs in cells)]


def smoothed(daily: Floats, decay: float) -> Floats:
    """Equation 4.128, started at the first day's estimate: a forecast for each later day."""
    forecasts = [daily[0]]
    for estimate in daily[1:-1]:
        forecasts.append(math.exp(-decay) * (forecasts[-1] + decay * estimate))
    return np.array(forecasts)


def yearly_fee(ours: Floats, base: Floats, risk_aversion: float) -> float:
    """Equation 4.130, in basis points."""
    return 1e4 * DAYS_A_YEAR * performance_fee(ours, base, risk_aversion)


def gain_cells(ours: Floats, base: Floats, thesis_fees: list[float]) -> Iterator[str]:
    yield f"{sharpe_gain(ours, base):+.4f} ±{block_error(sharpe_gain, ours, base):.4f}"
    for risk_aversion, theirs in zip((1, 10), thesis_fees, strict=True):
        fee = partial(yearly_fee, risk_aversion=risk_aversion)
        yield f"{fee(ours, base):.0f} ±{block_error(fee, ours, base):.0f} / {theirs:.0f}"


def target_rows(daily: Floats, returns: Floats, expected: Floats) -> Iterator[list[str]]:
    for decay, thesis in THESIS_PORTFOLIOS.items():
        weights = (target_weights(smoothed(x, decay), expected, REQUIRED_RETURN) for x in daily)
        held = [(each * returns).sum(1) for each in weights]
        for name, ours, (ratio, *fees) in zip(ESTIMATORS, held, thesis, strict=True):
            gains = gain_cells(ours, held[0], fees) if fees else [""] * 3
            yield [f"{decay}", name, f"{sharpe(ours):.4f} / {ratio:.4f}", *gains]


def least_variance_rows(daily: Floats, returns: Floats) -> Iterator[list[str]]:
    for decay in THESIS_PORTFOLIOS:
        held = [(minimum_variance(smoothed(each, decay)) * returns).sum(1) for each in daily]
        squares = [(each - each.mean()) ** 2 for each in held]
        cells = [f"{math.sqrt(DAYS_A_YEAR * each.mean()):.2%}" for each in squares]
        tests = ["", *(f" (p {diebold_mariano(each, squares[0])[1]:.2f})" for each in squares[1:])]
        yield [f"{decay}", *(cell + test for cell, test in zip(cells, tests, strict=True))]


def daily_returns(bars: pd.DataFrame) -> Floats:
    days = bars[STOCKS].groupby(bars.index.normalize())
    return (days.last() / days.first() - 1).to_numpy()


def main(draws: int, burn_in: int, keep: Path | None) -> None:
    bars = full_days(five_minute_bars([*STOCKS, MARKET]).loc[HISTORY.start : STUDY.stop])
    daily = covariances(bars.loc[STUDY], draws, burn_in, keep)
    print(f"{daily.shape[1]} days, with {draws} draws after {burn_in}. Cells are ours / thesis's.")
    traces = daily.trace(axis1=2, axis2=3)
    print("Median total variance over RC's:", np.median(traces / traces[0], axis=1).round(2))
    print_table(f"{BETA_OF}'s beta", ["estimator", "phi", "rho", "mean"], beta_rows(daily))
    stocks = daily[..., :-1, :-1]
    returns = daily_returns(bars.loc[STUDY])[1:]
    expected = daily_returns(bars.loc[HISTORY]).mean(axis=0)
    head = ["decay", "estimator", "Sharpe ratio", "gain on RC", "fee, gamma 1", "fee, gamma 10"]
    print_table("Portfolios with a required return", head, target_rows(stocks, returns, expected))
    rows = least_variance_rows(stocks, returns)
    print_table("Yearly volatility of the minimum-variance portfolio", ["decay", *ESTIMATORS], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--burn-in", type=int, default=1000)
    parser.add_argument("--keep", type=Path)
    main(**vars(parser.parse_args()))
