"""Two prices that the intake can't judge: a symbol's very first, and the first after a gap."""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel, shared_with_python

_FEWEST_MOVES = 4
_ROUNDING = 1e-12
_FAR_OFF = 15.0  # times the largest of the later moves


@shared_with_python
def starts_far_off(moves: Floats) -> bool:
    """Whether the first of these moves of a price (n,) dwarfs all the others."""
    largest = 0.0
    for move in moves[1:]:
        largest = max(largest, abs(move))
    return len(moves) >= _FEWEST_MOVES and bool(abs(moves[0]) > _FAR_OFF * largest > 0)


@kernel
def cell_after_stray_price(log_prices: Floats) -> int:
    """The second priced cell if the rest of a symbol's first interval is far from its first, or 0.

    Nothing came before to vouch for that price. It may be an offer price or a stale snapshot.
    """
    moves = np.empty(len(log_prices))
    count = 0
    second = 0
    last = math.nan
    for cell, log_price in enumerate(log_prices):
        if math.isfinite(log_price):
            if math.isfinite(last):
                second = second or cell
                moves[count] = log_price - last
                count += 1
            last = log_price
    return second if starts_far_off(moves[:count]) else 0


@kernel
def cell_after_repeats(log_prices: Floats, previous_price: float) -> int:
    """The first cell after a gap or a halt that does more than repeat the last price, or -1.

    Many feeds resend the close before the market has opened, and the gap would then pass for a move
    within the interval.
    """
    for cell, log_price in enumerate(log_prices):
        if abs(log_price - math.log(previous_price)) > _ROUNDING:
            return cell
    return -1
