"""The loop over a symbol's ticks: check the time, check the price, put it on the grid."""

import math

from volmon.engine.numerics.arrays import Ints
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.bad_prints import (
    PriceVerdict,
    judge_price,
    learn_price,
    median_of_stamp,
    quote_is_sound,
)
from volmon.stream.intake.dtypes import Drop, StructArray, StructRow, drop
from volmon.stream.intake.duplicates import is_repeat
from volmon.stream.timing.units import DAY_NS, HOUR_NS, MINUTE_NS

# A stamp outside 1971 to 2199 is a missing value or the wrong unit.
_EARLIEST_NS = 365 * DAY_NS
_LATEST_NS = 84_006 * DAY_NS
_CLOCK_SKEW_NS = MINUTE_NS
_MINUTES_OF_TRADING = 3
_LARGEST_VARIANCE = 100.0


@kernel
def admit(
    states: StructArray,
    cells: StructArray,
    seen: Ints,
    ledgers: StructArray,
    limits: StructArray,
    ticks: StructArray,
    first: int,
    now: int,
) -> tuple[int, int]:
    """Take ticks from `first` on, until one shows that the current interval is over.

    Returns where to resume, and that tick's time, or 0 when all are taken, or minus a time at which
    a closed market seems to trade. `now` is the wall clock, or 0 if there is none.
    """
    state = states[0]
    ledger = ledgers[0]
    limit = limits[0]
    i = first
    while True:
        if state.leap_believed:
            ts = state.leap
            price = state.leap_price
            spread = state.leap_spread
            trade = state.leap_id
            variance = state.leap_variance
        elif i == len(ticks):
            return i, 0
        else:
            tick = ticks[i]
            ts = tick.ts
            price = tick.price
            spread = tick.spread
            trade = tick.id
            variance = tick.variance
            if not _is_plausible(state, ledger, limit, tick, now):
                i += 1
                continue
            if state.leap and _settle_leap(state, limit, ts):
                continue
            if abs(ts - now) > _CLOCK_SKEW_NS and ts - state.newest > _longest_step(state, limit):
                _hold_leap(state, ledger, tick)
                i += 1
                continue
        if ts > min(state.ends[0] + limit.lateness, state.ends[1]):
            return i, ts
        if state.leap_believed:
            state.leap = 0
            state.leap_believed = 0
        else:
            i += 1
            if state.leap and ts > state.closed_until:
                _doubt_leap(state, ledger)
        state.newest = max(state.newest, ts)
        row = _find_row(state, ledger, ts, price)
        if row < 0:
            if ts > state.closed_until and _looks_open(state, ts, price):
                return i, -ts
            continue
        if trade != 0 and is_repeat(state, seen, trade):
            drop(state, ledger, Drop.DUPLICATE.value, ts, price)
        elif math.isnan(spread) or quote_is_sound(state, ledger, ts, price, spread):
            verdict = (
                judge_price(state, ledger, ts, price) if limit.judges_prices else PriceVerdict.GOOD
            )
            if verdict != PriceVerdict.WITHHELD:
                if verdict != PriceVerdict.GOOD:
                    _act_on(verdict, state, cells, limit.cell, row, price)
                shown = median_of_stamp(state, ts, price) if limit.takes_median else price
                _place(state, cells, limit.cell, row, ts, shown)
                learn_price(state, ts, price, verdict)
                if 0 < variance < _LARGEST_VARIANCE:
                    state.variances[row] += variance


@kernel
def _is_plausible(
    state: StructRow, ledger: StructRow, limit: StructRow, tick: StructRow, now: int
) -> bool:
    if tick.spread == math.inf:
        reason = Drop.ZERO_QUOTE
    elif not 1e-100 < tick.price < 1e100:
        reason = Drop.BAD_PRICE
    elif tick.ts >= _LATEST_NS or (now > 0 and tick.ts > now + _CLOCK_SKEW_NS):
        reason = Drop.FUTURE
    elif tick.ts < _EARLIEST_NS:
        reason = Drop.BAD_TIMESTAMP
    elif tick.conditions & limit.dropped_conditions:
        reason = Drop.SALE_CONDITION
    else:
        return True
    drop(state, ledger, reason.value, tick.ts, tick.price)
    return False


