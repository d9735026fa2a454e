"""The fixed-size records that the intake kernels work on."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import StructRow
from volmon.engine.numerics.jit import kernel
from volmon.stream.timing.units import HOUR_NS

LONGEST_DOUBT = 32
MOST_TIES = 32
REPORTS_AN_INTERVAL = 20

# The rows of the two open intervals. The next one takes ticks while the lateness runs out.
CURRENT = 0
NEXT = 1


class Drop(IntEnum):
    """Why a tick was left out. In lower case, these are the published reasons."""

    OUTSIDE_HOURS = 0
    BAD_PRICE = 1
    BAD_TIMESTAMP = 2
    LATE = 3
    FUTURE = 4
    DUPLICATE = 5
    BAD_PRINT = 6
    WRONG_LEVEL = 7
    ZERO_QUOTE = 8
    CROSSED_QUOTE = 9
    WIDE_QUOTE = 10
    SALE_CONDITION = 11


class Tick(NamedTuple):
    """A plausible tick inside a kernel, whether it came from a batch or was held back."""

    ts: int
    price: float
    spread: float
    id: int
    variance: float
    size: float
    is_bar: int


# `spread` is relative to the midpoint: NaN for a trade, infinite for a one-sided quote.
TICK = np.dtype(
    [
        ("ts", "i8"),
        ("price", "f8"),
        ("spread", "f8"),
        ("id", "i8"),
        ("conditions", "i8"),
        ("variance", "f8"),
        ("size", "f8"),
        ("is_bar", "i8"),
    ]
)
# The settings that the kernels need.
RULES = np.dtype(
    [
        ("interval_ns", "i8"),
        ("cell_ns", "i8"),
        ("lateness_ns", "i8"),
        ("dropped_conditions", "i8"),
        ("takes_median", "i8"),
        ("judges_prices", "i8"),
    ]
)
CELL = np.dtype([("ts", "i8"), ("price", "f8")])

# One symbol's record. It is stored as it is, so `stream/state/schema.py` pins its layout.
STATE = np.dtype(
    [
        # The two open intervals, by CURRENT and NEXT.
        ("starts", "i8", (2,)),
        ("ends", "i8", (2,)),
        ("opens", "i8", (2,)),  # 1 after a gap, where a tick at the start itself counts
        ("ticks", "i8", (2,)),
        ("trades", "i8", (2,)),  # the ticks that did more than repeat the last price
        ("variances", "f8", (2,)),  # the sums of those that came with ticks
        ("closed_until", "i8"),  # a tick at or before this time is late
        ("newest", "i8"),  # the latest believed timestamp
        ("anchor", "f8"),  # the last price of the closed intervals
        # A tick that leapt ahead in time, waiting for a later one to bear it out.
        ("leap", "i8"),
        ("leap_price", "f8"),
        ("leap_spread", "f8"),
        ("leap_id", "i8"),
        ("leap_variance", "f8"),
        ("leap_size", "f8"),
        ("leap_is_bar", "i8"),
        ("leap_doubts", "i8"),
        ("leap_believed", "i8"),
        # What the price filter has learned.
        ("accepted", "i8"),
        ("changes", "i8"),
        ("price", "f8"),
        ("price_ts", "i8"),
        ("usual_change", "f8"),
        ("usual_wait", "f8"),
        ("usual_spread", "f8"),
        ("quotes", "i8"),
        ("even_steps", "i8"),  # prices in a row that came as bars do
        ("on_bars", "i8"),  # 1 if the last tick was said to be a bar
        ("bar_variance", "f8"),  # what came with the last bar, which a revision takes back
        # Ticks whose price is in doubt.
        ("doubted", "i8"),
        ("doubted_ts", "i8", (LONGEST_DOUBT,)),
        ("doubted_prices", "f8", (LONGEST_DOUBT,)),
        # The band of prices that raise no alert, and the present run of prices beyond it.
        ("band_low", "f8"),
        ("band_high", "f8"),
        ("opening_price", "f8"),  # the first that held in the current interval, or 0
        ("beyond", "i8"),
        ("beyond_since", "i8"),
        ("beyond_price", "f8"),  # the one nearest to the band
        # The prices that share the newest stamp, in rising order.
        ("ties", "i8"),
        ("tie_ts", "i8"),
        ("tie_prices", "f8", (MOST_TIES,)),
        # The present run of ticks while the market should be closed.
        ("closed_ts", "i8"),
        ("closed_price", "f8"),
        ("closed_moves", "i8"),
        ("ids", "i8"),  # trade ids remembered today
        ("id_clashes", "i8"),  # ids that lately came again at another price
        ("reported", "i8"),  # drops reported in this interval
    ]
)

# One symbol's exact counts, and the drops to report since it was last emptied.
DROP_LOG = np.dtype(
    [
        ("counts", "i8", (len(Drop),)),
        ("outside_ts", "i8"),  # of the last tick outside trading hours
        ("at_night", "i8"),  # of those ticks, the ones that not even extended hours explain
        ("length", "i8"),
        ("reasons", "i8", (REPORTS_AN_INTERVAL,)),
        ("ts", "i8", (REPORTS_AN_INTERVAL,)),
        ("prices", "f8", (REPORTS_AN_INTERVAL,)),
    ]
)
# One symbol's place in a batch of ticks, and why `admit` last stopped there.
TURN = np.dtype(
    [
        ("row", "i8"),
        ("position", "i8"),  # of its next tick
        ("end", "i8"),
        ("stop", "i8"),  # a `StopReason`
        ("ts", "i8"),  # of the tick that caused the stop
        ("price", "f8"),
        ("has_reports", "?"),
        ("holds_prices", "?"),  # An open interval has some, if only in doubt.
        ("may_wait", "?"),  # Few ticks are left, and none of them is beyond the band.
        ("is_over", "?"),
    ],
    align=True,
)


@kernel
def drop(state: StructRow, drop_log: StructRow, reason: int, ts: int, price: float) -> None:
    """Count a dropped tick, and log it for a report unless the interval has had enough."""
    drop_log.counts[reason] += 1
    if reason == Drop.OUTSIDE_HOURS.value:
        drop_log.outside_ts = ts
        drop_log.at_night += 6 * HOUR_NS < state.starts[CURRENT] - ts < 12 * HOUR_NS
    elif state.reported < REPORTS_AN_INTERVAL:
        state.reported += 1
        drop_log.reasons[drop_log.length] = reason
        drop_log.ts[drop_log.length] = ts
        drop_log.prices[drop_log.length] = price
        drop_log.length += 1
