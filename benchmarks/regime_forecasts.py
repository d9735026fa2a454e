"""What a realized measure adds to regime forecasts, beside Tables 2.3, 2.10 and 2.13 of Liu (2017).

Run `python -m benchmarks.regime_forecasts`. It also prints the tables of `regime_portfolios`, from
the same fits.

The thesis has monthly returns since 1885 or 1926 with measures from daily ones, and fits again each
month. We have weekly sums of five-minute returns from 2008 to 2023, without the nights, and
measures from those returns. The later half is cut into `--refits` parts. Each model is fitted to
all that came before a part, and filtered through it.
"""

import argparse
import copy
import math
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.regime_portfolios import print_required, print_timing
from benchmarks.trading_days import five_minute_bars, print_table
from volmon.engine import RegimeFit, fit_regimes, realized_absolute_variation
from volmon.engine.backtest.scores import diebold_mariano
from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.allocation import minimum_variance
from volmon.engine.regimes.moments import state_moments


class Study(NamedTuple):
    """`thesis` has each model's log predictive likelihood, RMSE and portfolio variance."""

    symbols: list[str]
    regimes: int
    thesis: dict[str, tuple[float, ...]]


STUDIES = (
    Study(
        ["SPY"],
        4,
        {
            "ms": (-535.454, 0.5193),
            "ms-rv": (-520.363, 0.5029),
            "ms-logrv": (-528.631, 0.4902),
            "ms-rav": (-527.708, 0.4976),
            "ms-lograv": (-530.697, 0.4920),
            "ihmm": (-535.165, 0.5348),
            "ihmm-rv": (-514.662, 0.4724),
            "ihmm-logrv": (-516.643, 0.4647),
        },
    ),
    Study(
        ["KO", "MCD", "MRK"],
        8,
        {
            "ms": (-2294.571, 2.4230, 0.31123),
            "ms-rcov": (-2264.490, 2.2049, 0.29601),
            "ihmm": (-2274.063, 2.3651, 0.30325),
            "ihmm-rcov": (-2262.383, 2.1956, 0.29675),
        },
    ),
)


class Weeks(NamedTuple):
    returns: pd.DataFrame
    covariances: Floats  # (T, d, d)
    variation: Floats  # (T,), the first series' RAV


class Forecasts(NamedTuple):
    """One for each week of the later half."""

    log_densities: Floats
    covariances: Floats
    chances: Floats  # that the first series gains
    doubts: int  # the fits that warned


class Losses(NamedTuple):
    """One for each week that is forecast."""

    density: Floats  # minus the log predictive density
    covariance: Floats  # the squared distance from the realized covariance
    portfolio: Floats  # the squared deviation of the minimum-variance portfolio's return


def read_weeks(symbols: list[str]) -> Weeks:
    logs = np.log(five_minute_bars(symbols).dropna())
    returns = logs.groupby(logs.index.normalize()).diff().dropna()
    weeks = [week.to_numpy() for _, week in returns.resample("W") if len(week)]
    return Weeks(
        pd.DataFrame([week.sum(axis=0) for week in weeks], columns=symbols),
        np.array([week.T @ week for week in weeks]),
        np.array([realized_absolute_variation(week[:, 0]) for week in weeks]),
    )


def measures_for(model: str, weeks: Weeks, rows: slice) -> Floats | None:
    if "-" not in model:
        return None
    return (weeks.variation if model.endswith("rav") else weeks.covariances)[rows]


def chances_of_gain(fit: RegimeFit, returns: pd.DataFrame, measures: Floats | None) -> Floats:
    """That the first series' return is positive in each later row, given all before that row."""
    ahead = copy.deepcopy(fit._found.filter)
    rows = fit._next_rows(returns, measures)
    moments = state_moments(ahead)
    means = moments.mean[..., 0]
    in_states = ndtr(means / np.sqrt(moments.square[..., 0, 0] - means**2))
    after_states = np.einsum("djk,dk->dj", ahead.transition, in_states)
    chances = np.empty(len(returns))
    for t in range(len(chances)):
        chances[t] = (ahead.probabilities * after_states).sum(axis=1).mean()
        ahead.step(rows.returns[t : t + 1], rows.measures[t : t + 1])
    return chances


