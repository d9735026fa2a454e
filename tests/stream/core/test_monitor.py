"""The core as a whole: what it publishes for given ticks and times."""

import math
from concurrent.futures import CancelledError, Executor, Future, wait
from datetime import timedelta

import msgspec
import numpy as np
import pytest

from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, new_monitor, ns, on, replay, walk
from volmon.consumers.batch import Refusal, TickBatch
from volmon.consumers.simulation.market import Market, MarketOptions, invented_symbols
from volmon.engine.realized.catalogue import MEASURES
from volmon.stream.estimation import measures
from volmon.stream.estimation.refit_pool import YieldingPool


@pytest.fixture(scope="module")
def bars():
    return walk(1500)


@pytest.fixture(scope="module")
def published(bars):
    return replay(batch(*bars))


def test_a_new_symbol_warms_up_with_usable_numbers_and_then_takes_a_fit(published):
    intervals = on("volatility", published)
    true = 3e-4 * math.sqrt(365 * 1440)
    assert intervals[11].status == "warming_up"
    assert intervals[11].volatility_low < true < intervals[11].volatility_high
    assert intervals[-1].status == "ok"
    assert intervals[-1].fit_id == on("fits", published, accepted=True)[-1].fit_id
    assert np.mean([m.volatility for m in intervals[100:]]) == pytest.approx(true, rel=0.1)


def test_returns_and_realized_variance_are_those_of_the_bars(bars, published):
    returns = np.diff(np.log(bars[1]))[4:].reshape(-1, 5)
    intervals = on("volatility", published)[1:]
    np.testing.assert_allclose([m.log_return for m in intervals], returns.sum(1), atol=1e-13)
    np.testing.assert_allclose([m.rv for m in intervals], (returns**2).sum(1), rtol=1e-8)
    assert {m.dpm for m in intervals} == {None}


def test_batch_sizes_and_other_symbols_change_nothing(bars, published):
    other = walk(1500, start=MONDAY + 7 * 60 * MINUTE, seed=1)
    ts, prices = (np.column_stack(pair).ravel() for pair in zip(bars, other, strict=True))
    symbols = np.tile(["A", "B"], 1500)
    parts = np.split(np.arange(3000), [1, 2, 9, 700, 701, 2500])
    mixed = replay(*(batch(ts[part], prices[part], symbols[part]) for part in parts))
    assert [m for m in mixed if m.symbol == "A"] == published


def test_nothing_published_depends_on_a_later_tick(bars, published):
    ts, prices = bars
    altered = replay(batch(ts, np.where(np.arange(1500) < 1000, prices, prices * 0.9)))
    count = published.index(on("volatility", published)[200])
    assert altered[:count] == published[:count]
    assert altered[count] != published[count]


def test_the_unit_of_price_does_not_matter(bars, published):
    tiny = replay(batch(bars[0], bars[1] * 2.0**-33))
    for ours, theirs in zip(on("risk", tiny), on("risk", published), strict=True):
        assert ours.levels[-1].var == pytest.approx(theirs.levels[-1].var, rel=1e-3)


def test_a_shock_is_judged_against_the_var_published_before_it(bars):
    ts = bars[0][:400]
    prices = bars[1][:400].copy()
    prices[302:] *= 0.97
    messages = replay(batch(ts, prices))
    alert = max(on("alerts", messages, rule="var_breach"), key=lambda alert: alert.value)
    interval = on("volatility", messages)[60]
    [forecast] = on("risk", messages, horizon="5m", end=interval.end)
    assert alert.at.timestamp() * SECOND == ts[302]
    assert alert.value == pytest.approx(math.log(prices[299] / prices[302]))
    assert alert.threshold == forecast.levels[-1].var
    assert interval.breaches == (0.95, 0.975, 0.99)
    assert [m.state for m in on("alerts", messages, id=alert.id)] == ["firing", "resolved"]


