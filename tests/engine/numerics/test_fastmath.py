import numpy as np
from scipy import stats

from volmon.engine.numerics.fastmath import exp32, exp64, log32, normal_tail32, sum_of_logs


def test_exp_is_within_its_stated_error():
    x = np.linspace(-80, 80, 4001, dtype=np.float32)
    ratios = np.array([exp32(value) for value in x]) / np.exp(x.astype(float))
    assert (np.abs(ratios - 1) < 3e-7 * (1 + np.abs(x))).all()


def test_exp_clamps_what_would_overflow():
    assert exp32(np.float32(np.inf)) == exp32(np.float32(80))
    assert exp32(np.float32(-np.inf)) == exp32(np.float32(-80))


def test_log_is_within_its_stated_error():
    x = np.geomspace(1e-36, 1e37, 4001).astype(np.float32)
    exact = np.log(x.astype(float))
    assert (np.abs([log32(value) for value in x] - exact) < 3e-7 * (1 + np.abs(exact))).all()


def test_normal_tail_is_within_its_stated_error():
    z = np.linspace(0, 15, 1501, dtype=np.float32)
    tails, densities = np.array([normal_tail32(value) for value in z]).T
    np.testing.assert_allclose(tails, stats.norm.sf(z), atol=3e-7, rtol=0)
    np.testing.assert_allclose(densities, stats.norm.pdf(z), atol=3e-7, rtol=0)


def test_the_double_exp_is_within_its_stated_error():
    x = np.linspace(-25, 25, 1001)
    np.testing.assert_allclose([exp64(value) for value in x], np.exp(x), rtol=1e-11)


def test_a_sum_of_logs_is_exact_or_else_nan():
    values = np.random.default_rng(0).lognormal(size=100)
    np.testing.assert_allclose(sum_of_logs(values), np.log(values).sum(), rtol=1e-12)
    assert np.isnan(sum_of_logs(1e-20 * values))
