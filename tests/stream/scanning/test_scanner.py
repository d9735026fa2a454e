"""The scanner gives what the general decoder gives, or nothing."""

import dataclasses
import json
import random
from fractions import Fraction

import numpy as np
import pytest

from volmon.consumers.decoding.json import decode_messages
from volmon.stream.scanning.scanner import decode_quickly, scan

PIECES = [
    *'{}[]:,"\\ \n\0-+.eE0123456789xé',
    "null",
    "true",
    '"id":7,',
    '"ts":5,',
    '"bid":1,',
    "1e400",
]


def assert_same(ours, theirs):
    for field in dataclasses.fields(theirs):
        one, other = (getattr(each, field.name) for each in (ours, theirs))
        if isinstance(other, np.ndarray):
            assert (one.dtype, one.tobytes()) == (other.dtype, other.tobytes()), field.name
        else:
            assert one == other, field.name


def usual_messages(draw):
    """Trades and quotes, alone or in arrays, as one feed would write them."""
    stamp = draw.choice(
        [lambda s: s, lambda s: s * 10**9 + 7, lambda s: f"2024-01-08T14:{s % 60:02}:00Z"]
    )
    trade_id = draw.choice([None, int, lambda n: f"t{n}"])
    spacing = draw.choice([{}, {"separators": (",", ":")}, {"indent": 1}])

    def tick():
        price = draw.choice([draw.randrange(1, 10**6) / 100, draw.lognormvariate(3, 2), 7, 2.5e-7])
        sides = {"price": price} if draw.random() < 0.7 else {"bid": price, "ask": price + 1}
        fields = {
            "symbol": draw.choice(["A", "AB", "BRK.B"]),
            "ts": stamp(1_700_000_000 + draw.getrandbits(20)),
        }
        fields |= sides | ({"size": draw.randrange(99)} if draw.random() < 0.5 else {})
        fields |= {"id": trade_id(draw.getrandbits(40))} if trade_id else {}
        return dict(draw.sample(list(fields.items()), len(fields)))

    messages = (draw.choice([tick(), [tick(), tick()]]) for _ in range(draw.randint(1, 3)))
    return [json.dumps(message, **spacing) for message in messages]


def fuzz(seed, rounds):
    """Returns how many damaged deliveries the scanner still took."""
    draw = random.Random(seed)
    taken = 0
    for _ in range(rounds):
        messages = usual_messages(draw)
        for _ in range(draw.randint(1, 2)):
            text = messages[place := draw.randrange(len(messages))]
            at = draw.randrange(len(text) + 1)
            messages[place] = (
                text[:at] + draw.choice(["", *PIECES]) + text[at + draw.randrange(2) :]
            )
        payloads = [text.encode() for text in messages]
        if found := scan(payloads, "test"):
            assert_same(found, decode_messages(payloads, "test"))
            taken += 1
    return taken


def test_usual_messages_are_scanned_and_equal_the_decoders():
    draw = random.Random(0)
    for _ in range(300):
        payloads = [text.encode() for text in usual_messages(draw)]
        assert_same(scan(payloads, "test"), decode_messages(payloads, "test"))


def test_damaged_messages_equal_the_decoders_or_are_left_to_it():
    assert fuzz(1, 5000) > 300


def test_long_decimals_are_rounded_as_python_does_even_beside_a_tie():
    draw = random.Random(2)
    texts = ["9007199254740993", "4503599627370497.5"]  # exact ties
    for _ in range(3000):
        value = draw.uniform(1, 1000)
        tie = (Fraction(value) + Fraction(np.nextafter(value, 2000))) / 2
        texts += [repr(value), f"{round(tie * 10**15) + draw.randint(-1, 1)}e-15"]
    found = [scan([b'{"symbol":"A","ts":1,"price":%s}' % text.encode()], "") for text in texts]
    assert found[:2] == [None, None]
    assert sum(each is None for each in found) < 10
    for text, batch in zip(texts, found, strict=True):
        assert batch is None or batch.price[0] == float(text)


@pytest.mark.parametrize("odd", [b"", b"[]", b'{"symbol":"","ts":1,"price":1}', b"{}\0{}"])
def test_one_unusual_message_loses_none_of_the_others(odd):
    payloads = [b'{"symbol":"S%d","ts":1704724200,"price":10.5}' % n for n in range(500)] + [odd]
    assert scan(payloads, "test") is None
    assert_same(decode_quickly(payloads, "test"), decode_messages(payloads, "test"))
    assert_same(scan(payloads[:-1], "test"), decode_messages(payloads[:-1], "test"))