def test_the_overnight_return_stands_apart_and_is_judged_by_its_own_var():
    days = [walk(390, start=ns(f"2024-01-0{day} 14:30"), seed=day) for day in (8, 9)]
    second = days[1][1] * days[0][1][-1] / 100 * 0.95
    messages = replay(batch(*days[0]), batch(days[1][0], second), calendar="XNYS")
    close, first = on("volatility", messages)[77:79]
    assert first.overnight_return == pytest.approx(math.log(second[0] / close.price))
    assert first.log_return == pytest.approx(math.log(second[4] / second[0]))
    assert first.rv < 1e-5
    [forecast] = on("risk", messages, horizon="5m", end=first.end)
    [alert] = on("alerts", messages, rule="var_breach", at=first.start + timedelta(minutes=1))
    assert alert.threshold == forecast.overnight_levels[-1].var > forecast.levels[-1].var


@pytest.mark.parametrize("silence", ["no ticks", "no moves"])
def test_a_silent_symbol_is_stale_and_its_var_holds(bars, silence):
    ts = bars[0][:400]
    prices = bars[1][:400].copy()
    prices[200:300] = prices[199]
    kept = np.r_[:200, 300:400] if silence == "no ticks" else np.arange(400)
    messages = replay(batch(ts[kept], prices[kept]))
    assert {m.status for m in on("volatility", messages)[42:60]} == {"stale"}
    var = [m.levels[-1].var for m in on("risk", messages, horizon="5m")]
    assert var[59] > 0.9 * var[39]
    assert [m.state for m in on("alerts", messages, rule="feed_stale")] == ["firing", "resolved"]


def test_a_price_that_never_moves_publishes_no_volatility(bars):
    messages = replay(batch(bars[0][:100], 5.0))
    assert (on("volatility", messages)[-1].status, on("risk", messages)) == ("stale", [])


def test_var_does_not_collapse_when_a_third_of_the_returns_are_zero():
    random = np.random.default_rng(2)
    returns = random.normal(0, 1e-3, 800) * (random.random(800) > 0.3)
    messages = replay(batch(walk(800, 5 * MINUTE)[0], 100 * np.exp(returns.cumsum())))
    var = [m.levels[-1].var for m in on("risk", messages, horizon="5m")[200:]]
    assert np.median(var) == pytest.approx(2.19e-3, rel=0.25)


def test_a_rule_applies_to_its_pattern_and_does_not_flap():
    rules = [{"kind": "volatility_level", "symbols": ["A*"], "threshold": 0.4, "clear": 0.3}]
    ts, calm = walk(1200)
    returns = np.diff(np.log(calm), prepend=np.log(100))
    returns[400:800] *= 2.4
    prices = 100 * np.exp(returns.cumsum())
    messages = replay(batch(ts, prices, "AB"), batch(ts, prices, "B"), alerts=rules)
    assert [(m.symbol, m.state) for m in on("alerts", messages)] == [
        ("AB", "firing"),
        ("AB", "resolved"),
    ]


def test_a_var_limit_and_a_spike_fire_when_volatility_rises():
    rules = [
        {"kind": "var_limit", "threshold": 0.02, "horizon": "1h"},
        {"kind": "volatility_spike"},
    ]
    ts, calm = walk(700)
    returns = np.diff(np.log(calm), prepend=np.log(100))
    returns[600:] *= 7
    alerts = on("alerts", replay(batch(ts, 100 * np.exp(returns.cumsum())), alerts=rules))
    assert {m.rule for m in alerts} == {"var_limit", "volatility_spike"}
    assert min(m.at.timestamp() for m in alerts) > ts[600] / SECOND


class Unfinished(Executor):
    def __init__(self, error=None):
        self.error = error

    def submit(self, *_):
        future = Future()
        if self.error:
            future.set_exception(self.error)
        return future


def test_a_failed_refit_is_reported_and_not_used(bars):
    messages = replay(batch(*bars), monitor=new_monitor(Unfinished(MemoryError("full"))))
    assert {(m.accepted, "full" in m.diagnostics.problem) for m in on("fits", messages)} == {
        (False, True)
    }
    assert {m.status for m in on("volatility", messages)} == {"warming_up"}


