import numpy as np
import pytest

from volmon.engine.multivariate.blur import is_shown_exact, may_be_exact


def cross_rates(noise):
    random = np.random.default_rng(0)
    one, other, error = random.standard_t(4, (3, 600))
    return np.column_stack([one, other, one - other + noise * error])


@pytest.mark.parametrize("bad_rows", [0, 1, 20])
def test_bad_prints_do_not_hide_a_cross_rate(bad_rows):
    returns = cross_rates(0.0)
    returns[:bad_rows, 2] += np.linspace(1, 5, bad_rows)
    assert is_shown_exact(returns)


def test_a_close_hedge_is_left_alone():
    assert not may_be_exact(cross_rates(0.03))


def test_too_few_complete_rows_show_nothing():
    returns = cross_rates(1.0)
    returns[3:, 0] = np.nan
    assert may_be_exact(returns)
    assert not is_shown_exact(returns)
