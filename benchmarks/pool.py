"""Estimates the default model's pooled parameters: python -m benchmarks.pool

It maximises the sum of the markets' likelihoods by Gauss-Newton steps (Berndt, Hall, Hall and
Hausman 1974), from the present values. The data are all the one-minute bars, and three years of
each series of five-minute bars, staggered over 2008 to 2023. The spreads of a refit's prior are
what makes the scores of 2,000 steps vary more than chance would.

It prints POOLED for engine/multiscale/pooled.py. It also writes, for each market, the estimate from
the other markets alone, which is one more step with that market left out. `benchmarks.referee`
scores each series with that.
"""

import json
import os
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import msgspec
import numpy as np
import pandas as pd
from scipy.optimize import nnls

from benchmarks.markets import WITHOUT, BarFile, bar_files
from volmon.engine.calibration.seasonal import TimeOfDay, score_gap
from volmon.engine.multiscale.filter import MultiscaleFilter
from volmon.engine.multiscale.likelihood import log_likelihoods
from volmon.engine.multiscale.model import (
    COORDINATES,
    INTERVAL,
    NIGHT,
    Pooled,
    laws_for,
    to_draws,
)
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.multiscale.refit import pooled_draws
from volmon.engine.multiscale.sampler import laws_of
from volmon.engine.numerics.table import ONLY_ROW
from volmon.engine.realized.log_moments import log_chi_square_moments
from volmon.stream.timing.calendars import open_calendar

STEPS = 6
DAMPING = 0.6  # Whole steps overshoot.
BLOCK = 200  # steps whose scores are taken as independent of the others'
WINDOW_BLOCKS = 10
FIVE_MINUTE_BARS = 60_000
# A market unlike these must be able to move every factor. The widest spreads are of factors that
# the data can hardly tell apart.
SPREAD_RANGE = 0.2, 0.6


class Sample(NamedTuple):
    market: str
    seen: np.ndarray


def free_parameters(pooled: Pooled) -> dict[tuple, float | None]:
    """Each estimated number's path in `pooled`, and its finite difference, or None in logs.

    Those that are zero stay so: the data can't tell them from their neighbours. So does the share
    of a night's shocks on the fast scales.
    """
    paths: dict[tuple, float | None] = {}
    for name in "half_lives", "sds":
        paths |= {(name, k): None for k in range(4)}
    for i, row in enumerate(pooled.effects):
        paths |= {("effects", i, k): 0.001 / (1 + k) for k in range(4) if row[k]}
    for name in "lasting", "gap_leverage", "gap_lasting":
        paths |= {(name, k): 0.004 / (1 + k) for k in range(4) if getattr(pooled, name)[k]}
    for name in "wide", "jump", "gap_jump":
        paths |= {(name, 0): None, (name, 1): 0.02, (name, 2): None}
    paths |= dict.fromkeys([("ordinary_sd",), ("night_length",), ("gap_sd",)])
    return paths | dict.fromkeys([("night_shocks", 2), ("night_shocks", 3)])


def moved(pooled: Pooled, steps: np.ndarray) -> Pooled:
    """`pooled` with each free parameter moved by so many of its finite differences."""
    table = json.loads(json.dumps(pooled._asdict()))
    for (path, difference), step in zip(free_parameters(POOLED).items(), steps, strict=True):
        holder = table
        for key in path[:-1]:
            holder = holder[key]
        value = holder[path[-1]]
        value = value + step * difference if difference else value * np.exp(0.02 * step)
        holder[path[-1]] = float(f"{value:.6g}")
    return msgspec.convert(list(table.values()), Pooled)


