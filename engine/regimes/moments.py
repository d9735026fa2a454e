"""The predictive covariance of a regime model's returns (Liu 2017, 2.64 to 2.71)."""

from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.filter import RegimeFilter
from volmon.engine.regimes.model import feature_columns


class StateMoments(NamedTuple):
    """The moments of d returns in each of K states under each of D draws, in the returns' units."""

    mean: Floats  # (D, K, d)
    square: Floats  # (D, K, d, d), the mean of r r'


def state_moments(filtered: RegimeFilter) -> StateMoments:
    """Invert the coefficients of r and r r', which are Sigma^-1 mean and -Sigma^-1 / 2."""
    units = filtered.units
    columns = feature_columns(len(units))
    shape = (*filtered.probabilities.shape, len(units), len(units))
    covariance = np.linalg.inv(-2 * filtered.coefficients[..., columns.squares].reshape(shape))
    mean = np.einsum("dkij,dkj->dki", covariance, filtered.coefficients[..., columns.returns])
    square = covariance + mean[..., :, None] * mean[..., None, :]
    return StateMoments(mean * units, square * np.outer(units, units))


def summed_covariance(filtered: RegimeFilter, moments: StateMoments, horizon: int) -> Floats:
    """The exact covariance (d, d) of S_h, the sum of the next h returns, over states and draws.

    A persistent state correlates the returns through its mean m. With p_t(k) the probability of
    state k, and c_t(k) = E[S_(t-1); s_t = k],

        E[S_t S_t'] = E[S_(t-1) S_(t-1)'] + sum_k p_t(k) E[r r' | k] + c_t(k) m_k' + m_k c_t(k)'
        c_(t+1)(k) = sum_j (c_t(j) + p_t(j) m_j) P_jk
    """
    transition = filtered.transition
    chances = filtered.probabilities / len(transition)
    sums = np.zeros(moments.mean.shape)
    square = np.zeros(moments.square.shape[2:])
    for _ in range(horizon):
        chances = np.einsum("dj,djk->dk", chances, transition)
        carried = transition.transpose(0, 2, 1) @ sums
        cross = np.einsum("dki,dkj->ij", carried, moments.mean)
        square += np.tensordot(chances, moments.square, 2) + cross + cross.T
        sums = carried + chances[..., None] * moments.mean
    mean = sums.sum(axis=(0, 1))
    return np.asarray((square + square.T) / 2 - np.outer(mean, mean))
