"""Most closes store their prices alone, and a restore goes through them again."""

import numpy as np
import pytest

from tests.stream.driving import SECOND, batch, on, walk
from tests.stream.state.test_state import Process
from volmon.stream.state.packing import pack_prices, unpack_prices
from volmon.stream.state.saved_symbol import SNAPSHOT_EVERY

PLAIN = {"calendar": "24/7", "outside": []}
STAMPS, PRICES = walk(300 * 200, SECOND, sd=5e-5)


def interval(number, symbols="A"):
    """Its ticks, but that the first few are those of the next, so that it closes."""
    rows = np.repeat(np.arange(300 * number + 5, 300 * number + 305), len(symbols))
    return batch(STAMPS[rows], PRICES[rows].round(2), np.tile(list(symbols), 300))


@pytest.fixture(scope="module")
def history():
    """After each close: the records, what was written, and the messages."""
    process = Process({}, **PLAIN)
    steps = []
    for number in range(190):
        messages = process.take(interval(number))
        steps.append((process.records, process.changes, messages))
    return steps


def entries(records):
    return sum(key.startswith(b"close/") for key in records)


def test_a_close_writes_little_and_the_log_stays_short(history):
    written = [sum(len(k) + len(v or b"") for k, v in step[1].items()) for step in history[-48:]]
    assert np.mean(written) < 3000
    assert max(entries(records) for records, *_ in history) == SNAPSHOT_EVERY - 1


def test_snapshots_are_spread_over_the_intervals():
    names = [chr(0x100 + number) for number in range(96)]
    process = Process({}, **PLAIN)
    counts = []
    for number in range(SNAPSHOT_EVERY + 1):
        process.take(interval(number, names))
        counts.append(sum(key.startswith(b"model///") for key in process.changes))
    assert sum(counts[1:]) == len(names)
    assert max(counts[1:]) <= 12


def test_a_restore_shows_the_last_close_and_goes_on_exactly(history):
    for number in range(160, 160 + SNAPSHOT_EVERY):
        records, _, messages = history[number]
        process = Process(records, **PLAIN)
        assert process.restored.shown == [m for m in messages if m.stream in ("volatility", "risk")]
        assert process.take(interval(number + 1)) == history[number + 1][2]


def test_other_numerics_restore_all_and_publish_nothing_twice(history):
    """Another seed, and other settings of the filter and measures, stand for a later release."""
    number = max(range(150, 185), key=lambda each: entries(history[each][0]))
    later = PLAIN | {"seed": 7, "model": {"particles": 512}, "measures": {"ma_order": 1}}
    process = Process(history[number][0], **later)
    assert process.restored[1:] == ({}, [], [])
    [ours] = on("volatility", process.take(interval(number + 1)))
    [theirs] = on("volatility", history[number + 1][2])
    assert (ours.end, ours.ticks, ours.fit_id) == (theirs.end, theirs.ticks, theirs.fit_id)
    assert ours.volatility != theirs.volatility
    assert ours.volatility == pytest.approx(theirs.volatility, rel=0.1)
    assert ours.day_variance == pytest.approx(theirs.day_variance, rel=0.1)


@pytest.mark.parametrize(
    "prices",
    [PRICES[:301], PRICES[:301].round(2), np.zeros(301), [0, 1e-99, 1e99, 0, 0.1 + 0.2], [5e15, 3]],
)
def test_prices_are_packed_without_loss(prices):
    [packed] = pack_prices(np.array([prices], float))
    assert unpack_prices(packed, len(prices)).tolist() == list(prices)
    for damaged in packed[:-1], packed + b"\0":
        with pytest.raises(ValueError, match="don't fit"):
            unpack_prices(damaged, len(prices))


def test_random_bytes_are_refused_or_read_within_bounds():
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(3000):
        try:
            assert len(unpack_prices(random.bytes(random.integers(12)), 5)) == 5
        except ValueError:
            refused += 1
    assert 2500 < refused < 3000