def test_a_refit_that_was_cancelled_is_not_logged_as_a_failure(bars, caplog):
    messages = replay(batch(*bars), monitor=new_monitor(Unfinished(CancelledError())))
    assert {m.diagnostics.problem for m in on("fits", messages)} == {"The refit was cancelled."}
    assert "failed" not in caplog.text


def test_live_does_not_wait_for_a_late_refit(bars):
    monitor = new_monitor(Unfinished())
    ticks = zip(bars[0][:400].tolist(), bars[1], strict=False)
    messages = [m for ts, price in ticks for m in monitor.process(batch([ts], price), ts)]
    assert "not ready in time" in on("fits", messages)[0].diagnostics.problem


def test_the_clock_closes_a_quiet_live_feed_as_a_replay_would():
    ts, prices = walk(420, SECOND, sd=5e-5)
    monitor = new_monitor()
    messages = []
    for second in range(1, 1000):
        now = MONDAY + second * SECOND
        if second <= 420:
            messages += monitor.process(batch([now], prices[second - 1]), now)
        closed = monitor.advance(now)
        assert not closed or second in (662, 962)
        messages += closed
    assert on("volatility", messages)[:2] == on("volatility", replay(batch(ts, prices)))
    assert on("volatility", messages)[2].status == "stale"


def test_a_recording_is_closed_when_idle_without_years_of_empty_intervals():
    now = MONDAY + 1000 * 1440 * MINUTE
    monitor = new_monitor()
    assert len(on("volatility", monitor.process(batch(*walk(7)), now))) == 1
    assert not monitor.advance(now + SECOND)
    assert len(on("volatility", monitor.advance(now + 11 * SECOND))) == 1


def test_a_delayed_feed_keeps_its_own_time():
    monitor = new_monitor()
    delay = 15 * MINUTE
    for second in range(1, 290):
        now = MONDAY + second * SECOND
        if second < 30 or second % 60 == 0:
            assert not monitor.process(batch([now], 100.0), now + delay)
        assert not monitor.advance(now + delay)


