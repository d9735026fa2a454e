"""The loop over a symbol's ticks: check the time, check the price, put it on the grid.

A late tick, one whose interval has already closed, is refused in `admit` itself.
"""

import math
from enum import IntEnum

from volmon.engine.numerics.arrays import Ints, StructArray, StructRow
from volmon.engine.numerics.jit import bare_kernel, kernel, shared_with_python
from volmon.stream.intake.bad_prints import (
    PriceVerdict,
    doubt_was_told,
    judge_price,
    learn_price,
    median_of_stamp,
    quote_is_sound,
    stands_alone,
)
from volmon.stream.intake.band import leaves_band, restart_run
from volmon.stream.intake.dtypes import CURRENT, NEXT, Drop, Tick, drop
from volmon.stream.intake.duplicates import is_repeat
from volmon.stream.intake.leaps import (
    CLOCK_SKEW_NS,
    confirm_leap,
    doubt_leap,
    held_tick,
    hold_leap,
    is_leap,
    release_leap,
)
from volmon.stream.timing.units import DAY_NS, HOUR_NS, MINUTE_NS

# A stamp outside 1971 to 2199 is a missing value or the wrong unit.
_EARLIEST_NS = 365 * DAY_NS
_LATEST_NS = 84_006 * DAY_NS
_MINUTES_OF_TRADING = 3
_LARGEST_VARIANCE = 100.0
_NO_ROW = -1
_MOST_WAITING = 32  # ticks


class StopReason(IntEnum):
    """Why `admit` returned."""

    ALL_TAKEN = 0
    INTERVAL_OVER = 1  # The tick is not taken yet: close the current interval and resume.
    MARKET_SEEMS_OPEN = 2  # Prices keep moving while the calendar says that it is closed.
    PRICE_HELD = 3  # A price has held beyond the band: judge it, set a new band and resume.


@kernel
def admit_all(
    first: int,
    stop: int,
    turns: StructArray,
    columns: tuple[StructArray, StructArray, Ints, StructArray],
    rule_sets: StructArray,
    ticks: StructArray,
    now: int,
) -> None:
    """Take each TURN's ticks, until the caller has to act for it.

    `columns` are those of `Grids`. `rule_sets` is (1,) of RULES, and `ticks` is (n,) of TICK. `now`
    is the wall clock, or 0 if there is none.
    """
    states, cells, seen_ids, drop_logs = columns
    for turn in turns[first:stop]:
        if turn.is_over:
            continue
        row = turn.row
        state = states[row]
        own = ticks[: turn.end]
        turn.position, turn.stop, turn.ts, turn.price = admit(
            state, cells[row], seen_ids[row], drop_logs[row], rule_sets[0], own, turn.position, now
        )
        turn.is_over = turn.stop == StopReason.ALL_TAKEN.value
        turn.has_reports = drop_logs[row].length > 0
        turn.holds_prices = holds_prices(state)
        turn.may_wait = _may_wait(state, own[turn.position :])


@shared_with_python
def holds_prices(state: StructRow) -> bool:
    """Whether an open interval has any, if only in doubt."""
    ticks = state["ticks"]
    trades = state["trades"]
    return bool(ticks[CURRENT] or ticks[NEXT] or trades[CURRENT] or trades[NEXT])


@kernel
def _may_wait(state: StructRow, ticks: StructArray) -> bool:
    may_wait = 0 < len(ticks) <= _MOST_WAITING
    for i in range(len(ticks) if may_wait else 0):
        may_wait &= state.band_low <= ticks[i].price <= state.band_high
    return may_wait


@bare_kernel
def admit(
    state: StructRow,
    cells: StructArray,
    seen_ids: Ints,
    drop_log: StructRow,
    rules: StructRow,
    ticks: StructArray,
    position: int,
    now: int,
) -> tuple[int, int, int, float]:
    """Take one symbol's ticks from `position` on, until the caller has to act.

    `cells` is (2, cells + 1) of CELL, and `seen_ids` is (2, ID_SLOTS) if ticks have ids. Returns
    the position to resume at, a `StopReason`, and the time and the price that caused it.
    """
    while state.leap_believed or position < len(ticks):
        # Choose the next tick. One that leapt ahead and was then confirmed goes first.
        if state.leap_believed:
            tick = held_tick(state)
        else:
            raw = ticks[position]
            tick = Tick(raw.ts, raw.price, raw.spread, raw.id, raw.variance, raw.size, raw.is_bar)
            if not _is_plausible(state, drop_log, rules, raw, now):
                position += 1
                continue
            if state.leap and confirm_leap(state, rules, tick.ts):
                continue
            if is_leap(state, rules, tick.ts, now):
                hold_leap(state, drop_log, tick)
                position += 1
                continue

        if tick.ts > min(state.ends[CURRENT] + rules.lateness_ns, state.ends[NEXT]):
            return position, StopReason.INTERVAL_OVER.value, tick.ts, tick.price

        # Consume the tick, and advance the watermark.
        if state.leap_believed:
            release_leap(state)
        else:
            position += 1
            if state.leap and tick.ts > state.closed_until:
                doubt_leap(state, drop_log)
        state.newest = max(state.newest, tick.ts)

        # Put it in an open interval, or refuse it.
        state.on_bars = tick.is_bar
        alone = stands_alone(state, tick.ts)
        is_news = False
        row = _find_row(state, tick.ts)
        if row == _NO_ROW and tick.ts <= state.closed_until:
            drop(state, drop_log, Drop.LATE.value, tick.ts, tick.price)
            is_news = tick.ts > state.price_ts  # It ends a stall, and may tell of a crash.
        elif row == _NO_ROW:
            drop(state, drop_log, Drop.OUTSIDE_HOURS.value, tick.ts, tick.price)
            if _looks_open(state, tick.ts, tick.price):
                return position, StopReason.MARKET_SEEMS_OPEN.value, tick.ts, tick.price
        elif (
            tick.id != 0
            and not tick.is_bar
            and is_repeat(state, seen_ids, tick.id, tick.ts, tick.price)
        ):
            drop(state, drop_log, Drop.DUPLICATE.value, tick.ts, tick.price)
        elif math.isnan(tick.spread) or quote_is_sound(
            state, drop_log, tick.ts, tick.price, tick.spread
        ):
            _take(state, cells, drop_log, rules, row, tick)
            is_news = True

        if is_news and leaves_band(state, tick.ts, tick.price, alone):
            held = state.beyond_price
            restart_run(state, tick.ts, tick.price)
            return position, StopReason.PRICE_HELD.value, state.newest, held
    return position, StopReason.ALL_TAKEN.value, 0, 0.0


