"""Our forecasts and the rivals', scored on the same outcomes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volmon.engine.backtest import coverage
from volmon.engine.backtest.rivals import Rival
from volmon.engine.backtest.scores import (
    Forecasts,
    diebold_mariano,
    pinball,
    pit_and_density,
    qlike,
)
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.stream.backtest import results
from volmon.stream.backtest.targets import ScoredHorizon, ScoredSample
from volmon.stream.backtest.trace import ForecastTrace
from volmon.stream.timing.units import SECOND_NS, to_datetime

OURS = "volmon"
FEWEST_OUTCOMES = 10
_PIT_BINS = 20
_POINTS = 1500


class Levels(NamedTuple):
    grid: Floats  # rising: those that describe a forecast's distribution
    tested: tuple[float, ...]

    @classmethod
    def around(cls, tested: tuple[float, ...]) -> "Levels":
        grid = np.unique([0.7, 0.85, 0.95, 0.99, 0.999, *tested])
        return cls(grid, tuple(sorted(set(tested))))

    @property
    def places(self) -> Ints:
        return np.searchsorted(self.grid, self.tested)


class _Losses(NamedTuple):
    pinball: Floats  # (n, L)
    breached: np.ndarray  # (n, L)
    qlike: Floats
    pit: Floats
    log_density: Floats


def score(
    trace: ForecastTrace, sample: ScoredSample, rivals: Mapping[str, Rival], levels: Levels
) -> results.Scored:
    targets = [horizon.target for horizon in sample.horizons]
    theirs = {name: rival(sample.past, targets, levels.grid) for name, rival in rivals.items()}
    scores = []
    curves = {}
    for place, horizon in enumerate(sample.horizons):
        models = {OURS: horizon.ours} | {name: found[place] for name, found in theirs.items()}
        rows = horizon.scored
        for forecasts in models.values():
            rows = rows[(forecasts.variance[rows] > 0) & np.isfinite(forecasts.long[rows, -1])]
        if len(rows) < FEWEST_OUTCOMES:
            continue
        models = {name: forecasts.take(rows) for name, forecasts in models.items()}
        returns = horizon.target.outcomes[rows]
        ends_s = trace.ends_s[horizon.target.last_rows[rows]]
        losses = {name: _losses(horizon, rows, each, levels) for name, each in models.items()}
        scores.append(
            results.HorizonScore(
                horizon.name,
                len(rows),
                to_datetime(int(trace.ends_s[rows[0]]) * SECOND_NS),
                to_datetime(int(ends_s[-1]) * SECOND_NS),
                {
                    name: _score_model(returns, models[name], name, losses, levels)
                    for name in models
                },
                _by_time_of_day(sample.minutes[rows + 1], losses),
            )
        )
        curves[horizon.name] = _curves(
            ends_s, returns, models[OURS].long[:, levels.places[-1]], losses
        )
    unscored = tuple(horizon.name for horizon in sample.horizons if horizon.name not in curves)
    symbol_score = results.SymbolScore(trace.symbol, len(trace.ends_s), scores)
    return results.Scored(symbol_score, curves, unscored)


def _losses(horizon: ScoredHorizon, rows: Ints, forecasts: Forecasts, levels: Levels) -> _Losses:
    returns = horizon.target.outcomes[rows]
    var = forecasts.long[:, levels.places]
    return _Losses(
        np.column_stack(
            [pinball(returns, *pair) for pair in zip(var.T, levels.tested, strict=True)]
        ),
        -returns[:, None] > var,
        qlike(horizon.realized[rows], forecasts.variance),
        *pit_and_density(returns, forecasts, levels.grid),
    )


def _score_model(
    returns: Floats, forecasts: Forecasts, name: str, losses: dict[str, _Losses], levels: Levels
) -> results.ModelScore:
    own = losses[name]
    ours = losses[OURS]

    def compare(our_loss: Floats, own_loss: Floats) -> results.Comparison | None:
        return None if name == OURS else results.Comparison(*diebold_mariano(our_loss, own_loss))

    def at_level(column: int, place: int) -> results.LevelScore:
        hits = own.breached[:, column]
        chance = 1 - levels.tested[column]
        return results.LevelScore(
            levels.tested[column],
            int(hits.sum()),
            float(hits.mean()),
            coverage.kupiec(hits, chance),
            coverage.independence(hits),
            coverage.christoffersen(hits, chance),
            coverage.traffic_light(hits, chance),
            *coverage.shortfall_test(-returns, forecasts.long[:, place], forecasts.es[:, place]),
            float(own.pinball[:, column].mean()),
            compare(ours.pinball[:, column], own.pinball[:, column]),
        )

    return results.ModelScore(
        [at_level(*pair) for pair in enumerate(levels.places.tolist())],
        float(own.qlike.mean()),
        compare(ours.qlike, own.qlike),
        float(own.log_density.mean()),
        compare(-ours.log_density, -own.log_density),
        _histogram(own.pit),
    )


def _histogram(pit: Floats) -> list[int]:
    """Returns of exactly zero lie on the edge between two bins, which share them."""
    nudged = pit + 1e-9 * (pit == 0.5) * (-1) ** np.arange(len(pit))
    return list(np.histogram(nudged, _PIT_BINS, (0, 1))[0].tolist())


def _by_time_of_day(minutes: Ints, losses: dict[str, _Losses]) -> list[results.TimeOfDayScore]:
    found = []
    for half_hour in np.unique(minutes // 30).tolist():
        rows = minutes // 30 == half_hour
        found.append(
            results.TimeOfDayScore(
                f"{half_hour // 2:02}:{30 * (half_hour % 2):02}",
                int(rows.sum()),
                {name: each.breached[rows].mean(axis=0).tolist() for name, each in losses.items()},
                {name: each.pinball[rows].mean(axis=0).tolist() for name, each in losses.items()},
            )
        )
    return found


def _curves(
    ends_s: Ints, returns: Floats, var: Floats, losses: dict[str, _Losses]
) -> results.Curves:
    parts = np.array_split(np.arange(len(returns)), min(len(returns), _POINTS))
    rows = np.array([part[returns[part].argmin()] for part in parts])
    ours = losses[OURS].pinball[:, -1]
    gains = {
        name: ((each.pinball[:, -1] - ours).cumsum() / ours.sum())[rows].round(5).tolist()
        for name, each in losses.items()
        if name != OURS
    }
    return results.Curves(
        ends_s[rows].tolist(), returns[rows].round(7).tolist(), var[rows].round(7).tolist(), gains
    )
