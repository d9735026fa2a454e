"""The VaR in force, and a price's moves set beside it."""

import math
from typing import NamedTuple

from volmon.engine.numerics.arrays import Floats
from volmon.stream.estimation.outcome import gap_score

LONG = 0  # the row of a long position in an array of VaR


class Limit(NamedTuple):
    """The VaR that one return is judged against."""

    var: Floats  # (2, L): of a long position, and of a short
    raised: float = 1.0  # how many times its recent value, from 1 to 1.5


class JudgedReturn(NamedTuple):
    """A return beside the VaR published before it."""

    log_return: float
    limit: Limit
    overnight: bool


class Moves(NamedTuple):
    """What the price did in an interval, or has done so far, and over the gap before it."""

    judged: list[JudgedReturn]
    gap: float = math.nan
    gap_z: float = 0.0  # in standard deviations of a usual gap


class PublishedVar(NamedTuple):
    """The VaR last published, long and short, which the next return is judged against.

    A return that spans a silence had longer to move, so its VaR is stretched to match.
    """

    var: Floats  # (2, L)
    scale: float  # the variance factor of the interval that it was for
    gap_var: Floats  # (2, L)
    gap_scale: float
    raised: float  # as in `Limit`

    def for_interval(self, scale: float) -> Limit:
        var = self.var if scale == self.scale else self.var * math.sqrt(scale / self.scale)
        return Limit(var, self.raised)

    def for_gap(self, scale: float) -> Limit:
        return Limit(self.gap_var * math.sqrt(scale / self.gap_scale))


class GapLimit(NamedTuple):
    """What the return over a close is judged against."""

    limit: Limit | None
    usual_variance: float

    def judge(self, log_return: float) -> Moves:
        judged = [JudgedReturn(log_return, self.limit, overnight=True)] if self.limit else []
        return Moves(judged, log_return, gap_score(log_return, self.usual_variance))


class OpenLimits(NamedTuple):
    """What the prices of an interval that is still open are judged against."""

    gap: GapLimit | None  # if its first price ends a gap
    interval: Limit