@bare_kernel
def settle_doubt(state: StructRow, cells: StructArray, cell_ns: int) -> None:
    """The current interval is over. Prices of its own that were told and not refuted count in it.

    Others stay in doubt, or the interval would depend on a later tick.
    """
    if not state.doubted:
        return
    ts = state.doubted_ts[state.doubted - 1]
    price = state.doubted_prices[state.doubted - 1]
    if _holds(state, CURRENT, ts) and doubt_was_told(state):
        _place_doubted(state, cells, cell_ns, CURRENT)
        learn_price(state, ts, price)


@kernel
def _is_plausible(
    state: StructRow, drop_log: StructRow, rules: StructRow, raw: StructRow, now: int
) -> bool:
    """The checks that need no other tick. A tick that fails one is dropped."""
    if raw.spread == math.inf:
        reason = Drop.ZERO_QUOTE
    elif not 1e-100 < raw.price < 1e100:
        reason = Drop.BAD_PRICE
    elif raw.ts >= _LATEST_NS or (now > 0 and raw.ts > now + CLOCK_SKEW_NS):
        reason = Drop.FUTURE
    elif raw.ts < _EARLIEST_NS:
        reason = Drop.BAD_TIMESTAMP
    elif raw.conditions & rules.dropped_conditions:
        reason = Drop.SALE_CONDITION
    else:
        return True
    drop(state, drop_log, reason.value, raw.ts, raw.price)
    return False


@kernel
def _find_row(state: StructRow, ts: int) -> int:
    """Which of the two open intervals holds a time, or _NO_ROW."""
    for row in range(NEXT + 1):
        if _holds(state, row, ts):
            return row
    return _NO_ROW


@kernel
def _holds(state: StructRow, row: int, ts: int) -> bool:
    """An interval is (start, end], or [start, end] if it opens a session."""
    return bool(state.starts[row] - state.opens[row] < ts <= state.ends[row])


@kernel
def _looks_open(state: StructRow, ts: int, price: float) -> bool:
    """Whether prices keep moving near the last good one. It is true at most once a minute."""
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


@bare_kernel
def _take(
    state: StructRow,
    cells: StructArray,
    drop_log: StructRow,
    rules: StructRow,
    row: int,
    tick: Tick,
) -> None:
    """Judge a tick's price, and put it on the grid unless it is in doubt."""
    if row == NEXT:
        settle_doubt(state, cells, rules.cell_ns)
    # A heartbeat or a filler bar repeats the price, and has no size or id to show a trade.
    state.trades[row] += tick.price != state.price or tick.size > 0 or tick.id != 0
    if rules.judges_prices:
        verdict = judge_price(state, drop_log, tick.ts, tick.price)
        if verdict == PriceVerdict.WITHHELD:
            return
        if verdict == PriceVerdict.JUMP:
            _place_doubted(state, cells, rules.cell_ns, row)
    price = tick.price
    if rules.takes_median and not tick.is_bar:
        price = median_of_stamp(state, tick.ts, tick.price)
    _place(state, cells, rules.cell_ns, row, tick.ts, price)
    _add_variance(state, row, tick)
    learn_price(state, tick.ts, tick.price)


@kernel
def _add_variance(state: StructRow, row: int, tick: Tick) -> None:
    """Add any variance that came with a tick. That of a revised bar replaces the earlier one."""
    variance = tick.variance if 0 < tick.variance < _LARGEST_VARIANCE else 0.0
    if tick.is_bar and tick.ts == state.price_ts:
        state.variances[row] = max(state.variances[row] - state.bar_variance, 0.0)
    state.variances[row] += variance
    state.bar_variance = variance


@bare_kernel
def _place_doubted(state: StructRow, cells: StructArray, cell_ns: int, row: int) -> None:
    """The prices in doubt were a jump, so they go on the grid after all.

    An earlier interval stays as it was, or it would depend on a later tick. Its ticks count here.
    """
    state.ties = 0
    for i in range(state.doubted):
        if _holds(state, row, state.doubted_ts[i]):
            _place(state, cells, cell_ns, row, state.doubted_ts[i], state.doubted_prices[i])
        else:
            state.ticks[row] += 1


@bare_kernel
def _place(
    state: StructRow, cells: StructArray, cell_ns: int, row: int, ts: int, price: float
) -> None:
    """Cell ceil((ts - start) / cell_ns) keeps the price with the latest stamp."""
    cell = cells[row, min((ts - state.starts[row] + cell_ns - 1) // cell_ns, cells.shape[1] - 1)]
    if ts >= cell.ts:
        cell.ts = ts
        cell.price = price
    state.ticks[row] += 1
