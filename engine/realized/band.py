"""A variance estimate with its confidence interval.

A sum of squares is skewed, so the interval takes estimate / truth to be a chi-square over its
degrees of freedom (Satterthwaite 1946). It tends to the normal interval as they grow.
"""

import math
from typing import NamedTuple

from scipy.special import gammaincinv


class Band(NamedTuple):
    """An estimate, and the ends of its confidence interval."""

    estimate: float
    low: float
    high: float


UNKNOWN = Band(math.nan, math.nan, math.nan)


def chi_square_band(estimate: float, degrees: float, confidence: float) -> Band:
    half = degrees / 2
    tail = (1 - confidence) / 2
    upper, lower = gammaincinv(half, (1 - tail, tail)).tolist()
    return Band(estimate, estimate * min(half / upper, 1.0), estimate * half / lower)
