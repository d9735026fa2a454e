"""What a one-factor filter leaves out, as numbers near zero that don't depend on units.

Each is measured against the filter's own forecast for the next interval.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

# Half-lives in intervals: of realized volatility, of that with jumps capped, and of signed returns.
_HALF_LIVES = np.array([0.5, 2, 8, 40, 200, 1000, 4000, 1, 6, 40, 0.5, 3, 20, 150])
_RATES = 1 - 0.5 ** (1 / _HALF_LIVES)
_CAPPED = 7
_SIGNED = 10
_AVERAGES = 14
_COUNT, _GAP, _SINCE_GAP, _USUAL = range(_AVERAGES, _AVERAGES + 4)
MEMORY_SIZE = _AVERAGES + 4
_USUAL_SPAN = 5000.0

_TRENDS = _AVERAGES + 1
_AFTER_GAP = _TRENDS + _AVERAGES - _SIGNED
_OF_NEXT = _AFTER_GAP + 5
SIZE = _OF_NEXT + 5

HOURS_A_WEEK = 168
_FLOOR = 0.15  # of the forecast, so that a still price gives no huge log


@kernel
def remember(
    memory: Floats, log_return: float, realized: float, forecast: float, tod: float
) -> None:
    """`realized` and `forecast` are an interval's volatility, and `tod` its time-of-day scale."""
    memory[_COUNT] += 1
    for i in range(_SIGNED):
        value = min(realized, (15 if i < _CAPPED else 2) * forecast)
        memory[i] += (value / tod - memory[i]) * max(_RATES[i], 1 / memory[_COUNT])
    for i in range(_SIGNED, _AVERAGES):
        memory[i] += (min(max(log_return / forecast, -4.0), 4.0) - memory[i]) * _RATES[i]
    memory[_SINCE_GAP] += memory[_SINCE_GAP] > 0
    memory[_USUAL] += (math.log(forecast / tod) - memory[_USUAL]) / min(memory[_COUNT], _USUAL_SPAN)


def rescale(memory: Floats, ratio: float) -> None:
    memory[:_SIGNED] *= ratio
    memory[_USUAL] += math.log(ratio)


@kernel
def calm(memory: Floats, level: float) -> float:
    """The log of the usual volatility over this one."""
    return min(max(memory[_USUAL] - math.log(level), -1.0), 1.0) if memory[_COUNT] else 0.0


@kernel
def remember_gap(memory: Floats, standardized_return: float) -> None:
    memory[_GAP] = min(max(standardized_return, -6.0), 6.0)
    memory[_SINCE_GAP] = 1


@kernel
def remember_error(errors: Floats, error: float) -> None:
    """`errors` is the decaying count and sum of those at one time of the day or week."""
    errors[0] = 0.993 * errors[0] + 1
    errors[1] = 0.993 * errors[1] + min(error, 3.0)


@kernel
def for_sum(found: Floats, gap_share: float) -> None:
    """Replace the signals that say nothing of later intervals."""
    for i in range(_OF_NEXT, SIZE):
        found[i] = 2 * gap_share if i == _OF_NEXT else 0.0


@kernel
def fill(
    out: Floats,
    memory: Floats,
    level: float,
    opens: bool,
    minute: int,
    by_slot: Floats,
    by_hour: Floats,
) -> None:
    """`level` is the forecast volatility, freed of the time of day.

    `by_slot` and `by_hour` are the errors at the next interval's time.
    """
    out[0] = 1.0
    for i in range(_SIGNED if memory[_COUNT] else 0):
        out[1 + i] = min(math.log((memory[i] / level + _FLOOR) / (1 + _FLOOR)), 3.0)
    for i in range(_SIGNED, _AVERAGES):
        out[1 + i] = min(max(memory[i] * math.sqrt(1 + 3 * _HALF_LIVES[i]) / 3, -3.0), 3.0)
        out[_TRENDS + i - _SIGNED] = abs(out[1 + i])
    since = memory[_SINCE_GAP] - 1
    if since > 0 and not opens:
        out[_AFTER_GAP] = math.log(0.3 + abs(memory[_GAP])) * math.exp(-since / 12)
        out[_AFTER_GAP + 1] = 0.5 * memory[_GAP] * math.exp(-since / 12)
    fresh = 1.0 if opens else math.exp(-since / 6) if since > 0 else 0.0
    out[_AFTER_GAP + 2] = fresh * out[2]
    out[_AFTER_GAP + 3] = fresh * out[5]
    out[_AFTER_GAP + 4] = fresh
    out[_OF_NEXT] = opens
    out[_OF_NEXT + 1] = 0.3 * (minute % 30 == 0)
    out[_OF_NEXT + 2] = 0.3 * (minute % 15 == 0)
    out[_OF_NEXT + 3] = 2 * by_slot[1] / (by_slot[0] + 12)
    out[_OF_NEXT + 4] = 2 * by_hour[1] / (by_hour[0] + 50)
