"""The variance of a price whose tick is larger than its moves within an interval.

Rounding errors then last for many intervals, and no interval can tell them from true moves. But a
printed price says that the true one lies within some ticks of it. An anchor that is dragged only
when the price leaves that zone moves just when the true price reaches a new level of the grid. The
anchor is then a random walk on the grid, and its squared steps add up to the variance (Robert and
Rosenbaum 2011). Steps that tend to continue or to alternate correct the sum (Large 2011).
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats, StructRow
from volmon.engine.numerics.jit import kernel

# Half-widths of the zone in ticks: for rounded prices, and for trades that bounce across a spread.
_ZONES = (0.5, 1.0, 1.5)

CROSSING_MEMORY = np.dtype(
    [
        ("price", "f8"),  # the last one
        ("tick", "f8"),  # the size of most moves, in units of the price
        ("votes", "f8"),  # the moves of that size less the others
        ("prices", "f8"),  # a decaying count
        ("intervals", "f8"),  # a decaying count
        ("offset", "f8", (len(_ZONES),)),  # of the anchor from the last price, in ticks
        ("direction", "f8", (len(_ZONES),)),  # of the anchor's last step
        ("steps", "f8", (len(_ZONES),)),  # a count that decays with every step
        ("continued", "f8", (len(_ZONES),)),  # the same, of continuations less alternations
        ("recent_steps", "f8", (len(_ZONES),)),  # a count that decays with every interval
        ("recent_squares", "f8", (len(_ZONES),)),  # the same, of squared steps in ticks
    ]
)
CROSSINGS = np.dtype(
    [
        ("coarse", "?"),  # If not, the rest is of no use.
        ("young", "?"),  # There have been too few steps for the time between them to be measured.
        ("steps", "i8"),
        ("variation", "f8"),  # this interval's share of the variance of the log price
        ("step_variance", "f8"),  # what a step of one tick adds to that
        ("usual", "f8"),  # the variation of a recent interval
        ("noise", "f8"),  # the variance that the grid adds to any return
    ],
    align=True,
)

_MOST_VOTES = 50.0
_FEWEST_VOTES = 3.0
_STEP_DECAY = 0.995
_INTERVAL_DECAY = 0.99
_LEAST_CORRELATION = -0.35  # A zone whose steps alternate more than this is too narrow.
_FEWEST_STEPS = 3.0
_PRIOR_STEPS = 20.0
# A grid is coarse below so many squared ticks an interval, and so many steps for each price.
_MOST_SQUARES = 3.0
_MOST_STEPS = 0.25
# Minus the mean, and the variance, of the log of the time that Brownian motion stays in a zone.
_PASSAGE_LOG_BIAS = 0.31
_PASSAGE_LOG_VARIANCE = 0.62
_AVERAGING_LOG_BIAS = 0.3  # of the mean variance of many intervals, over a typical one's
_LEAST_LOG_VARIANCE = 0.15
_LONG_WAIT = 4.0  # times the expected one


@kernel
def count_crossings(log_prices: Floats, continues: bool, memory: StructRow, out: StructRow) -> None:
    """Add an interval's log prices, with NaN for none, to a CROSSING_MEMORY. Fills in CROSSINGS.

    `continues` says that the move from the last interval's price is part of this interval.
    """
    steps = np.zeros(len(_ZONES))
    squares = np.zeros(len(_ZONES))
    prices = 0
    for log_price in log_prices[1 if continues else 0 :]:
        if math.isfinite(log_price):
            price = math.exp(log_price)
            move = price - memory.price if memory.price and (continues or prices) else 0.0
            memory.price = price
            prices += 1
            if abs(move) > 1e-11 * price and _vote(memory, abs(move)):
                for zone in range(len(_ZONES)):
                    step = _drag_anchor(memory, zone, move / memory.tick)
                    steps[zone] += step != 0.0
                    squares[zone] += step * step
    if memory.votes < _FEWEST_VOTES:
        return

    memory.prices = _INTERVAL_DECAY * memory.prices + prices
    memory.intervals = _INTERVAL_DECAY * memory.intervals + 1.0
    for zone in range(len(_ZONES)):
        memory.recent_steps[zone] = _INTERVAL_DECAY * memory.recent_steps[zone] + steps[zone]
        # The cap lets a crash end the coarse spell at once, without ending it for days.
        capped = min(squares[zone], 2.0 * _MOST_SQUARES * memory.intervals + 10.0)
        memory.recent_squares[zone] = _INTERVAL_DECAY * memory.recent_squares[zone] + capped
    zone = 0
    while zone + 1 < len(_ZONES) and _correlation(memory, zone, 4.0) < _LEAST_CORRELATION:
        zone += 1
    correlation = min(max(_correlation(memory, zone, _PRIOR_STEPS), -0.5), 0.5)
    factor = (1.0 + correlation) / (1.0 - correlation)
    out.coarse = (
        factor * memory.recent_squares[zone] < _MOST_SQUARES * memory.intervals
        and memory.recent_steps[zone] < _MOST_STEPS * memory.prices
    )
    tick = memory.tick / memory.price
    # A VaR below one tick would be breached by every move.
    out.noise = max(2.0 / 3.0 * _ZONES[zone] ** 2, 0.25) * tick**2
    out.step_variance = factor * tick**2
    out.usual = (memory.recent_squares[zone] + 0.5) / memory.intervals * out.step_variance
    out.young = memory.steps[zone] < _FEWEST_STEPS
    out.variation = squares[zone] * out.step_variance
    out.steps = int(steps[zone])


@kernel
def _vote(memory: StructRow, size: float) -> bool:
    """Find the size of most moves, by Boyer and Moore's vote. Returns whether one is in sight."""
    if abs(size - memory.tick) < 1e-4 * size:
        memory.votes = min(memory.votes + 1.0, _MOST_VOTES)
    elif memory.votes > 0.0:
        memory.votes -= 1.0
    else:
        memory.tick = size
        memory.votes = 1.0
        memory.prices = 0.0
        memory.intervals = 0.0
        for zone in range(len(_ZONES)):
            memory.offset[zone] = 0.0
            memory.steps[zone] = 0.0
            memory.continued[zone] = 0.0
            memory.recent_steps[zone] = 0.0
            memory.recent_squares[zone] = 0.0
    return bool(memory.votes)