def test_rejects_are_limited_and_counters_are_exact():
    monitor = new_monitor()
    ticks = batch(walk(500, SECOND // 10)[0], -1.0)
    refusals = (Refusal("malformed", "test", "{"),) * 500
    messages = monitor.process(
        TickBatch("test", ticks.symbols, ticks.codes, ticks.ts_ns, ticks.price, refusals=refusals)
    )
    assert monitor.rejected == {"malformed": 500, "bad_price": 500}
    assert len(on("rejects", messages)) == 120
    assert msgspec.json.decode(messages[-1].payload)["price"] == -1.0


def test_selected_measures_are_published_and_can_feed_the_model(bars):
    ts = bars[0][:500]
    prices = bars[1][:500]
    chosen = {"measures__publish": ["medrv", "rav"], "model__measures": ["rv", "bipower"]}
    messages = replay(batch(ts, prices), **chosen)
    last = on("volatility", messages)[-1]
    assert last.measures["medrv"] == pytest.approx(MEASURES["medrv"](np.diff(np.log(prices[-6:]))))
    assert last.day_variance == pytest.approx((np.diff(np.log(prices)) ** 2).sum())
    assert {"tau1", "tau2"} <= set(on("fits", messages)[0].parameters)


@pytest.mark.parametrize("step", [SECOND, MINUTE])
def test_a_jump_raises_its_alert_in_its_own_interval(step):
    ts, prices = walk(3000, step, sd=5e-5)
    prices[2101:] *= 1.004
    [alert] = on("alerts", replay(batch(ts, prices)), rule="jump", state="firing")
    assert 0 <= alert.at.timestamp() * SECOND - ts[2101] < 5 * MINUTE


def test_a_day_leaves_out_its_lunch_break():
    sessions = [walk(150, start=ns("2024-01-09 01:30")), walk(180, start=ns("2024-01-09 05:00"))]
    [day] = on("daily", replay(*(batch(*ticks) for ticks in sessions), calendar="XHKG"))
    assert day.rv == pytest.approx(sum((np.diff(np.log(p)) ** 2).sum() for _, p in sessions))
    assert day.complete


def test_the_published_band_covers_the_true_variance_of_noisy_ticks():
    options = MarketOptions(noise=1e-4, price_step=0.01)
    market, truth = (Market(invented_symbols(40), MONDAY, 0, options) for _ in range(2))
    covered = []
    for m in on("volatility", replay(market.advance(MONDAY + 250 * MINUTE))):
        start, end = (int(edge.timestamp()) * SECOND for edge in (m.start, m.end))
        covered.append(m.dpm_low <= truth.true_variance(m.symbol, start, end) <= m.dpm_high)
    assert len(covered) == 2000
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize(("position", "move"), [(2e6, 0.97), (-2e6, 1.03)])
def test_limits_in_money_follow_the_side_of_the_position(bars, position, move):
    ts = bars[0][:310]
    prices = bars[1][:310].copy()
    prices[302:] *= move
    rules = [
        {"kind": "var_breach", "position": position, "threshold": 3},
        {"kind": "var_breach", "position": -position, "threshold": 3, "name": "other side"},
        {"kind": "var_limit", "position": position, "threshold": 5000},
    ]
    messages = replay(batch(ts, prices), alerts=rules)
    breach, limit = on("alerts", messages, state="firing")[-2:]
    assert not on("alerts", messages, rule="other side")
    assert breach.value == pytest.approx(position * (1 - prices[302] / prices[299]))
    [risk] = on("risk", messages, horizon="5m", start=limit.at)
    var = (risk.levels if position > 0 else risk.short_levels)[-1].var
    assert limit.value == pytest.approx(
        2e6 * (1 - math.exp(-var) if position > 0 else math.exp(var) - 1)
    )
    assert f"on a {'long' if position > 0 else 'short'} position of 2,000,000" in limit.summary


def test_a_cluster_of_breaches_is_called_miscalibration(bars, published):
    assert not on("alerts", published, rule="model_miscalibrated")
    returns = np.diff(np.log(bars[1]), prepend=np.log(100))
    returns[600:] -= np.tile(np.r_[[0.0] * 35, [1e-3] * 5], 23)[:900]  # steady falls with little RV
    messages = replay(batch(bars[0], 100 * np.exp(returns.cumsum())))
    [alert] = on("alerts", messages, rule="model_miscalibrated")
    judged = [m for m in on("volatility", messages, status="ok") if m.end <= alert.at]
    assert alert.value == alert.threshold == sum(0.99 in m.breaches for m in judged) == 10


@pytest.mark.parametrize("late", [False, True])
def test_measuring_while_late_ticks_are_awaited_changes_nothing(late, monkeypatch):
    ts, prices = walk(910, SECOND)
    order = np.arange(910)
    order[[599, 600]] = (600, 599) if late else (599, 600)
    ticks = batch(ts[order], prices[order])
    monitor = new_monitor()
    calls = []
    expected = on("volatility", replay(ticks))[:3]
    measure = measures.Measurer._run

    def counting(self, closing, memory):
        calls.extend(closing.rows[closing.measured["step"] == 0])
        measure(self, closing, memory)

    monkeypatch.setattr(measures.Measurer, "_run", counting)
    messages = []
    at_closes = 0
    for row in range(910):
        calls.clear()
        messages += (found := monitor.process(ticks.take([row]), int(ts[row])))
        at_closes += len(calls) * bool(found)
    assert on("volatility", messages) == expected
    assert at_closes == 1 + late  # The first interval has no price before it.


def test_a_live_refit_pauses_until_it_is_waited_for():
    with YieldingPool(1, pause_s=600) as pool:
        first = pool.submit(abs, -1)
        second = pool.submit(abs, -2)
        assert not wait([first, second], 0.2).done
        pool.hurry()
        assert (first.result(60), second.result(60)) == (1, 2)
