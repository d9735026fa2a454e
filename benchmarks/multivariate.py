"""The multivariate models beside their papers: python -m benchmarks.multivariate [STUDY...]

The studies are `liu`, `loadings`, `count`, `bos` and `speed`. Times are CPU time on one core.
`currencies` is the part of `speed` that calls R's factorstochvol, if it is installed.
Numbers after a study, as in `bos:5000`, are the arguments of its function.
"""

import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from volmon.engine import dpm_covariance, fit_msv, multivariate_kernel, realized_covariance
from volmon.engine.api.chains import summarise
from volmon.engine.inference.diagnostics import effective_size
from volmon.engine.multivariate.paths import Autoregressions
from volmon.engine.multivariate.start import choose_leaders
from volmon.engine.numerics.arrays import Floats

DAILY = Path(__file__).resolve().parents[2] / "shared/data/daily"
PEER = """
y <- as.matrix(read.csv(file("stdin"))); set.seed(1); library(factorstochvol)
seconds <- system.time(f <- fsvsample(y, factors = {factors}, draws = {draws}, burnin = {burn_in},
    restrict = "upper", priorfacloadtype = "normal", priorfacload = 1, priorphiidi = c(20, 1.5),
    priorphifac = c(20, 1.5), runningstore = 0, signident = FALSE, quiet = TRUE))[["user.self"]]
cat(seconds, f$facload)
"""
SECONDS = 23_400
DAYS = 100
# By noise and mean waits. The RMSEs of the diagonal and the rest for 5-minute RC, the kernel and
# DPM-VMA(1); then the coverage of the latter's 95% bands.
LIU = {
    (False, (30, 40, 60)): (0.1262, 0.1355, 0.1057, 0.1112, 0.0914, 0.0571, 96.12, 94.91),
    (False, (5, 8, 10)): (0.4233, 0.1471, 0.0995, 0.1511, 0.0598, 0.0337, 93.04, 92.17),
    (True, (30, 40, 60)): (0.3408, 0.3474, 0.2581, 0.1955, 0.1964, 0.1223, 94.11, 95.98),
    (True, (5, 8, 10)): (0.2384, 0.0761, 0.0563, 0.1057, 0.0447, 0.0363, 94.44, 96.53),
}


def liu_day(random: np.random.Generator, noisy: bool, waits: tuple[int, ...]) -> tuple:
    """A day of three prices, and its covariance in percent."""
    own, common = (random.normal(0, SECONDS**-0.5, (SECONDS, n)) for n in (3, 1))
    start = random.normal(0, (2 * 0.025) ** -0.5, (1, 3))
    v = lfilter([1], [1, 0.025 / SECONDS - 1], np.vstack([start, own[:-1]]), axis=0)
    sds = np.exp(-0.3125 + 0.125 * v)
    logs = (0.04 / SECONDS + sds * (-0.3 * own + 0.91**0.5 * common)).cumsum(axis=0)
    logs += noisy * np.sqrt(0.001 * np.sqrt((sds**4).mean(axis=0))) * random.normal(size=logs.shape)
    logs[1:][random.random(logs[1:].shape) > 1 / np.array(waits)] = np.nan
    true = sds.T @ sds / SECONDS * np.where(np.eye(3), 1, 0.91)
    return pd.DataFrame(np.exp(logs / 100)).dropna(how="all"), true


