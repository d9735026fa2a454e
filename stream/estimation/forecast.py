"""Risk messages for the horizons that follow a closed interval."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.calibration.calibrator import Ahead, Calibrator, ScaleCorrection, Uncorrected
from volmon.engine.calibration.patterns import PatternCorrection
from volmon.engine.calibration.regression import RegressionCorrection
from volmon.engine.numerics.arrays import Floats, Ints, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.table import SeriesTable
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL
from volmon.stream.estimation.limits import PublishedVar
from volmon.stream.messages import Level, Risk, Status
from volmon.stream.settings.sections import RiskSettings
from volmon.stream.timing.schedule import Outlook, Schedule
from volmon.stream.timing.units import DAY_NS, duration_ns

# The first row of a forecast is for the next interval, and the last for the gap before it.
INTERVAL_ROW = 0
GAP_ROW = -1

# Of the last forecast.
PUBLISHED = np.dtype(
    [
        ("scale", "f8"),  # the variance factor of the interval that it was for, or 0 before any
        ("gap_scale", "f8"),
        ("recent_sd", "f8"),  # a geometric mean of its standard deviation and earlier ones, or 0
        ("raised", "f8"),  # as in `Limit`
    ]
)

_MINUTES_A_DAY = 1440
_RECENT_RATE = 2 / 7  # an average over about six intervals
_MOST_RAISED = 1.5


class RawForecast(NamedTuple):
    """A forecast of H horizons, and last of the gap before the next interval."""

    sds: Floats  # (H + 1,)
    var: Floats  # (H + 1, L)
    es: Floats  # (H + 1, L)
    # (H + 1,): the next interval's variance factor, the share of gaps in each later horizon's
    # variance, and the gap's variance factor.
    scales: Floats

    def as_batch(self) -> "Projections":
        """A batch of one, with the same losses for both sides."""
        var, es = (np.array([[losses, losses]]) for losses in (self.var, self.es))
        return Projections(
            np.array([self.sds]), Uncorrected(var, es, np.array([self.scales]), np.zeros(1))
        )

    @staticmethod
    def width(horizons: int, levels: int) -> int:
        return 2 * (horizons + 1) * (1 + levels)

    @classmethod
    def of(cls, flat: Floats, horizons: int, levels: int) -> "RawForecast":
        """Unpack (n, width) flat forecasts. Each field gets a first axis of n."""
        rows = horizons + 1
        var, es = flat[:, rows:-rows].reshape(len(flat), 2, rows, levels).transpose(1, 0, 2, 3)
        return cls(flat[:, :rows], var, es, flat[:, -rows:])

    @staticmethod
    def stretched(flat: Floats, ratios: Floats, horizons: int) -> Floats:
        """A flat forecast for each ratio, with its risks that many times as large."""
        result = np.outer(ratios, flat)
        result[:, -horizons - 1 :] = flat[-horizons - 1 :]
        return result


class Projections(NamedTuple):
    """The forecasts of n series, before their corrections."""

    sds: Floats  # (n, H + 1)
    raw: Uncorrected

    @classmethod
    def empty(cls, count: int, horizons: int, levels: int) -> "Projections":
        spans = count, horizons + 1
        losses = count, 2, horizons + 1, levels
        raw = Uncorrected(np.zeros(losses), np.zeros(losses), np.zeros(spans), np.zeros(count))
        return cls(np.zeros(spans), raw)


@kernel
def coming_scales(
    by_slot: Floats,
    by_gap: Floats,
    gap_factor: float,
    opening_share: float,
    slots: Ints,
    shares: Floats,
    kinds: Ints,
    lengths: Ints,
) -> tuple[Floats, Floats, Ints, Floats]:
    """The variance factors of the next n intervals, and of the gap before each.

        scales[i] = by_slot[slots[i]] shares[i],    gaps[i] = by_gap[kinds[i]] gap_factor

    An interval after a gap keeps only `opening_share` of its factor, as the gap holds the rest.
    `slots`, `shares` and `kinds` are (n,), and `lengths` is (H,). Returns those two, the (H + 1,)
    horizons that a model's forecast takes, and `RawForecast.scales`.
    """
    scales = np.empty(len(slots))
    gaps = np.empty(len(slots))
    horizons = np.empty(len(lengths) + 1, np.int64)
    summary = np.empty(len(lengths) + 1)
    in_gaps = 0.0
    total = 0.0
    for i in range(len(slots)):
        scales[i] = by_slot[slots[i]] * shares[i]
        scales[i] *= opening_share if kinds[i] else 1.0
        gaps[i] = by_gap[kinds[i]] * gap_factor
        in_gaps += gaps[i]
        total += scales[i]
        for row in range(1, len(lengths)):
            if lengths[row] == i + 1:
                horizons[row] = i + 1
                summary[row] = in_gaps / (in_gaps + total)
    horizons[INTERVAL_ROW] = NEXT_INTERVAL
    summary[INTERVAL_ROW] = by_slot[slots[0]] * shares[0]
    horizons[GAP_ROW] = NEXT_GAP
    summary[GAP_ROW] = gaps[0]
    return scales, gaps, horizons, summary


def _in_money(levels: tuple[Level, ...], exposure: float | None) -> tuple[Level, ...] | None:
    if exposure is None:
        return None
    return tuple(Level(each.confidence, each.var * exposure, each.es * exposure) for each in levels)


class Forecaster(SeriesTable):
    """Forecasts, corrected by how the same series' earlier ones fared."""

    def __init__(
        self, settings: RiskSettings, schedule: Schedule, multiscale: bool = False
    ) -> None:
        """The multiscale model needs other corrections of scale than the rest."""
        self._confidences = settings.confidences
        self._slot_count = schedule.slot_count
        self.horizons = schedule.horizon_names
        scale: ScaleCorrection
        if multiscale:
            within_a_day = sum(duration_ns(name) < DAY_NS for name in self.horizons)
            scale = PatternCorrection(within_a_day, self._slot_count)
        else:
            scale = RegressionCorrection(len(self.horizons), self._slot_count)
        applies = settings.correct_scale, settings.correct_tails
        self.calibrator = Calibrator(
            settings.confidences, len(self.horizons), self._slot_count, scale, applies
        )
        self.published = np.zeros(1, PUBLISHED)
        # The VaR that the next returns are judged against, long and short.
        self.var = np.zeros((1, 2, len(settings.confidences)))
        self.gap_var = np.zeros((1, 2, len(settings.confidences)))
        # The last forecast for portfolios, as a flat `RawForecast` with its two sides averaged.
        width = RawForecast.width(len(self.horizons), len(self.calibrator.levels))
        self.last = np.full((1, width), np.nan)
        self._declare("published", "var", "gap_var", "last", parts=(self.calibrator,))

    def published_var(self, row: int) -> PublishedVar | None:
        scale, gap_scale, _, raised = self.published.item(row)
        if not scale:
            return None
        return PublishedVar(
            self.var[row].copy(), scale, self.gap_var[row].copy(), gap_scale, raised
        )

    def last_forecast(self, row: int) -> list[float] | None:
        """Flat. It is not stored, so a restored symbol may have none until its next close."""
        return None if math.isnan(self.last[row, 0]) else list(self.last[row].tolist())

    def correct(self, rows: Ints, forecasts: Projections, outlook: Outlook) -> None:
        """Correct forecasts in place, and keep their VaR for judging."""
        slot = outlook.slots.item(0)
        hour, minute = divmod(slot * _MINUTES_A_DAY // self._slot_count, 60)
        ahead = Ahead(slot, 24 * outlook.weekday + hour, minute)
        sds, raw = forecasts
        sds *= self.calibrator.correct(rows, raw, outlook.lengths, ahead)
        _keep((self.published, self.var, self.gap_var), rows, sds, raw.var, raw.scales)
        _flatten(self.last, rows, sds, raw.var, raw.es, raw.scales)

    def describe(
        self,
        symbols: Sequence[str],
        statuses: Sequence[Status],
        forecasts: Projections,
        outlook: Outlook,
        exposure: float | None = None,
    ) -> list[list[Risk]]:
        """For each corrected forecast, a message a horizon."""
        spans = forecasts.sds.shape[1]
        levels = self._levels(forecasts.raw)
        gaps = forecasts.raw.scales[:, GAP_ROW].tolist()
        horizons = [(*each, math.sqrt(each.years)) for each in outlook.horizons]
        risks = []
        for place, sds in enumerate(forecasts.sds.tolist()):
            long = 2 * place * spans
            short = long + spans
            overnight = levels[short - 1] if gaps[place] else None
            risks.append(
                [
                    Risk(
                        symbol=symbols[place],
                        horizon=name,
                        start=start,
                        end=end,
                        status=statuses[place],
                        volatility=sds[span] / root_years,
                        levels=levels[long + span],
                        short_levels=levels[short + span],
                        overnight_levels=None if span else overnight,
                        exposure=exposure,
                        money_levels=_in_money(levels[long + span], exposure),
                    )
                    for span, (name, _, start, end, _, root_years) in enumerate(horizons)
                ]
            )
        return risks

    def _levels(self, raw: Uncorrected) -> list[tuple[Level, ...]]:
        """By series, side and span. The calibrator's own levels come last, unpublished."""
        count = len(self._confidences)
        var = raw.var[..., :count].ravel().tolist()
        es = raw.es[..., :count].ravel().tolist()
        levels = map(Level, cycle(self._confidences), var, es)
        return list(zip(*[levels] * count, strict=True))


@kernel
def _keep(columns: tuple[Any, ...], rows: Ints, sds: Floats, var: Floats, scales: Floats) -> None:
    published, interval_var, gap_var = columns
    for i, row in enumerate(rows):
        has_gap = scales[i, GAP_ROW] != 0.0
        published[row].scale = scales[i, INTERVAL_ROW]
        published[row].gap_scale = scales[i, GAP_ROW if has_gap else INTERVAL_ROW]
        _compare_with_recent(published[row], sds[i, INTERVAL_ROW])
        for side in range(2):
            for level in range(interval_var.shape[2]):
                interval_var[row, side, level] = var[i, side, INTERVAL_ROW, level]
                gap_var[row, side, level] = var[
                    i, side, GAP_ROW if has_gap else INTERVAL_ROW, level
                ]


@kernel
def _flatten(
    flat: Floats, rows: Ints, sds: Floats, var: Floats, es: Floats, scales: Floats
) -> None:
    spans, levels = var.shape[2:]
    for i, row in enumerate(rows):
        for span in range(spans):
            flat[row, span] = sds[i, span]
            flat[row, span - spans] = scales[i, span]
            for level in range(levels):
                for part, losses in enumerate((var, es)):
                    place = spans + (part * spans + span) * levels + level
                    flat[row, place] = (losses[i, 0, span, level] + losses[i, 1, span, level]) / 2


@kernel
def _compare_with_recent(published: StructRow, sd: float) -> None:
    if published.recent_sd > 0 and sd > 0:
        ratio = sd / published.recent_sd
        published.recent_sd *= ratio**_RECENT_RATE
        published.raised = min(max(ratio, 1.0), _MOST_RAISED)
    else:
        published.recent_sd = sd
        published.raised = 1.0
