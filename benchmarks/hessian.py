"""The HESSIAN method: its closeness, its correctness, and its efficiency beside our samplers.

    python -m benchmarks.hessian [closeness] [correct] [correct_copula] [efficiency] [copula]

closeness       how often a whole path is accepted at the true parameters, by derivatives used
correct         Miller Lira's (2012) Table 2.3, for the sampler of `fit_sv`
correct_copula  the same for the copula model's sampler
efficiency      effective draws a second on the dollar's daily returns against the euro
copula          the same for the copula model with one factor, on several currencies

Times are CPU time with the burn-in, and without compiling.
"""

import argparse
import os
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.sv_efficiency import ours
from tests.engine.multivariate.copula_joint import run_copula_joint
from tests.engine.sv.hessian_joint import HessianJoint
from tests.engine.sv.simulation import PRIORS
from tests.engine.sv.test_hessian import autoregression, log_weights, simulate
from volmon.engine.inference.diagnostics import effective_size
from volmon.engine.multivariate import copula_model
from volmon.engine.multivariate.copula_hessian import COPULA_CHAINS
from volmon.engine.sv.fit import typical_size
from volmon.engine.sv.hessian.returns import ReturnDensity
from volmon.engine.sv.model import Spec

RATES = Path(__file__).resolve().parents[2] / "shared/data/daily/exrates.csv.gz"
QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
BATCHES = 50
# States, phi and sigma.
PATHS = [(3000, 0.99, 0.1), (3000, 0.97, 0.2), (30_000, 0.97, 0.2), (3000, 0.9, 0.5)]
PATHS += [(3000, 0.6, 0.8), (3000, 0.5, 1.5)]
CURRENCIES = ["USD", "GBP", "JPY", "AUD", "NZD", "CAD", "MXN", "SGD", "NOK", "SEK"]
THETA_NAMES = ["mean", "lambda", "lambda + delta", "sigma", "beta / sigma"]


def acceptance(logs):
    """Of an independence sampler that is offered proposals with these log weights."""
    thresholds = np.random.default_rng(0).exponential(size=len(logs))
    present = logs[0]
    accepted = 0
    for trial, threshold in zip(logs[1:], thresholds, strict=False):
        if present - trial < threshold:
            present = trial
            accepted += 1
    return accepted / (len(logs) - 1)


def closeness(options):
    for length, phi, sigma in PATHS:
        prior = autoregression(phi, sigma, length)
        density = ReturnDensity(simulate(phi, sigma, length)[1] ** 2, np.ones(length))
        line = f"{length:6} states, phi {phi}, sigma {sigma}:"
        for derivatives in (2, 3, 5):
            logs = log_weights(prior, density, derivatives, 1000)
            line += f"  {derivatives}: {acceptance(logs):.1%} (sd {logs.std():.3f})"
        print(line, flush=True)


