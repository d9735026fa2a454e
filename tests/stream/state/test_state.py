"""Saving and restoring the core."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, new_monitor, ns, on, replay, walk
from volmon.consumers.batch import concatenate
from volmon.stream.state.codec import NewerStateError, seal
from volmon.stream.state.schema import GROUPS, VERSION
from volmon.stream.state.store import StateStore

SETTINGS = {"calendar": "XNYS", "outside": [{"series": "VIX", "symbols": ["B"]}]}
EVERYTHING = {"regimes": {"step": "10m"}, "portfolios": {"P": {"weights": {"A": 1, "B": -1}}}}
# The other golden state of a format has what the first lacks: factors, and closes since a snapshot.
FACTOR_BOOK = {"portfolios": {"P": {"weights": {"A": 1, "B": 0.5}, "model": "factor-sv"}}}
GOLDEN = Path(__file__).parents[1] / "golden"
DAY = 1440 * MINUTE


def market():
    """Three sessions: A ticks with ids and crashes in the last, and B is bars informed by VIX."""
    parts = []
    for day in (8, 9, 10):
        start = ns(f"2024-01-{day:02} 14:30")
        ts, prices = walk(4680, 5 * SECOND, start, 1e-4, day)
        prices[2000:] *= 0.97 if day == 10 else 1.0
        parts.append(batch(ts, prices, ids=np.arange(1, 4681)))
        ts, prices = walk(390, start=start, seed=day)
        parts += [batch(ts, prices / 5, "VIX"), batch(ts, prices, "B")]
    ticks = concatenate(parts)
    return ticks.take(np.argsort(ticks.ts_ns, kind="stable"))


class Process:
    """A monitor whose changes go to a dict, as they would to a compacted topic."""

    def __init__(self, records, **settings):
        self.records = dict(records)
        self.monitor = new_monitor(**(SETTINGS | settings))
        self.store = StateStore(self.monitor)
        self.restored = self.store.restore(records, "test")

    def take(self, ticks, now=None):
        messages = self.monitor.process(ticks, now)
        self.commit()
        return messages

    def commit(self):
        self.changes = self.store.changes()
        self.records = {k: v for k, v in (self.records | self.changes).items() if v is not None}


def by_symbol(messages):
    return sorted(messages, key=lambda message: message.symbol)


@pytest.fixture(scope="module")
def ticks():
    return market()


@pytest.fixture(scope="module")
def crash(ticks):
    """The row soon after A's crash, while its alerts fire."""
    return int(np.searchsorted(ticks.ts_ns, ns("2024-01-10 17:22:30")))


@pytest.fixture(scope="module")
def stored(ticks, crash):
    process = Process({})
    process.take(ticks.take(slice(crash)))
    return process.records


def test_a_restart_at_any_moment_changes_nothing(ticks):
    cuts = np.sort(np.random.default_rng(0).choice(len(ticks), 60, replace=False))
    records = {}
    messages = []
    refits_resumed = 0
    for rows in np.split(np.arange(len(ticks)), np.r_[1, 2, cuts]):
        process = Process(records)
        assert process.restored[1:] == ({}, [], [])
        refits_resumed += process.monitor.refits_pending
        for part in np.array_split(rows, 2):
            messages += process.take(ticks.take(part))
        records = process.records
    messages += process.monitor.finish()
    assert refits_resumed
    assert by_symbol(messages) == by_symbol(replay(ticks, **SETTINGS))


def test_only_what_changed_is_written(ticks, crash, stored):
    process = Process(stored)
    process.commit()
    assert process.changes == {}
    process.take(batch([ticks.ts_ns[crash]], 97.0))
    assert {key.split(b"/")[0] + key[-1:] for key in process.changes} == {b"openA"}
    tick = sum(map(len, process.changes.values()))
    process.take(ticks.take(slice(crash, crash + 70)))
    close = sum(len(value or b"") for key, value in process.changes.items() if key.endswith(b"A"))
    assert tick < 5_500
    assert close < 32_000


def read_golden(version):
    stored = json.loads((GOLDEN / f"state-{version}.json").read_text())
    records = {
        k.encode(): zlib.decompress(base64.b64decode(v)) for k, v in stored["records"].items()
    }
    return records, stored["next"]


