import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.consumers.files.reading import T, read, rows
from volmon.consumers.decoding.json import decode_messages
from volmon.consumers.decoding.mapping import FieldMapping, Fields
from volmon.consumers.decoding.translate import Translator

NESTED = FieldMapping(
    records="data",
    fields=Fields(symbol="arg.inst", ts="t", price="q.0"),
    where={"live": True},
    price_scale=0.01,
    time_unit="s",
)


def decode(mapping, *messages, zone=None):
    payloads = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return decode_messages(list(map(Translator(mapping, zone), payloads)), "test")


def message(**changes):
    return {"arg": {"inst": "A"}, "data": [{"t": f"{T}.5", "q": [150], "live": True} | changes]}


def test_paths_scale_unit_and_filter_apply():
    batch = decode(NESTED, message(), message(live=False), {"event": "pong"})
    assert (rows(batch), batch.refusals) == ([("A", T * 10**9 + 500_000_000, 1.5)], ())


def test_a_translated_message_is_not_translated_again():
    once = Translator(NESTED, None)(json.dumps(message()).encode())
    assert decode(NESTED, once).price.tolist() == [1.5]


@pytest.mark.parametrize("bad", [message(t=T * 1000), message(q=["soon"]), message(q=[]), b"{"])
def test_what_does_not_fit_is_refused_and_shown(bad):
    batch = decode(NESTED, bad, message())
    assert (len(batch), len(batch.refusals)) == (1, 1)


def test_a_local_stamp_needs_a_zone_in_which_it_happens_once():
    mapping = FieldMapping(symbol="A")
    ticks = [{"DateTime": stamp, "LTP": 1} for stamp in ("2013-10-14 09:30", "2013-11-03 01:30")]
    assert len(decode(mapping, ticks)) == 0
    assert rows(decode(mapping, ticks, zone="America/New_York")) == [("A", T * 10**9, 1)]


def test_an_exchanges_messages_read_as_its_recording_does(shared):
    path = shared / "data/vendor/websocket_coinbase.jsonl.gz"
    batch = decode(
        FieldMapping(preset="coinbase"), *gzip.decompress(path.read_bytes()).splitlines()
    )
    assert (rows(batch), batch.refusals) == (rows(read(path)), ())


KEYS = st.sampled_from(["data", "arg", "inst", "t", "q", "live", "ts", "price", "type"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
)


@settings(derandomize=True, deadline=None, database=None)
@given(VALUES, st.sampled_from([NESTED, FieldMapping(), FieldMapping(preset="kraken")]))
def test_no_message_raises(value, mapping):
    batch = decode(mapping, value, zone="UTC")
    assert (batch.ts_ns >= 0).all()
