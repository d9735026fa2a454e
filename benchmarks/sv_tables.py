"""Reproduces published stochastic-volatility results through the public API.

    python benchmarks/sv_tables.py [simulated] [scales] [odds] [markets] [--replications N]

simulated  Miller Lira (2012), Tables 3.6 and 3.9: the error of smoothed volatility
scales     Molina, Han and Fouque (2003), appendix B: the right and wrong number of scales
odds       the standard errors of log odds, against their spread between seeds
markets    Miller Lira (2012), Tables 3.24 and 3.26: the euro and the FTSE 100

The last reads version 0.1 of the Oxford-Man realized library from the file given by --data.
"""

import argparse
import math
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from volmon.engine import SvPriors, fit_sv, learn_sv, two_scale_variance

DATA = Path(__file__).resolve().parents[2] / "shared/data/daily/oxfordman_v01_1996_2009.csv.gz"
DAYS = 1495
TICKS = 780
NOISE = 0.0008
# RMSE times 1,000, and mean absolute error in percent.
ERRORS = {"M0": (2.21, 16.65), "M1-TSRV": (1.48, 11.06), "M2-TSRV": (0.88, 6.22)}
# Each scale's phi and sigma.
SETTINGS = {"A": [(0.95, 0.26)], "B": [(0.98, 0.2), (0.6, 0.8)], "C": [(0.98, 0.2), (0.3, 0.8)]}
SCALE_NAMES = ["phi1", "phi2", "mu", "sigma1", "sigma2"]
# Means of 100 posterior medians, by setting, scales fitted and length.
APPENDIX_B = {
    ("A", 1, 1500): (0.945, None, -1.503, 0.265, None),
    ("A", 1, 3000): (0.945, None, -1.501, 0.268, None),
    ("A", 2, 1500): (0.962, 0.661, -1.538, 0.118, 0.292),
    ("A", 2, 3000): (0.964, 0.607, -1.501, 0.146, 0.278),
    ("B", 1, 1500): (0.855, None, -1.442, 0.688, None),
    ("B", 1, 3000): (0.870, None, -1.461, 0.669, None),
    ("B", 2, 1500): (0.969, 0.530, -1.522, 0.238, 0.780),
    ("B", 2, 3000): (0.977, 0.554, -1.491, 0.217, 0.819),
    ("C", 1, 1500): (0.894, None, -1.417, 0.521, None),
    ("C", 1, 3000): (0.905, None, -1.406, 0.505, None),
    ("C", 2, 1500): (0.974, 0.228, -1.516, 0.217, 0.777),
    ("C", 2, 3000): (0.979, 0.276, -1.496, 0.205, 0.802),
}
# Posterior mean, 5% and 95%.
POSTERIORS = {
    ("USD.Euro", "sv"): {
        "alpha": (-0.067, -0.145, -0.008),
        "phi": (0.994, 0.986, 0.999),
        "sigma": (0.097, 0.076, 0.124),
    },
    ("FTSE.100", "sv-leverage"): {
        "alpha": (-0.147, -0.261, -0.047),
        "phi": (0.984, 0.971, 0.995),
        "sigma": (0.195, 0.157, 0.235),
        "rho": (-0.645, -0.759, -0.494),
    },
    ("USD.Euro", "realized-sv"): {
        "alpha": (-0.099, -0.197, -0.018),
        "phi": (0.990, 0.981, 0.998),
        "sigma": (0.124, 0.100, 0.151),
        "a": (-0.421, -1.365, 0.649),
        "c": (0.960, 0.871, 1.062),
        "tau": (0.326, 0.308, 0.344),
    },
    ("FTSE.100", "realized-sv-leverage"): {
        "alpha": (-0.136, -0.235, -0.043),
        "phi": (0.985, 0.974, 0.995),
        "sigma": (0.190, 0.167, 0.217),
        "a": (-0.855, -1.510, -0.161),
        "c": (0.966, 0.894, 1.043),
        "tau": (0.410, 0.387, 0.433),
        "rho": (-0.557, -0.680, -0.421),
    },
}
# Both papers' priors for phi are flat.
FLAT = SvPriors(phi=(1, 1))
ORDERED = SvPriors(phi=(1, 1), ordered_sigmas=True)


def autoregression(phi, sigma, length, rng):
    shocks = sigma * rng.standard_normal(length)
    shocks[0] /= math.sqrt(1 - phi**2)
    return lfilter([1.0], [1.0, -phi], shocks)


def noisy_market(rng):
    """Daily volatility, and the daily returns and TSRV of noisy 30-second prices."""
    volatility = np.exp((-0.37 / (1 - 0.96) + autoregression(0.96, 0.21, DAYS, rng)) / 2)
    moves = volatility * rng.standard_normal((TICKS, DAYS)) / math.sqrt(TICKS)
    moves += np.diff(NOISE * rng.standard_normal((TICKS + 1, DAYS)), axis=0)
    tsrv = two_scale_variance(pd.DataFrame(moves), step=10)
    return volatility, moves.sum(axis=0), tsrv.where(tsrv > 0).to_numpy()