@pytest.mark.parametrize(
    ("version", "model"), [(1, {"name": "realized-sv-t"}), (2, {})], ids=["format 1", "format 2"]
)
def test_the_state_of_every_format_opens_whole(ticks, crash, version, model):
    """Each is opened with the model that was the default when it was written."""
    records, expected = read_golden(version)
    process = Process(records, model=model, **EVERYTHING)
    assert process.restored[1:] == ({}, [], [])
    assert "var_breach" in {alert.rule for alert in process.restored.firing}
    messages = process.take(ticks.take(slice(crash, crash + 70)))
    for message, then in zip(by_symbol(on("volatility", messages)), expected, strict=True):
        assert (message.ticks, message.fit_id) == (then["ticks"], then["fit_id"])
        assert message.rv == pytest.approx(then["rv"], rel=1e-6)
        assert message.volatility == pytest.approx(then["volatility"], rel=0.1)
        assert message.expected_ticks == pytest.approx(then["expected_ticks"], rel=0.1)
        assert len(message.regimes) == 3
    assert on("covariance", messages)[0].status == "ok"


def test_logged_closes_and_a_book_of_factors_open_whole(ticks, crash):
    records, expected = read_golden("2-factors")
    assert {key.split(b"/")[0].decode() for key in records} == set(GROUPS)
    process = Process(records, **FACTOR_BOOK)
    assert process.restored[1:] == ({}, [], [])
    found = next_correlation_and_var(process, ticks, crash)
    assert found == pytest.approx(expected, rel=0.02)


def next_correlation_and_var(process, ticks, row):
    messages = process.take(ticks.take(slice(row, row + 70)))
    risk = {m.symbol: m.levels[-1].var for m in on("risk", messages, horizon="1h")}
    return risk | {"correlation": on("covariance", messages)[0].average_correlation}


def test_a_symbol_of_format_1_moves_to_the_default_model_without_a_warm_up(ticks, crash):
    process = Process(read_golden(1)[0], **EVERYTHING)
    assert (process.restored.set_aside, process.restored.reports) == ({}, [])
    assert ["the model changed" in note for note in process.restored.notes] == [True]
    messages = process.take(ticks.take(slice(crash, None)))
    intervals = on("volatility", messages, symbol="A")
    assert {(m.status, m.model) for m in intervals} == {("ok", "realized-sv-multiscale")}
    assert on("fits", messages, symbol="A", model="realized-sv-multiscale", accepted=True)
    fresh = replay(ticks, **SETTINGS)
    for horizon in "5m", "1d":
        ours, theirs = (on("risk", each, symbol="A", horizon=horizon) for each in (messages, fresh))
        ratios = [
            a.levels[-1].var / b.levels[-1].var
            for a, b in zip(ours[::-1], theirs[::-1], strict=False)
        ]
        assert len(ratios) == len(intervals)
        assert 0.75 < np.median(ratios) < 1.33


def test_a_new_horizon_leaves_the_others_as_they_were(ticks, crash, stored):
    rest = ticks.take(slice(crash, None))
    plain = on("risk", Process(stored).take(rest), symbol="A")
    longer = Process(stored, risk={"horizons": ["30m", "1h", "1d", "10d"]}).take(rest)
    assert [m for m in on("risk", longer, symbol="A") if m.horizon in ("5m", "1h", "1d")] == plain


@pytest.mark.parametrize("damage", ["flip", "cut", "lose"])
def test_any_damaged_record_sets_its_symbol_aside_and_spares_the_rest(stored, damage):
    random = np.random.default_rng(1)
    for key in [key for key in stored if key.endswith(b"/A")]:
        records = dict(stored)
        value = bytearray(stored[key])
        value[random.integers(len(value))] ^= 1 << random.integers(8)
        records[key] = bytes(value) if damage == "flip" else stored[key][:-1]
        if damage == "lose":
            del records[key]
        process = Process(records)
        assert [(m.symbol, m.reason) for m in process.restored.reports] == [("A", "corrupt_state")]
        assert process.restored.set_aside == {k: v for k, v in records.items() if k.endswith(b"/A")}
        process.commit()
        assert set(process.monitor.symbols) == {"B"}
        assert not [key for key in process.records if key.endswith(b"/A")]