def print_frequencies(levels):
    """`levels` holds each draw's place in its prior, which is uniform if the sampler is right."""
    gaps = []
    for name, column in levels.items():
        below = column.to_numpy()[: len(column) // BATCHES * BATCHES, None] <= QUANTILES
        batches = below.reshape(BATCHES, -1, len(QUANTILES)).mean(axis=1)
        shares = batches.mean(axis=0)
        errors = stats.sem(batches)
        gaps.extend((shares - QUANTILES) / errors)
        cells = (f"{share:.3f} ± {error:.3f}" for share, error in zip(shares, errors, strict=True))
        print(f"{name:17}", *cells, sep=" | ")
    sizes = np.abs(gaps)
    print(f"{len(levels):,} sweeps; of {len(sizes)} gaps in standard errors, ", end="")
    print(f"{(sizes > 2).sum()} are over 2 and the largest is {sizes.max():.1f}")


def with_chi_square(levels):
    squares = (stats.norm.ppf(levels) ** 2).sum(axis=1)
    return levels.assign(together=stats.chi2.cdf(squares, levels.shape[1]))


def correct(options):
    joint = HessianJoint(Spec(student_t=True))
    point = joint.draw_prior()
    rows = []
    for _ in range(options.sweeps):
        point = joint.step(point)
        rows.append([point.mu, *point.phi, *point.sigma, point.nu, *point.x[-2:, 0]])
    mu, phi, sigma, nu, before, last = np.transpose(rows)
    levels = {
        "mu": stats.norm.cdf(mu / PRIORS.mu_sd),
        "phi": stats.beta.cdf((phi + 1) / 2, *PRIORS.phi[0]),
        "sigma": stats.gamma.cdf(sigma**2 * PRIORS.sigma[0][1], PRIORS.sigma[0][0]),
        "nu": stats.gamma.cdf((nu - 2) * PRIORS.nu[1], PRIORS.nu[0]),
        "last shock": stats.norm.cdf((last - phi * before) / sigma),
    }
    print_frequencies(with_chi_square(pd.DataFrame(levels)))


def correct_copula(options):
    gaps, rows = run_copula_joint(options.sweeps)
    print(f"Of {len(gaps)} means and variances, the largest z-score is {np.abs(gaps).max():.1f}")
    names = [f"{name} {i}" for i in (1, 2) for name in (*THETA_NAMES, "nu", "loading")]
    names += [f"{name} f" for name in ("lambda", "sigma", "nu")]
    print_frequencies(with_chi_square(pd.DataFrame(stats.norm.cdf(rows), columns=names)))


def daily_returns(currencies):
    returns = 100 * np.diff(np.log(pd.read_csv(RATES)[currencies].to_numpy()), axis=0)
    return returns - returns.mean(axis=0)


def efficiency(options):
    for model in ("sv", "sv-t"):
        for method in options.methods:
            size, seconds = ours(method, model, daily_returns("USD"))
            line = f"{size:.0f} effective in {seconds:.1f} s: {size / seconds:.1f} a second"
            print(f"{model:5} {method:8} {line}", flush=True)


def copula_draws(chain, draws):
    """The draws of each kind of parameter, after a burn-in as long as that of `fit_msv`."""
    count = chain.count
    rows = []
    for number in range(-max(draws // 10, 300), draws):
        chain.tuning = number < 0
        chain.sweep()
        row = dict(zip(THETA_NAMES, chain.theta[:count].T, strict=True))
        row["nu"] = np.log(chain.nu)
        row["factor"] = chain.theta[count, [copula_model.OWN, copula_model.SIGMA]]
        row["loadings"] = chain.loadings[:, 0] * np.sign(chain.loadings.sum())
        row["correlations"] = copula_model.correlations_of(chain.vectors)[
            np.tril_indices(count, -1)
        ]
        row["last states"] = chain.paths[-1]
        rows.append(row)
    return {name: np.array([row[name] for row in rows[-draws:]]) for name in rows[0]}


def copula(options):
    returns = daily_returns(CURRENCIES[: options.series])[-options.days :]
    returns /= [typical_size(column) for column in returns.T]
    for method, chain_type in COPULA_CHAINS.items():
        with np.errstate(all="ignore"):
            chain_type(returns, 1, 0).sweep()  # compiles
            began = time.process_time()
            found = copula_draws(chain_type(returns, 1, 1), options.draws)
        seconds = time.process_time() - began
        print(f"{method}: {seconds:.0f} s; median effective draws, a second, and posterior means")
        for name, draws in found.items():
            size = np.median([effective_size(column) for column in draws.T])
            print(f"  {name:15} {size:6.0f} {size / seconds:6.2f}", draws.mean(axis=0).round(2))


def main():
    parts = {p.__name__: p for p in (closeness, correct, correct_copula, efficiency, copula)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)}; all by default")
    parser.add_argument("--sweeps", type=int, default=100_000, help="the thesis ran 100 million")
    parser.add_argument("--methods", nargs="+", default=["hessian", "joint", "mixture"])
    parser.add_argument("--series", type=int, default=10, choices=range(2, len(CURRENCIES) + 1))
    parser.add_argument("--days", type=int, default=2503)
    parser.add_argument("--draws", type=int, default=10_000, help="of the copula model")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in options.parts or parts:
        began = time.process_time()
        parts[name](options)
        print(f"{name}: {time.process_time() - began:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