@kernel
def _drag_anchor(memory: StructRow, zone: int, move: float) -> float:
    """Move the price by so many ticks. Returns the anchor's step."""
    offset = memory.offset[zone] - move
    memory.offset[zone] = min(max(offset, -_ZONES[zone]), _ZONES[zone])
    step = memory.offset[zone] - offset
    if abs(step) < 0.01:
        return 0.0
    direction = math.copysign(1.0, step)
    memory.steps[zone] = _STEP_DECAY * memory.steps[zone] + 1.0
    continued = direction * memory.direction[zone]
    memory.continued[zone] = _STEP_DECAY * memory.continued[zone] + continued
    memory.direction[zone] = direction
    return float(step)


@kernel
def _correlation(memory: StructRow, zone: int, prior_steps: float) -> float:
    return float(memory.continued[zone] / (memory.steps[zone] + prior_steps))


@kernel
def passage_measure(
    crossings: StructRow, span: float, scale: float, level: float
) -> tuple[float, float]:
    """The log of the variance of a unit of time, and that log's variance; NaN without news.

    `span` is the time since the last such measure, of which this interval is `scale`. `level` is
    the variance that is expected, or NaN. A long wait without a step is news too: it is measured
    as if a step had just come, which errs on the high side. While the grid is young, the measure is
    the rate of all its steps so far.
    """
    if crossings.young:
        return math.log(crossings.usual / scale) - _AVERAGING_LOG_BIAS, _PASSAGE_LOG_VARIANCE
    averaging = _AVERAGING_LOG_BIAS * (1 - scale / span)
    if crossings.steps:
        # The rate over a time that ends with a step is too high in logs, but not over a fixed one.
        bias = _PASSAGE_LOG_BIAS * (1 - scale / span) / crossings.steps + averaging
        variance = max(_PASSAGE_LOG_VARIANCE / crossings.steps, _LEAST_LOG_VARIANCE)
        return math.log(crossings.variation / span) - bias, variance
    if span * level < _LONG_WAIT * crossings.step_variance:
        return math.nan, math.nan
    return math.log(crossings.step_variance / span) - averaging, 2 * _PASSAGE_LOG_VARIANCE
