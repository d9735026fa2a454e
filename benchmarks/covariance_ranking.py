"""Factor SV against multivariate GARCH, out of sample: python -m benchmarks.covariance_ranking

It follows Chib, Nardari and Shephard (2006), 5.3 to 5.5, whose figures are in parentheses. Their
weekly stock indices are proprietary, so the series are ten currencies' daily returns in US dollars,
in percent. By default it refits as often as the paper, and with as many draws, which takes days.
"""

import argparse
import os
import time
from functools import partial
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from benchmarks import covariance_models as models
from benchmarks.covariance_models import CHANCES, HORIZONS, Forecaster, Outlook, Window
from benchmarks.markets import SHARED
from volmon.engine.backtest import coverage
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.numerics.arrays import Floats

FITTED = 1095
A_WEEK = 5
EUROPE = ["EUR", "CHF", "GBP", "NOK", "SEK"]
PACIFIC = ["AUD", "JPY", "NZD", "SGD"]
WORLD = [*EUROPE, *PACIFIC, "CAD"]
PORTFOLIOS = {"world": WORLD, "Europe": EUROPE, "Pacific": PACIFIC, "one series": ["CAD"]}
WEIGHTS = np.array([np.isin(WORLD, held) / len(held) for held in PORTFOLIOS.values()])
FACTOR_MODELS = ["msv", "msv-t", "msv-jumps", "msv-t-jumps"]
RIVALS: dict[str, Forecaster] = {
    "bekk": partial(models.bekk, False),
    "bekk-t": partial(models.bekk, True),
    "ccc": partial(models.ccc, False),
    "ccc-t": partial(models.ccc, True),
    "dcc": models.dcc,
    "ewma": partial(models.unfitted, "ewma"),
    "rolling": partial(models.unfitted, "rolling"),
}
# Table 7: MAD at each horizon, and then RMSE.
PAPER_ERRORS = {
    "msv": (3.45, 5.57, 11.90, 7.76, 13.15, 24.72),
    "bekk": (3.63, 5.73, 12.03, 7.77, 13.20, 24.72),
    "bekk-t": (3.70, 5.67, 11.88, 7.81, 13.13, 24.58),
    "ccc": (3.93, 6.70, 13.10, 7.98, 13.45, 24.80),
    "ccc-t": (3.98, 6.74, 13.01, 7.99, 13.41, 24.70),
    "dcc": (3.72, 5.60, 11.75, 7.77, 12.85, 24.34),
    "ewma": (3.94, 6.81, 12.83, 8.14, 13.05, 22.29),
    "rolling": (4.02, 7.00, 12.23, 8.30, 13.32, 22.30),
}
# Tables 8 and 9: each portfolio's percent of breaches at 1% and 5%, and how many of the 24
# p-values are under 0.05.
PAPER_BREACHES = {
    "msv": ((1.0, 4.9), (1.2, 4.9), (1.2, 5.1), (1.1, 5.3), 1),
    "bekk": ((1.6, 6.5), (1.4, 4.7), (1.8, 5.7), (1.2, 3.3), 0),
    "bekk-t": ((1.0, 5.9), (1.0, 4.9), (1.2, 5.7), (1.0, 3.1), 1),
    "ccc": ((2.4, 7.0), (1.8, 6.2), (2.2, 6.1), (1.8, 4.0), 12),
    "ccc-t": ((1.9, 6.6), (1.6, 6.0), (2.2, 6.1), (1.6, 3.9), 7),
    "dcc": ((1.4, 5.9), (1.6, 4.7), (1.2, 5.5), (1.0, 4.5), 1),
    "ewma": ((1.4, 5.9), (1.4, 4.7), (1.2, 5.9), (1.6, 6.1), 3),
    "rolling": ((2.2, 6.9), (2.6, 5.5), (2.2, 5.1), (1.4, 5.5), 10),
}


class Scores(NamedTuple):
    absolute: Floats  # (weeks, H): the mean absolute error of a matrix's entries
    squared: Floats  # (weeks, H)
    breached: np.ndarray  # (days, W, L)


def load_returns() -> Floats:
    per_euro = pd.read_csv(SHARED / "data/daily/exrates.csv.gz", index_col="date").assign(EUR=1.0)
    in_dollars = per_euro[WORLD].rdiv(per_euro["USD"], axis=0)
    return 100 * np.diff(np.log(in_dollars.to_numpy()), axis=0)


def roll(forecaster: Forecaster, returns: Floats, every: int) -> list[Outlook]:
    """Forecasts of each row from FITTED on. A window ends before the last row that it forecasts."""
    return [
        forecaster(Window(returns[:-1][start - FITTED : start + every - 1], FITTED, WEIGHTS))
        for start in range(FITTED, len(returns), every)
    ]


