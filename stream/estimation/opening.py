"""Two prices that the intake can't judge: a symbol's very first, and the first after a gap."""

import logging
import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.stream.intake.grid import ClosedInterval

log = logging.getLogger(__name__)

_FEWEST_MOVES = 4
_ROUNDING = 1e-12
_FAR_OFF = 15.0  # times the largest of the later moves


def starts_far_off(moves: Floats) -> bool:
    """Whether the first of these moves of a price (n,) dwarfs all the others."""
    sizes = np.abs(moves)
    return len(sizes) >= _FEWEST_MOVES and bool(sizes[0] > _FAR_OFF * sizes[1:].max() > 0)


def without_stray_first_price(symbol: str, closed: ClosedInterval) -> ClosedInterval:
    """Leave out a symbol's first price if the rest of its interval is far from it.

    Nothing came before to vouch for that price. It may be an offer price or a stale snapshot.
    """
    cells = np.flatnonzero(np.isfinite(closed.log_prices))
    moves = np.diff(closed.log_prices[cells])
    if not starts_far_off(moves):
        return closed
    log.warning(
        "The first price of %r, %g, is far off, and is left out.", symbol, closed.first_price
    )
    return _starting_at(closed, cells.item(1))


def without_repeated_close(closed: ClosedInterval) -> ClosedInterval | None:
    """Leave out the prices after a gap or a halt that only repeat the last one before it.

    Many feeds resend the close before the market has opened, and the gap would then pass for a move
    within the interval. Returns None if the interval has no other price.
    """
    if closed.first_price != closed.previous_price:
        return closed
    cells = np.flatnonzero(np.isfinite(closed.log_prices))
    moved = cells[np.abs(closed.log_prices[cells] - math.log(closed.previous_price)) > _ROUNDING]
    return _starting_at(closed, moved.item(0)) if len(moved) else None


def _starting_at(closed: ClosedInterval, cell: int) -> ClosedInterval:
    log_prices = closed.log_prices.copy()
    log_prices[:cell] = np.nan
    return closed._replace(log_prices=log_prices, first_price=math.exp(log_prices[cell]))
