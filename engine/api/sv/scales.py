"""Half-lives of the time scales, and whether the data tell the scales apart.

A scale too many leaves its phi wandering between its neighbours', or its variance near nothing
(Molina, Han and Fouque 2003, sections 3.1 and 4.2).
"""

import math

import numpy as np
import pandas as pd

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.model import Draws

# Of a scale's share of h: less moves volatility by under 5%.
_LEAST_SD = 0.1
_BAND = (0.05, 0.95)


def half_lives(draws: Draws, quantiles: tuple[float, float]) -> pd.DataFrame:
    """Medians, since the mean of a half-life is infinite if phi can reach 1."""
    lives = -math.log(2) / np.log(np.clip(np.abs(draws.phi), 1e-300, 1 - 1e-16))
    median, low, high = np.quantile(lives, (0.5, *quantiles), axis=0)
    columns = {"half_life": median, "low": low, "high": high, "sd": np.median(_spreads(draws), 0)}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(median) + 1, name="scale"))


def unidentified_scales(draws: Draws) -> list[str]:
    faint = np.quantile(_spreads(draws), _BAND[0], axis=0) < _LEAST_SD
    if draws.b is not None:
        faint[0] = False  # Regressors can move the slowest scale without shocks of its own.
    remedy = "Fit fewer scales." if len(faint) > 1 else "Volatility may be constant in these data."
    low, high = np.quantile(draws.phi, _BAND, axis=0)
    return [
        f"Time scale {k + 1} is not identified: it may add next to nothing to volatility. {remedy}"
        for k in np.flatnonzero(faint)
    ] + [
        f"Time scales {k + 1} and {k + 2} are not identified: their half-lives overlap. {remedy}"
        for k in np.flatnonzero(low[:-1] < high[1:])
    ]


def _spreads(draws: Draws) -> Floats:
    """The stationary standard deviation of each scale."""
    spreads: Floats = draws.sigma / np.sqrt(1 - draws.phi**2)
    return spreads
