import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volmon.consumers.batch import PAYLOAD_LENGTH
from volmon.consumers.decoding.json import decode_messages, encode_ticks

T = 1_381_152_600_000_000_000  # 2013-10-07T13:30:00Z
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def tick(**fields):
    return {"symbol": "A", "ts": T, "price": 1.5} | fields


def decode(*messages):
    payloads = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return decode_messages(payloads, "test")


STAMPS = [
    ("2013-10-07T13:30:00Z", 0),
    ("2013-10-07T09:30:00.123456789-04:00", 123_456_789),
    ("2013-10-07t13:30:00.1234567891z", 123_456_789),
    ("2013-10-07 19:00:00+05:30", 0),
    ("2013-10-07T13:29:60Z", 0),
    (1_381_152_600, 0),
    (1_381_152_600.123, 123_000_000),
    (1_381_152_600_123, 123_000_000),
    (1_381_152_600_123.5, 123_500_000),
    (1_381_152_600_123_456, 123_456_000),
    (T + 1, 1),
    ("1381152600.123456789", 123_456_789),
]


@pytest.mark.parametrize(("ts", "offset"), STAMPS)
def test_stamps_keep_their_precision(ts, offset):
    assert decode(tick(ts=ts)).ts_ns.tolist() == [T + offset]


def test_stamps_of_every_form_can_share_a_message():
    assert decode([tick(ts=ts) for ts, _ in STAMPS]).ts_ns.tolist() == [T + o for _, o in STAMPS]


@seeded
@given(st.integers(0, 7 * 10**15), st.integers(-1439, 1439))
def test_text_stamps_agree_with_the_standard_library(micros, minutes):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=micros)
    text = moment.astimezone(timezone(timedelta(minutes=minutes))).isoformat()
    for spelling in (text, text.lower()):
        assert decode(tick(ts=spelling)).ts_ns.tolist() == [micros * 1000]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (tick(ts="2013-10-07T13:30:00"), "bad_timestamp"),
        (tick(ts="2013-02-30T13:30:00Z"), "bad_timestamp"),
        (tick(ts="9999-01-01T00:00:00Z"), "bad_timestamp"),
        *((tick(ts=ts), "bad_timestamp") for ts in (-1, 10**30, 1e300, 5 * 10**10, None, True, "")),
        (tick(ts=float("nan")), "bad_timestamp"),
        *((tick(symbol=s), "bad_symbol") for s in ("", " ", 7, "\ud800", "\x1b[2J", "x" * 999)),
        *((tick(price=price), "bad_price") for price in ("abc", True, [1], 10**400)),
        (tick(price=None), "malformed"),
        (tick(price=None, bid=1), "malformed"),
        *((bad, "malformed") for bad in ({}, None, 3, "text")),
    ],
)
def test_a_bad_tick_is_refused_alone(bad, reason):
    good = [tick(price=1), tick(price=2)]
    for batch in (decode([good[0], bad, good[1]]), decode(good[0], bad, good[1])):
        assert (batch.price.tolist(), batch.symbols) == ([1, 2], ("A",))
        assert [refusal.reason for refusal in batch.refusals] == [reason]


def test_invalid_utf8_in_an_array_costs_one_element():
    batch = decode(json.dumps([tick(symbol="Z"), tick()]).encode().replace(b"Z", b"\xff"))
    assert (len(batch), len(batch.refusals)) == (1, 1)


@pytest.mark.parametrize(
    "payload",
    [
        None,
        b"",
        b"\xff\xfe",
        b"[" * 10**5,
        b'{"a":' * 10**5,
        b"9" * 10**5,
        b'NaN"' + b'\\"' * 10**5,
    ],
    ids=range(7),
)
def test_garbage_is_refused_and_cut_short(payload):
    (refusal,) = decode_messages([payload], "test").refusals
    nested = payload and payload.startswith((b"[", b"{"))
    assert (refusal.reason, refusal.source) == ("too_deep" if nested else "malformed", "test")
    assert len(refusal.payload) <= PAYLOAD_LENGTH


@seeded
@given(st.integers(0, 70), st.integers(0, 5), st.binary(max_size=5))
def test_a_damaged_message_gives_one_tick_or_one_refusal(at, cut, noise):
    whole = json.dumps(tick(ts="2013-10-07T13:30:00Z", id="x")).encode()
    batch = decode(whole[:at] + noise + whole[at + cut :])
    assert len(batch) + len(batch.refusals) == 1


def test_unbelievable_prices_are_left_to_the_monitor():
    prices = [0, -1, float("nan"), float("inf"), -float("inf")]
    batch = decode([tick(symbol="NaN", price=price) for price in prices])
    assert batch.symbols == ("NaN",)
    np.testing.assert_array_equal(batch.price, prices)


def test_a_quote_is_priced_at_its_midpoint():
    batch = decode({"symbol": "A", "ts": T, "bid": 1, "ask": "2"}, tick(price=7, bid=1, ask=2))
    assert batch.price.tolist() == [1.5, 7]
    np.testing.assert_array_equal([batch.bid, batch.ask], [[1, np.nan], [2, np.nan]])


def test_ids_hash_alike_in_any_company_and_differ_from_each_other():
    ids = [0, 1, -1, 2**63 - 1, 2**63, 10**30, "01", "ab", "ba", "é", 1.5]
    together = decode([tick(id=trade) for trade in ids]).ids.tolist()
    assert together == [decode(tick(id=trade)).ids[0] for trade in ids]
    assert together == decode([tick(id=str(trade)) for trade in ids]).ids.tolist()
    assert len(set(together)) == len(ids)
    assert min(together) > 0
    assert decode([tick(), tick(id="")]).ids.tolist() == [0, 0]


@pytest.mark.parametrize("per_message", [1, 7])
def test_encoded_ticks_decode_exactly_and_in_each_symbols_order(per_message):
    random = np.random.default_rng(0)
    ticks = [
        tick(symbol="ABC"[random.integers(3)], ts=T + i, price=random.lognormal(0, 9), id=f"t{i}")
        for i in range(100)
    ]
    ticks += [tick(price=None, bid=0.1, ask=0.3, size=2), tick(ts=5), tick(price=float("inf"))]
    batch = decode([*ticks, tick(price=float("nan"))])
    messages = list(encode_ticks(batch, per_message))
    for symbol, first_ns, payload in messages:
        one = decode(payload)
        assert (one.symbols, one.ts_ns[0]) == ((symbol,), first_ns)
        assert len(one) <= per_message
    again = decode(*(payload for _, _, payload in messages))
    for symbol in "ABC":
        sent, got = (b.take(b.codes == b.symbols.index(symbol)) for b in (batch, again))
        for column in ("ts_ns", "price", "bid", "ask", "size", "ids"):
            np.testing.assert_array_equal(getattr(got, column), getattr(sent, column))
