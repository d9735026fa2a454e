"""Bos's (2011) tables: python -m benchmarks.estimators [stocks] [simulation]

`stocks` gives his Tables 6 to 8, and `simulation` his Table 3 on 100 series. Times are CPU time.
"""

import os
import sys
import time
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gaussian_kde

from volmon.engine import fit_sv
from volmon.engine.sv.alternatives import classical
from volmon.engine.sv.alternatives.fit import CLASSICAL, fit_alternative
from volmon.engine.sv.plan import Plan

PRICES = Path(__file__).resolve().parents[2] / "shared/data/daily/ibm_gs_adjclose_2005_2009.csv.gz"
NAMES = ["sigma_eps", "phi", "sigma"]
SERIES = 100
LENGTH = 1000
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


def stocks() -> None:
    returns = 100 * np.log(pd.read_csv(PRICES, index_col=0)).diff().dropna()
    for name in "GS", "IBM":
        for method in TABLE_3:
            fit = fit_sv(returns[name], method=method, draws=200_000)
            table = fit.summary().loc[NAMES]
            cells = [f"{row.mean:.4f} ({row.sd:.3f})" for row in table.itertuples()]
            if "inefficiency" in table:
                cells.append(f"modes {fit.to_pandas()[NAMES].apply(mode).round(4).tolist()}")
                cells.append(f"inefficiency {table['inefficiency'].round().tolist()}")
            print(name, method, *cells, {k: round(v, 3) for k, v in fit.statistics.items()})


def estimate(method: str, returns: np.ndarray, key: int) -> list[float]:
    """With the seconds taken. As in the paper, a sampler's estimate is its posterior mode."""
    started = time.process_time()
    if method in CLASSICAL:
        mu, *rest = classical.to_theta(CLASSICAL[method](returns, key).point)
        return [np.exp(mu / 2), *rest, time.process_time() - started]
    chains = fit_alternative(returns, Plan(10_000, key, method=method), lambda _: None)[0].chains
    seconds = time.process_time() - started
    return [*(mode(chains[name]) for name in NAMES), seconds]


def simulation() -> None:
    random = np.random.default_rng(0)
    h = lfilter([0, 0.1], [1, -0.95], random.normal(size=(SERIES, LENGTH)))
    series = np.exp(h / 2) * random.normal(size=h.shape)
    for method, paper in TABLE_3.items():
        estimate(method, series[0], 0)  # compiles
        found = np.array([estimate(method, returns, key) for key, returns in enumerate(series)])
        ours = [*found[:, :3].mean(axis=0), *found[:, :3].std(axis=0)]
        cells = [f"{one:.3f} ({other:.3f})" for one, other in zip(ours, paper, strict=False)]
        seconds = found[:, 3].mean()
        print(f"| {method} | {' | '.join(cells)} | {seconds:.2g} s, 1/{paper[6] / seconds:.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    sys.stdout.reconfigure(line_buffering=True)
    for study in sys.argv[1:] or ("stocks", "simulation"):
        globals()[study]()
