"""Risk messages for the horizons that follow a closed interval."""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.filters.live import ParticleFilter
from volmon.engine.risk.forecast import NEXT_GAP, NEXT_INTERVAL, forecast
from volmon.engine.seasonal import TimeOfDay
from volmon.stream.messages import Level, Risk, Volatility
from volmon.stream.schedule import Outlook


class Limits(NamedTuple):
    """The VaR last published, which the next return is judged against.

    A return that spans a silence had longer to move, so its VaR is stretched to match.
    """

    var: Floats
    scale: float
    gap_var: Floats
    gap_scale: float

    def for_interval(self, scale: float) -> Floats:
        return self.var if scale == self.scale else self.var * math.sqrt(scale / self.scale)

    def for_gap(self, scale: float) -> Floats:
        return self.gap_var * math.sqrt(scale / self.gap_scale)


def forecast_risk(
    closed: Volatility,
    particles: ParticleFilter,
    season: TimeOfDay,
    gap_factor: float,
    outlook: Outlook,
    confidences: tuple[float, ...],
) -> tuple[list[Risk], Limits]:
    scales = season.variances[outlook.slots] * outlook.shares
    gaps = season.gap_variances[outlook.gaps] * gap_factor
    scale, gap = scales.item(0), gaps.item(0)
    counts = [NEXT_INTERVAL, *(horizon.intervals for horizon in outlook.horizons[1:])]
    horizons = np.array([*counts, NEXT_GAP] if gap else counts)
    result = forecast(particles, scales, gaps, horizons, np.array(confidences))
    levels = [
        tuple(map(Level, confidences, var, es))
        for var, es in zip(result.var.tolist(), result.es.tolist(), strict=True)
    ]
    risks = [
        Risk(
            symbol=closed.symbol,
            horizon=horizon.name,
            start=horizon.start,
            end=horizon.end,
            status=closed.status,
            volatility=math.sqrt(result.variance.item(i) / horizon.years),
            levels=levels[i],
            overnight_levels=levels[-1] if gap and i == 0 else None,
        )
        for i, horizon in enumerate(outlook.horizons)
    ]
    return risks, Limits(result.var[0], scale, result.var[-1 if gap else 0], gap or scale)