def score(outlooks: list[Outlook], outcomes: Floats) -> Scores:
    """Covariances are scored once a week, against sums of the daily returns' cross products."""
    covariances = np.concatenate([each.covariances for each in outlooks])
    var = np.concatenate([each.var for each in outlooks])
    starts = range(0, len(outcomes) - HORIZONS[-1] + 1, A_WEEK)
    realized = [[outcomes[t : t + h].T @ outcomes[t : t + h] for h in HORIZONS] for t in starts]
    errors = covariances[starts] - realized
    breached = (outcomes @ WEIGHTS.T)[:, :, None] < -var
    return Scores(np.abs(errors).mean(axis=(2, 3)), (errors**2).mean(axis=(2, 3)), breached)


def p_values(breached: np.ndarray) -> Floats:
    """(W, L, 3): of the tests of coverage, of independence, and of both."""
    return np.array(
        [
            [
                (
                    coverage.kupiec(hits, chance),
                    coverage.independence(hits),
                    coverage.christoffersen(hits, chance),
                )
                for hits, chance in zip(portfolio, CHANCES, strict=True)
            ]
            for portfolio in breached.transpose(1, 2, 0)
        ]
    )


def as_in_paper(name: str) -> str:
    """The paper has one row for the factor models."""
    return "msv" if name in FACTOR_MODELS else name


def print_errors(scores: dict[str, Scores]) -> None:
    """Equations 18 and 19, over DCC's, since the paper's data are on another scale."""
    errors = {
        name: np.append(each.absolute.mean(axis=0), np.sqrt(each.squared.mean(axis=0)))
        for name, each in scores.items()
    }
    ranked = sorted(scores, key=lambda name: errors[name][0])
    print(f"\nDCC's own errors: {errors['dcc'].round(2)}")
    print("| model | MAD: 1 week | 2 | 4 | RMSE: 1 week | 2 | 4 | DM |")
    for name in ranked:
        paper = np.divide(PAPER_ERRORS[as_in_paper(name)], PAPER_ERRORS["dcc"])
        pairs = zip(errors[name] / errors["dcc"], paper, strict=True)
        cells = [f"{ours:.2f} ({theirs:.2f})" for ours, theirs in pairs]
        _, p_value = diebold_mariano(scores[ranked[0]].absolute[:, 0], scores[name].absolute[:, 0])
        cells.append("" if name == ranked[0] else f"{p_value:.3f}")
        print(f"| `{name}` | {' | '.join(cells)} |")


def print_breaches(scores: dict[str, Scores]) -> None:
    print(f"\n| model | {' | '.join(PORTFOLIOS)} | tests failed, of 24 |")
    for name, each in scores.items():
        *paper, failed = PAPER_BREACHES[as_in_paper(name)]
        pairs = zip(100 * each.breached.mean(axis=0), paper, strict=True)
        cells = ["{:.1f}, {:.1f} ({}, {})".format(*ours, *theirs) for ours, theirs in pairs]
        cells.append(f"{(p_values(each.breached) < 0.05).sum()} ({failed})")
        print(f"| `{name}` | {' | '.join(cells)} |")


def print_tests(scores: dict[str, Scores]) -> None:
    print("\np-values of coverage, independence and both, at 1% and then at 5%")
    for name, each in scores.items():
        for portfolio, found in zip(PORTFOLIOS, p_values(each.breached), strict=True):
            print(f"{name:12}{portfolio:11}", *(f"{value:.2f}" for value in found.ravel()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=A_WEEK, help="days between refits")
    parser.add_argument("--models", nargs="*", choices=FACTOR_MODELS, default=FACTOR_MODELS)
    parser.add_argument("--factors", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument(
        "--particles", type=int, help="use the auxiliary filter; the paper has 20000"
    )
    arguments = parser.parse_args()
    sizes = arguments.factors, arguments.draws, arguments.particles
    forecasters = {name: models.FactorSv(name, *sizes) for name in arguments.models} | RIVALS
    returns = load_returns()
    scores = {}
    for name, forecaster in forecasters.items():
        started = time.process_time()
        outlooks = roll(forecaster, returns, arguments.every)
        scores[name] = score(outlooks, returns[FITTED:])
        doubts = sum(not each.converged for each in outlooks)
        print(
            f"{name}: {time.process_time() - started:.0f} s; {doubts} of {len(outlooks)} fits"
            " did not converge or mixed badly",
            flush=True,
        )
    print(f"{len(returns) - FITTED:,} days, and {len(scores['dcc'].absolute)} weeks")
    print_errors(scores)
    print_breaches(scores)
    print_tests(scores)


if __name__ == "__main__":
    main()
