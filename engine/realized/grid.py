"""From an interval's cells to returns, at a step that follows the data.

`log_prices` holds the price at the interval's start, then the last price of each of its equal
cells, with NaN where there is none. The step is read off a running volatility signature
(Andersen et al. 2000): realized variance as a function of the step, which noise lifts at the
short end.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

STEPS = (1, 2, 3, 5, 10, 15, 20, 30, 60)
_DECAY = 0.99
_TOLERATED_BIAS = 1.1


@kernel
def grid_returns(log_prices: Floats, step: int) -> Floats:
    """Previous-tick returns every `step` cells, leaving out the steps in which nothing traded."""
    cells = log_prices.size - 1
    returns = np.empty(cells)
    count = 0
    due = step
    anchor = log_prices[0]
    latest = math.nan
    for cell in range(1, cells + 1):
        if math.isfinite(log_prices[cell]):
            if math.isfinite(anchor):
                latest = log_prices[cell]
            else:
                anchor = log_prices[cell]
        if cell in (due, cells):
            due += step
            if math.isfinite(latest):
                returns[count] = latest - anchor
                count += 1
                anchor = latest
                latest = math.nan
    return returns[:count]


@kernel
def price_spacing(log_prices: Floats) -> int:
    """The greatest common divisor of the gaps between prices: for bars, their length."""
    spacing = 0
    previous = 0
    for cell in range(1, log_prices.size):
        if math.isfinite(log_prices[cell]):
            gap = cell - previous if previous else 0
            spacing = math.gcd(spacing, gap)
            previous = cell
    return spacing if spacing else log_prices.size - 1


@kernel
def first_priced_cell(log_prices: Floats) -> int:
    """The index of the first price, or the array's length if it has none."""
    cell = 0
    while cell < log_prices.size and not math.isfinite(log_prices[cell]):
        cell += 1
    return cell


@kernel
def learn_step(log_prices: Floats, signature: Floats) -> int:
    """Add an interval to the signature, and return the shortest step that noise barely lifts.

        signature_k <- decay signature_k + RV(step k) / RV(step 1)

    `signature` has an entry for each of STEPS, and is updated in place.
    """
    filled = log_prices[first_priced_cell(log_prices) :].copy()
    for cell in range(1, filled.size):
        if not math.isfinite(filled[cell]):
            filled[cell] = filled[cell - 1]
    longest = 0
    while longest + 1 < len(STEPS) and 4 * STEPS[longest + 1] < filled.size:
        longest += 1
    # Relative to the densest variance, so that one wild interval weighs no more than another.
    densest = _variance_per_cell(filled, STEPS[0])
    if densest > 0.0:
        ratio = 1.0
        for k in range(len(STEPS)):
            if k <= longest:
                ratio = _variance_per_cell(filled, STEPS[k]) / densest
            signature[k] = _DECAY * signature[k] + ratio
    k = 0
    while signature[k] > _TOLERATED_BIAS * signature[longest]:
        k += 1
    return STEPS[k]


@kernel
def _variance_per_cell(filled: Floats, step: int) -> float:
    """The mean square of all the overlapping returns of `step` cells, divided by `step`."""
    total = 0.0
    for cell in range(step, filled.size):
        total += (filled[cell] - filled[cell - step]) ** 2
    return total / (step * (filled.size - step))
