"""HAR and HARQ against a plain regression, and on the S&P 500."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

from volmon.engine.realized.har import MIN_DAYS, har_forecast


def history(days=400):
    """Measured variances, and errors that say how far off each is likely to be."""
    rng = np.random.default_rng(0)
    truth = 1e-4 * np.exp(signal.lfilter([0.25], [1, -0.95], rng.normal(size=days)))
    spread = rng.uniform(0.05, 0.6, days)
    measured = truth * np.exp(spread * rng.normal(size=days))
    return measured, measured * spread


def regression(variances, errors=None):
    """The terms of the forecast: constant, week, month, then yesterday's."""
    v = pd.Series(variances)
    columns = [v * 0 + 1, v.rolling(5).mean(), v.rolling(22).mean(), v]
    x = pd.concat(columns if errors is None else [*columns, v * errors], axis=1).dropna()
    return linalg.lstsq(x[:-1], v[22:])[0] * x.iloc[-1].to_numpy()


def test_forecasts_are_those_of_least_squares():
    v, e = history()
    assert har_forecast(v) == pytest.approx(regression(v).sum(), rel=1e-8)
    assert har_forecast(v, e) == pytest.approx(regression(v, e).sum(), rel=1e-8)


def test_a_huge_error_cancels_yesterday_but_does_not_reverse_it():
    rng = np.random.default_rng(0)
    v = np.ones(400)
    e = rng.random(400)
    for t in range(1, 400):
        v[t] = 0.7 + (0.5 - 0.4 * e[t - 1]) * v[t - 1] + rng.uniform(-0.5, 0.5)
    e[-1] = 100 * e.max()
    terms = regression(v, e)
    assert terms[3:].sum() < 0
    assert har_forecast(v, e) == pytest.approx(terms[:3].sum(), rel=1e-8)


def test_a_forecast_outside_the_history_gives_way_to_the_last_week():
    v = np.tile([1.0, 3.0], 40) + np.random.default_rng(0).uniform(0, 0.1, 80)
    v[-1] = 50.0
    fitted = regression(v).sum()
    assert not v.min() <= fitted <= v.max()
    assert har_forecast(v) == pytest.approx(v[-5:].mean())


def test_forecast_scales_with_the_variances_and_ignores_the_units_of_the_errors():
    v, e = history()
    assert har_forecast(v * 1e12, e * 1e-9) == pytest.approx(1e12 * har_forecast(v, e), rel=1e-11)


def test_missing_days_are_left_out_and_a_short_history_gives_nan():
    v, e = history()
    holed = np.insert(v, [30, 400], [np.nan, 0.0]), np.insert(e, [30, 400], np.nan)
    assert har_forecast(*holed) == har_forecast(v, e)
    assert np.isnan(har_forecast(v[: MIN_DAYS - 1]))
    assert np.isnan(har_forecast(v, e * np.nan))
    assert har_forecast(v, np.r_[e[:-1], np.nan]) > 0
    assert har_forecast(np.full(MIN_DAYS, 2.0), np.ones(MIN_DAYS)) == pytest.approx(2.0)


def test_har_beats_yesterday_and_the_last_month_on_the_sp500(shared):
    v = pd.read_csv(shared / "data/daily/oxfordman_spx_rv5_2000_2020.csv.gz").rv5.to_numpy()

    def qlike(forecast):
        ratio = v[500:] / [forecast(v[t - 500 : t]) for t in range(500, v.size)]
        return np.mean(ratio - np.log(ratio) - 1)

    losses = (
        qlike(har_forecast),
        qlike(lambda past: past[-1]),
        qlike(lambda past: past[-22:].mean()),
    )
    assert losses[0] < min(losses[1:])
