"""The lowest thresholds of each symbol's rules, so that kernels can pass over the calm ones.

Nothing here raises an alert. It says which symbols the rules need to look at after a close, and
sets the band that the intake watches.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable
from volmon.engine.realized.jump import may_reach
from volmon.stream.alerts.rules import Rule
from volmon.stream.estimation.close import Estimator
from volmon.stream.estimation.result import BatchResults
from volmon.stream.estimation.variance_level import surge_of
from volmon.stream.timing.schedule import Interval

LARGEST_MOVE = 700.0  # of the log price, which `exp` can still take

# A threshold is infinite where a symbol has no such rule.
_KINDS = (
    "volatility_spike",
    "jump",
    "overnight_gap",
    "level_shift",
    "feed_stale",
    "unusual_activity",
)
_THRESHOLDS = np.dtype(
    [
        *((kind, "f8") for kind in _KINDS),
        ("early_level_shift", "f8"),
        ("judges_early", "?"),
        ("has_other_kinds", "?"),
    ],
    align=True,
)
# For one confidence level. A pair is for a long position and a short one.
_AT_LEVEL = np.dtype(
    [("var_breach", "f8", (2,)), ("early_var_breach", "f8", (2,)), ("model_miscalibrated", "f8")]
)
_NEARLY = 0.999  # of a threshold, so that rounding can't hide a score that reaches it


class Triggers(SeriesTable):
    def __init__(self, levels: int) -> None:
        self.thresholds = np.zeros(1, _THRESHOLDS)
        self.at_levels = np.zeros((1, levels), _AT_LEVEL)
        self._declare("thresholds", "at_levels")

    def follow(self, row: int, rules: Iterable[Rule], has_regimes: bool) -> None:
        found = _lowest(tuple(rules), self.at_levels.shape[1], has_regimes)
        self.thresholds[row], self.at_levels[row] = found

    def screen(self, results: BatchResults) -> list[bool]:
        """For each symbol, False only if no rule can fire."""
        batch = results.batch
        worth_a_look = np.empty(len(batch.rows), np.bool_)
        breaches = results.breaches
        tables = results.levels.levels, breaches.depths, breaches.ranks
        found = batch.outcomes, results.paces, results.outliers, results.untraded
        judged = results.judged.returns, results.judged.var
        _screen(self.thresholds, self.at_levels, tables, batch.rows, found, judged, worth_a_look)
        return list(worth_a_look.tolist())

    def set_bands(
        self, states: StructArray, estimator: Estimator, results: BatchResults, opened: Interval
    ) -> None:
        """As `PriceWatch.arm` would after a close, for symbols without an episode."""
        rows = results.batch.rows
        forecaster = estimator.forecaster
        spans = estimator.silences.spans_ahead(rows, opened)
        columns = self.thresholds, self.at_levels, forecaster.published, forecaster.var
        _set_bands(states, columns, rows, spans, np.array(results.seasoned))


@lru_cache(256)
def _lowest(rules: tuple[Rule, ...], levels: int, has_regimes: bool) -> tuple[Any, StructArray]:
    own = np.zeros(1, _THRESHOLDS)[0]
    for kind in *_KINDS, "early_level_shift":
        own[kind] = math.inf
    at_levels = np.full(levels, math.inf, _AT_LEVEL)
    never = {"correlation_surge"} if has_regimes else {"correlation_surge", "regime_change"}
    for rule in rules:
        own["judges_early"] |= rule.is_early
        for name in rule.kind, *[f"early_{rule.kind}"] * rule.is_early:
            if rule.kind == "var_breach":
                place = rule.level, int(rule.side < 0)
                at_levels[name][place] = min(at_levels[name][place], rule.threshold)
            elif name == "model_miscalibrated":
                at_levels[name][rule.level] = min(at_levels[name][rule.level], rule.threshold)
            elif name in (*_KINDS, "early_level_shift"):
                own[name] = min(own[name], rule.threshold)
            elif name == rule.kind and name not in never:
                own["has_other_kinds"] = True
    return own, at_levels


@kernel
def _screen(
    thresholds: StructArray,
    at_levels: StructArray,
    tables: tuple[Any, ...],
    rows: Ints,
    batch: tuple[Any, ...],
    judged: tuple[Floats, Floats],
    worth_a_look: Any,
) -> None:
    levels, depths, ranks = tables
    outcomes, paces, outliers, untraded = batch
    returns, var = judged
    for i, row in enumerate(rows):
        own = thresholds[row]
        worth_a_look[i] = (
            own.has_other_kinds
            or surge_of(levels[row]) >= _NEARLY * own.volatility_spike
            or abs(outcomes[i].gap_z) >= own.overnight_gap
            or abs(paces[i].z) >= own.unusual_activity
            or untraded[i] >= own.feed_stale
            or (own.jump < math.inf and may_reach(own.jump, outliers[i].moves, outliers[i].others))
            or own.level_shift <= 1.0
            or _has_large_move(own, at_levels[row], returns[i], var[i])
            or _has_many_breaches(at_levels[row], depths[row], ranks)
        )


@kernel
def _has_large_move(own: StructRow, at_levels: StructArray, returns: Floats, var: Floats) -> bool:
    """`returns` (2,) and `var` (2, 2, L) are one symbol's fields of `Judged`."""
    found = False
    for kind, log_return in enumerate(returns):
        found |= math.exp(abs(log_return)) >= _NEARLY * own.level_shift
        for level in range(len(at_levels)):
            for side, loss in enumerate((-log_return, log_return)):
                found |= (
                    loss >= _NEARLY * at_levels[level].var_breach[side] * var[kind, side, level]
                )
    return found


@kernel
def _has_many_breaches(at_levels: StructArray, depths: Any, ranks: Ints) -> bool:
    found = False
    for level, rank in enumerate(ranks):
        if at_levels[level].model_miscalibrated < math.inf:
            count = 0
            for depth in depths:
                count += depth > rank
            found |= count >= at_levels[level].model_miscalibrated
    return found


@kernel
def _set_bands(
    states: StructArray, columns: tuple[Any, ...], rows: Ints, spans: Floats, seasoned: Any
) -> None:
    thresholds, at_levels, published, var = columns
    for i, row in enumerate(rows):
        state = states[row]
        if not (thresholds[row].judges_early and published[row].scale and seasoned[i]):
            state.band_low = 0.0
            state.band_high = math.inf
            continue
        # After a gap, any price but a repeat of the close is the open.
        fall = math.log(thresholds[row].early_level_shift) if spans[i] else 0.0
        rise = fall
        stretch = math.sqrt(spans[i] / published[row].scale)
        for level in range(var.shape[2] if spans[i] else 0):
            long, short = at_levels[row, level].early_var_breach
            fall = min(fall, long * (var[row, 0, level] * stretch)) if long < math.inf else fall
            rise = min(rise, short * (var[row, 1, level] * stretch)) if short < math.inf else rise
        state.band_low = state.anchor * math.exp(-fall)
        state.band_high = state.anchor * math.exp(min(rise, LARGEST_MOVE))