def simulated(options):
    rows = []
    for seed in range(options.replications or 24):
        truth, returns, tsrv = noisy_market(np.random.default_rng([1, seed]))
        models = {
            "M0": {},
            "M1-TSRV": {"regressors": np.log(tsrv)},
            "M2-TSRV": {"model": "realized-sv", "measures": tsrv},
        }
        for name, settings in models.items():
            fit = fit_sv(returns, priors=FLAT, draws=1000, seed=seed, **settings)
            error = fit.volatility()["volatility"].to_numpy() - truth
            rows.append((name, np.mean(error**2), np.mean(abs(error) / truth), bool(fit.warnings)))
    table = pd.DataFrame(rows, columns=["model", "square", "relative", "warned"])
    for name, runs in table.groupby("model"):
        rmse = 1000 * math.sqrt(runs["square"].mean())
        rmse_error = rmse * runs["square"].sem() / (2 * runs["square"].mean())
        compare(f"{name} RMSE", rmse, rmse_error, ERRORS[name][0])
        percent = 100 * runs["relative"]
        compare(f"{name} %MAE", percent.mean(), percent.sem(), ERRORS[name][1])
        print(f"{name}: {runs['warned'].sum()} of {len(runs)} fits warned")


def fit_scales(setting, count, length, seed):
    """The posterior medians, and whether the fit warned of a scale and of its chain."""
    rng = np.random.default_rng([ord(setting), seed])
    h = -1.5 + sum(autoregression(*scale, length, rng) for scale in SETTINGS[setting])
    returns = np.exp(h / 2) * rng.standard_normal(length)
    fit = fit_sv(returns, scales=count, priors=ORDERED, draws=1500, seed=seed, demean=False)
    medians = fit.to_pandas().median().rename({"phi": "phi1", "sigma": "sigma1"})
    signs = {"scale": "not identified", "chain": "The chain"}
    return dict(medians) | {name: sign in " ".join(fit.warnings) for name, sign in signs.items()}


def scales(options):
    for case, published in APPENDIX_B.items():
        table = pd.DataFrame(fit_scales(*case, seed) for seed in range(options.replications or 100))
        cells = [
            f"{table[name].mean():.3f} ± {table[name].sem():.3f} ({theirs:.3f})" if theirs else ""
            for name, theirs in zip(SCALE_NAMES, published, strict=True)
        ]
        line = " | ".join(map(str, (*case, *cells, *table[["scale", "chain"]].sum())))
        print(f"| {line} |", flush=True)


def odds(options):
    """One series of 300 returns, with a regressor that drives it and one that does not."""
    rng = np.random.default_rng(4)
    driver, idle = (autoregression(0.7, 0.7, 300, rng) for _ in range(2))
    h = lfilter([0, 0.2], [1, -0.6], driver) + autoregression(0.6, 0.3, 300, rng)
    returns = np.exp(h / 2) * rng.standard_normal(300)
    measure = np.exp(h + 1.5 * rng.standard_normal(300))

    def fitted(seed, **settings):
        row = fit_sv(returns, draws=2000, seed=seed, **settings).odds().iloc[0]
        return row["log_odds"], row["log_odds_se"]

    def learned(seed):
        row = learn_sv(returns[:100], driver[:100], particles=500, seed=seed).iloc[-1]
        return row["b_log_odds"], row["b_log_odds_se"]

    cases = {
        "b near zero": partial(fitted, regressors=idle),
        "b far from zero": partial(fitted, regressors=driver),
        "c": partial(fitted, model="realized-sv", measures=measure),
        "learn_sv": learned,
    }
    for name, case in cases.items():
        values, errors = np.transpose([case(seed) for seed in range(options.replications or 24)])
        cells = values.mean(), np.sqrt(np.mean(errors**2)), values.std(ddof=1)
        print(f"| {name} | " + " | ".join(f"{cell:.3f}" for cell in cells) + " |", flush=True)


def compare(label, ours, error, theirs):
    print(f"{label:14} {ours:7.3f} ± {error:.3f}  paper {theirs:7.3f}  {ours / theirs - 1:+.1%}")


def markets(options):
    table = pd.read_csv(options.data, index_col="date", parse_dates=True)["2006-01-02":"2009-03-01"]
    for (market, model), published in POSTERIORS.items():
        returns = table[f"{market}.Returns"].dropna()
        kernel = table[f"{market}.Realized.Kernel"] if model.startswith("realized") else None
        fit = fit_sv(returns, model, measures=kernel, priors=FLAT)
        draws = fit.to_pandas().eval("alpha = mu * (1 - phi)")
        print(f"{market} {model}: {len(returns)} returns", *fit.warnings)
        for name, (mean, low, high) in published.items():
            ours = draws[name].mean(), *draws[name].quantile([0.05, 0.95])
            print(
                "  {:6} {:7.3f} ({:.3f}, {:.3f})".format(name, *ours),
                f" paper {mean:7.3f} ({low:.3f}, {high:.3f})  {ours[0] / mean - 1:+.1%}",
                "" if low <= ours[0] <= high else " outside the paper's band",
            )


def main():
    parts = {part.__name__: part for part in (simulated, scales, odds, markets)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)}; all by default")
    parser.add_argument("--replications", type=int, help="100 for scales and 24 otherwise")
    parser.add_argument("--data", type=Path, default=DATA)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", UserWarning)  # They are counted instead.
    for name in options.parts or parts:
        started = time.process_time()
        parts[name](options)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
