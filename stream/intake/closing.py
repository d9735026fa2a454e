"""Closed intervals, and the kernels that take them off the grids."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.admit import settle_doubt
from volmon.stream.intake.bad_prints import LEVEL_SHIFT, drop_doubted
from volmon.stream.intake.dtypes import CURRENT, NEXT
from volmon.stream.timing.schedule import Interval

CLOSED = np.dtype(
    [
        ("ticks", "i8"),
        ("trades", "i8"),  # the ticks that did more than repeat the last price
        ("skipped", "i8"),  # intervals that passed unpublished before this one
        ("previous_price", "f8"),  # the last one of earlier intervals, or NaN
        ("variance", "f8"),  # realized, if it came with the ticks, else 0
        # These follow from the prices.
        ("first_price", "f8"),
        ("last_price", "f8"),
        ("moved", "?"),  # some price differs from the one before it
        ("shifted", "?"),  # some price is over five times, or under a fifth of, the one before it
    ],
    align=True,
)


class ClosedIntervals(NamedTuple):
    """One interval of n symbols."""

    interval: Interval
    rows: Ints  # (n,)
    records: StructArray  # (n,) of CLOSED
    prices: Floats  # (n, cells + 1): the price at the start, then the last in each cell; or 0
    log_prices: Floats  # (n, cells + 1), with NaN for 0

    @classmethod
    def of(
        cls, interval: Interval, rows: Ints, records: StructArray, prices: Floats, judges: bool
    ) -> "ClosedIntervals":
        """Fill in what follows from the prices. Unless it `judges` them, none is a shift."""
        log_prices = np.empty(prices.shape)
        _read_prices(records, prices, judges, log_prices)
        return cls(interval, rows, records, prices, log_prices)

    def take(self, places: NDArray[Any]) -> "ClosedIntervals":
        parts = self.rows, self.records, self.prices, self.log_prices
        return ClosedIntervals(self.interval, *(part[places] for part in parts))


@kernel
def open_intervals(states: StructArray, rows: Ints, bounds: Any) -> None:
    """`bounds` is the start, the end and whether it opens a session, for CURRENT and for NEXT."""
    for row in rows:
        state = states[row]
        state.opening_price = 0.0
        for place, (start, end, opens) in enumerate(bounds):
            state.starts[place] = start
            state.ends[place] = end
            state.opens[place] = opens


@kernel
def close_intervals(
    states: StructArray,
    cells: StructArray,
    rows: Ints,
    cell_ns: int,
    records: StructArray,
    prices: Floats,
) -> None:
    """Read the current intervals into `records` and `prices`, and put the next in their place."""
    for i, row in enumerate(rows):
        state = states[row]
        settle_doubt(state, cells[row], cell_ns)
        records[i].ticks = state.ticks[CURRENT]
        records[i].trades = state.trades[CURRENT]
        records[i].variance = state.variances[CURRENT]
        records[i].previous_price = state.anchor
        for place in range(prices.shape[1]):
            cell = cells[row, CURRENT, place]
            prices[i, place] = cell.price if cell.ts else 0.0
            state.anchor = cell.price if cell.ts else state.anchor
        state.closed_until = state.ends[CURRENT]
        state.reported = 0
        _promote_next(state, cells[row])


@kernel
def _read_prices(records: StructArray, prices: Floats, judges: bool, log_prices: Floats) -> None:
    for i, record in enumerate(records):
        first = math.nan
        last = record.previous_price
        log_last = math.log(last)
        record.moved = False
        record.shifted = False
        for place, price in enumerate(prices[i]):
            log_prices[i, place] = math.nan
            if price:
                log_price = log_last if price == last else math.log(price)
                log_prices[i, place] = log_price
                record.moved |= price != last and not math.isnan(last)
                record.shifted |= judges and abs(log_price - log_last) > LEVEL_SHIFT
                log_last = log_price
                first = price if math.isnan(first) else first
                last = price
        record.first_price = first
        record.last_price = last


@kernel
def _promote_next(state: StructRow, cells: StructArray) -> None:
    """Make the next interval's ticks the current one's, and empty the next."""
    for i in range(cells.shape[1]):
        cells[CURRENT, i].ts = cells[NEXT, i].ts
        cells[CURRENT, i].price = cells[NEXT, i].price
        cells[NEXT, i].ts = 0
        cells[NEXT, i].price = 0.0
    state.ticks[CURRENT] = state.ticks[NEXT]
    state.ticks[NEXT] = 0
    state.trades[CURRENT] = state.trades[NEXT]
    state.trades[NEXT] = 0
    state.variances[CURRENT] = state.variances[NEXT]
    state.variances[NEXT] = 0.0


@kernel
def drop_all_doubted(states: StructArray, drop_logs: StructArray, rows: Ints) -> None:
    for row in rows:
        drop_doubted(states[row], drop_logs[row])
