"""Repeats the tables of Bos (2011). Times are CPU time.

    python -m benchmarks.estimators [STUDY ...] [--methods NAME ...] [--series N]

stocks      his Tables 6 to 8: Goldman Sachs and IBM
paths       his section 4.3: their smoothed volatility, over that of an exact sampler
simulation  his Table 3: simulated series, each fitted from the true values
stopping    how the point estimates of Table 3 depend on when the optimiser stops
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import gaussian_kde

from volmon.engine import fit_sv
from volmon.engine.inference.importance import climb
from volmon.engine.sv.alternatives import classical, likelihood
from volmon.engine.sv.alternatives.fit import CLASSICAL, fit_alternative
from volmon.engine.sv.plan import Plan

PRICES = Path(__file__).resolve().parents[2] / "shared/data/daily/ibm_gs_adjclose_2005_2009.csv.gz"
NAMES = ["sigma_eps", "phi", "sigma"]
LENGTH = 1000
TRUTH = likelihood.Theta(0.0, 0.95, 0.1)
START = classical.to_point(TRUTH)
LOOSE_SLOPE = 1e-4  # of the mean log likelihood of a return
# His means and sds of the three estimates, and his seconds.
TABLE_3 = {
    "qml": (1.003, 0.809, 0.174, 0.052, 0.248, 0.218, 0.1),
    "smm": (0.996, 0.934, 0.113, 0.049, 0.065, 0.114, 38.9),
    "smm-t": (0.990, 0.868, 0.147, 0.056, 0.181, 0.120, 43.8),
    "is": (0.998, 0.914, 0.116, 0.041, 0.115, 0.063, 63.0),
    "eis": (0.998, 0.913, 0.117, 0.041, 0.116, 0.064, 133.0),
    "iis": (0.998, 0.914, 0.117, 0.041, 0.112, 0.064, 300.7),
    "gms": (0.997, 0.944, 0.086, 0.040, 0.030, 0.027, 14.1),
    "sss": (0.999, 0.945, 0.088, 0.041, 0.032, 0.031, 13.1),
    "mms": (1.000, 0.944, 0.088, 0.038, 0.030, 0.030, 253.9),
}


def mode(draws: np.ndarray) -> float:
    grid = np.linspace(*np.quantile(draws, [0.01, 0.99]), 200)
    return grid[gaussian_kde(draws[:: max(len(draws) // 5000, 1)])(grid).argmax()]


def percent_returns() -> pd.DataFrame:
    return 100 * np.log(pd.read_csv(PRICES, index_col=0)[["GS", "IBM"]]).diff().dropna()


def stocks(options: argparse.Namespace) -> None:
    returns = percent_returns()
    for name in returns:
        for method in options.methods:
            fit = fit_sv(returns[name], method=method, draws=200_000)
            table = fit.summary().loc[NAMES]
            cells = [f"{each.mean:.4f} ({each.sd:.3f})" for each in table.itertuples()]
            if "inefficiency" in table:
                cells.append(f"modes {fit.to_pandas()[NAMES].apply(mode).round(4).tolist()}")
                cells.append(f"inefficiency {table['inefficiency'].round().tolist()}")
            print(name, method, *cells, {k: round(v, 3) for k, v in fit.statistics.items()})


def paths(options: argparse.Namespace) -> None:
    for name, returns in percent_returns().items():
        exact = fit_sv(returns, method="mms").volatility()
        for method in filter(CLASSICAL.__contains__, options.methods):
            ratios = (fit_sv(returns, method=method).volatility() / exact).mean()
            print(name, method, ratios[["volatility", "low", "high"]].round(3).to_dict())


def simulate(number: int) -> np.ndarray:
    random = np.random.default_rng([3, number])
    h = lfilter([0, TRUTH.sigma], [1, -TRUTH.phi], random.normal(size=LENGTH))
    return np.exp(h / 2) * random.normal(size=LENGTH)


def as_reported(point: np.ndarray) -> list[float]:
    mu, *rest = classical.to_theta(point)
    return [np.exp(mu / 2), *rest]


def estimate(method: str, number: int) -> list[float]:
    """With the seconds taken. As in the paper, a sampler's estimate is its posterior mode."""
    returns = simulate(number)
    started = time.process_time()
    if method in CLASSICAL:
        point = CLASSICAL[method](returns, number, START).point
        return [*as_reported(point), time.process_time() - started]
    plan = Plan(10_000, number, start=START, method=method)
    chains = fit_alternative(returns, plan, lambda _: None).posterior.chains
    seconds = time.process_time() - started
    return [*(mode(chains[name]) for name in NAMES), seconds]


def row(method: str, found: np.ndarray) -> str:
    """The means and sds of the estimates (N, 3) beside his, and the share with phi under 0.5."""
    ours = [*found.mean(axis=0), *found.std(axis=0)]
    cells = [f"{one:.3f} ({his:.3f})" for one, his in zip(ours, TABLE_3[method], strict=False)]
    return f"| {len(found):,} | {' | '.join(cells)} | {(found[:, 1] < 0.5).mean():.1%} |"


def simulation(options: argparse.Namespace) -> None:
    for method in options.methods:
        estimate(method, 0)  # compiles
        found = np.array([estimate(method, number) for number in range(options.series)])
        print(f"| `{method}` {row(method, found[:, :3])} {found[:, 3].mean():.2g} s |")
        if method == "is":
            print(f"| `is`, `phi` over 0.5 {row(method, found[found[:, 1] >= 0.5, :3])} |")


def criterion(method: str, returns: np.ndarray):
    """For `is`, Laplace's approximation stands for the simulated likelihood, to save time."""
    logs = np.log(returns**2)
    data = returns**2, np.ones(LENGTH)

    def height(point: np.ndarray) -> float:
        theta = classical.to_theta(point)
        if method == "qml":
            return likelihood.quasi_likelihoods(logs, *theta).sum()
        return likelihood.log_likelihood("is", *data, theta, np.zeros((LENGTH, 1)))

    return height


def stop_early(height) -> np.ndarray:
    """Climb the mean log likelihood from the truth, until none of its slopes is over 1e-4."""
    rule = {"gtol": LOOSE_SLOPE, "ftol": 0, "eps": 1e-6}
    found = minimize(
        lambda point: -height(point) / LENGTH, START, bounds=classical.BOX.T, options=rule
    )
    return found.x


def stopping(options: argparse.Namespace) -> None:
    for method in "qml", "is":
        early = []
        late = []
        gains = []
        for number in range(options.series):
            height = criterion(method, simulate(number))
            stopped = stop_early(height)
            peak = climb(height, stopped, classical.BOX)
            early.append(as_reported(stopped))
            late.append(as_reported(peak))
            gains.append(height(peak) - height(stopped))
        print(f"| `{method}`, stopped early {row(method, np.array(early))}")
        print(f"| `{method}`, carried on {row(method, np.array(late))}")
        print(f"Carrying on gains {np.mean(gains):.3f} in log likelihood, on average.")


def main() -> None:
    studies = {study.__name__: study for study in (stocks, paths, simulation, stopping)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"from {', '.join(studies)}; all by default")
    parser.add_argument("--methods", nargs="+", choices=TABLE_3, default=list(TABLE_3))
    parser.add_argument("--series", type=int, default=1000)
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    sys.stdout.reconfigure(line_buffering=True)
    for name in options.studies or studies:
        studies[name](options)


if __name__ == "__main__":
    main()
