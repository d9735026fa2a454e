"""Reproduce Tables 3.2, 3.4, 3.5, 3.7, 3.8 and 3.10 of Liu (2017), and print them as Markdown.

Run `python benchmarks/dpm_tables.py`, which takes about six minutes of one core. `--keep DIR` saves
the posteriors there and reuses them. The days come from many short paths, because the slow factor
of sv2f barely moves in 500 days. Priors are the thesis's (Table 3.1), which look a day ahead.
"""

import argparse
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dpm_thesis import THESIS

from volmon.consumers.simulation.diffusions import MARKETS, NOISES, simulate_days
from volmon.engine.dpm.model import Prior
from volmon.engine.dpm.sampler import Sweeps, variance_posterior
from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized.band import Band
from volmon.engine.realized.kernels import FLAT_TOP, NON_NEGATIVE, kernel_band

DAYS_A_PATH = 5
# By seconds between prices. The plain DPM has no Metropolis step, and needs half as many.
SWEEPS = {300: Sweeps(200, 1600), 60: Sweeps(150, 800), 10: Sweeps(100, 400)}
MEAN_SD = {300: 0.001, 60: 0.0002, 10: 0.00002}


class Case(NamedTuple):
    """Log prices in percent of a day and its two neighbours, and the day's true variance."""

    prices: Floats  # (3, SECONDS + 1)
    truth: float

    def returns(self, step: int) -> Floats:
        return np.diff(self.prices[1, ::step])

    def prior(self, step: int) -> Prior:
        """Equation 3.24."""
        returns = np.diff(self.prices[:, ::step])
        mean = float(returns.var())
        shape = mean**2 / float(np.var(returns**2)) + 2
        return Prior(MEAN_SD[step], mean * (shape - 1), shape, math.inf)


def cases(market: str, noise: str, days: int) -> Iterator[Case]:
    for seed in range(days // DAYS_A_PATH):
        path = list(islice(simulate_days(market, noise, seed), DAYS_A_PATH + 2))
        prices = 100 * np.array([day.log_prices for day in path])
        for i in range(1, DAYS_A_PATH + 1):
            yield Case(prices[i - 1 : i + 2], 1e4 * path[i].quadratic_variation())


def posterior(case: Case, step: int, order: int, key: int) -> tuple[float, float, float]:
    sweeps = SWEEPS[step] if order else Sweeps(SWEEPS[step].burn_in // 2, SWEEPS[step].kept // 2)
    found = variance_posterior(case.returns(step), order, sweeps, key, case.prior(step))
    return found.mean, found.low, found.high


def posteriors(market: str, noise: str, days: int, keep: Path | None) -> Floats:
    """Means and bands, of shape (days, steps, orders, 3)."""
    saved = keep / f"{market}-{noise}-{days}.npy" if keep else None
    if saved and saved.exists():
        return np.asarray(np.load(saved))
    orders = range(NOISES.index(noise) + 1)
    found = np.array(
        [
            [[posterior(case, step, order, key) for order in orders] for step in SWEEPS]
            for key, case in enumerate(cases(market, noise, days))
        ]
    )
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        np.save(saved, found)
    return found


def classical(case: Case, step: int, noise: str) -> list[Band]:
    """RV with the thesis's normal interval (3.4), then the noise's kernel with our interval."""
    returns = case.returns(step)
    rv = float(returns @ returns)
    error = 1.96 * math.sqrt(2 / 3 * np.sum(returns**4))
    kernels = {"none": [], "independent": [FLAT_TOP], "dependent": [NON_NEGATIVE]}[noise]
    return [Band(rv, rv - error, rv + error), *(kernel_band(returns, each) for each in kernels)]


class Scores(NamedTuple):
    """Each of shape (steps, estimators). The ratio is to the RMSE of the DPM of highest order."""

    rmse: Floats
    ratio: Floats
    ratio_error: Floats
    coverage: Floats
    coverage_error: Floats


def score(market: str, noise: str, days: int, keep: Path | None) -> Scores:
    rows = [
        (case.truth, [classical(case, step, noise) for step in SWEEPS])
        for case in cases(market, noise, days)
    ]
    truth = np.array([row[0] for row in rows])[:, None, None]
    bands = np.concatenate(([row[1] for row in rows], posteriors(market, noise, days, keep)), 2)
    squares = (bands[..., 0] - truth) ** 2
    paths = squares.reshape(-1, DAYS_A_PATH, *squares.shape[1:]).mean(axis=1)
    picks = np.random.default_rng(0).integers(len(paths), size=(1000, len(paths)))
    rmse = np.sqrt(paths.mean(axis=0))
    resampled = np.sqrt(paths[picks].mean(axis=1))
    covered = (bands[..., 1] <= truth) & (truth <= bands[..., 2])
    error = np.log(resampled / resampled[..., -1:]).std(axis=0)
    shares = 100 * covered.reshape(-1, DAYS_A_PATH, *covered.shape[1:]).mean(axis=1)
    share_error = shares.std(axis=0) / math.sqrt(len(shares))
    return Scores(rmse, rmse / rmse[:, -1:], error, shares.mean(axis=0), share_error)


def print_tables(noise: str, scores: list[Scores]) -> None:
    """Ours beside the thesis's. A miss is in bold, with our standard error."""
    thesis = THESIS[noise]
    head = "| returns | estimator | " + " | ".join(MARKETS) + " |\n" + "| --- " * 6 + "|"
    errors = []
    coverages = []
    for s, step in enumerate(SWEEPS):
        last = list(thesis.values())[-1][s].rmse
        for e, (name, rows) in enumerate(thesis.items()):
            errors.append(f"| {step} s | {name} |")
            coverages.append(f"| {step} s | {name} |")
            for m, ours in enumerate(scores):
                gap = ours.ratio[s, e] / (rows[s].rmse[m] / last[m]) - 1
                error = (1 + gap) * ours.ratio_error[s, e]
                miss = f" **{gap:+.0%}** ±{100 * error:.0f}" if abs(gap) > 0.1 else ""
                errors[-1] += f" {ours.rmse[s, e]:.3f} / {rows[s].rmse[m]:.3f}{miss} |"
                own = ours.coverage[s, e]
                theirs = rows[s].coverage[m]
                missed = round(abs(own - theirs), 2) > 2.5
                cell = f"**{own:.1f}** ±{ours.coverage_error[s, e]:.1f}" if missed else f"{own:.1f}"
                coverages[-1] += f" {cell} / {theirs:.1f} |"
    # The estimator that the others are divided by has no ratio of its own.
    ratios = len(MARKETS) * (len(errors) - len(SWEEPS))
    for title, lines, count in (
        ("RMSE ratios", errors, ratios),
        ("Coverages", coverages, len(MARKETS) * len(coverages)),
    ):
        within = count - sum(line.count("±") for line in lines)
        print(f"\n{title} with noise `{noise}`, {within} of {count} within bounds:\n")
        print(head, *lines, sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=500)
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    if arguments.days < DAYS_A_PATH or arguments.days % DAYS_A_PATH:
        parser.error(f"--days must be a positive multiple of {DAYS_A_PATH}")
    for kind in NOISES:
        print_tables(kind, [score(name, kind, arguments.days, arguments.keep) for name in MARKETS])
