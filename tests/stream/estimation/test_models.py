"""Every setting of the model family, live."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.stream.driving import batch, on, replay, walk

COUNT = 1500
YEAR = 365 * 1440


@pytest.fixture(scope="module")
def market():
    """Minute bars, and their true annualized volatility."""
    random = np.random.default_rng(0)
    sd = 3e-4 * np.exp(lfilter([0.06], [1, -0.995], random.normal(size=COUNT)))
    return walk(COUNT)[0], 100 * np.exp(random.normal(0, sd).cumsum()), sd * YEAR**0.5


def error(messages, truth):
    filtered = np.array([m.volatility for m in on("volatility", messages, symbol="A")])
    return np.log(filtered / truth[4::5])[150:].std()


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ({"name": "sv"}, {"phi"}),
        ({"name": "sv-t-leverage"}, {"nu", "rho"}),
        ({"name": "realized-sv-jumps", "scales": 2}, {"kappa", "delta", "phi2", "tau"}),
        ({"name": "sv", "regressors": ["rv"]}, {"b"}),
        ({"name": "realized-sv-t-leverage-jumps", "scales": 3}, {"rho3", "kappa", "nu"}),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),
)
def test_a_model_is_refitted_and_tracks_the_volatility(market, model, parameters):
    ts, prices, truth = market
    messages = replay(batch(ts, prices), model=model)
    assert parameters <= set(on("fits", messages, accepted=True)[-1].parameters)
    assert error(messages, truth) < 0.8 * np.log(truth[754::5]).std()


@pytest.mark.parametrize("use", ["measure", "regressor"])
def test_an_outside_series_sharpens_the_filter_however_it_is_batched(market, use):
    ts, prices, truth = market
    stamps = np.repeat(ts, 2)
    values = np.column_stack([prices, 110 * truth]).ravel()
    symbols = np.tile(["A", "VIX"], COUNT)
    settings = {"model": {"name": "sv"}, "outside": [{"series": "VIX", "use": use}]}
    messages = replay(batch(stamps, values, symbols), **settings)
    assert error(messages, truth) < 0.7 * error(
        replay(batch(ts, prices), model={"name": "sv"}), truth
    )
    assert {m.symbol for m in messages} == {"A"}
    parts = np.array_split(np.arange(2 * COUNT), 47)
    assert replay(*(batch(stamps[p], values[p], symbols[p]) for p in parts), **settings) == messages


def test_an_outside_value_after_an_interval_does_not_change_it(market):
    ts, prices, _ = market
    results = [
        replay(
            batch(ts[49] + np.arange(2), [20, later], "VIX"),
            batch(ts[:60], prices[:60]),
            outside=[{"series": "VIX"}],
        )
        for later in (20, 80)
    ]
    before, after = (on("volatility", messages) for messages in results)
    assert before[:10] == after[:10]
    assert before[10] != after[10]