def liu() -> None:
    """Tables 4.17 and 4.19. Volatility is so persistent that RMSEs compare only as ratios."""
    random = np.random.default_rng(0)
    diagonal = np.eye(3, dtype=bool)
    for (noisy, waits), paper in LIU.items():
        errors = []
        covered = []
        for day in range(DAYS):
            prices, true = liu_day(random, noisy, waits)
            band = dpm_covariance(prices, draws=600, burn_in=200, seed=day).covariance()
            found = realized_covariance(prices, 300), multivariate_kernel(prices), band.mean
            errors.append(
                (1e4 * np.array(found) - true) / np.sqrt(np.outer(*[true.diagonal()] * 2))
            )
            covered.append((1e4 * band.low <= true) & (true <= 1e4 * band.high))
        for i, (name, part) in enumerate([("variances", diagonal), ("covariances", ~diagonal)]):
            rc, kernel, dpm = np.sqrt(np.square(errors)[..., part].mean(axis=(0, 2)))
            rc_paper, kernel_paper, dpm_paper = paper[3 * i : 3 * i + 3]
            print(
                f"| {'yes' if noisy else 'no'} | {waits} | {name}"
                f" | {dpm / rc:.2f} ({dpm_paper / rc_paper:.2f})"
                f" | {dpm / kernel:.2f} ({dpm_paper / kernel_paper:.2f})"
                f" | {100 * np.array(covered)[:, part].mean():.1f} ({paper[6 + i]:.1f}) |"
            )


def factor_returns(
    seed: int, series: int, factors: int, length: int, t: bool = False, sample: int = 0
) -> tuple:
    """As Chib, Nardari and Shephard draw them, with the loadings. `seed` sets the parameters."""
    random = np.random.default_rng(seed)
    count = series + factors
    phi = 2 * random.beta(104.5, 2.6, count) - 1
    sigma = 0.35 / random.gamma(2.4, 1, count)
    paths = Autoregressions(random.normal(-9, 1, count), phi, np.minimum(sigma, 0.5))
    true = np.tril(random.normal(0.9, 1, (series, factors)), -1) + np.eye(series, factors)
    nu = random.choice([5, 8, 11, 14, 17, 20, 30, 60], series)
    random = np.random.default_rng([seed, sample])
    errors = np.exp(paths.simulate(random, length) / 2) * random.normal(size=(length, count))
    if t:
        errors[:, :series] *= np.sqrt(nu / random.chisquare(nu, (length, series)))
    return pd.DataFrame(errors[:, :series] + errors[:, series:] @ true.T), true


def loadings(draws: int = 700, sets: int = 6) -> None:
    """Their Table 4: 40 series, 8 factors, 1,250 returns, and means over samples.

    A star marks a fit that warned of the factors' order.
    """
    free = np.tril_indices(40, -1, 8)
    for seed in range(sets):
        found = []
        for sample in range(6):
            returns, true = factor_returns(seed, 40, 8, 1250, sample=sample)
            fit = fit_msv(returns, factors=8, leaders=range(8), draws=draws)
            found.append(fit.loadings().to_numpy()[free])
            mark = "*" * any("order" in doubt or "places" in doubt for doubt in fit.warnings)
            print(f"{np.corrcoef(true[free], found[-1])[0, 1]:.3f}{mark}", end=" ", flush=True)
        print(f"and of their mean {np.corrcoef(true[free], np.mean(found, axis=0))[0, 1]:.3f}")


def count(seeds: int = 3, first: int = 0, last: int = 2) -> None:
    """30 series, 3 factors, t errors and 2,000 returns. Fits of 3 and 4 factors get more seeds."""
    for parameters in range(first, last + 1):
        returns, _ = factor_returns(parameters, 30, 3, 2000, t=True)
        two = fit_msv(returns, "msv-t", factors=2, draws=1500)
        threes, fours = (
            [fit_msv(returns, "msv-t", factors=k, draws=1500, seed=seed) for seed in range(seeds)]
            for k in (3, 4)
        )
        for name, fits in ("3", threes), ("4", fours):
            values = [fit.log_marginal_likelihood() for fit in fits]
            errors = [fit.log_marginal_likelihood_se() for fit in fits]
            print(
                f"{name} factors: sd between seeds {np.std(values, ddof=1):.1f},"
                f" reported errors {np.round(errors, 1)}"
            )
        for name, pairs in ("2", [(threes[0], two)]), ("4", zip(threes, fours, strict=True)):
            odds = (three.odds(other) for three, other in pairs)
            cells = (f"{o.log_odds:.1f} ± {o.log_odds_se:.1f}{' (tie)' * o.tie}" for o in odds)
            print(f"log Bayes factor of 3 against {name}:", ", ".join(cells))


