"""Closing symbols together, on several threads or bit by bit, changes no result."""

import numpy as np
import pytest

from tests.stream.driving import MINUTE, SECOND, batch, new_monitor, ns, on, replay, walk
from tests.stream.state.test_state import Process, by_symbol
from volmon.consumers.batch import concatenate
from volmon.engine.numerics import parallel
from volmon.stream.alerts.triggers import Triggers

NAMES = [f"S{number}" for number in range(8)]
OPEN = ns("2024-01-08 14:30")


def rough_days(number):
    """Two sessions, with a fall, a wild spell, a silence, a gap and a split here and there."""
    random = np.random.default_rng(number)
    step = (5 * SECOND, 20 * SECOND, MINUTE)[number % 3]
    count = 390 * MINUTE // step
    stamps = np.concatenate([walk(count, step, OPEN + day * 1440 * MINUTE)[0] for day in (0, 1)])
    returns = random.standard_t(4, 2 * count) * 1e-4 * (step / SECOND) ** 0.5
    returns[random.integers(count // 2, 2 * count)] -= 0.03
    returns[count] += (0.0, 0.08, -2.3, 0.0)[number % 4]
    returns[-count // 3 :] *= 1 + 5 * (number % 2)
    heard = np.abs(np.arange(2 * count) - count * 1.3) > count / 20 * (number > 4)
    return batch(stamps[heard], (100 * np.exp(returns.cumsum()))[heard], NAMES[number])


def in_time(batches):
    ticks = concatenate(batches)
    return ticks.take(np.argsort(ticks.ts_ns, kind="stable"))


@pytest.fixture(scope="module")
def ticks():
    return in_time([rough_days(number) for number in range(len(NAMES))])


@pytest.fixture(scope="module")
def together(ticks):
    return by_symbol(replay(ticks, calendar="XNYS"))


@pytest.mark.parametrize("model", ["realized-sv-multiscale", "realized-sv-t"])
def test_a_symbols_messages_are_those_that_it_has_alone(ticks, model):
    flags = {"calendar": "XNYS", "model__name": model}
    alone = [each for number in range(len(NAMES)) for each in replay(rough_days(number), **flags)]
    assert by_symbol(replay(ticks, **flags)) == alone


@pytest.mark.parametrize("threads", [1, 3])
def test_the_number_of_threads_changes_nothing(ticks, together, threads, monkeypatch):
    monkeypatch.setattr(parallel, "THREADS", threads)
    monkeypatch.setattr(parallel, "_SMALLEST_PART_US", 1)
    assert by_symbol(replay(ticks, calendar="XNYS")) == together


def test_the_screen_hides_no_alert(ticks, together, monkeypatch):
    monkeypatch.setattr(Triggers, "screen", lambda _, results: [True] * len(results.volatility))
    assert by_symbol(replay(ticks, calendar="XNYS")) == together
    assert len({alert.rule for alert in on("alerts", together)}) >= 6


def test_the_bands_of_a_batch_are_those_of_each_symbols_own_rules(ticks):
    monitor = new_monitor(calendar="XNYS")
    narrow = 0
    for rows in np.array_split(np.arange(len(ticks)), 150):
        monitor.process(ticks.take(rows))
        for symbol in monitor.symbols.values():
            band = symbol.grid.state[["band_low", "band_high"]].item()
            symbol.watch.arm()
            assert band == pytest.approx(symbol.grid.state[["band_low", "band_high"]].item(), 1e-12)
            narrow += band[0] > 0
    assert narrow > 1000


def live_minutes(falls=None):
    """Five hours of history, and then the ticks that end an interval."""
    parts = [batch(*walk(3601, 5 * SECOND, seed=seed), name) for seed, name in enumerate(NAMES)]
    if falls:
        last = parts[NAMES.index(falls)]
        stamps = last.ts_ns[-1] + np.arange(1, 9) * SECOND // 2
        parts.append(batch(stamps, last.price[-1] * 0.9, falls))
    ticks = in_time(parts)
    is_history = ticks.ts_ns < parts[0].ts_ns[-1]
    return ticks.take(is_history), ticks.take(~is_history)


def test_a_close_that_is_put_off_comes_whole_even_after_a_restart():
    history, ending = live_minutes()
    now = int(ending.ts_ns[-1])
    whole = Process({}, calendar="24/7", outside=[])
    whole.take(history)
    process = Process(whole.records, calendar="24/7", outside=[])
    process.monitor.most_closes = 3
    messages = process.take(ending, now)
    assert (len(on("volatility", messages)), process.monitor.is_behind) == (3, True)
    restarted = Process(process.records, calendar="24/7", outside=[])
    expected = by_symbol(whole.take(ending, now))
    assert by_symbol(messages + restarted.monitor.advance(now)) == expected
    while process.monitor.is_behind:
        messages += process.monitor.catch_up(now)
    assert by_symbol(messages) == expected


def test_a_crash_does_not_wait_behind_closes_that_are_put_off():
    history, ending = live_minutes(falls=NAMES[-1])
    monitor = new_monitor()
    monitor.process(history)
    monitor.most_closes = 2
    messages = monitor.process(ending, int(ending.ts_ns[-1]))
    assert monitor.is_behind
    assert on("alerts", messages, symbol=NAMES[-1], rule="var_breach", state="firing")
