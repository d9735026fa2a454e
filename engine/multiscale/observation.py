"""From a step's return and measure to the observation y_t and the inputs z_t.

Both are scaled by what the filter expected, so they depend only on the past.
"""

import math

import numpy as np

from volmon.engine.multiscale.chi_square import log_mean_of, shape_of
from volmon.engine.multiscale.model import (
    INPUTS,
    INTERVAL,
    LEVERAGE,
    LONG_TREND,
    SHORT_TREND,
    TREND_WITHIN,
)
from volmon.engine.numerics.arrays import Floats, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.realized.log_moments import log_chi_square_moments

# The columns of a row of data. Each is freed of the time of day, and NaN is a missing value.
RETURN = 0
LOG_MEASURE = 1  # unbiased for h
LOG_MEASURE_VARIANCE = 2
KIND = 3
ROW_WIDTH = 4

OBSERVATION = np.dtype(
    [
        ("kind", "i8"),
        ("y", "f8"),  # NaN if the step has no data
        ("sd", "f8"),  # of u
        ("shape", "i8"),  # of u: a row of the chi-square tables
        ("inputs", "f8", (INPUTS,)),
        ("ratio", "f8"),  # the squared return over the measure, or NaN
        ("size", "f8"),  # the measure over its expected value, if there is a ratio
    ]
)

TRENDS = 2
RECENT = np.dtype(
    [
        ("trends", "f8", (TRENDS,)),  # decaying sums of standardized returns, with unit variance
        ("zero_share", "f8"),  # of the returns that come without a measure
        ("position", "f8"),  # of the last zero among them, from 0 to 1
    ]
)
_ZERO_RATE = 0.02
_MOST_ZEROS = 0.6
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly over the unit interval.
TREND_DECAYS = (0.5 ** (1 / 4), 0.5 ** (1 / 30))

SQUARE_LOG_MEAN, SQUARE_LOG_VARIANCE = log_chi_square_moments(1)
_LARGEST_INPUT = 4.0
_LEAST_VARIANCE = 1e-3  # of u: no measure is exact
# The log of a rounded or halted price's variance is far too low, so y is held within a range.
_DEEPEST_DROP = 3.0
_DROP_PER_VARIANCE = 0.17
_HIGHEST_RISE = 25.0


@kernel
def prepare(row: Floats, expected: float, ratio: float, recent: StructRow, out: StructRow) -> None:
    """Fill in an OBSERVATION from a row (ROW_WIDTH,), and update what is RECENT.

    `expected` is the log of the measure's predicted mean, and `ratio` is a return's variance over
    its measure. With e the standardized return, the inputs are e, the squared return's excess over
    the measure, and e times each trend so far. The last three are positive when the price moves
    on in one direction, which raises volatility (Zumbach 2009).
    """
    log_return = row[RETURN]
    variance = row[LOG_MEASURE_VARIANCE]
    y = row[LOG_MEASURE]
    out.kind = kind_of(row)
    out.ratio = math.nan
    out.size = math.nan
    if math.isfinite(y) and variance >= 0.0:
        if variance < 0.5 * SQUARE_LOG_VARIANCE:  # With one return the ratio is 1 by construction.
            measure = math.exp(y + log_mean_of(variance))
            out.ratio = log_return**2 / measure
            out.size = measure / math.exp(expected)
    else:
        variance = SQUARE_LOG_VARIANCE
        y = math.log(log_return**2 / ratio) - SQUARE_LOG_MEAN
        if out.kind == INTERVAL and not math.isnan(log_return):
            recent.zero_share += _ZERO_RATE * ((log_return == 0.0) - recent.zero_share)
        if log_return == 0.0:
            y = expected + _log_square_behind_zero(recent) - SQUARE_LOG_MEAN
    lowest = expected - _DEEPEST_DROP - _DROP_PER_VARIANCE * variance
    out.y = math.nan if math.isnan(y) else min(max(y, lowest), expected + _HIGHEST_RISE)
    out.sd = math.sqrt(max(variance, _LEAST_VARIANCE))
    out.shape = shape_of(variance)

    trends = recent.trends
    error = _bounded(log_return / math.sqrt(ratio * math.exp(expected)))
    out.inputs[LEVERAGE] = error
    out.inputs[TREND_WITHIN] = _bounded(out.ratio / ratio - 1.0)
    out.inputs[SHORT_TREND] = _bounded(error * trends[0])
    out.inputs[LONG_TREND] = _bounded(error * trends[1])
    for i in range(TRENDS):
        decay = TREND_DECAYS[i]
        continued = decay * trends[i] + math.sqrt(1.0 - decay**2) * error
        trends[i] = continued if out.kind == INTERVAL else 0.0


@kernel
def _log_square_behind_zero(recent: StructRow) -> float:
    """A return of zero was rounded, so it stands for one of the smallest normal returns.

    Successive zeros take evenly spread quantiles within their share. A heap of equal values would
    pass for a wide burst, and the forecasts would carry that burst's upper half as well.
    """
    recent.position = (recent.position + GOLDEN_RATIO) % 1.0
    chance: float = recent.position * min(recent.zero_share, _MOST_ZEROS)
    return math.log(0.5 * math.pi * chance**2) + math.pi / 6 * chance**2


@kernel
def kind_of(row: Floats) -> int:
    """Any row that is not marked as a gap counts as an interval."""
    return int(row[KIND]) if row[KIND] in (1.0, 2.0) else INTERVAL


@kernel
def _bounded(value: float) -> float:
    return 0.0 if math.isnan(value) else min(max(value, -_LARGEST_INPUT), _LARGEST_INPUT)


def typical_level(rows: Floats) -> float:
    """The median h that rows (T, ROW_WIDTH) suggest, or NaN. One bad price does not move it."""
    with np.errstate(divide="ignore"):
        from_returns = np.log(rows[:, RETURN] ** 2 / 0.455)  # the median of a chi-square
    levels = np.where(np.isfinite(rows[:, LOG_MEASURE]), rows[:, LOG_MEASURE], from_returns)
    levels = levels[np.isfinite(levels)]
    return float(np.median(levels)) if len(levels) else math.nan
