"""The odds of `learn_sv`, beside the exact ones under its priors and those of `fit_sv`.

    python -m benchmarks.learned_odds [--particles N] [--seeds N]

The exact odds share no code with particle learning. They come from a filter on a grid of log
variances, and importance sampling of the parameters. `fit_sv` has priors of other families, so only
the width of its prior of b is matched.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.signal import lfilter
from scipy.special import logsumexp

from benchmarks.realized_models import DAILY, load_markets
from benchmarks.trading_days import print_table
from volmon.engine import SvPriors, fit_sv, learn_sv
from volmon.engine.filters.learning import weak_prior
from volmon.engine.inference.importance import at_maximum
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.sv.fit import typical_size

PRIOR = weak_prior(1)
IMPORTANCE_DRAWS = 500
IMPOSSIBLE = -1e9


def simulate(length: int, b: float) -> tuple[Floats, Floats]:
    random = np.random.default_rng(1)
    z = lfilter([0.714], [1, -0.7], random.standard_normal(length))
    h = lfilter([0, 1], [1, -0.9], b * z + 0.25 * random.standard_normal(length))
    return np.exp(h / 2) * random.standard_normal(length), z


@kernel
def grid_log_likelihood(returns: Floats, levels: Floats, phi: float, sigma: float) -> float:
    """Up to a constant. The grid holds h less `levels` (T,), its mean given the regressor."""
    reach = 5 * max(1.0, sigma / math.sqrt(1 - min(phi * phi, 0.99)))
    x = np.linspace(-reach, reach, min(int(2 * reach / sigma) + 1, 201))
    cell = (x[1] - x[0]) / math.sqrt(2 * math.pi)
    move = np.exp(-0.5 * ((x.reshape(-1, 1) - phi * x) / sigma) ** 2) * cell / sigma
    first_sd = math.hypot(phi, sigma)
    mass = np.exp(-0.5 * (x / first_sd) ** 2) * cell / first_sd
    precisions = np.exp(-x)
    total = 0.0
    for t in range(len(returns)):
        mass = mass * np.exp(-0.5 * (x + returns[t] ** 2 * math.exp(-levels[t]) * precisions))
        if not mass.sum() > 1e-200:
            return IMPOSSIBLE
        total += math.log(mass.sum()) - levels[t] / 2
        mass = move @ (mass / mass.sum())
    return total


def log_joint(returns: Floats, z: Floats, point: Floats) -> float:
    """At alpha, phi, log sigma and, if it is not fixed at zero, b."""
    alpha, phi, log_sigma, b = [*point, 0.0][:4]
    sigma = math.exp(log_sigma)
    levels = lfilter([1], [1, -phi], alpha + b * np.r_[0, z[:-1]])
    if not (0.02 < sigma < 3 and np.abs(levels).max() < 30):
        return IMPOSSIBLE
    prior = stats.norm.logpdf([alpha, phi, b], PRIOR.means, sigma * np.sqrt(PRIOR.spreads)).sum()
    prior += stats.invgamma.logpdf(sigma**2, PRIOR.shape, scale=PRIOR.scale)
    return prior + math.log(2 * sigma**2) + grid_log_likelihood(returns, levels, phi, sigma)


def log_integral(height, start: Floats) -> tuple[float, float]:
    """Of exp(height), and its standard error, from a t distribution at the mode."""
    options = {"xatol": 3e-3, "fatol": 0.02}
    options["initial_simplex"] = np.vstack([start, start - 0.05 * np.eye(len(start))])
    mode = optimize.minimize(lambda x: -height(x), start, method="Nelder-Mead", options=options).x
    proposal = stats.multivariate_t(mode, 1.3 * at_maximum(height, mode).covariance, df=4, seed=0)
    points = proposal.rvs(IMPORTANCE_DRAWS)
    logs = np.array([height(point) for point in points]) - proposal.logpdf(points)
    weights = np.exp(logs - logs.max())
    return logsumexp(logs) - math.log(len(logs)), stats.sem(weights) / weights.mean()


def exact_odds(returns: Floats, z: Floats) -> tuple[float, float]:
    """By Savage and Dickey, the odds are the posterior density of b at zero over the prior's."""
    returns = returns - returns.mean()
    height = partial(log_joint, returns / typical_size(returns), stats.zscore(z))
    start = np.array([0.0, 0.9, -1.4, 0.1])
    at_zero, first_error = log_integral(height, start[:3])
    whole, second_error = log_integral(height, start)
    width = math.sqrt(PRIOR.spreads[-1] * PRIOR.scale / PRIOR.shape)
    prior = stats.t.logpdf(0, 2 * PRIOR.shape, scale=width)
    return at_zero - whole - prior, math.hypot(first_error, second_error)


def sampled_odds(returns: Floats, z: Floats) -> Floats:
    sigma = fit_sv(returns, regressors=z, draws=1000).summary()["mean"]["sigma"]
    priors = SvPriors(b=sigma * math.sqrt(PRIOR.spreads[-1]))
    odds = fit_sv(returns, regressors=z, priors=priors, draws=4000).odds()
    return odds.loc["b", ["log_odds", "log_odds_se"]].to_numpy(float)


def last_odds(learned: pd.DataFrame) -> str:
    odds = learned["b_log_odds"]
    if odds.hasnans:
        return f"none after row {odds.count():,}"
    return f"{odds.iloc[-1]:.2f} ± {learned['b_log_odds_se'].iloc[-1]:.2f}"


def cases() -> Iterator[tuple[str, Floats, Floats]]:
    yield "simulated", *simulate(300, 0.1)
    yield "simulated", *simulate(2000, 0.06)
    markets = load_markets(DAILY)
    for name in "euro", "FTSE":
        table = markets[name].table.dropna().query("RV > 0")
        yield name, table["return"].to_numpy(), np.log(table["RV"]).to_numpy()


def rows(particles: int, seeds: int) -> Iterator[list[str]]:
    for name, returns, z in cases():
        others = exact_odds(returns, z), sampled_odds(returns, z)
        runs = (learn_sv(returns, z, particles=particles, seed=seed) for seed in range(seeds))
        cells = [f"{value:.2f} ± {error:.2f}" for value, error in others]
        yield [name, f"{len(returns):,}", *map(last_odds, runs), *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=5000)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "b_log_odds is NaN")  # The table says so instead.
    learned = ["`learn_sv`"] * arguments.seeds
    head = ["series", "returns", *learned, "exact", "`fit_sv`, with other priors"]
    print_table("Log odds that b is zero", head, rows(**vars(arguments)))
