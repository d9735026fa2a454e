"""What a portfolio is worth beside another, for the studies that follow Liu (2017)."""

from collections.abc import Callable

import numpy as np

from volmon.engine.numerics.arrays import Floats

BLOCK_ROWS = 10
RESAMPLES = 500


def target_weights(forecasts: Floats, expected: Floats, required: float) -> Floats:
    """Equations 2.76 and 4.127. What is not in the stocks is in cash, which earns nothing."""
    directions = np.linalg.inv(forecasts) @ expected
    return required * directions / (directions @ expected)[:, None]


def block_error(statistic: Callable[[Floats, Floats], float], ours: Floats, base: Floats) -> float:
    """The standard error by a circular block bootstrap of the rows."""
    count = len(ours)
    starts = np.random.default_rng(0).integers(count, size=(RESAMPLES, count // BLOCK_ROWS, 1))
    picks = (starts + np.arange(BLOCK_ROWS)).reshape(RESAMPLES, -1) % count
    return float(np.std([statistic(ours[rows], base[rows]) for rows in picks]))


def sharpe(returns: Floats) -> float:
    """Zero for a portfolio that stays in cash."""
    return float(returns.mean() / returns.std()) if returns.any() else 0.0


def sharpe_gain(ours: Floats, base: Floats) -> float:
    return sharpe(ours) - sharpe(base)


def exponential_fee(ours: Floats, base: Floats, risk_aversion: float) -> float:
    """As `performance_fee`, with the exponential utility of equation 2.73."""
    ratio = np.exp(-risk_aversion * base).mean() / np.exp(-risk_aversion * ours).mean()
    return float(np.log(ratio)) / risk_aversion
