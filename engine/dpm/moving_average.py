"""Steps for the drift, the moving average and the innovations before the first return.

Throughout, `weights` holds each innovation's precision, and `trial` is scratch of the same size.
"""

import math

import numpy as np

from volmon.engine.dpm.model import Chain
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, normal, uniform


@kernel
def is_invertible(theta: Floats) -> bool:
    """Whether 1 + theta_1 z + ... has all its roots outside the unit circle (Schur and Cohn)."""
    reduced = np.empty(theta.size)
    for j in range(theta.size):
        reduced[j] = theta[j]
    for last in range(theta.size - 1, -1, -1):
        reflection = reduced[last]
        if not abs(reflection) < 1.0:
            return False
        shrink = 1.0 - reflection * reflection
        for j in range((last + 1) // 2):
            low = reduced[j]
            high = reduced[last - 1 - j]
            reduced[j] = (low - reflection * high) / shrink
            reduced[last - 1 - j] = (high - reflection * low) / shrink
    return True


@fast_kernel
def _unwind(values: Floats, theta: Floats) -> None:
    """Turn demeaned returns into innovations in place; the first q values already are."""
    order = theta.size
    if order == 0:
        return
    first = theta[0]
    previous = values[order - 1]
    if order == 1:
        # Kept apart for speed: the usual order needs no inner loop and no sign check on indices.
        for i in range(1, values.size):
            previous = values[np.uint64(i)] - first * previous
            values[np.uint64(i)] = previous
        return
    for i in range(order, values.size):
        value = values[i]
        for lag in range(order, 1, -1):
            value -= theta[lag - 1] * values[np.uint64(i - lag)]
        previous = value - first * previous
        values[i] = previous


@fast_kernel
def _weighted_product(weights: Floats, left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * left[i] * right[i]
    return total


@kernel
def draw_theta(
    rng: Rng, chain: Chain, returns: Floats, ma_sd: float, weights: Floats, trial: Floats
) -> bool:
    """A random-walk Metropolis step; returns whether it moved."""
    theta = chain.theta
    innovations = chain.innovations
    order = chain.theta.size
    proposal = np.empty(order)
    excess = 0.0
    for j in range(order):
        proposal[j] = theta[j] + chain.scalars["proposal_sd"] * normal(rng)
        excess += (proposal[j] * proposal[j] - theta[j] * theta[j]) / (ma_sd * ma_sd)
        trial[j] = innovations[j]
    if not is_invertible(proposal):
        return False
    mean = chain.scalars["mean"]
    for i in range(returns.size):
        trial[np.uint64(order + i)] = returns[i] - mean
    _unwind(trial, proposal)
    excess += _weighted_product(weights, trial, trial)
    excess -= _weighted_product(weights, innovations, innovations)
    if not -2.0 * math.log(uniform(rng)) > excess:
        return False
    for j in range(order):
        theta[j] = proposal[j]
    for i in range(trial.size):
        innovations[i] = trial[i]
    return True


@kernel
def draw_location(rng: Rng, chain: Chain, mean_sd: float, weights: Floats, trial: Floats) -> None:
    """Draw the drift or one of the q early innovations, picked at random.

    The innovations are linear in each, so its conditional is normal.
    """
    innovations = chain.innovations
    order = chain.theta.size
    pick = int(uniform(rng) * (order + 1))
    drift = 1.0 if pick == order else 0.0
    for i in range(trial.size):
        trial[i] = -drift
    for j in range(order):
        trial[j] = 1.0 if j == pick else 0.0
    _unwind(trial, chain.theta)
    prior_precision = drift / (mean_sd * mean_sd)
    precision = prior_precision + _weighted_product(weights, trial, trial)
    slope = prior_precision * chain.scalars["mean"] + _weighted_product(weights, trial, innovations)
    shift = normal(rng) / math.sqrt(precision) - slope / precision
    chain.scalars["mean"] += drift * shift
    for i in range(trial.size):
        innovations[i] += shift * trial[i]
