"""Risk messages for the horizons that follow a closed interval."""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.calibration.calibrator import Ahead, Calibrator
from volmon.engine.filters.live import ParticleFilter
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL, forecast
from volmon.engine.seasonal import TimeOfDay
from volmon.stream.messages import Level, Risk, Volatility
from volmon.stream.schedule import Outlook, Schedule
from volmon.stream.settings import RiskSettings


class Limits(NamedTuple):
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


class Forecaster:
    """One symbol's forecasts: the filter's, corrected by how earlier ones fared."""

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
        self.limits: Limits | None = None

    def forecast(
        self,
        closed: Volatility,
        particles: ParticleFilter,
        season: TimeOfDay,
        gap_factor: float,
        outlook: Outlook,
    ) -> list[Risk]:
        scales = season.variances[outlook.slots] * outlook.shares
        gaps = season.gap_variances[outlook.gaps] * gap_factor
        scale, gap, slot = scales.item(0), gaps.item(0), outlook.slots.item(0)
        horizons = np.array([NEXT_INTERVAL, *outlook.lengths[1:], NEXT_GAP])
        raw = forecast(particles, scales, gaps, horizons, self.calibrator.levels)
        in_gaps = gaps.cumsum()[outlook.lengths - 1]
        gap_shares = in_gaps / (in_gaps + scales.cumsum()[outlook.lengths - 1])
        minute = slot * 1440 // self._slot_count
        ahead = Ahead(
            math.sqrt(scale), slot, 24 * outlook.weekday + minute // 60, minute % 60, gap > 0
        )
        factors, var, es = self.calibrator.correct(
            raw.var, raw.es, outlook.lengths, gap_shares, ahead
        )
        long, short = (
            [tuple(map(Level, self._confidences, *pair)) for pair in zip(*side, strict=True)]
            for side in zip(var.tolist(), es.tolist(), strict=True)
        )
        published = var[:, :, : len(self._confidences)]
        self.limits = Limits(
            published[:, 0].copy(), scale, published[:, -1 if gap else 0].copy(), gap or scale
        )
        return [
            Risk(
                symbol=closed.symbol,
                horizon=horizon.name,
                start=horizon.start,
                end=horizon.end,
                status=closed.status,
                volatility=factors.item(i) * math.sqrt(raw.variance.item(i) / horizon.years),
                levels=long[i],
                short_levels=short[i],
                overnight_levels=long[-1] if gap and i == 0 else None,
            )
            for i, horizon in enumerate(outlook.horizons)
        ]
