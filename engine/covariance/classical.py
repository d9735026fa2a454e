"""Realized covariance, the refresh-time kernel and Hayashi and Yoshida's estimator.

Log prices come as a table (n, d) in time order, with NaN where an instrument has no tick.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import kernel

_LEAST_EIGENVALUE = 1e-6  # of the correlations
_SPARSE_RETURNS = 20  # which give the variance that the bandwidth needs


def previous_ticks(log_prices: Floats) -> Floats:
    """Fill each gap with the price before it, or with the first price if there is none."""
    priced = np.isfinite(log_prices)
    rows = np.where(priced, np.arange(len(priced))[:, None], priced.argmax(axis=0))
    return np.take_along_axis(log_prices, np.maximum.accumulate(rows), axis=0)


def on_grid(times: Floats, log_prices: Floats, step: float) -> Floats:
    """Put prices on an even grid: the first ones, then the last in each step, or else NaN."""
    cells = np.ceil((times - times[0]) / step - 1e-9).astype(np.int64)
    grid = np.full((cells[-1] + 1, log_prices.shape[1]), np.nan)
    for column, prices in zip(grid.T, log_prices.T, strict=True):
        priced = np.isfinite(prices)
        column[cells[priced]] = prices[priced]
        column[0] = prices[priced][0]
    return grid


def realized_covariance(log_prices: Floats) -> Floats:
    returns = np.diff(previous_ticks(log_prices), axis=0)
    return returns.T @ returns


def refresh_kernel(log_prices: Floats, bandwidth: int | None = None) -> Floats:
    """The realized kernel with Parzen weights at refresh times (Barndorff-Nielsen et al. 2011)."""
    prices = previous_ticks(log_prices)[_refresh_rows(np.isfinite(log_prices))]
    returns = np.diff(prices, axis=0)
    width = _bandwidth(log_prices, len(returns)) if bandwidth is None else bandwidth
    total = returns.T @ returns
    for lag in range(1, min(width + 1, len(returns))):
        x = lag / (width + 1)
        products = returns[lag:].T @ returns[:-lag]
        weight = 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3
        total += weight * (products + products.T)
    return total


def hayashi_yoshida(log_prices: Floats) -> Floats:
    """The sum of products of all returns that overlap in time (Hayashi and Yoshida 2005).

    It makes no allowance for noise.
    """
    filled = previous_ticks(log_prices)
    priced = np.isfinite(log_prices)
    following = previous_ticks(log_prices[::-1])[::-1]
    total = np.empty((log_prices.shape[1],) * 2)
    for i, rows in enumerate(map(np.flatnonzero, priced.T)):
        total[i] = np.diff(log_prices[rows, i]) @ (following[rows[1:]] - filled[rows[:-1]])
    return total


def positive_definite(covariance: Floats) -> Floats:
    """Raise any eigenvalues of the correlations that are too small, and keep the variances."""
    scales = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance / scales)
    if values[0] >= _LEAST_EIGENVALUE:
        return covariance
    raised = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(scales * raised / np.sqrt(np.outer(raised.diagonal(), raised.diagonal())))


def _bandwidth(log_prices: Floats, count: int) -> int:
    """The mean over instruments of H = 3.5134 xi^(4/5) n^(3/5), for n = `count` returns."""
    widths = []
    for column in log_prices.T:
        prices = column[np.isfinite(column)]
        noise = np.mean(np.diff(prices) ** 2) / 2
        step = max(len(prices) // _SPARSE_RETURNS, 1)
        variance = np.sum((prices[step:] - prices[:-step]) ** 2) / step
        widths.append(3.5134 * (noise / max(variance, noise)) ** 0.4 * count**0.6)
    return math.ceil(float(np.mean(widths)))


@kernel
def _refresh_rows(priced: np.ndarray) -> Ints:
    """The rows of `priced` (n, d) by which every instrument has had a tick since the last one."""
    rows = np.empty(len(priced), np.int64)
    count = 0
    renewed = np.zeros(priced.shape[1], np.bool_)
    for row in range(len(priced)):
        renewed |= priced[row]
        if renewed.all():
            rows[count] = row
            count = count + 1
            renewed[:] = False
    return rows[:count]
