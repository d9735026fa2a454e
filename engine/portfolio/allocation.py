"""Minimum-variance weights, and what a better forecast of them is worth (Liu 2017, 4.6.2)."""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats


def minimum_variance(covariance: Floats) -> Floats:
    """The weights S^-1 1 / (1' S^-1 1), for one covariance matrix S or a stack of them."""
    weights = np.linalg.solve(covariance, np.ones((*covariance.shape[:-1], 1)))[..., 0]
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def performance_fee(ours: Floats, theirs: Floats, risk_aversion: float) -> float:
    """The return a period that an investor with quadratic utility would give up to keep `ours`."""
    curve = risk_aversion / (2 * (1 + risk_aversion))
    gain = np.mean(ours - theirs - curve * ((1 + ours) ** 2 - (1 + theirs) ** 2))
    slope = 1 - 2 * curve * float(np.mean(1 + ours))
    square = slope**2 + 4 * curve * float(gain)
    return (math.sqrt(square) - slope) / (2 * curve) if square >= 0 else math.nan