@kernel
def _longest_step(state: StructRow, limit: StructRow) -> int:
    """How far one tick may move the watermark by itself."""
    step = max(HOUR_NS, limit.interval)
    if state.accepted >= 100:
        step = min(step, max(MINUTE_NS, int(50 * state.usual_wait)))
    return int(step)


@kernel
def _hold_leap(state: StructRow, ledger: StructRow, tick: StructRow) -> None:
    if state.leap:
        _refuse_leap(state, ledger)
    state.leap = tick.ts
    state.leap_doubts = 0
    state.leap_variance = tick.variance
    state.leap_price = tick.price
    state.leap_spread = tick.spread
    state.leap_id = tick.id


@kernel
def _settle_leap(state: StructRow, limit: StructRow, ts: int) -> bool:
    """Believe the held tick if this one is about as far ahead."""
    state.leap_believed = ts >= state.leap - _longest_step(state, limit) // 2
    return bool(state.leap_believed)


@kernel
def _doubt_leap(state: StructRow, ledger: StructRow) -> None:
    """One straggler may follow a true leap. Two mean that time has not moved."""
    state.leap_doubts += 1
    if state.leap_doubts == 2:
        _refuse_leap(state, ledger)


@kernel
def _refuse_leap(state: StructRow, ledger: StructRow) -> None:
    drop(state, ledger, Drop.FUTURE.value, state.leap, state.leap_price)
    state.leap = 0


@kernel
def end_leap(states: StructArray, ledgers: StructArray) -> None:
    """Decide on the held tick when no other will follow."""
    state = states[0]
    if state.leap and state.leap_doubts:
        _refuse_leap(state, ledgers[0])
    state.leap_believed = state.leap != 0


@kernel
def _find_row(state: StructRow, ledger: StructRow, ts: int, price: float) -> int:
    """Which of the two open intervals holds a time; -1 drops the tick."""
    for row in range(2):
        if state.starts[row] - state.opens[row] < ts <= state.ends[row]:
            return row
    reason = Drop.LATE if ts <= state.closed_until else Drop.OUTSIDE_HOURS
    drop(state, ledger, reason.value, ts, price)
    return -1


@kernel
def _looks_open(state: StructRow, ts: int, price: float) -> bool:
    """Prices keep moving near the last good one. True at most once a minute."""
    if ts - state.closed_ts > HOUR_NS // 2 or not 0.8 < price / state.price < 1.25:
        state.closed_moves = 0
        state.closed_price = price
        state.closed_ts = ts
    elif ts // MINUTE_NS > state.closed_ts // MINUTE_NS:
        state.closed_moves += price != state.closed_price
        state.closed_price = price
        state.closed_ts = ts
        return bool(state.closed_moves >= _MINUTES_OF_TRADING)
    return False


@kernel
def _act_on(
    verdict: PriceVerdict,
    state: StructRow,
    cells: StructArray,
    cell_ns: int,
    row: int,
    price: float,
) -> None:
    state.twins = 0
    if verdict == PriceVerdict.JUMP:
        # An earlier interval stays as it was, or it would depend on a later tick.
        for i in range(state.doubted):
            ts = state.doubted_ts[i]
            if state.starts[row] - state.opens[row] < ts <= state.ends[row]:
                _place(state, cells, cell_ns, row, ts, state.doubted_prices[i])
        return
    state.anchor *= price / state.price
    state.rescaled += math.log(price / state.price)
    for open_row in range(2):
        for i in range(cells.shape[1]):
            cells[open_row, i].price *= price / state.price


@kernel
def _place(
    state: StructRow, cells: StructArray, cell_ns: int, row: int, ts: int, price: float
) -> None:
    cell = cells[row, min((ts - state.starts[row] + cell_ns - 1) // cell_ns, cells.shape[1] - 1)]
    if ts >= cell.ts:
        cell.ts = ts
        cell.price = price
    state.ticks[row] += 1
