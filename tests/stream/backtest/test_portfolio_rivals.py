import numpy as np
import pytest

from volmon.engine.backtest import bekk
from volmon.engine.backtest.rivals import Past
from volmon.stream.backtest.portfolio_rivals import open_rivals


def past_of(series):
    returns = np.random.default_rng(0).standard_t(5, (300, series))
    return Past(returns, returns**2, 200, 100, False)


def test_a_large_book_is_told_which_rivals_it_does_not_meet():
    opened, notes = open_rivals("desk", past_of(51), past_of(51), has_arch=True)
    assert list(opened) == ["ewma", "rolling", "dcc"]
    assert notes == [
        "desk is scored without ccc, ccc-t: the model takes 2 to 50 holdings, not 51.",
        "desk is scored without bekk, bekk-t: the model takes 2 to 10 holdings, not 51.",
    ]


def test_bekk_needs_no_extra_and_its_doubts_become_notes(monkeypatch):
    monkeypatch.setattr(bekk, "_MOST_EVALUATIONS", 3)
    opened, notes = open_rivals("desk", past_of(2), past_of(2), has_arch=False)
    assert list(opened) == ["ewma", "rolling", "bekk", "bekk-t"]
    assert notes[0].startswith("desk, rival bekk: 1 of 1 fits did not converge")


def test_no_rival_overstates_a_holding_that_is_silent_half_the_time():
    steps = np.random.default_rng(0).normal(size=(1200, 2))
    returns = steps.copy()
    returns[2::4, 1] += steps[::4, 1] + steps[1::4, 1]
    returns[::4, 1] = np.nan
    returns[1::4, 1] = np.nan
    single = returns.copy()
    single[2::4, 1] = np.nan
    past = Past(returns, returns**2, 1000, 200, False)
    opened, _ = open_rivals("desk", past, past._replace(returns=single), has_arch=True)
    variances = {name: np.mean(list(each.matrices), axis=0)[1, 1] for name, each in opened.items()}
    del variances["bekk-t"]  # It answers so many zeros with heavy tails, as the guide says.
    assert len(variances) == 6
    # Three standard errors of 250 squares. With the long returns, a GARCH margin would give 2.
    assert variances == pytest.approx(dict.fromkeys(variances, 1.0), abs=0.27)
