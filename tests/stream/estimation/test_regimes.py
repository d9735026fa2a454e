"""Regimes and trading activity, live."""

import numpy as np
import pytest

from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, on, replay, walk
from tests.stream.state.test_state import Process
from volmon.stream.settings.sections import SettingsError
from volmon.stream.status.latest import LatestValues
from volmon.stream.status.prometheus import Metrics

WILD = np.arange(3000) // 300 % 3 == 1
BESIDE = {"model": {"time_of_day": False}, "regimes": {"step": "10m", "count": 2}}
ALONE = {"model": {"name": "ms-lograv", "time_of_day": False}, "regimes": {"count": 2}}
RULE = {"alerts": [{"kind": "regime_change", "clear_after": 3}]}


def bars():
    """Minute bars whose volatility is four times as high in every third spell of five hours."""
    ts, prices = walk(3000, sd=np.where(WILD, 8e-4, 2e-4))
    return batch(ts, prices)


@pytest.mark.parametrize(
    "settings", [BESIDE, ALONE, BESIDE | {"regimes": BESIDE["regimes"] | {"model": "ihmm-rv"}}]
)
def test_regimes_keep_their_order_across_refits_and_alert_once_a_spell(settings):
    messages = replay(bars(), **settings, **RULE)
    intervals = on("volatility", messages)
    assert intervals[0].regimes is None
    chances = np.array([m.regimes[1].probability for m in intervals[200:]])
    assert np.abs(chances - WILD[1000::5]).mean() < 0.06
    calm, wild = (regime.volatility for regime in intervals[-1].regimes)
    assert (calm, wild) == pytest.approx(np.array([2e-4, 8e-4]) * 525_600**0.5, rel=0.05)
    fired = [a.at for a in on("alerts", messages, state="firing") if a.at > intervals[200].end]
    assert len(fired) == 2
    board = LatestValues()
    board.show(messages)
    assert board.fits["A"].model == intervals[-1].model
    assert b'volmon_regime_probability{regime="2",symbol="A"}' in Metrics(board).render()


def test_a_regime_model_as_the_symbols_own_gives_the_regimes_var():
    risks = on("risk", replay(bars(), **ALONE, risk={"correct_scale": False}), horizon="5m")
    var = np.array([risk.levels[0].var for risk in risks[300:]])
    true = 1.645 * 5**0.5 * np.where(WILD[1500::5], 8e-4, 2e-4)
    assert np.median(np.abs(np.log(var / true))) < 0.15


@pytest.mark.parametrize("settings", [BESIDE, ALONE])
def test_restarts_change_no_regime(settings):
    ticks = bars().take(slice(900))
    records = {}
    messages = []
    resumed = 0
    settings = settings | {"calendar": "24/7", "outside": []}
    for rows in np.split(np.arange(900), [3, 318, 400, 633, 700]):
        process = Process(records, **settings)
        resumed += process.monitor.refits_pending
        messages += process.take(ticks.take(rows))
        records = process.records
    assert resumed
    assert on("volatility", messages)[-1].regimes
    assert messages + process.monitor.finish() == replay(ticks, **settings)
    changed = Process(records, **(settings | {"regimes": {"count": 3}}))
    assert len(changed.restored.notes) == 1
    assert not changed.restored.set_aside


def test_a_regime_model_refuses_what_it_would_ignore():
    with pytest.raises(SettingsError, match="ms takes one measure, and no scales"):
        replay(model={"name": "ms", "scales": 2})


def trades(counts):
    """With these counts in the five-minute intervals."""
    random = np.random.default_rng(0)
    offsets = np.repeat(np.arange(len(counts)), counts) + random.uniform(0.01, 1, sum(counts))
    ts = MONDAY + np.sort(5 * MINUTE * offsets).astype(np.int64)
    return batch(ts, walk(len(ts), SECOND, sd=1e-4)[1])


@pytest.mark.parametrize("factor", [15, 1 / 30])
def test_a_burst_or_a_drought_of_ticks_raises_one_alert(factor):
    rates = np.where(np.arange(80) == 60, 300 * factor, 300)
    messages = replay(trades(np.random.default_rng(1).poisson(rates)))
    (alert,) = on("alerts", messages, kind="unusual_activity", state="firing")
    interval = on("volatility", messages)[60]
    assert alert.at == interval.end
    assert interval.expected_ticks == pytest.approx(300, rel=0.1)
    assert f"had {interval.ticks:,} ticks where" in alert.summary


@pytest.mark.parametrize(("usual", "silence", "dead"), [(50, 4, 1), (0.4, 8, 0), (0.4, 200, 1)])
def test_a_silence_is_a_dead_feed_only_if_the_symbols_pace_makes_it_unlikely(usual, silence, dead):
    counts = [*np.random.default_rng(1).poisson(usual, 300), *[0] * silence, 1]
    messages = replay(trades(counts))
    settled = on("volatility", messages)[20].end
    alerts = on("alerts", messages, kind="feed_stale", state="firing")
    assert sum(alert.at > settled for alert in alerts) == dead