def test_a_later_releases_state_is_refused_not_replaced(stored):
    with pytest.raises(NewerStateError, match="upgrade volmon"):
        Process(stored | {b"model///A": seal(stored[b"model///A"][8:], VERSION + 1)})


@pytest.mark.parametrize(
    ("change", "note", "status"),
    [
        ({"seed": 1, "refit": {"window": 100}, "model": {"particles": 64}}, None, "ok"),
        ({"risk": {"confidences": [0.99]}}, "confidence levels", "ok"),
        ({"risk": {"horizons": ["10d"]}}, "the horizons changed", "ok"),
        ({"model": {"name": "sv-multiscale"}}, "the measures changed", "ok"),
        ({"model": {"scales": 2}}, "the model changed", "warming_up"),
        ({"model": {"name": "sv"}}, "the measures changed", "warming_up"),
        ({"interval": "15m"}, "the interval or the calendar", "warming_up"),
    ],
)
def test_changed_settings_keep_what_applies_and_say_the_rest(
    ticks, crash, stored, change, note, status
):
    process = Process(stored, **change)
    assert [note in each for each in process.restored.notes] == [True] * bool(note)
    messages = process.take(ticks.take(slice(crash, None)))
    intervals = on("volatility", messages, symbol="A")
    assert intervals[0].status == status
    assert intervals[0].start.timestamp() * SECOND >= ns("2024-01-10 17:20")
    assert intervals[-1].status == ("warming_up" if "interval" in change else "ok")
    resolved = {alert.id for alert in on("alerts", messages, state="resolved")}
    assert {alert.id for alert in process.restored.firing} <= resolved
    assert Process(process.records, **change).restored[1:] == ({}, [], [])


def test_an_alert_whose_rule_was_removed_is_resolved(ticks, crash, stored):
    process = Process(stored, alerts=[])
    alerts = on("alerts", process.take(ticks.take(slice(crash, crash + 70))))
    assert {(a.id, a.state) for a in alerts} == {
        (a.id, "resolved") for a in process.restored.firing
    }


def test_an_idle_symbol_expires_with_its_state_and_alerts():
    process = Process({}, calendar="24/7", limits={"idle_expiry": "2d"})
    process.take(batch(*walk(7)), MONDAY + 7 * MINUTE)
    firing = on("alerts", process.monitor.advance(MONDAY + DAY), state="firing")
    process.commit()
    resolved = on("alerts", process.monitor.advance(MONDAY + 3 * DAY), state="resolved")
    process.commit()
    assert [alert.id for alert in firing] == [alert.id for alert in resolved] != []
    assert (process.monitor.symbols, process.records) == ({}, {})


def test_symbols_past_the_limit_are_refused_and_counted():
    monitor = new_monitor(limits={"symbols": 2})
    messages = monitor.process(batch(walk(6)[0], 100.0, list("ABCCAB")))
    assert (set(monitor.symbols), monitor.rejected) == ({"A", "B"}, {"too_many_symbols": 2})
    assert [m.payload for m in on("rejects", messages)] == ["C"]


def write_golden(name, records, expected):
    packed = {k.decode(): base64.b64encode(zlib.compress(v)).decode() for k, v in records.items()}
    with (GOLDEN / f"state-{name}.json").open("x") as file:
        json.dump({"records": packed, "next": expected}, file, indent=1)


def write_goldens():
    """Run once for each new format: python -m tests.stream.state.test_state"""
    ticks = market()
    row = int(np.searchsorted(ticks.ts_ns, ns("2024-01-10 17:22:30")))
    process = Process({}, **EVERYTHING)
    process.take(ticks.take(slice(row)))
    records = process.records
    following = by_symbol(on("volatility", process.take(ticks.take(slice(row, row + 70)))))
    names = ("ticks", "fit_id", "rv", "volatility", "expected_ticks")
    write_golden(VERSION, records, [{name: getattr(m, name) for name in names} for m in following])

    process = Process({}, **FACTOR_BOOK)
    for rows in np.split(np.arange(row), row - 70 * np.arange(4, 0, -1)):
        process.take(ticks.take(rows))
    records = process.records
    write_golden(f"{VERSION}-factors", records, next_correlation_and_var(process, ticks, row))


if __name__ == "__main__":
    write_goldens()
