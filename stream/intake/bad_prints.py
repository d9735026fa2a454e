"""A causal filter of bad prints and bad quotes, after Barndorff-Nielsen et al. (2009).

Their rules compare a tick with its neighbours on both sides. Ours can't wait for the future, so a
price far from the last good one is held in doubt. If the market returns, it was a bad print; if the
market stays, it was a jump, and it passes a moment late. No size of jump is refused for good.
"""

import math
from enum import IntEnum

from volmon.engine.numerics.arrays import StructArray, StructRow
from volmon.engine.numerics.jit import bare_kernel, kernel
from volmon.stream.intake.dtypes import LONGEST_DOUBT, MOST_TIES, Drop, drop
from volmon.stream.timing.units import HOUR_NS, SECOND_NS

# A step of the log price past this is a shift of level: a crash, a split or other units.
LEVEL_SHIFT = math.log(5.0)
# How long a price must hold to be told. The measures can afford to wait longer.
TELL_NS = SECOND_NS // 2

_SHIFT_RATIOS = math.exp(-LEVEL_SHIFT), math.exp(LEVEL_SHIFT)
_MEMORY = 32  # ticks
_SPARSE_NS = 20 * SECOND_NS
_SLOW_NS = HOUR_NS // 2
_SMALLEST_DOUBT = 0.0005
_FIRST_DOUBT = 0.1
_BAR_STEP_NS = 30 * SECOND_NS  # Bars come a multiple of this apart.
_STEPS_OF_BARS = 3
_TICKS_TO_HOLD = 4
_BELIEVE_NS = 2 * SECOND_NS
_WIDE_SPREAD = 50.0
_CHANGES_TO_LEARN = 8  # price changes, before their usual size is trusted


class PriceVerdict(IntEnum):
    """What the filter makes of a price."""

    WITHHELD = 0  # dropped, or held in doubt
    GOOD = 1
    JUMP = 2  # good, and so are the ticks in doubt


@kernel
def quote_is_sound(
    state: StructRow, drop_log: StructRow, ts: int, price: float, spread: float
) -> bool:
    """Drop a crossed quote, or one over 50 times the usual spread (their rules Q2 and Q3)."""
    if spread < 0:
        drop(state, drop_log, Drop.CROSSED_QUOTE.value, ts, price)
        return False
    usual = state.usual_spread
    if spread > 0:
        # Capped, so that a few wide quotes teach little and a lasting change is soon followed.
        state.quotes += 1
        capped = min(spread, 3 * usual) if usual > 0 else spread
        state.usual_spread += (capped - usual) / min(state.quotes, _MEMORY)
    if spread > _WIDE_SPREAD * usual > 0:
        drop(state, drop_log, Drop.WIDE_QUOTE.value, ts, price)
        return False
    return True


@kernel
def judge_price(state: StructRow, drop_log: StructRow, ts: int, price: float) -> PriceVerdict:
    """Doubt a price when |log(price / last good price)| is many times the usual change.

    Any verdict but WITHHELD must be followed by `learn_price`.
    """
    if state.accepted == 0:
        return PriceVerdict.GOOD
    change = 0.0 if price == state.price else math.log(price / state.price)
    if state.doubted > 0:
        if _bears_out_doubt(state, ts, change):
            return _extend_doubt(state, ts, price)
        drop_doubted(state, drop_log)
    if _is_slow(state, ts) or not _is_far(state, ts, change):
        return PriceVerdict.GOOD
    return _extend_doubt(state, ts, price)


@kernel
def learn_price(state: StructRow, ts: int, price: float) -> None:
    """Update the usual wait and the usual change, each as m += (x - m) / min(n, 32)."""
    if state.accepted > 0 and not (state.on_bars and ts == state.price_ts):  # not a revision
        state.even_steps = state.even_steps + 1 if _is_even_step(state, ts) else 0
        wait = float(max(ts - state.price_ts, 0))
        if state.accepted > 1:
            wait = min(wait, 10 * state.usual_wait + SECOND_NS)  # A night is not a usual wait.
        state.usual_wait += (wait - state.usual_wait) / min(state.accepted, _MEMORY)
        if price != state.price and _SHIFT_RATIOS[0] < price / state.price < _SHIFT_RATIOS[1]:
            change = 2 * abs(price - state.price) / (price + state.price)
            if state.changes > _CHANGES_TO_LEARN:
                change = min(change, 20 * state.usual_change)
            state.changes += 1
            state.usual_change += (change - state.usual_change) / min(state.changes, _MEMORY)
    state.accepted += 1
    state.price = price
    state.price_ts = max(ts, state.price_ts)
    state.doubted = 0