def intervals(bars: BarFile, first: int, count: int) -> pd.DataFrame:
    """Five-minute returns, realized variances and the gaps before them, from `count` bars."""
    prices = pd.read_parquet(bars.path).set_index("ts").price.iloc[first : first + count]
    prices = prices[prices > prices.rolling(5000, min_periods=1).median() / 5]  # not other units
    returns = np.log(prices).diff()
    after_gap = prices.index.to_series().diff() > pd.Timedelta("6h")
    ends = prices.index.ceil("5min")
    within = returns.mask(after_gap).groupby(ends)
    table = pd.DataFrame(
        {
            "log_return": within.sum(min_count=1),
            "rv": (returns**2).mask(after_gap).groupby(ends).mean() * 5 / bars.minutes,
            "returns": within.count(),
            "gap": returns.where(after_gap).groupby(ends).sum(min_count=1),
        }
    )
    starts = (table.index - pd.Timedelta("5min")).tz_convert(open_calendar(bars.calendar).zone)
    return table.assign(day=starts.date, slot=(starts.hour * 60 + starts.minute) // 5)


def observe(bars: BarFile, first: int, count: int) -> Sample:
    """The observations that the live filter would make, with its time of day and its gaps."""
    table = intervals(bars, first, count)
    days = [day for _, day in table.groupby("day")]
    slots = max(days[:20], key=len).slot.to_numpy()
    season = TimeOfDay(288)
    season.begin(ONLY_ROW, slots, opens_daily=len(slots) < 200)
    moments = np.array([(np.nan, np.nan)] * 2 + [log_chi_square_moments(n) for n in range(2, 7)])
    level = np.log(table.rv[:400].mean())
    running = MultiscaleFilter.start(laws_for(POOLED, 1.0), level, pooled_draws(), 16)
    seen = []
    for key, day in enumerate(days):
        scales = season.variances[0, day.slot]
        bias, variance = moments[day.returns].T
        with np.errstate(divide="ignore"):
            log_measures = np.log(day.rv.to_numpy() / scales) - bias
        returns = day.log_return.to_numpy() / np.sqrt(scales)
        rows = np.column_stack([returns, log_measures, variance, np.full(len(day), INTERVAL)])
        gaps = day.gap.to_numpy()
        for place in np.flatnonzero(np.isfinite(gaps))[:1]:
            seen.append(running.run(rows[:place], key))
            rows = rows[place:]
            gap = gaps[place] / np.sqrt(season.gap_variances[0, NIGHT])
            seen.append(running.run(np.array([[gap, np.nan, np.nan, NIGHT]]), key))
            score_gap(
                season.gap_variances[0], season.gap_weights[0], NIGHT, running.summary["score"]
            )
        seen.append(running.run(rows, key))
        season.today[0, day.slot] = np.sqrt(day.rv)
        season.end_day(0)
    return Sample(bars.market, np.concatenate(seen))


def block_scores(laws: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
    """The log likelihood under the first laws, and by block the gain of each of the others."""
    found = log_likelihoods(laws, sample.seen, BLOCK)[1:]
    return found[:, 0].sum(), found[:, 1:] - found[:, :1]


def step_from(scores: list[np.ndarray]) -> np.ndarray:
    """A damped Gauss-Newton step, in finite differences."""
    stacked = np.vstack(scores)
    information = stacked.T @ stacked + np.eye(stacked.shape[1]) / 10**2
    # A forward difference is the slope half a difference further on.
    slope = stacked.sum(axis=0) + 0.5 * np.diag(stacked.T @ stacked)
    step = np.linalg.solve(information, slope)
    return step / max(1, np.abs(step).max() / 40)


def estimate(samples: list[Sample]) -> tuple[Pooled, list[np.ndarray]]:
    """The best parameters found, and each sample's scores there."""
    nudges = np.vstack(
        [np.zeros(len(free_parameters(POOLED))), np.eye(len(free_parameters(POOLED)))]
    )
    best = POOLED
    height = -np.inf
    step = nudges[0]
    for _ in range(STEPS):
        trial = moved(best, step)
        laws = np.array([laws_for(moved(trial, nudge), 1.0) for nudge in nudges])
        totals, found = zip(*(block_scores(laws, sample) for sample in samples), strict=True)
        print(f"# log likelihood {sum(totals):.1f}", flush=True)
        if sum(totals) > height:
            best = trial
            height = sum(totals)
            scores = list(found)
            step = DAMPING * step_from(scores)
        else:
            step = step / 3
    return best, scores


def spreads(scores: list[np.ndarray]) -> tuple[float, ...]:
    """Solve E g_j^2 = I_jj + sum_k I_jk^2 spread_k^2, for windows of score g, information I."""
    excess = np.zeros(COORDINATES)
    weights = np.zeros((COORDINATES, COORDINATES))
    for blocks in scores:
        windows = len(blocks) // WINDOW_BLOCKS
        information = np.cov(np.diff(blocks, axis=0).T) / 2 * WINDOW_BLOCKS
        sums = blocks[: windows * WINDOW_BLOCKS].reshape(windows, WINDOW_BLOCKS, -1).sum(axis=1)
        excess += (sums**2).sum(axis=0) - windows * np.diag(information)
        weights += windows * information**2
    rows = np.sqrt(np.diag(weights))
    variances = nnls(weights / rows[:, None], excess / rows)[0]
    return tuple(np.clip(np.sqrt(variances), *SPREAD_RANGE).round(2).tolist())


def factor_scores(pooled: Pooled, samples: list[Sample]) -> list[np.ndarray]:
    points = 0.02 * np.vstack([np.zeros(COORDINATES), np.eye(COORDINATES)])
    laws = laws_of(laws_for(pooled, 1.0), to_draws(points, np.ones(len(points))))
    return [block_scores(laws, sample)[1] / 0.02 for sample in samples]


def main() -> None:
    samples = [observe(bars, 0, 10**9) for bars in bar_files(1)]
    samples += [observe(bars, 27_000 * i, FIVE_MINUTE_BARS) for i, bars in enumerate(bar_files(5))]
    inputs = np.concatenate([sample.seen["inputs"] for sample in samples])
    print(f"# the inputs' variances: {inputs.var(axis=0).round(2)}")
    pooled, scores = estimate(samples)
    factors = factor_scores(pooled, samples)
    without = {}
    for market in sorted({sample.market for sample in samples}):
        others = [i for i, sample in enumerate(samples) if sample.market != market]
        left_out = moved(pooled, step_from([scores[i] for i in others]) - step_from(scores))
        without[market] = left_out._replace(spreads=spreads([factors[i] for i in others]))
    lines = (f"{json.dumps(market)}: {json.dumps(each)}" for market, each in without.items())
    WITHOUT.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"POOLED = {pooled._replace(spreads=spreads(factors))}")


if __name__ == "__main__":
    main()
