"""A causal filter of bad prints and bad quotes, after Barndorff-Nielsen et al. (2009).

Their rules compare a tick with its neighbours on both sides. Ours can't wait for the future, so a
price far from the last good one is held in doubt. If the market returns, it was a bad print; if the
market stays, it was a jump, and it passes a moment late.
"""

import math
from enum import IntEnum

from volmon.engine.numerics.arrays import StructRow
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.dtypes import LONGEST_DOUBT, MOST_TIES, Drop, drop
from volmon.stream.timing.units import HOUR_NS, SECOND_NS

_MEMORY = 32  # ticks
_SPARSE_NS = 20 * SECOND_NS
_SLOW_NS = HOUR_NS // 2
_SMALLEST_DOUBT = 0.0005
_FIRST_DOUBT = 0.1
_WRONG_LEVEL = math.log(5.0)
_WRONG_LEVEL_PATIENCE_NS = 12 * HOUR_NS
_WIDE_SPREAD = 50.0
_CHANGES_TO_LEARN = 8  # price changes, before their usual size is trusted


class PriceVerdict(IntEnum):
    """What the filter makes of a price."""

    WITHHELD = 0  # dropped, or held in doubt
    GOOD = 1
    JUMP = 2  # good, and so are the ticks in doubt
    NEW_LEVEL = 3  # good, in new units: the change is no return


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
    if abs(change) > _WRONG_LEVEL:
        return _judge_level(state, drop_log, ts, price)
    state.wrong = 0
    if state.doubted > 0:
        doubt = math.log(state.doubted_prices[0] / state.price)
        if change / doubt > 0.5:
            return _extend_doubt(state, ts, price)
        drop_doubted(state, drop_log)
    if min(ts - state.price_ts, state.usual_wait) >= _SLOW_NS:
        # Waiting for the next price would hide a crash for an hour or a day.
        return PriceVerdict.GOOD
    if abs(change) <= _SMALLEST_DOUBT or abs(change) <= _largest_change(state, ts):
        return PriceVerdict.GOOD
    return _extend_doubt(state, ts, price)


@kernel
def learn_price(state: StructRow, ts: int, price: float, verdict: PriceVerdict) -> None:
    """Update the usual wait and the usual change, each as m += (x - m) / min(n, 32)."""
    if state.accepted > 0:
        wait = float(max(ts - state.price_ts, 0))
        if state.accepted > 1:
            wait = min(wait, 10 * state.usual_wait + SECOND_NS)  # A night is not a usual wait.
        state.usual_wait += (wait - state.usual_wait) / min(state.accepted, _MEMORY)
        if price != state.price and verdict != PriceVerdict.NEW_LEVEL:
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
        drop(state, drop_log, Drop.BAD_PRINT.value, state.doubted_ts[i], state.doubted_prices[i])
    state.doubted = 0


@kernel
def _largest_change(state: StructRow, ts: int) -> float:
    """The largest log change that is believed at once."""
    if state.changes < _CHANGES_TO_LEARN:
        return _FIRST_DOUBT
    waited = math.sqrt(max((ts - state.price_ts) / (state.usual_wait + 1.0), 1.0))
    # Doubting a bar delays it by a whole bar, while doubting a tick costs a second.
    multiple = 20 * waited if state.usual_wait > _SPARSE_NS else 12 * min(waited, 3.0)
    return float(multiple * state.usual_change)


@kernel
def _extend_doubt(state: StructRow, ts: int, price: float) -> PriceVerdict:
    """Hold one more price in doubt, or call it a jump if the doubt has lasted long enough."""
    count = state.doubted + 1
    lasted = ts - state.doubted_ts[0] if count > 1 else 0
    if count > LONGEST_DOUBT or lasted >= _SPARSE_NS or (count >= 4 and lasted >= 2 * SECOND_NS):
        return PriceVerdict.JUMP
    state.doubted_ts[count - 1] = ts
    state.doubted_prices[count - 1] = price
    state.doubted = count
    return PriceVerdict.WITHHELD


@kernel
def _judge_level(state: StructRow, drop_log: StructRow, ts: int, price: float) -> PriceVerdict:
    """A fivefold change in one tick is another instrument or other units, unless it lasts."""
    if state.wrong == 0 or abs(math.log(price / state.wrong_price)) > 0.5 * _WRONG_LEVEL:
        state.wrong = 0
        state.wrong_since = ts
    state.wrong += 1
    state.wrong_price = price
    if state.wrong > state.accepted or ts - state.wrong_since >= _WRONG_LEVEL_PATIENCE_NS:
        state.wrong = 0
        drop_doubted(state, drop_log)
        return PriceVerdict.NEW_LEVEL
    drop(state, drop_log, Drop.WRONG_LEVEL.value, ts, price)
    return PriceVerdict.WITHHELD
