"""The DPM-MA(q) model of n returns (Liu 2017, 3.37 to 3.42); q = 0 is the plain DPM.

    r_i = mu + eta_i + theta_1 eta_(i-1) + ... + theta_q eta_(i-q),    eta_i ~ N(0, delta_i^2)
    delta_i^2 ~ G,    G ~ DP(alpha, InverseGamma(v, s))
    V = (1 + theta_1 + ... + theta_q)^2 (delta_1^2 + ... + delta_n^2)

Two things differ from the thesis. The q innovations before the first return are unknowns from the
same mixture, not zeros, which would count the first price's noise as variance. And s may have a
prior of its own, so that a base measure scaled by the returns does not use them twice.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints, Scalars, new_scalars, scalars_dtype

# Bounds the memory. The default prior expects two or three clusters.
MAX_CLUSTERS = 64
_SCALARS = scalars_dtype("mean", "concentration", "base_scale", "proposal_sd")


class Prior(NamedTuple):
    """The priors, in the units of the returns.

    mu ~ N(0, mean_sd^2); theta ~ N(0, ma_sd^2 I), kept invertible; alpha is gamma;
    v = base_shape; s is gamma with mean `base_scale` and shape `base_scale_shape`, and is fixed
    if that is infinite.
    """

    mean_sd: float
    base_scale: float
    base_shape: float = 1.5
    base_scale_shape: float = 0.5
    ma_sd: float = 1.0
    concentration_shape: float = 2.0
    concentration_rate: float = 8.0


class Mixture(NamedTuple):
    """The clusters of the q + n innovations. The occupied ones come first."""

    labels: Ints  # (q + n,)
    counts: Ints  # (MAX_CLUSTERS + 1,), ending in zeros
    precisions: Floats  # (MAX_CLUSTERS,), 1 / delta^2


class Chain(NamedTuple):
    """The sampler's state, changed in place."""

    scalars: Scalars  # mean (mu), concentration (alpha), base_scale (s) and theta's proposal_sd
    theta: Floats  # (q,)
    innovations: Floats  # (q + n,), the q before the first return included
    mixture: Mixture


def scaled_prior(mean_square: float, returns: int) -> Prior:
    """A weak prior for returns of a given mean square.

    The drift over all the returns is thought to be a tenth of their sum's standard deviation.
    """
    return Prior(mean_sd=0.1 * (mean_square / returns) ** 0.5, base_scale=1.5 * mean_square)


def start_chain(returns: Floats, ma_order: int, prior: Prior) -> Chain:
    """A chain with one cluster, no drift and no moving average."""
    size = ma_order + returns.size
    mixture = Mixture(
        np.zeros(size, np.int64), np.zeros(MAX_CLUSTERS + 1, np.int64), np.zeros(MAX_CLUSTERS)
    )
    mixture.counts[0] = size
    mixture.precisions[0] = prior.base_shape / prior.base_scale
    scalars = new_scalars(
        _SCALARS,
        concentration=prior.concentration_shape / prior.concentration_rate,
        base_scale=prior.base_scale,
        proposal_sd=2.4 / (returns.size * max(ma_order, 1)) ** 0.5,
    )
    innovations = np.concatenate((np.zeros(ma_order), returns))
    return Chain(scalars, np.zeros(ma_order), innovations, mixture)
