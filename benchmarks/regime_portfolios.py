"""Portfolios from regime forecasts, beside Tables 2.7, 2.11 and 2.12 of Liu (2017).

`benchmarks.regime_forecasts` makes the forecasts and prints these tables. Cash earns nothing.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.investors import block_error, exponential_fee, sharpe, sharpe_gain, target_weights
from benchmarks.trading_days import print_table
from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.allocation import performance_fee

WEEKS_A_YEAR = 52
RISK_AVERSION = 5
TIE_ERRORS = 2  # A gain within so many standard errors of zero is a tie.
# The share of the forecasts in each period, which ends with the last. The thesis has 756 months.
PERIODS = {"all": 1.0, "recent": 360 / 756}
HEAD = ["Sharpe ratio", "on returns alone", "gain", "fee, quadratic", "fee, exponential", "tie"]


class Published(NamedTuple):
    """The fees are in basis points a year, to leave the benchmark of the thesis's table."""

    sharpe: float  # of a month
    quadratic_fee: float = 0.0
    exponential_fee: float = 0.0


# Table 2.7, with four regimes.
HOLDING = {"all": 0.1604, "recent": 0.1684}
TIMING = {
    "all": {
        "ms": Published(0.1560, -7.188, -4.512),
        "ms-rv": Published(0.1729, 55.860, 60.372),
        "ihmm": Published(0.1487, -37.608, -37.884),
        "ihmm-rv": Published(0.1770, 82.392, 87.888),
    },
    "recent": {
        "ms": Published(0.1412, 100.476, 108.540),
        "ms-rv": Published(0.1502, 145.476, 156.852),
        "ihmm": Published(0.1132, -37.212, -37.692),
        "ihmm-rv": Published(0.1729, 247.956, 261.276),
    },
}
# Tables 2.11 and 2.12, with eight regimes, by period and required yearly return.
REQUIRED = {
    ("all", 0.1): {
        "ms": Published(0.3345),
        "ms-rcov": Published(0.3455, 7.080, 3.888),
        "ihmm": Published(0.3320, -15.924, -16.224),
        "ihmm-rcov": Published(0.3436, 4.188, 0.600),
    },
    ("all", 0.2): {
        "ms": Published(0.2194),
        "ms-rcov": Published(0.2265, 106.752, 83.784),
        "ihmm": Published(0.2218, 56.940, 45.876),
        "ihmm-rcov": Published(0.2283, 116.520, 90.996),
    },
    ("recent", 0.1): {
        "ms": Published(0.2692),
        "ms-rcov": Published(0.2856, 36.612, 33.060),
        "ihmm": Published(0.2791, 30.972, 33.420),
        "ihmm-rcov": Published(0.2860, 36.948, 32.880),
    },
    ("recent", 0.2): {
        "ms": Published(0.1956),
        "ms-rcov": Published(0.2052, 128.520, 99.360),
        "ihmm": Published(0.2087, 153.588, 154.812),
        "ihmm-rcov": Published(0.2042, 113.532, 75.228),
    },
}


def within(period: str, weekly: Floats) -> Floats:
    return weekly[-round(PERIODS[period] * len(weekly)) :]


def yearly_sharpes(ours: Floats, theirs: float) -> str:
    return f"{sharpe(ours) * math.sqrt(WEEKS_A_YEAR):.2f} / {theirs * math.sqrt(12):.2f}"


def cells(ours: Floats, base: Floats, theirs: Published, their_base: Published) -> Iterator[str]:
    """The weekly returns with a measure against those without. A tie is one on all three counts."""
    yield yearly_sharpes(ours, theirs.sharpe)
    yield yearly_sharpes(base, their_base.sharpe)
    fees = (partial(fee, risk_aversion=RISK_AVERSION) for fee in (performance_fee, exponential_fee))
    statistics = sharpe_gain, *fees
    units = np.array([math.sqrt(WEEKS_A_YEAR), 1e4 * WEEKS_A_YEAR, 1e4 * WEEKS_A_YEAR])
    gains = units * [statistic(ours, base) for statistic in statistics]
    errors = units * [block_error(statistic, ours, base) for statistic in statistics]
    published = np.subtract(theirs, their_base) * [math.sqrt(12), 1, 1]
    for gain, error, their_gain, digits in zip(gains, errors, published, (2, 0, 0), strict=True):
        yield f"{gain:z.{digits}f} ±{error:.{digits}f} / {their_gain:.{digits}f}"
    yield "yes" if (np.abs(gains) <= TIE_ERRORS * errors).all() else "no"


def comparisons(
    period: str, earned: dict[str, Floats], thesis: dict[str, Published]
) -> Iterator[list[str]]:
    for model in (name for name in thesis if "-" in name):
        plain = model.split("-")[0]
        weekly = within(period, earned[model]), within(period, earned[plain])
        yield [period, f"`{model}`", *cells(*weekly, thesis[model], thesis[plain])]


def print_timing(chances: dict[str, Floats], returns: Floats) -> None:
    """Hold the market in the weeks when its chance of a gain is over a half (2.6.3)."""
    held = {model: chances[model] > 0.5 for model in TIMING["all"]}
    earned = {model: weeks * returns for model, weeks in held.items()}
    rows = (row for period in TIMING for row in comparisons(period, earned, TIMING[period]))
    print_table("Market timing, ours / thesis's", ["period", "model", *HEAD], rows)
    print("\nWeeks in the market:", {model: f"{weeks.mean():.0%}" for model, weeks in held.items()})
    for period, theirs in HOLDING.items():
        weekly = within(period, returns)
        print(f"Buy and hold, {period} {len(weekly)} weeks:", yearly_sharpes(weekly, theirs))


def print_required(covariances: dict[str, Floats], returns: Floats, expected: Floats) -> None:
    """Hold the portfolio of least variance that is expected to earn a required return (2.7.2)."""
    rows = []
    for (period, required), thesis in REQUIRED.items():
        earned = {
            model: (target_weights(each, expected, required / WEEKS_A_YEAR) * returns).sum(axis=1)
            for model, each in covariances.items()
        }
        rows += [[f"{required:.0%}", *row] for row in comparisons(period, earned, thesis)]
    print_table("A required return, ours / thesis's", ["required", "period", "model", *HEAD], rows)
    print("\nExpected yearly returns:", (WEEKS_A_YEAR * expected).round(3))
