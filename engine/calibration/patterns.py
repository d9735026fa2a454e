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
from volmon.engine.calibration.calibrator import HOURS_A_WEEK, Ahead, Outcome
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


class PatternCorrection:
    trusts_model = True

    def __init__(self, within_a_day: int, slots: int) -> None:
        """The first `within_a_day` of the horizons are shorter than a day."""
        self._slots = slots
        self._interval_effects = 1 + slots + HOURS_A_WEEK + _MINUTE_MARKS
        count = self._interval_effects + _SUM_EFFECTS * max(within_a_day - 1, 0)
        self.effects = np.zeros(count, EFFECT)
        # For each pending forecast, the places of its effects within its horizon's run.
        self.kept = np.zeros((within_a_day, FOLLOWED, KINDS), np.int64)
        self._found = np.zeros((within_a_day, KINDS), np.int64)

    def run_of(self, row: int) -> slice:
        """Where a horizon's effects lie."""
        return slice(*_run_of(row, self._interval_effects))

    def factors(self, probed: StructArray, gap_shares: Floats, ahead: Ahead) -> Floats:
        _locate(self._found, self._slots, ahead.slot, ahead.hour, ahead.minute)
        return _factors(
            self.effects, self._interval_effects, self._found, len(probed), ahead.excess
        )

    def keep(self, places: Ints) -> None:
        _keep(self.kept, self._found, places)

    def learn(self, waiting: StructArray, gap_probed: StructArray, outcome: Outcome) -> None:
        _learn(self.effects, self._interval_effects, self.kept, waiting)

    def rescale(self, ratio: float) -> None:
        """Its effects have no units."""


@shared_with_python
def _run_of(row: int, interval_effects: int) -> tuple[int, int]:
    stop = interval_effects + row * _SUM_EFFECTS
    return (stop - _SUM_EFFECTS if row else 0), stop


@kernel
def _locate(found: Ints, slots: int, slot: int, hour: int, minute: int) -> None:
    """Fill in the places (horizons, KINDS) of the effects that apply at a time. -1 is none."""
    mark = 0 if minute % 30 == 0 else 1 if minute % 15 == 0 else 2
    for row in range(len(found)):
        if row == 0:
            places = 1 + slot, 1 + slots + hour, 1 + slots + HOURS_A_WEEK + mark
        else:
            places = 1 + hour % _HOURS, 1 + _HOURS + hour // _HOURS, -1
        for kind in range(KINDS):
            found[row, kind] = places[kind]


@kernel
def _calendar(run: StructArray, places: Ints) -> float:
    total = 0.0
    for place in places:
        total += run[place].value if place >= 0 else 0.0
    return min(max(total, -_LARGEST_CALENDAR), _LARGEST_CALENDAR)


@kernel
def _factors(
    effects: StructArray, interval_effects: int, found: Ints, rows: int, excess: float
) -> Floats:
    pull = min(max(-_PULL * excess, -_LARGEST_PULL), _LARGEST_PULL)
    factors = np.empty(rows)
    for row in range(rows):
        start, stop = _run_of(row, interval_effects)
        calendar = _calendar(effects[start:stop], found[row]) if row < len(found) else 0.0
        factors[row] = math.exp(pull + calendar)
    return factors


@kernel
def _keep(kept: Ints, found: Ints, places: Ints) -> None:
    for row in range(len(kept)):
        for kind in range(KINDS if places[row] >= 0 else 0):
            kept[row, places[row], kind] = found[row, kind]


@kernel
def _learn(effects: StructArray, interval_effects: int, kept: Ints, waiting: StructArray) -> None:
    """An interval is judged by its realized volatility, and a sum by the size of its return."""
    for row in range(len(kept)):
        start, stop = _run_of(row, interval_effects)
        run = effects[start:stop]
        prior_counts = _SUM_PRIOR_COUNTS if row else _INTERVAL_PRIOR_COUNTS
        for place in range(FOLLOWED):
            forecast = waiting[row, place]
            if not forecast.settled:
                continue
            places = kept[row, place]
            size = abs(forecast.log_return) if row else math.sqrt(forecast.variance)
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