def forecast(model: str, weeks: Weeks, regimes: int, refits: int, draws: int) -> Forecasts:
    count, size = weeks.returns.shape
    densities = []
    covariances = []
    chances = []
    doubts = 0
    for start, end in pairwise(np.linspace(count // 2, count, refits + 1).astype(int)):
        past = measures_for(model, weeks, slice(start))
        fit = fit_regimes(weeks.returns[:start], model, regimes=regimes, measures=past, draws=draws)
        later = weeks.returns[start:end], measures_for(model, weeks, slice(start, end))
        densities.append(fit.log_predictive(*later))
        covariances.append(fit.predictive_covariances(*later))
        chances.append(chances_of_gain(fit, *later))
        doubts += bool(fit.warnings)
    matrices = np.concatenate(covariances).reshape(-1, size, size)
    return Forecasts(np.concatenate(densities), matrices, np.concatenate(chances), doubts)


def score(found: Forecasts, weeks: Weeks) -> Losses:
    later = slice(-len(found.covariances), None)
    errors = ((found.covariances - weeks.covariances[later]) ** 2).sum(axis=(1, 2))
    held = (minimum_variance(found.covariances) * weeks.returns[later].to_numpy()).sum(axis=1)
    return Losses(-found.log_densities, errors, (held - held.mean()) ** 2)


def comparison(study: Study, losses: dict[str, Losses], model: str) -> Iterator[str]:
    """A model with a measure against the same model on returns alone."""
    plain = model.split("-")[0]
    ours = losses[model]
    base = losses[plain]
    theirs = np.array(study.thesis[model])
    their_base = np.array(study.thesis[plain])
    gain = (base.density - ours.density).sum()
    error = gain / diebold_mariano(ours.density, base.density)[0]
    yield f"{gain:.1f} ±{error:.1f} / {theirs[0] - their_base[0]:.1f}"
    ratios = theirs / their_base
    ratio = math.sqrt(ours.covariance.mean() / base.covariance.mean())
    p_value = diebold_mariano(ours.covariance, base.covariance)[1]
    yield f"{ratio:.3f} (p {p_value:.2f}) / {ratios[1]:.3f}"
    if len(study.symbols) > 1:
        p_value = diebold_mariano(ours.portfolio, base.portfolio)[1]
        ratio = ours.portfolio.mean() / base.portfolio.mean()
        yield f"{ratio:.3f} (p {p_value:.2f}) / {ratios[2]:.3f}"


def print_losses(study: Study, weeks: Weeks, found: dict[str, Forecasts]) -> None:
    losses = {model: score(each, weeks) for model, each in found.items()}
    head = ["model", "gain in log predictive likelihood", "ratio of RMSEs"]
    head += ["ratio of portfolio variances"] * (len(study.symbols) > 1)
    rows = ([f"`{model}`", *comparison(study, losses, model)] for model in losses if "-" in model)
    scored = len(losses["ms"].density)
    title = f"{', '.join(study.symbols)}: {scored} of {len(weeks.returns)} weeks, ours / thesis's"
    print_table(title, head, rows)


def print_portfolios(weeks: Weeks, found: dict[str, Forecasts]) -> None:
    """Expected returns are the means of the weeks before the first forecast."""
    simple = np.expm1(weeks.returns.to_numpy())
    before, later = np.split(simple, [-len(found["ms"].chances)])
    if simple.shape[1] == 1:
        print_timing({model: each.chances for model, each in found.items()}, later[:, 0])
    else:
        covariances = {model: each.covariances for model, each in found.items()}
        print_required(covariances, later, before.mean(axis=0))


def report(study: Study, refits: int, draws: int) -> None:
    weeks = read_weeks(study.symbols)
    found = {model: forecast(model, weeks, study.regimes, refits, draws) for model in study.thesis}
    print_losses(study, weeks, found)
    print(f"\nOf {refits} fits, these warned:", {name: each.doubts for name, each in found.items()})
    print_portfolios(weeks, found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refits", type=int, default=400, help="400 is about one a week")
    parser.add_argument("--draws", type=int, default=5000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # They are counted instead.
    for each in STUDIES:
        report(each, arguments.refits, arguments.draws)
