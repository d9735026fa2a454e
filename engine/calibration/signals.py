"""What a filter with few time scales leaves out, as numbers near zero that don't depend on units.

Each is measured against the filter's own forecast for the next interval.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import StructRow
from volmon.engine.numerics.jit import kernel

# Half-lives in intervals.
_REALIZED_LIVES = np.array([0.5, 2, 8, 40, 200, 1000, 4000, 1, 6, 40])
_REALIZED_CAPS = np.array([15.0] * 7 + [2.0] * 3)  # in forecasts: the last three leave jumps out
_RETURN_LIVES = np.array([0.5, 3, 20, 150])
_REALIZED_RATES = 1 - 0.5 ** (1 / _REALIZED_LIVES)
_RETURN_RATES = 1 - 0.5 ** (1 / _RETURN_LIVES)
_TWO_INTERVALS = 1  # the places of two of the realized averages
_A_FEW_DAYS = 4

SIGNAL_MEMORY = np.dtype(
    [
        ("realized", "f8", (len(_REALIZED_LIVES),)),  # averages of volatility
        ("returns", "f8", (len(_RETURN_LIVES),)),  # averages of standardized returns
        ("count", "f8"),
        ("gap", "f8"),  # the last one, standardized
        ("since_gap", "f8"),  # 1 more than the intervals since, or 0 before the first gap
        ("usual", "f8"),  # the mean log forecast
    ]
)
SIGNALS = np.dtype(
    [
        ("constant", "f8"),
        ("realized", "f8", (len(_REALIZED_LIVES),)),
        ("returns", "f8", (len(_RETURN_LIVES),)),
        ("trends", "f8", (len(_RETURN_LIVES),)),
        ("gap_size", "f8"),
        ("gap_sign", "f8"),
        ("fresh_recent", "f8"),
        ("fresh_slow", "f8"),
        ("fresh", "f8"),  # how soon after an open
        # These say nothing of later intervals.
        ("opens", "f8"),  # For a sum it is twice the gaps' share of the variance.
        ("half_hour", "f8"),
        ("quarter_hour", "f8"),
        ("slot_error", "f8"),
        ("hour_error", "f8"),
    ]
)
SIZE = SIGNALS.itemsize // 8
ERRORS = np.dtype([("count", "f8"), ("total", "f8")])  # decaying, at one time of the day or week

_USUAL_SPAN = 5000.0
_ERROR_DECAY = 0.993
_FLOOR = 0.15  # of the forecast, so that a still price gives no huge log


@kernel
def remember(
    memory: StructRow, log_return: float, realized: float, forecast: float, time_of_day: float
) -> None:
    """`realized` and `forecast` are an interval's volatility."""
    memory.count += 1
    for i in range(len(_REALIZED_LIVES)):
        value = min(realized, _REALIZED_CAPS[i] * forecast) / time_of_day
        memory.realized[i] += (value - memory.realized[i]) * max(
            _REALIZED_RATES[i], 1 / memory.count
        )
    standardized = min(max(log_return / forecast, -4.0), 4.0)
    for i in range(len(_RETURN_LIVES)):
        memory.returns[i] += (standardized - memory.returns[i]) * _RETURN_RATES[i]
    memory.since_gap += memory.since_gap > 0
    level = math.log(forecast / time_of_day)
    memory.usual += (level - memory.usual) / min(memory.count, _USUAL_SPAN)


@kernel
def calm(memory: StructRow, level: float) -> float:
    """The log of the usual volatility over this one."""
    return min(max(memory.usual - math.log(level), -1.0), 1.0) if memory.count else 0.0


@kernel
def remember_gap(memory: StructRow, standardized_return: float) -> None:
    memory.gap = min(max(standardized_return, -6.0), 6.0)
    memory.since_gap = 1


@kernel
def remember_error(errors: StructRow, error: float) -> None:
    errors.count = _ERROR_DECAY * errors.count + 1
    errors.total = _ERROR_DECAY * errors.total + min(error, 3.0)


@kernel
def fill_from_past(out: StructRow, memory: StructRow, level: float, opens: bool) -> None:
    """`level` is the forecast volatility, freed of the time of day."""
    out.constant = 1.0
    for i in range(len(_REALIZED_LIVES) if memory.count else 0):
        out.realized[i] = min(math.log((memory.realized[i] / level + _FLOOR) / (1 + _FLOOR)), 3.0)
    for i in range(len(_RETURN_LIVES)):
        scaled = memory.returns[i] * math.sqrt(1 + 3 * _RETURN_LIVES[i]) / 3
        out.returns[i] = min(max(scaled, -3.0), 3.0)
        out.trends[i] = abs(out.returns[i])
    since = memory.since_gap - 1
    if since > 0 and not opens:
        out.gap_size = math.log(0.3 + abs(memory.gap)) * math.exp(-since / 12)
        out.gap_sign = 0.5 * memory.gap * math.exp(-since / 12)
    out.fresh = 1.0 if opens else math.exp(-since / 6) if since > 0 else 0.0
    out.fresh_recent = out.fresh * out.realized[_TWO_INTERVALS]
    out.fresh_slow = out.fresh * out.realized[_A_FEW_DAYS]


@kernel
def fill_for_interval(
    out: StructRow, opens: bool, minute: int, by_slot: StructRow, by_hour: StructRow
) -> None:
    """`by_slot` and `by_hour` are the ERRORS at the next interval's time."""
    out.opens = opens
    out.half_hour = 0.3 * (minute % 30 == 0)
    out.quarter_hour = 0.3 * (minute % 15 == 0)
    out.slot_error = 2 * by_slot.total / (by_slot.count + 12)
    out.hour_error = 2 * by_hour.total / (by_hour.count + 50)
