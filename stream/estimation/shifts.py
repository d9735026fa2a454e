"""Steps of over fivefold in a price, which are published but teach the models nothing.

Such a step may be a crash, a split or a change of units. Whichever it is, its size says little of
the variance to come, while the prices on either side of it do.
"""

import math

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.bad_prints import LEVEL_SHIFT


@kernel
def remove_level_shifts(log_prices: Floats, previous_price: float) -> tuple[float, float]:
    """Restate an interval's log prices in place, at the level of its last.

    Returns the log returns taken out: that into its first price, and those after it.
    """
    after_first = 0.0
    later = math.nan  # the next price, as it was
    for cell in range(len(log_prices) - 1, -1, -1):
        if math.isfinite(log_prices[cell]):
            step = later - log_prices[cell]
            after_first += step if abs(step) > LEVEL_SHIFT else 0.0
            later = log_prices[cell]
            log_prices[cell] += after_first
    step = later - math.log(previous_price)
    return (step if abs(step) > LEVEL_SHIFT else 0.0), after_first
