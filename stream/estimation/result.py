"""What a closed interval hands to the alert rules: of one series, and of a batch of symbols."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from volmon.engine.counts.live import Pace
from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.stream.estimation.batch import Closing
from volmon.stream.estimation.breaches import Breaches
from volmon.stream.estimation.judging import Judged
from volmon.stream.estimation.jump_test import jump_score
from volmon.stream.estimation.limits import Moves
from volmon.stream.estimation.variance_level import VarianceLevels
from volmon.stream.messages import Daily, Fit, Risk, Volatility


class BookSummary(NamedTuple):
    """What the rules know of a portfolio alone. NaN is unknown."""

    exposure: float | None
    correlation: float
    usual_correlation: float


class IntervalResult(NamedTuple):
    """All that one closed interval says."""

    volatility: Volatility
    risks: list[Risk]
    moves: Moves
    surge: float | None  # volatility over its usual value at this time of day
    jump_z: Callable[[], float]  # costly, so left to the rule that wants it
    recent_breaches: Callable[[int], int]  # by the place of a confidence level
    untraded: int  # intervals in a row without a trade
    seasoned: bool  # the filter has seen enough to be worth an alert
    book: BookSummary | None = None
    pace: Pace | None = None


class BatchResults(NamedTuple):
    """Each list and array has an entry for each symbol, and each dict is by a symbol's place."""

    batch: Closing
    volatility: list[Volatility]
    risks: list[list[Risk]]
    fits: dict[int, list[Fit]]
    daily: dict[int, Daily]
    judged: Judged
    paces: StructArray  # of PACE
    outliers: StructArray  # of OUTLIER
    untraded: Ints
    seasoned: list[bool]
    # These tables are valid for the batch until its symbols' next close.
    levels: VarianceLevels
    breaches: Breaches

    def of(self, place: int) -> IntervalResult:
        row = self.batch.rows.item(place)
        outcome = self.batch.outcomes[place]
        return IntervalResult(
            volatility=self.volatility[place],
            risks=self.risks[place],
            moves=self.judged.moves(place, outcome),
            surge=None if outcome["is_stale"] else self.levels.surge(row),
            jump_z=partial(jump_score, self.outliers[place]),
            recent_breaches=partial(self.breaches.count, row),
            untraded=self.untraded.item(place),
            seasoned=self.seasoned[place],
            pace=Pace(*self.paces.item(place)),
        )
