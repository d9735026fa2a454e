"""The multiscale model's corrections of scale. Together they stay within a factor of 1.4.

The calendar: the time-of-day scale has one shape for every weekday, forgets within months, and is
learned from single intervals. So forecasts within a day err by the clock, and those errors are
averaged. The next interval has an effect for its slot, its hour of the week and its minute mark.
A sum has one for its starting hour and its weekday.

The pull: bursts are smaller, in proportion, when volatility has long been high, while the model has
one law of bursts. So every forecast leans a little towards the symbol's own level.
"""

import math

import numpy as np

from volmon.engine.calibration import pending
from volmon.engine.calibration.calibrator import HOURS_A_WEEK, Ahead, ScaleCorrection, Uncorrected
from volmon.engine.calibration.pending import FOLLOWED
from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.engine.numerics.jit import kernel, shared_with_python

# An effect on log volatility, and the outcomes behind it.
EFFECT = np.dtype([("value", "f4"), ("count", "f4")])

_PULL = 0.025  # on log volatility, for each unit of log variance above the level
_LARGEST_PULL = 0.1
_LARGEST_CALENDAR = 0.22

# Each horizon has a run of effects: its mean response, then these kinds.
_MEAN = 0
KINDS = 3
_HOURS = 24
_MINUTE_MARKS = 3  # the half hour, the quarter hour, and any other
_SUM_EFFECTS = 1 + _HOURS + 7
# An effect starts at zero with the weight of so many outcomes, and remembers four times as many.
_INTERVAL_PRIOR_COUNTS = (100.0, 400.0, 400.0)
_SUM_PRIOR_COUNTS = (200.0, 500.0, 0.0)
_MEMORY = 4.0
_LARGEST_RESPONSE = 4.0  # in forecasts


class PatternCorrection(ScaleCorrection):
    trusts_model = True

    def __init__(self, within_a_day: int, slots: int) -> None:
        """The first `within_a_day` of the horizons are shorter than a day."""
        self._slots = slots
        self._interval_effects = 1 + slots + HOURS_A_WEEK + _MINUTE_MARKS
        count = self._interval_effects + _SUM_EFFECTS * max(within_a_day - 1, 0)
        self.effects = np.zeros((1, count), EFFECT)
        # For each pending forecast, the places of its effects within its horizon's run.
        self.kept = np.zeros((1, within_a_day, FOLLOWED, KINDS), np.int64)
        self._found = np.zeros((within_a_day, KINDS), np.int64)  # for the last forecasts
        self._declare("effects", "kept")

    def run_of(self, span: int) -> slice:
        """Where a horizon's effects lie."""
        return slice(*_run_of(span, self._interval_effects))

    def factors(self, rows: Ints, probed: StructArray, raw: Uncorrected, ahead: Ahead) -> Floats:
        factors = np.empty(raw.scales.shape)
        _locate(self._found, self._slots, *ahead)
        _factors(self.effects, rows, self._interval_effects, self._found, raw.excess, factors)
        return factors

    def keep(self, rows: Ints, places: Ints) -> None:
        _keep(self.kept, rows, self._found, places)

    def learn(
        self, rows: Ints, waiting: StructArray, gap_probed: StructArray, seen: StructArray
    ) -> None:
        _learn_all(self.effects, self.kept, waiting, rows, self._interval_effects)

    def rescale(self, row: int, ratio: float) -> None:
        """Its effects have no units."""


@shared_with_python
def _run_of(span: int, interval_effects: int) -> tuple[int, int]:
    stop = interval_effects + span * _SUM_EFFECTS
    return (stop - _SUM_EFFECTS if span else 0), stop


@kernel
def _locate(found: Ints, slots: int, slot: int, hour: int, minute: int) -> None:
    """Fill in the places (horizons, KINDS) of the effects that apply at a time. -1 is none."""
    mark = 0 if minute % 30 == 0 else 1 if minute % 15 == 0 else 2
    for span in range(len(found)):
        if span == 0:
            places = 1 + slot, 1 + slots + hour, 1 + slots + HOURS_A_WEEK + mark
        else:
            places = 1 + hour % _HOURS, 1 + _HOURS + hour // _HOURS, -1
        for kind in range(KINDS):
            found[span, kind] = places[kind]


@kernel
def _calendar(run: StructArray, places: Ints) -> float:
    total = 0.0
    for place in places:
        total += run[place].value if place >= 0 else 0.0
    return min(max(total, -_LARGEST_CALENDAR), _LARGEST_CALENDAR)


@kernel
def _factors(
    effects: StructArray,
    rows: Ints,
    interval_effects: int,
    found: Ints,
    excess: Floats,
    factors: Floats,
) -> None:
    """Fill in `factors` (n, R)."""
    for i, row in enumerate(rows):
        pull = min(max(-_PULL * excess[i], -_LARGEST_PULL), _LARGEST_PULL)
        for span in range(factors.shape[1]):
            start, stop = _run_of(span, interval_effects)
            calendar = (
                _calendar(effects[row, start:stop], found[span]) if span < len(found) else 0.0
            )
            factors[i, span] = math.exp(pull + calendar)


@kernel
def _keep(kept: Ints, rows: Ints, found: Ints, places: Ints) -> None:
    for i, row in enumerate(rows):
        for span in range(len(found)):
            for kind in range(KINDS if places[i, span] >= 0 else 0):
                kept[row, span, places[i, span], kind] = found[span, kind]


@kernel
def _learn_all(
    effects: StructArray, kept: Ints, waiting: StructArray, rows: Ints, interval_effects: int
) -> None:
    for row in rows:
        _learn(effects[row], interval_effects, kept[row], waiting[row])


@kernel
def _learn(effects: StructArray, interval_effects: int, kept: Ints, waiting: StructArray) -> None:
    """An interval is judged by its realized volatility, and a sum by the size of its return."""
    for span in range(len(kept)):
        start, stop = _run_of(span, interval_effects)
        run = effects[start:stop]
        prior_counts = _SUM_PRIOR_COUNTS if span else _INTERVAL_PRIOR_COUNTS
        for place in range(FOLLOWED):
            forecast = waiting[span, place]
            if not forecast.settled:
                continue
            places = kept[span, place]
            size = abs(forecast.log_return) if span else math.sqrt(forecast.variance)
            expected = pending.spread(forecast.probed) * math.exp(_calendar(run, places))
            response = min(size / expected, _LARGEST_RESPONSE)
            weight = 1 / pending.overlap(forecast)
            mean = run[_MEAN]
            mean.count = min(mean.count + weight, _MEMORY * prior_counts[1])
            mean.value += weight * (response - mean.value) / mean.count
            error = min(response / mean.value - 1, _LARGEST_RESPONSE) if mean.value > 0 else 0.0
            for kind in range(KINDS):
                if places[kind] >= 0:
                    effect = run[places[kind]]
                    prior_count = prior_counts[kind]
                    effect.count = min(effect.count + weight, _MEMORY * prior_count)
                    moved = effect.value + weight * error / (effect.count + prior_count)
                    effect.value = min(max(moved, -_LARGEST_CALENDAR), _LARGEST_CALENDAR)
