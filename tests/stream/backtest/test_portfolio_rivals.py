import numpy as np

from volmon.engine.backtest import bekk
from volmon.engine.backtest.rivals import Past
from volmon.stream.backtest.portfolio_rivals import open_rivals


def past_of(series):
    returns = np.random.default_rng(0).standard_t(5, (300, series))
    return Past(returns, returns**2, 200, 100, False)


def test_a_large_book_is_told_which_rivals_it_does_not_meet():
    opened, notes = open_rivals("desk", past_of(51), has_arch=True)
    assert list(opened) == ["ewma", "rolling", "dcc"]
    assert notes == [
        "desk is scored without ccc, ccc-t: the model takes 2 to 50 holdings, not 51.",
        "desk is scored without bekk, bekk-t: the model takes 2 to 10 holdings, not 51.",
    ]


def test_bekk_needs_no_extra_and_its_doubts_become_notes(monkeypatch):
    monkeypatch.setattr(bekk, "_MOST_EVALUATIONS", 3)
    opened, notes = open_rivals("desk", past_of(2), has_arch=False)
    assert list(opened) == ["ewma", "rolling", "bekk", "bekk-t"]
    assert notes[0].startswith("desk, rival bekk: 1 of 1 fits did not converge")
