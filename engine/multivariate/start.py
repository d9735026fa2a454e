"""Where the factor model's chain starts.

Changing variances tell the factors apart, so the first guess separates them by those. For a model
with several leaders, `pilot` improves on it and finds the factors' order.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats

_BLOCK = 15  # rows, over which a factor's variance is taken as constant
_MOST_DENSE = 100  # series, whose whole covariance matrix is decomposed


class Start(NamedTuple):
    loadings: Floats  # (p, k)
    factors: Floats  # (T, k)


def choose_leaders(returns: Floats, factors: int) -> list[int]:
    """For each factor the series that it explains most of, the clearest pair first."""
    standard = np.nan_to_num(returns / np.nanstd(returns, axis=0))
    shares = separate_factors(standard, factors).loadings ** 2
    leaders = []
    for _ in range(factors):
        series, factor = divmod(int(shares.argmax()), factors)
        leaders.append(series)
        shares[series] = -1.0
        shares[:, factor] = -1.0
    return leaders


def led_by_first(start: Start) -> Start:
    """With the leaders' zeros put in, and each factor scaled so that its leader loads 1 on it."""
    loadings = np.tril(start.loadings)
    own = loadings.diagonal()
    scales = own + np.copysign(1e-3 * np.abs(loadings).max(), own)
    loadings = np.ascontiguousarray(loadings / scales)
    np.fill_diagonal(loadings, 1.0)
    return Start(loadings, start.factors * scales)


def separate_factors(returns: Floats, count: int) -> Start:
    """Loadings on factors of unit variance whose local variances move independently."""
    scores = _factor_scores(returns, count)
    blocks = np.array_split(scores, max(len(scores) // _BLOCK, 1))
    local = np.array([block.T @ block / len(block) for block in blocks]) + 1e-3 * np.eye(count)
    rows = np.eye(count)
    for j in list(range(count)) * 50:  # Ono's (2011) iterative projection
        weighted = (local / (local @ rows[j] @ rows[j])[:, None, None]).mean(axis=0)
        row = np.linalg.solve(rows @ weighted, np.eye(count)[j])
        rows[j] = row / np.sqrt(row @ weighted @ row)
    factors = scores @ rows.T
    factors /= np.sqrt((factors**2).mean(axis=0))
    return Start(
        np.asarray(np.linalg.lstsq(factors, returns, rcond=None)[0].T, np.float64), factors
    )


def _factor_scores(returns: Floats, count: int) -> Floats:
    """Principal components of the series, each divided by the size of its own noise."""
    if returns.shape[1] > _MOST_DENSE:
        return _scores_of_many(returns, count)
    total = returns.T @ returns / len(returns)
    noise = total.diagonal() / 2
    for _ in range(100):
        values, vectors = np.linalg.eigh(total / np.sqrt(np.outer(noise, noise)))
        common = noise * (vectors[:, -count:] ** 2 @ np.maximum(values[-count:] - 1, 0))
        noise = np.maximum(total.diagonal() - common, 1e-3 * total.diagonal())
    scores = returns / np.sqrt(noise) @ vectors[:, -count:]
    return np.asarray(scores / np.sqrt((scores**2).mean(axis=0)))


def _scores_of_many(returns: Floats, count: int) -> Floats:
    """The same by subspace iteration, at a cost that is linear in the series."""
    totals = (returns**2).mean(axis=0)
    scores = returns @ np.random.default_rng(0).standard_normal((returns.shape[1], count))
    for _ in range(50):
        scores = np.linalg.qr(scores)[0] * np.sqrt(len(returns))
        slopes = returns.T @ scores / len(returns)
        noise = np.maximum(totals - (slopes**2).sum(axis=1), 1e-3 * totals)
        scores = returns @ (slopes / noise[:, None])
    return np.asarray(np.linalg.qr(scores)[0] * np.sqrt(len(returns)))
