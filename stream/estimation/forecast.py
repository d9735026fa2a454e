"""Risk messages for the horizons that follow a closed interval."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.calibration.calibrator import Ahead, Calibrator, Corrected
from volmon.engine.calibration.seasonal import TimeOfDay
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import kernel
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL, Forecast
from volmon.stream.messages import Level, Risk, Status
from volmon.stream.settings.sections import RiskSettings
from volmon.stream.timing.schedule import Outlook, Schedule


class PublishedVar(NamedTuple):
    """The VaR last published, long and short, which the next return is judged against.

    A return that spans a silence had longer to move, so its VaR is stretched to match.
    """

    var: Floats  # (2, L)
    scale: float
    gap_var: Floats
    gap_scale: float

    def for_interval(self, scale: float) -> Floats:
        return self.var if scale == self.scale else self.var * math.sqrt(scale / self.scale)

    def for_gap(self, scale: float) -> Floats:
        return self.gap_var * math.sqrt(scale / self.gap_scale)


class RawForecast(NamedTuple):
    """A symmetric forecast of H horizons, and last of the gap before the next interval."""

    sds: Floats  # (H + 1,)
    var: Floats  # (H + 1, L)
    es: Floats  # (H + 1, L)
    # (H + 1,): the next interval's variance factor, the share of gaps in each later horizon's
    # variance, and the gap's variance factor.
    scales: Floats

    def flat(self) -> list[float]:
        return list(np.concatenate([part.ravel() for part in self]).tolist())

    @staticmethod
    def width(horizons: int, levels: int) -> int:
        return 2 * (horizons + 1) * (1 + levels)

    @classmethod
    def of(cls, flat: Floats, horizons: int, levels: int) -> "RawForecast":
        """Of n flat ones: each field gets a first axis."""
        rows = horizons + 1
        var, es = flat[:, rows:-rows].reshape(len(flat), 2, rows, levels).transpose(1, 0, 2, 3)
        return cls(flat[:, :rows], var, es, flat[:, -rows:])

    @staticmethod
    def stretched(flat: Floats, ratios: Floats, horizons: int) -> Floats:
        """A flat one for each ratio, with its risks that many times as large."""
        result = np.outer(ratios, flat)
        result[:, -horizons - 1 :] = flat[-horizons - 1 :]
        return result


def raw_forecast(
    forecast: Callable[[Floats, Floats, Ints, Floats], Forecast],
    season: TimeOfDay,
    gap_factor: float,
    outlook: Outlook,
    levels: Floats,
) -> RawForecast:
    ahead = outlook.slots, outlook.shares, outlook.gaps, outlook.lengths
    scales, gaps, horizons, summary = _scales(
        season.variances, season.gap_variances, gap_factor, *ahead
    )
    raw = forecast(scales, gaps, horizons, levels)
    return RawForecast(np.sqrt(raw.variance), raw.var, raw.es, summary)


@kernel
def _scales(
    by_slot: Floats,
    by_gap: Floats,
    gap_factor: float,
    slots: Ints,
    shares: Floats,
    kinds: Ints,
    lengths: Ints,
) -> tuple[Floats, Floats, Ints, Floats]:
    """What a forecast takes, and `RawForecast.scales`."""
    scales = np.empty(len(slots))
    gaps = np.empty(len(slots))
    horizons = np.empty(len(lengths) + 1, np.int64)
    summary = np.empty(len(lengths) + 1)
    in_gaps = 0.0
    total = 0.0
    for i in range(len(slots)):
        scales[i] = by_slot[slots[i]] * shares[i]
        gaps[i] = by_gap[kinds[i]] * gap_factor
        in_gaps = in_gaps + gaps[i]
        total = total + scales[i]
        for row in range(1, len(lengths)):
            if lengths[row] == i + 1:
                horizons[row] = i + 1
                summary[row] = in_gaps / (in_gaps + total)
    horizons[0] = NEXT_INTERVAL
    summary[0] = scales[0]
    horizons[-1] = NEXT_GAP
    summary[-1] = gaps[0]
    return scales, gaps, horizons, summary


class Forecaster:
    """One series' forecasts, corrected by how earlier ones fared."""

    def __init__(self, settings: RiskSettings, schedule: Schedule) -> None:
        self._confidences = settings.confidences
        self._slot_count = schedule.slot_count
        self.calibrator = Calibrator(
            settings.confidences,
            len(schedule.horizon_names),
            schedule.slot_count,
            settings.correct_scale,
            settings.correct_tails,
        )
        self.published_var: PublishedVar | None = None
        self._last: tuple[RawForecast, Corrected] | None = None

    def published(self) -> RawForecast | None:
        """The last forecast, with its two sides averaged."""
        if self._last is None:
            return None
        raw, (factors, var, es) = self._last
        return RawForecast(raw.sds * factors, var.mean(axis=0), es.mean(axis=0), raw.scales)

    def publish(
        self,
        symbol: str,
        status: Status,
        raw: RawForecast,
        outlook: Outlook,
        exposure: float | None = None,
    ) -> list[Risk]:
        scale = raw.scales.item(0)
        gap = raw.scales.item(-1)
        slot = outlook.slots.item(0)
        minute = slot * 1440 // self._slot_count
        ahead = Ahead(
            math.sqrt(scale), slot, 24 * outlook.weekday + minute // 60, minute % 60, gap > 0
        )
        corrected = self.calibrator.correct(raw.var, raw.es, outlook.lengths, raw.scales, ahead)
        factors, var, es = corrected
        self._last = raw, corrected
        long, short = (
            [tuple(map(Level, self._confidences, *pair)) for pair in zip(*side, strict=True)]
            for side in zip(var.tolist(), es.tolist(), strict=True)
        )
        published = var[:, :, : len(self._confidences)]
        self.published_var = PublishedVar(
            published[:, 0].copy(), scale, published[:, -1 if gap else 0].copy(), gap or scale
        )
        return [
            Risk(
                symbol=symbol,
                horizon=horizon.name,
                start=horizon.start,
                end=horizon.end,
                status=status,
                volatility=factors.item(i) * raw.sds.item(i) / math.sqrt(horizon.years),
                levels=long[i],
                short_levels=short[i],
                overnight_levels=long[-1] if gap and i == 0 else None,
                exposure=exposure,
            )
            for i, horizon in enumerate(outlook.horizons)
        ]
