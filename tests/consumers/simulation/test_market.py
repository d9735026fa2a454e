from dataclasses import replace

import numpy as np
import pytest

from volmon.consumers.batch import concatenate
from volmon.consumers.simulation.market import Market, MarketOptions, Shock, invented_symbols

SECOND = 10**9
HOUR = 3600 * SECOND
START = 19_000 * 24 * HOUR
SMOOTH = MarketOptions(noise=0, price_step=0, jumps_per_day=0, episodes_per_day=0)


def path(batch, symbol):
    own = batch.take(batch.codes == batch.symbols.index(symbol))
    return own.ts_ns.tolist(), own.price.tolist()


def test_a_path_depends_on_neither_the_calls_nor_the_other_symbols():
    market = Market(["B", "A"], START)
    cuts = [0, 1, 600 * SECOND, 600 * SECOND, 601 * SECOND, HOUR - 7, HOUR]
    pieces = concatenate([market.advance(START + cut) for cut in cuts])
    assert path(pieces, "A") == path(Market(["A"], START).advance(START + HOUR), "A")
    assert path(pieces, "A") != path(Market(["A"], START, seed=1).advance(START + HOUR), "A")
    assert (np.diff(pieces.ts_ns) >= 0).all()
    assert len(pieces) == pytest.approx(7200, abs=4 * 7200**0.5)


def test_returns_are_standard_normal_given_the_true_variance():
    market = Market(["A"], START, options=SMOOTH)
    batch = market.advance(START + 3 * HOUR).take(slice(None, None, 20))
    spans = zip(batch.ts_ns[:-1].tolist(), batch.ts_ns[1:].tolist(), strict=True)
    variances = [market.true_variance("A", *span) for span in spans]
    squares = np.diff(np.log(batch.price)) ** 2 / variances
    assert squares.mean() == pytest.approx(1, abs=4 * (2 / len(squares)) ** 0.5)


def test_mean_variance_is_the_annual_level_times_the_time_of_day():
    symbols = invented_symbols(300)
    market = Market(symbols, START, options=replace(SMOOTH, volatility=(0.2, 0.2)))
    hours = np.array([market.true_variance(s, START + 2 * HOUR, START + 4 * HOUR) for s in symbols])
    ratios = hours / (0.2**2 * 2 / (365 * 24))
    expected = 1 - 0.5 * np.sinc(1 / 12)
    assert ratios.mean() == pytest.approx(expected, abs=4 * ratios.std() / len(ratios) ** 0.5)


def test_noise_adds_twice_its_variance_to_each_return():
    options = replace(SMOOTH, volatility=(0, 0), noise=1e-3)
    returns = np.diff(np.log(Market(["A"], START, options=options).advance(START + HOUR).price))
    assert returns.var() == pytest.approx(2e-6, rel=4 * (3 / len(returns)) ** 0.5)


def test_prices_lie_on_the_grid():
    batch = Market(["A"], START, options=MarketOptions(price_step=0.01)).advance(START + HOUR)
    assert batch.price.tolist() == [round(price, 2) for price in batch.price.tolist()]


def test_a_shock_moves_the_price_raises_volatility_and_leaves_the_past():
    at = START + 1000 * SECOND
    end = START + HOUR
    calm, shocked = (Market(["A"], START, options=SMOOTH) for _ in range(2))
    before = shocked.advance(at)
    shocked.shock("A", -0.05)
    after = shocked.advance(end)
    assert path(before, "A") == path(calm.advance(at), "A")
    assert np.log(after.price[0] / before.price[-1]) == pytest.approx(-0.05, abs=0.003)
    cell = ("A", at, at + 10 * SECOND)
    assert shocked.true_variance(*cell) / calm.true_variance(*cell) == pytest.approx(16)
    scheduled = Market(["A"], START, options=replace(SMOOTH, shocks=(Shock("A", at, -0.05),)))
    assert path(scheduled.advance(end), "A") == path(concatenate([before, after]), "A")
