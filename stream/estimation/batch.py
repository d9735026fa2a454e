"""What the steps of a close work on."""

from typing import NamedTuple

from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.stream.timing.schedule import Interval

# An interval has one random key. Each other use takes its own stream, `key ^ stream`.
SKIP_STREAM = 1
GAP_STREAM = 2
MEASURE_STREAM = 3
DAY_STREAM = 4


class Closing(NamedTuple):
    """One interval of n symbols. Each field but the first has an entry for each."""

    interval: Interval
    rows: Ints
    keys: Ints
    closed: StructArray  # of CLOSED
    log_prices: Floats  # (n, cells + 1)
    outcomes: StructArray  # of OUTCOME
    measured: StructArray  # of MEASURED, once that step is done
