"""VaR and ES of sums of returns against simulation: python -m benchmarks.risk_accuracy

Each row is a model whose paths are simulated. A cell is the error of the forecast, as a share of
the simulated value, so one below zero understates the risk. The paths form ten batches, whose
spread gives the standard errors.
"""

import argparse
import math
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import optimize, special, stats

from tests.engine.risk.test_forecast import uncertain
from tests.engine.sv.cases import fixed_draws, simulate_sums, start
from volmon.engine.risk.forecast import forecast

CONFIDENCE = 0.99
HORIZONS = (2, 12, 78)
BATCHES = 10
CASES = {
    "Gaussian errors": fixed_draws(),
    "t(8)": fixed_draws(nu=8.0),
    "t(4)": fixed_draws(nu=4.0),
    "t(3)": fixed_draws(nu=3.0),
    "t(8), two time scales": fixed_draws((0.995, 0.6), (0.08, 0.4), nu=8.0),
    "t(8), a wide posterior": uncertain(fixed_draws(nu=8.0), 0.5),
}


def var_and_es(sds: np.ndarray) -> tuple[float, float]:
    """Of an equal mixture of centred Gaussians."""
    chance = 1 - CONFIDENCE
    var = optimize.brentq(lambda x: special.ndtr(-x / sds).mean() - chance, 0, 30 * np.median(sds))
    return var, (sds * stats.norm.pdf(var / sds)).mean() / chance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=256_000)
    paths = parser.parse_args().paths
    largest = np.zeros(2)
    for name, draws in CASES.items():
        cells = []
        for horizon in HORIZONS:
            exposure = np.ones(horizon), np.zeros(horizon)
            found = forecast(start(draws), *exposure, [horizon], [CONFIDENCE])
            sds = np.sqrt(simulate_sums(draws, *exposure, paths, seed=horizon))
            errors = np.array([found.var[0, 0], found.es[0, 0]]) / var_and_es(sds) - 1
            batches = np.log([var_and_es(batch) for batch in np.array_split(sds, BATCHES)])
            largest = np.maximum(largest, batches.std(axis=0, ddof=1) / math.sqrt(BATCHES))
            cells.append(f"{errors[0]:+.1%}, {errors[1]:+.1%}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"The largest standard errors: VaR {largest[0]:.1%}, ES {largest[1]:.1%}")
    filter = start(fixed_draws(nu=8.0, tau=(0.4,)))
    print(
        f"The state of realized-sv-t: {(filter.states.nbytes + filter.table.nbytes) / 1e3:.0f} kB"
    )


if __name__ == "__main__":
    main()
