"""A portfolio run over its holdings' reports, and scored against forecasts of the covariance."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from msgspec.structs import replace

from volmon.engine.backtest.rivals import Past, Rival, VariancePath, with_tails
from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.allocation import minimum_variance, performance_fee
from volmon.stream.backtest.alerts import AlertRecorder
from volmon.stream.backtest.portfolio_rivals import open_rivals, without_matrices
from volmon.stream.backtest.results import Allocation, Scored
from volmon.stream.backtest.scoring import FEWEST_OUTCOMES, OURS, Levels, score
from volmon.stream.backtest.targets import make_sample, single_interval_returns
from volmon.stream.backtest.trace import ForecastTrace, Recorder
from volmon.stream.messages import Covariance, Message
from volmon.stream.portfolios.records import Holding
from volmon.stream.portfolios.stage import PortfolioStage
from volmon.stream.settings.sections import MOST_REALIZED
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import SECOND_NS

_AVERSIONS = (1.0, 10.0)


class _Panel(NamedTuple):
    """Arrays of shape (T, n): the portfolio's intervals by its holdings."""

    returns: Floats
    single_returns: Floats  # without those that end a silence
    scales: Floats  # of volatility, by time of day


def score_portfolio(
    name: str,
    traces: Sequence[ForecastTrace],
    reports: Sequence[Sequence[Holding]],
    stage: PortfolioStage,
    levels: Levels,
    warm_up_days: int,
    rivals: Mapping[str, Rival],
) -> Scored | None:
    """Each rival has the holdings' own time-of-day scales."""
    stage.books[name] = stage.new_book(name, stage.plans.books[name])
    hours = stage.books[name].book.hours
    schedule = hours.schedule
    alerts = AlertRecorder(name, schedule)
    recorder = Recorder(name, len(schedule.horizon_names), len(levels.grid))
    has_matrices = not hours.is_mixed and len(traces) <= MOST_REALIZED
    weights, safest = _run(name, reports, stage, (recorder, alerts), has_matrices)
    trace = recorder.finish()
    if np.isfinite(trace.returns).sum() <= 2 * FEWEST_OUTCOMES:
        return None
    sample = make_sample(trace, schedule, warm_up_days)
    chosen = {name: rival for name, rival in rivals.items() if name in ("garch", "har")}
    allocations = None
    if has_matrices:
        panel = _line_up(trace, traces, schedule)
        past = sample.past._replace(returns=panel.returns / panel.scales)
        single = past._replace(returns=panel.single_returns / panel.scales)
        opened, notes = open_rivals(name, past, single, has_arch="garch" in rivals)
        found = {each: _forecast(rival.matrices, panel, weights) for each, rival in opened.items()}
        exposure = sample.horizons[0].target.exposure
        chosen = {
            each: _as_rival(VariancePath(variances / exposure, nu=opened[each].nu))
            for each, (variances, _) in found.items()
        } | chosen
        last = schedule.interval_ending(int(trace.ends_s[-1]) * SECOND_NS)
        everyone = {OURS: safest} | {each: theirs for each, (_, theirs) in found.items()}
        allocations = _compare(everyone, panel.returns, past, schedule.intervals_a_year(last.day))
    else:
        notes = [without_matrices(name, hours.is_mixed)]
    scored = score(trace, sample, chosen if has_matrices else rivals, levels)
    scored.score.minimum_variance = allocations
    scored.score.alerts = alerts.finish(None)
    scored.notes = tuple(notes)
    return scored


def _forecast(matrices: Iterator[Floats], panel: _Panel, weights: Floats) -> tuple[Floats, Floats]:
    """After each interval, a rival's variance of the book, and its minimum-variance weights."""
    following = np.vstack([panel.scales[1:], panel.scales[-1:]])
    variances = np.empty(len(following))
    safest = np.empty_like(following)
    for row, matrix in enumerate(matrices):
        matrix = matrix * np.outer(following[row], following[row])
        variances[row] = weights[row] @ matrix @ weights[row]
        safest[row] = minimum_variance(matrix)
    return variances, safest


def _as_rival(level: VariancePath) -> Rival:
    return lambda past, targets, confidences: with_tails(past, level, targets, confidences)


def _run(
    name: str,
    reports: Sequence[Sequence[Holding]],
    stage: PortfolioStage,
    recorders: Sequence[Recorder | AlertRecorder],
    has_matrices: bool,
) -> tuple[Floats, Floats]:
    """Returns the portfolio's weights after each interval, and the minimum-variance ones."""
    place_of = dict(stage.books[name].book.place_of)
    weights = []
    safest = []

    def take(messages: list[Message]) -> None:
        for recorder in recorders:
            recorder.take(messages)
        for message in (each for each in messages if has_matrices and isinstance(each, Covariance)):
            places = [place_of[held.symbol] for held in message.holdings]
            sds = np.array([held.volatility for held in message.holdings])
            weights.append(np.zeros(len(place_of)))
            weights[-1][places] = [held.weight for held in message.holdings]
            safest.append(np.zeros(len(place_of)))
            if places:
                safest[-1][places] = minimum_variance(np.outer(sds, sds) * message.correlations)

    for report in heapq.merge(*reports, key=lambda each: each.end_ns):
        take(stage.take([replace(report, symbol=name)], live=False))
    take(stage.finish())
    return np.array(weights), np.array(safest)


def _line_up(book: ForecastTrace, traces: Sequence[ForecastTrace], schedule: Schedule) -> _Panel:
    def table(values_of: Callable[[ForecastTrace], Floats]) -> pd.DataFrame:
        columns = [pd.Series(values_of(trace), trace.ends_s) for trace in traces]
        return pd.concat([column.reindex(book.ends_s) for column in columns], axis=1)

    shares = [schedule.interval_ending(end * SECOND_NS).share for end in book.ends_s.tolist()]
    by_time_of_day = table(attrgetter("time_of_day")).fillna(1.0).to_numpy()
    return _Panel(
        returns=table(attrgetter("returns")).to_numpy(),
        single_returns=table(single_interval_returns).to_numpy(),
        scales=by_time_of_day * np.sqrt(shares)[:, None],
    )


def _compare(
    weights: dict[str, Floats], returns: Floats, past: Past, a_year: float
) -> dict[str, Allocation]:
    """Score each model's weights, rebalanced every interval at no cost and not held over gaps."""
    simple = np.nan_to_num(np.expm1(returns[past.first + 1 :]))
    earned = {name: (each[past.first : -1] * simple).sum(axis=1) for name, each in weights.items()}
    return {
        name: Allocation(
            float(each.std()) * math.sqrt(a_year),
            {f"{g:g}": a_year * performance_fee(earned[OURS], each, g) for g in _AVERSIONS},
        )
        for name, each in earned.items()
    }
