"""The factor model's two filters, compared: python -m benchmarks.auxiliary_filter

Each row is 100 simulated returns, filtered at the true parameters. A cell has the mean log
likelihood over the runs, and in parentheses the standard deviation of one run.
"""

import argparse
import os
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from tests.engine.multivariate.exact_factor_filter import TAILS, exact_filter, parameters, simulate
from volmon.engine.multivariate.auxiliary_filter import run_auxiliary_filter
from volmon.engine.multivariate.factor_filter import run_filter

LENGTH = 100
CASES = [*((model, 2, 1) for model in TAILS), ("msv", 10, 2), ("msv-t-jumps", 10, 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=20_000)
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    auxiliary = partial(run_auxiliary_filter, particles=arguments.particles)
    filters = {
        "auxiliary": auxiliary,
        "with the paper's first stage": partial(auxiliary, defensive_share=0),
        "factor filter": run_filter,
    }
    print(f"| model | series, factors | exact | {' | '.join(filters)} |")
    for model, series, factors in CASES:
        at = parameters(model, series, factors)
        returns = simulate(at, LENGTH, seed=0)
        cells = [f"{exact_filter(returns, at)[0].sum():.2f}" if series == 2 else ""]
        for run in filters.values():
            found = [run(returns, at, key).log_likelihood.sum() for key in range(arguments.runs)]
            cells.append(f"{np.mean(found):.2f} ({np.std(found, ddof=1):.2f})")
        print(f"| `{model}` | {series}, {factors} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
