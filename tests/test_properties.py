import json

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.properties import check_message, check_state_header, stored_state
from tests.stream.driving import MONDAY
from volmon.consumers.decoding.json import DEEPEST_NESTING, LARGEST_MESSAGE, decode_messages

seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)
numbers = st.floats(90, 110) | st.floats() | anything
tick = st.fixed_dictionaries(
    {"symbol": st.just("A") | anything, "ts": st.integers(MONDAY, MONDAY + 10**12) | anything},
    optional=dict.fromkeys(("price", "bid", "ask", "size", "id", "condition"), numbers),
)


@seeded
@given(st.binary() | (tick | st.lists(tick)).map(lambda value: json.dumps(value).encode()))
def test_any_message_is_decoded_or_refused(payload):
    check_message(payload)


@seeded
@given(
    st.sampled_from(["open", "model"]), st.floats(0, 1), st.binary(max_size=4), st.integers(0, 4)
)
def test_any_state_header_is_loaded_or_set_aside(group, where, inserted, removed):
    body = stored_state()[f"{group}///A".encode()][8:]
    at = int(where * len(body))
    check_state_header(group, body[:at] + inserted + body[at + removed :])


def test_messages_past_a_limit_are_refused_and_those_at_it_are_not():
    def nested(depth):
        extra = "[" * (depth - 1) + "]" * (depth - 1)
        return f'{{"symbol": "[[{{\\"", "ts": {MONDAY}, "price": 1, "x": {extra}}}'.encode()

    payloads = [nested(DEEPEST_NESTING), nested(DEEPEST_NESTING + 1), nested(10**6)]
    payloads += [nested(2).ljust(LARGEST_MESSAGE), nested(2).ljust(LARGEST_MESSAGE + 1)]
    ticks = decode_messages(payloads, "test")
    assert len(ticks) == 2
    assert [refusal.reason for refusal in ticks.refusals] == ["too_deep", "too_deep", "too_large"]
