"""The default model on the days that it is for: breaks, coarse ticks and bad prices."""

import numpy as np
import pytest

from tests.stream.driving import MINUTE, MONDAY, SECOND, batch, ns, on, replay, walk
from tests.stream.state.test_state import Process
from volmon.consumers.batch import concatenate
from volmon.stream.settings.sections import SettingsError

Z99 = 2.3263
SESSION = 390 * MINUTE


def var99(messages, horizon, symbol="A"):
    return np.array(
        [m.levels[-1].var for m in on("risk", messages, horizon=horizon, symbol=symbol)]
    )


def sessions(days, step):
    """The stamps of so many New York sessions, and the number of each one's day."""
    opens = [ns("2024-04-01 13:30") + (day + day // 5 * 2) * 1440 * MINUTE for day in range(days)]
    within = np.arange(step, SESSION + 1, step)
    return np.add.outer(opens, within).ravel(), np.repeat(np.arange(days), len(within))


def stock(days, step=30 * SECOND, night=0.008):
    """Stamps, days and prices at a volatility of 1.5% a session."""
    stamps, day = sessions(days, step)
    random = np.random.default_rng(0)
    moves = random.normal(0, 0.015 * (step / SESSION) ** 0.5, len(stamps))
    return stamps, day, 100 * np.exp(moves.cumsum() + random.normal(0, night, days).cumsum()[day])


def step_up(factor):
    """Three days of minute bars, and two at another volatility."""
    sds = np.where(np.arange(5 * 1440) < 3 * 1440, 3e-4 / factor, 3e-4)
    return batch(*walk(len(sds), sd=sds))


@pytest.mark.parametrize(("factor", "hours"), [(5, 6), (100, 2), (1 / 10, 12)])
def test_every_horizon_follows_a_lasting_change_of_volatility(factor, hours):
    messages = replay(step_up(factor), risk={"horizons": ["1h", "1d", "10d"]})
    settled = slice(3 * 288 + 12 * hours, None)
    # Longer horizons allow for volatility that wanders, and for part of the change to fade,
    # which after a fall is upwards.
    for horizon, minutes, most in (
        ("5m", 5, 1.2),
        ("1h", 60, 1.3),
        ("1d", 1440, 1.5),
        ("10d", 14400, 2),
    ):
        ratio = np.median(var99(messages, horizon)[settled]) / (Z99 * 3e-4 * minutes**0.5)
        assert 0.85 < ratio < most * (1.15 if factor < 1 else 1), horizon
    change_s = MONDAY // SECOND + 3 * 86_400
    soon = [m for m in on("fits", messages) if 0 < m.at.timestamp() - change_s < 3600 * (hours + 1)]
    assert any(m.accepted and m.diagnostics.observations < 12 * (hours + 1) for m in soon)
    assert {m.status for m in on("volatility", messages)[100:]} == {"ok"}


def test_restarts_during_a_break_change_nothing():
    ticks = step_up(100).take(slice(4800))
    settings = {"calendar": "24/7", "outside": []}
    records = {}
    messages = []
    for rows in np.split(np.arange(4800), np.arange(4330, 4450, 12)):
        process = Process(records, **settings)
        messages += process.take(ticks.take(rows))
        records = process.records
    assert process.monitor.symbols["A"].model.refitted.first_row
    assert messages + process.monitor.finish() == replay(ticks, **settings)


@pytest.mark.parametrize(
    ("ticks", "step", "bounces"),
    [
        (120, 5 * SECOND, True),
        (120, MINUTE, True),
        (40, 5 * SECOND, True),
        (40, 10 * SECOND, False),
    ],
)
def test_a_coarse_tick_is_not_volatility(ticks, step, bounces):
    sd = 0.05 * (step / (1440 * MINUTE)) ** 0.5
    stamps, prices = walk(5 * 1440 * MINUTE // step, step, sd=sd)
    sides = np.random.default_rng(1).integers(0, 1 + bounces, len(stamps))
    messages = replay(batch(stamps, np.floor(prices / 100 * ticks) + sides))
    # A price of 40 ticks crosses four levels a day, which gives volatility to about a fifth.
    assert 0.7 < np.median(var99(messages, "1d")[720:]) / (Z99 * 0.05) < 1.9
    assert np.median(var99(messages, "1d")[72:288]) / (Z99 * 0.05) < 2.5
    assert on("volatility", messages)[-1].fit_id
    volatility = np.median([m.volatility_level for m in on("volatility", messages)[720:]])
    assert volatility == pytest.approx(0.05 * 365**0.5, rel=0.35 if ticks == 40 else 0.15)
    breached = [
        0.99 in m.breaches for m in on("volatility", messages)[720:] if m.breaches is not None
    ]
    assert np.mean(breached) < 0.02


def test_two_venues_a_few_basis_points_apart_are_not_volatility():
    stamps, prices = walk(43_200, 2 * SECOND, sd=5e-5)
    venues = np.random.default_rng(1).integers(0, 2, len(stamps))
    intervals = on("volatility", replay(batch(stamps, prices * (1 + 5e-4 * venues))))[50:]
    assert np.mean([m.dpm for m in intervals]) == pytest.approx(150 * 5e-5**2, rel=0.1)
    level = np.median([m.volatility_level for m in intervals])
    assert level == pytest.approx(5e-5 * (365 * 43_200) ** 0.5, rel=0.1)


@pytest.mark.parametrize("step", [30 * SECOND, 5 * MINUTE])
@pytest.mark.parametrize("factor", [0.5, 0.97])
def test_a_first_price_that_is_off_is_forgotten_by_the_next_day(factor, step):
    stamps, _, prices = stock(3, step)
    bad = np.r_[prices[0] * factor, prices[1:]]
    ours, clean = (var99(replay(batch(stamps, x), calendar="XNYS"), "1d") for x in (bad, prices))
    assert np.median(ours[-156:-78] / clean[-156:-78]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("repeats", [1, 15])
def test_an_open_that_repeats_the_close_leaves_the_gap_a_gap(repeats):
    stamps, day, prices = stock(3)
    prices[day == 2] *= 0.94
    first = np.searchsorted(day, 2)
    prices[first : first + repeats] = prices[first - 1]
    messages = replay(batch(stamps, prices), calendar="XNYS")
    intervals = on("volatility", messages)[156:]
    [gap] = [m.overnight_return for m in intervals if m.overnight_return is not None]
    assert gap == pytest.approx(np.log(prices[first + repeats] / prices[first - 1]))
    assert max(abs(m.log_return or 0) for m in intervals) < 0.01
    assert on("alerts", messages, rule="overnight_gap", state="firing")


@pytest.mark.parametrize(
    ("model", "left"), [("realized-sv-multiscale", 0.1), ("realized-sv-t", 0.3)]
)
@pytest.mark.parametrize("split", [2, 1.5])
def test_an_undeclared_split_is_forgotten_within_days(split, model, left):
    stamps, day, prices = stock(7)
    ours, plain = (
        var99(replay(batch(stamps, x), calendar="XNYS", model__name=model), "1d")
        for x in (prices / split ** (day >= 4), prices)
    )
    assert np.median(ours[-78:] / plain[-78:]) == pytest.approx(1, abs=left)


def test_horizons_are_published_as_asked_and_grow_with_their_length():
    stamps, _, prices = stock(2)
    horizons = ["10d", "1m", "30m", "60m", "24h"]
    risks = on("risk", replay(batch(stamps, prices), calendar="XNYS", risk={"horizons": horizons}))
    assert [m.horizon for m in risks[-4:]] == ["30m", "1h", "1d", "10d"]
    assert risks[-5].horizon == "5m"
    assert risks[-1].end.timestamp() * SECOND == ns("2024-04-16 20:00")
    assert (np.diff([m.levels[-1].var for m in risks[-5:]]) > 0).all()
    assert 2.7 < risks[-1].levels[-1].var / risks[-2].levels[-1].var < 4


@pytest.mark.parametrize("model", ["sv-t", "ms-rv"])
def test_other_models_and_portfolios_reach_ten_days_too(model):
    ticks = batch(*walk(150))
    books = {"P": {"weights": {"A": 0.5}}}
    messages = replay(ticks, model__name=model, risk={"horizons": ["10d"]}, portfolios=books)
    symbol, book = (var99(messages, "10d", name)[-1] for name in "AP")
    assert 0.6 < symbol / (Z99 * 3e-4 * 14_400**0.5) < 2
    assert book == pytest.approx(symbol / 2, rel=0.25)


@pytest.mark.parametrize(
    ("horizon", "problem"), [("31d", "at most 30d"), ("0s", "above zero"), ("36h", "whole days")]
)
def test_an_impossible_horizon_is_refused(horizon, problem):
    with pytest.raises(SettingsError, match=problem):
        replay(risk={"horizons": [horizon]})


def test_the_level_is_the_volatility_without_its_bursts():
    bursts = np.exp(np.random.default_rng(1).normal(0, 0.5, 600) / 2)
    stamps, prices = walk(600 * 60, 5 * SECOND, sd=1e-4 * np.repeat(bursts, 60))
    intervals = on("volatility", replay(batch(stamps, prices), model__time_of_day=False))[200:]
    true = 1e-4 * (365 * 17_280) ** 0.5
    levels, volatilities = np.log([(m.volatility_level, m.volatility) for m in intervals]).T
    assert (volatilities - levels).mean() == pytest.approx(np.log(bursts[200:]).mean(), abs=0.04)
    # A few hundred returns give their ratio to the measure, and so the volatility, to about 4%.
    assert np.exp(levels.mean()) == pytest.approx(true, rel=0.12)
    assert levels.std() < 0.4 * volatilities.std()


def test_only_the_symbols_that_need_it_run_the_model_that_takes_outside_series(caplog):
    stamps, prices = walk(30)
    ticks = concatenate([batch(stamps, prices, name) for name in ("VIX", "A", "B")])
    messages = replay(ticks, outside=[{"series": "VIX", "symbols": ["B"]}])
    models = {m.symbol: m.model for m in on("volatility", messages)}
    assert models == {"A": "realized-sv-multiscale", "B": "realized-sv-t"}
    assert "run realized-sv-t" in caplog.text


def test_a_gap_counts_when_the_repeated_close_and_the_open_share_a_second():
    stamps, _, prices = stock(1)
    opens = ns("2024-04-02 13:30")
    stamps = np.r_[stamps, opens + SECOND // 10, opens + SECOND // 2]
    prices = np.r_[prices, prices[-1], prices[-1] * 1.002]
    messages = replay(batch(stamps, prices), calendar="XNYS", cleaning__bad_prints=False)
    assert on("volatility", messages)[78].overnight_return == pytest.approx(np.log(1.002))


def test_the_move_that_ends_a_halt_with_repeated_quotes_is_judged_but_not_learned():
    stamps, prices = walk(3000, 10 * SECOND, sd=1e-4)
    prices[2000:] *= 0.97 * prices[1999] / prices[2625]
    prices[2000:2625] = prices[1999]
    messages = replay(batch(stamps, prices))
    resumed = on("volatility", messages)[87]
    assert resumed.log_return == pytest.approx(np.log(0.97), abs=0.003)
    assert resumed.breaches == (0.95, 0.975, 0.99)
    assert var99(messages, "5m")[88] < 2 * Z99 * 1e-4 * 30**0.5