def bos(draws: int = 20_000) -> None:
    """His Table 9."""
    prices = pd.read_csv(DAILY / "ibm_gs_adjclose_2005_2009.csv.gz", index_col=0)
    found = fit_msv(100 * np.log(prices).diff().dropna(), "dcsv", draws=draws).to_pandas()
    for name in prices:
        found[f"sigma_eps[{name}]"] = np.exp(found.pop(f"mu[{name}]") / 2)
    print(summarise(found)[["mean", "sd", "ess"]].round(4))


def timed(returns: pd.DataFrame, factors: int, draws: int) -> tuple[float, Floats]:
    """Seconds with the burn-in, and the loadings' effective sizes. The first columns lead."""
    started = time.process_time()
    fit = fit_msv(returns, factors=factors, leaders=returns.columns[:factors], draws=draws)
    return time.process_time() - started, fit.summary()["ess"].filter(like="b[").to_numpy()


def factorstochvol(returns: pd.DataFrame, factors: int, draws: int) -> tuple[float, Floats] | None:
    """As `timed`, with our zeros, priors of phi and burn-in, or None if it is not installed.

    Its factors have level zero, so each column of loadings is divided by its leader's to give ours.
    """
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", PEER.format(factors=factors, draws=draws, burn_in=burn_in(draws))]
    result = subprocess.run(
        command, input=returns.to_csv(index=False), capture_output=True, text=True
    )
    if result.returncode:
        print(result.stderr, file=sys.stderr)
        return None
    seconds, *values = map(float, result.stdout.split())
    found = np.reshape(values, (draws, factors, -1)).swapaxes(1, 2)
    found = found / found.diagonal(axis1=1, axis2=2)[:, None]
    free = found[:, *np.tril_indices(returns.shape[1], -1, factors)]
    return seconds, np.array([effective_size(chain) for chain in free.T])


def burn_in(draws: int) -> int:
    """That of `fit_msv`."""
    return max(draws // 10, 300)


def currencies(draws: int = 10_000) -> None:
    """10 currencies, 1,000 returns and 2 factors, beside R's factorstochvol."""
    rates = pd.read_csv(DAILY / "exrates.csv.gz").select_dtypes("number")
    returns = 100 * np.log(rates.iloc[-1001:, :10]).diff().dropna()
    leaders = returns.columns[choose_leaders(returns.to_numpy(), 2)]
    returns = (returns - returns.mean())[[*leaders, *returns.columns.drop(leaders)]]
    timed(returns, 2, 100)  # compiles
    for name, sample in ("volmon", timed), ("factorstochvol", factorstochvol):
        if (found := sample(returns, 2, draws)) is None:
            print(f"{name} is not installed")
            continue
        seconds, sizes = found
        print(
            f"{name}: {1000 * seconds / (draws + burn_in(draws)):.2f} ms a sweep;"
            f" effective draws a second: {np.median(sizes) / seconds:.0f} of the median loading,"
            f" {sizes.min() / seconds:.1f} of the worst"
        )


def speed() -> None:
    currencies()
    print(f"20 series, 4 factors: {timed(factor_returns(0, 20, 4, 2000)[0], 4, 10_000)[0]:.0f} s")
    for series in 10, 20, 40, 80:
        seconds, _ = timed(factor_returns(0, series, 2, 1000)[0], 2, 700)
        print(f"{series} series, 2 factors: {seconds:.1f} s for 1,000 sweeps")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout.reconfigure(line_buffering=True)
    for study in sys.argv[1:] or ("liu", "loadings", "count", "bos", "speed"):
        name, *sizes = study.split(":")
        globals()[name](*map(int, sizes))
