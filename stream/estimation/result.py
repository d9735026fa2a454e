"""What a closed interval hands to the alert rules."""

from collections.abc import Callable
from typing import NamedTuple

from volmon.engine.counts.live import Pace
from volmon.engine.numerics.arrays import Floats
from volmon.stream.messages import Daily, Fit, Risk, Volatility

LONG = 0  # the row of a long position in an array of VaR


class JudgedReturn(NamedTuple):
    """A return beside the VaR published before it, at each confidence level."""

    log_return: float
    var: Floats  # (2, L): of a long position, and of a short
    overnight: bool


class BookSummary(NamedTuple):
    """What the rules know of a portfolio alone. NaN is unknown."""

    exposure: float | None
    correlation: float
    usual_correlation: float


class IntervalResult(NamedTuple):
    """All that one closed interval says."""

    volatility: Volatility
    risks: list[Risk]
    fits: list[Fit]
    daily: Daily | None
    judged_returns: list[JudgedReturn]
    surge: float | None  # volatility over its usual value at this time of day
    jump_z: Callable[[], float]  # costly, so left to the rule that wants it
    recent_breaches: Callable[[int], int]  # by the place of a confidence level
    quiet: int  # intervals since the price last moved, if that makes it stale
    seasoned: bool  # the filter has seen enough to be worth an alert
    gap_z: float = 0.0  # the return over a gap, in standard deviations of a usual one
    book: BookSummary | None = None
    pace: Pace | None = None
