"""A guard against one wrong timestamp far in the future.

Such a tick would close the open intervals, and make every true tick after it late. So a tick that
leaps ahead is held back. It is believed if the next tick is about as far ahead, and refused if two
more ticks keep to the old time.
"""

from volmon.engine.numerics.arrays import Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.dtypes import Drop, Tick, drop
from volmon.stream.timing.units import HOUR_NS, MINUTE_NS

CLOCK_SKEW_NS = MINUTE_NS  # how far a feed's clock may differ from ours

_TICKS_TO_LEARN_PACE = 100
_LONGEST_STEP_IN_WAITS = 50
_STRAGGLERS_TO_REFUSE = 2


@kernel
def is_leap(state: StructRow, rules: StructRow, ts: int, now: int) -> bool:
    """Whether a time is far past the newest tick, and the wall clock does not vouch for it."""
    return bool(abs(ts - now) > CLOCK_SKEW_NS and ts - state.newest > _longest_step(state, rules))


@kernel
def hold_leap(state: StructRow, drop_log: StructRow, tick: Tick) -> None:
    """Hold a tick back. One that was already held is refused."""
    if state.leap:
        _refuse_leap(state, drop_log)
    state.leap = tick.ts
    state.leap_doubts = 0
    state.leap_variance = tick.variance
    state.leap_price = tick.price
    state.leap_spread = tick.spread
    state.leap_id = tick.id
    state.leap_size = tick.size
    state.leap_is_bar = tick.is_bar


@kernel
def held_tick(state: StructRow) -> Tick:
    return Tick(
        state.leap,
        state.leap_price,
        state.leap_spread,
        state.leap_id,
        state.leap_variance,
        state.leap_size,
        state.leap_is_bar,
    )


@kernel
def confirm_leap(state: StructRow, rules: StructRow, ts: int) -> bool:
    """Believe the held tick if this time is about as far ahead. Returns whether it is."""
    state.leap_believed = ts >= state.leap - _longest_step(state, rules) // 2
    return bool(state.leap_believed)


@kernel
def release_leap(state: StructRow) -> None:
    state.leap = 0
    state.leap_believed = 0


@kernel
def doubt_leap(state: StructRow, drop_log: StructRow) -> None:
    """Count a tick at the old time. One may follow a true leap, but two refute it."""
    state.leap_doubts += 1
    if state.leap_doubts == _STRAGGLERS_TO_REFUSE:
        _refuse_leap(state, drop_log)


@kernel
def end_leaps(states: StructArray, drop_logs: StructArray, rows: Ints) -> None:
    """Decide on these symbols' held ticks, when no other will follow."""
    for row in rows:
        state = states[row]
        if state.leap and state.leap_doubts:
            _refuse_leap(state, drop_logs[row])
        state.leap_believed = state.leap != 0


@kernel
def _longest_step(state: StructRow, rules: StructRow) -> int:
    """How far one tick may move the watermark by itself, in nanoseconds."""
    step = max(HOUR_NS, rules.interval_ns)
    if state.accepted >= _TICKS_TO_LEARN_PACE:
        step = min(step, max(MINUTE_NS, int(_LONGEST_STEP_IN_WAITS * state.usual_wait)))
    return int(step)


@kernel
def _refuse_leap(state: StructRow, drop_log: StructRow) -> None:
    drop(state, drop_log, Drop.FUTURE.value, state.leap, state.leap_price)
    state.leap = 0