@kernel
def has_held(count: int, lasted_ns: int, least_ns: int) -> bool:
    """Whether so many prices in a row, over so long, are more than bad prints."""
    dense = count >= _TICKS_TO_HOLD and lasted_ns >= least_ns
    return dense or count > LONGEST_DOUBT or lasted_ns >= _SPARSE_NS


@kernel
def stands_alone(state: StructRow, ts: int) -> bool:
    """Whether a price at this time is a bar's, or so rare that the next one can't be awaited."""
    seems_a_bar = state.even_steps >= _STEPS_OF_BARS and _is_even_step(state, ts)
    return bool(state.on_bars or seems_a_bar or _is_slow(state, ts))


def comes_as_bars(states: StructArray) -> bool:
    """`states` is (1,)."""
    return bool(states["on_bars"].item() or states["even_steps"].item() >= _STEPS_OF_BARS)


@kernel
def doubt_was_told(state: StructRow) -> bool:
    """Whether the prices in doubt have held for long enough to raise an alert."""
    last_ts = state.doubted_ts[state.doubted - 1]
    lasted_ns = last_ts - state.doubted_ts[0]
    return stands_alone(state, last_ts) or has_held(state.doubted, lasted_ns, TELL_NS)


@bare_kernel
def median_of_stamp(state: StructRow, ts: int, price: float) -> float:
    """The median of the prices at this stamp so far. Of two middle ones, that nearer the newest."""
    if ts < state.tie_ts:
        return price
    if ts > state.tie_ts:
        state.tie_ts = ts
        state.ties = 0
    prices = state.tie_prices
    count = state.ties
    if count == MOST_TIES:  # The two extremes make room, which leaves the median where it is.
        count -= 2
        for i in range(count):
            prices[i] = prices[i + 1]
    i = count
    while i > 0 and prices[i - 1] > price:
        prices[i] = prices[i - 1]
        i -= 1
    prices[i] = price
    state.ties = count + 1
    return float(min(max(price, prices[count // 2]), prices[(count + 1) // 2]))


@kernel
def drop_doubted(state: StructRow, drop_log: StructRow) -> None:
    """Drop the prices in doubt as bad prints."""
    for i in range(state.doubted):
        price = state.doubted_prices[i]
        shifted = abs(math.log(price / state.price)) > LEVEL_SHIFT
        reason = Drop.WRONG_LEVEL if shifted else Drop.BAD_PRINT
        drop(state, drop_log, reason.value, state.doubted_ts[i], price)
    state.doubted = 0


@kernel
def _is_even_step(state: StructRow, ts: int) -> bool:
    return bool(ts > state.price_ts and (ts - state.price_ts) % _BAR_STEP_NS == 0)


@kernel
def _is_slow(state: StructRow, ts: int) -> bool:
    """Whether waiting for the next price would hide a crash for an hour or a day."""
    return bool(min(ts - state.price_ts, state.usual_wait) >= _SLOW_NS)


@kernel
def _is_far(state: StructRow, ts: int, change: float) -> bool:
    size = abs(change)
    return size > _SMALLEST_DOUBT and size > min(_largest_change(state, ts), LEVEL_SHIFT)


@kernel
def _bears_out_doubt(state: StructRow, ts: int, change: float) -> bool:
    """Whether a price is nearer to those in doubt than to the last good one.

    A bar need only stay far off on the same side, since a market has had time to bounce.
    """
    doubt = math.log(state.doubted_prices[0] / state.price)
    if abs(change - doubt) > LEVEL_SHIFT:
        return False
    bounced = change / doubt > 0 and stands_alone(state, ts) and _is_far(state, ts, change)
    return change / doubt > 0.5 or bounced


@kernel
def _largest_change(state: StructRow, ts: int) -> float:
    """The largest log change that is believed at once."""
    if state.changes < _CHANGES_TO_LEARN:
        return _FIRST_DOUBT
    waited = math.sqrt(max((ts - state.price_ts) / (state.usual_wait + 1.0), 1.0))
    # A doubt of a sparse price is settled slowly, so it takes more to raise one.
    multiple = 20 * waited if state.usual_wait > _SPARSE_NS else 12 * min(waited, 3.0)
    return float(multiple * state.usual_change)


@kernel
def _extend_doubt(state: StructRow, ts: int, price: float) -> PriceVerdict:
    """Hold one more price in doubt, or call it a jump if the doubt has lasted long enough."""
    count = state.doubted + 1
    lasted = ts - state.doubted_ts[0] if count > 1 else 0
    if has_held(count, lasted, _BELIEVE_NS):
        return PriceVerdict.JUMP
    state.doubted_ts[count - 1] = ts
    state.doubted_prices[count - 1] = price
    state.doubted = count
    return PriceVerdict.WITHHELD
