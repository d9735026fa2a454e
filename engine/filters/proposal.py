"""Move particles by a proposal that is conditioned on the measures, and weigh them.

h is drawn from p(h_t | x_t-1, measures), which is Gaussian: the locally optimal proposal of Doucet,
Godsill and Andrieu (2000), for the measures alone. The weight is then

    p(measures | x_t-1) p(return | h_t).

With leverage the shocks are drawn given the last return's error: v ~ N(rho e, I - rho rho').

The N particles lie in runs of DRAWS, one for each draw of the parameters. Each kernel first works
out its coefficients for every draw, and then loops along the runs. Those loops vectorise because
they use single precision and unsigned indices, which need no test for a negative value.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.evidence import Evidence
from volmon.engine.filters.parameters import DRAWS, MU, NU, PHI, PUSH, RHO, SIGMA, scale_row
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, log32, single
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import Rng, random_bits

_QUANTILES = 8192


def _shuffled_normals() -> Floats32:
    """Normal quantiles in antithetic pairs. A run from a random start costs one random number.

    Resampling leaves copies of a particle side by side, so they get opposite shocks.
    """
    quantile = NormalDist().inv_cdf
    half = np.array([quantile((i + 0.5) / _QUANTILES) for i in range(_QUANTILES // 2)])
    shuffler = np.random.RandomState(0)  # The legacy stream is the same in every NumPy version.
    half = shuffler.permutation(half) * shuffler.choice([-1.0, 1.0], len(half))
    pairs = np.column_stack([half, -half]).ravel() / half.std()
    return np.concatenate([pairs, pairs[:DRAWS]]).astype(np.float32)


_NORMALS = _shuffled_normals()


class Proposal(NamedTuple):
    """N particles after their move, and before resampling."""

    states: Floats32  # in the layout of the filter's states
    x: Floats32  # (K, N): a view of the time scales in `states`
    h: Floats32  # (N,): the sum of x over the time scales
    shocks: Floats32  # (N,): the part of h that the transition drew at random
    weights: Floats32  # (N,): held as logs until `exponentiate` is called


@fast_kernel
def propagate(states: Floats32, errors: Floats32 | None, table: Floats, rng: Rng) -> Proposal:
    """Draw every particle's next states from the transition.

        x_k <- intercept_k + phi_k x_k + sigma_k z_k,    z_k ~ N(0, 1)

    Only the slowest scale has an intercept, (1 - phi) mu + push. `errors` (N,) are those of the
    last return, or None without leverage.
    """
    rows, count = states.shape
    scales = rows if errors is None else rows - 1
    new_states = np.zeros((rows, count), np.float32)
    moved = new_states[:scales]
    h = np.zeros(count, np.float32)
    shocks = np.zeros(count, np.float32)
    along_rho = np.zeros(0 if errors is None else count, np.float32)
    intercepts = np.empty(DRAWS, np.float32)
    phis = np.empty(DRAWS, np.float32)
    sigmas = np.empty(DRAWS, np.float32)
    rhos = np.empty(DRAWS, np.float32)
    for k in range(scales):
        for d in range(DRAWS):
            phi = table[scale_row(PHI, k), d]
            intercepts[d] = (1.0 - phi) * table[MU, d] + table[PUSH, d] if k == 0 else 0.0
            phis[d] = phi
            sigmas[d] = table[scale_row(SIGMA, k), d]
            rhos[d] = table[scale_row(RHO, k), d]
        for run in range(0, count, DRAWS):
            first = np.int64(random_bits(rng) & np.uint64(_QUANTILES - 1))
            for d in range(DRAWS):
                i = np.uint64(run + d)
                z = _NORMALS[np.uint64(first + d)]
                shock = sigmas[d] * z
                x = intercepts[d] + phis[d] * states[k, i] + shock
                moved[k, i] = x
                h[i] += x
                shocks[i] += shock
                if errors is not None:
                    along_rho[i] += rhos[d] * z
    proposal = Proposal(new_states, moved, h, shocks, np.zeros(count, np.float32))
    if errors is not None:
        _apply_leverage(proposal, table, errors, along_rho)
    return proposal


@fast_kernel
def _apply_leverage(
    proposal: Proposal, table: Floats, errors: Floats32, along_rho: Floats32
) -> None:
    """Correlate the independent shocks z with the last return's error e, in place.

        v = z + rho (e - g rho'z),    g = 1 / (1 + sqrt(1 - rho'rho))

    `errors` holds e and `along_rho` holds rho'z. Both have shape (N,).
    """
    moved = proposal.x
    h = proposal.h
    shocks = proposal.shocks
    g = np.zeros(DRAWS, np.float32)
    sigma_rho = np.zeros(DRAWS, np.float32)
    for d in range(DRAWS):
        unexplained = 1.0
        for k in range(len(moved)):
            unexplained -= table[scale_row(RHO, k), d] ** 2
        g[d] = 1.0 / (1.0 + math.sqrt(max(unexplained, 0.0)))
    for k in range(len(moved)):
        for d in range(DRAWS):
            sigma_rho[d] = table[scale_row(SIGMA, k), d] * table[scale_row(RHO, k), d]
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                removed = sigma_rho[d] * g[d] * along_rho[i]
                change = sigma_rho[d] * errors[i] - removed
                moved[k, i] += change
                h[i] += change
                shocks[i] -= removed


@fast_kernel
def condition_on_measures(proposal: Proposal, table: Floats, evidence: Evidence) -> None:
    """Turn draws from the transition into draws given the measures, and set their log weights.

    This is a Kalman update of each particle. Let its h be m + s, where the shock s has variance V,
    and let the measures observe h as y with precision P. With kept = 1 / (1 + V P),

        h <- h + V P kept (y - m) + (sqrt(kept) - 1) s,
        log weight = constant + log(kept) / 2 - P kept (y - m)^2 / 2.
    """
    h = proposal.h
    shocks = proposal.shocks
    log_weights = proposal.weights
    if not evidence.precision.any():
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                log_weights[np.uint64(run + d)] = evidence.constant[d]
        return
    variance = np.zeros(DRAWS, np.float32)
    leverage = np.zeros(DRAWS, np.float32)  # the sum over scales of sigma rho
    for k in range(len(proposal.x)):
        for d in range(DRAWS):
            sigma = table[scale_row(SIGMA, k), d]
            variance[d] += sigma * sigma
            leverage[d] += sigma * table[scale_row(RHO, k), d]

    observed_h = np.zeros(DRAWS, np.float32)
    curvature = np.zeros(DRAWS, np.float32)
    shrink = np.zeros(DRAWS, np.float32)
    constant = np.zeros(DRAWS, np.float32)
    for d in range(DRAWS):
        variance[d] = max(variance[d] - leverage[d] * leverage[d], single(1e-30))
        kept = single(1.0 / (1.0 + variance[d] * evidence.precision[d]))
        observed_h[d] = evidence.observed_h[d]
        curvature[d] = evidence.precision[d] * kept
        shrink[d] = math.sqrt(kept) - 1.0
        constant[d] = evidence.constant[d] + 0.5 * log32(kept)

    changes = np.empty(len(h), np.float32)
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            surprise = observed_h[d] - (h[i] - shocks[i])
            slope = curvature[d] * surprise
            log_weights[i] = constant[d] - single(0.5) * slope * surprise
            changes[i] = variance[d] * slope + shrink[d] * shocks[i]
            h[i] += changes[i]
    _share_among_scales(proposal.x, changes, table, variance, leverage)


@fast_kernel
def _share_among_scales(
    x: Floats32, changes: Floats32, table: Floats, variance: Floats32, leverage: Floats32
) -> None:
    """Add the changes (N,) in h to x (K, N), by the regression of each scale's shock on h's.

        share_k = sigma_k (sigma_k - rho_k leverage) / variance

    `variance` and `leverage` are those of `condition_on_measures`, with shape (DRAWS,).
    """
    share = np.zeros(DRAWS, np.float32)
    for k in range(len(x)):
        for d in range(DRAWS):
            sigma = table[scale_row(SIGMA, k), d]
            share[d] = sigma * (sigma - table[scale_row(RHO, k), d] * leverage[d]) / variance[d]
        for run in range(0, len(changes), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                x[k, i] += share[d] * changes[i]


@fast_kernel
def add_return_density(
    h: Floats32, table: Floats, log_square: float, log_weights: Floats32
) -> None:
    """Add the return's log density given h (N,), less its normaliser, to the log weights (N,).

    Gaussian errors:    -(h + r^2 exp(-h)) / 2
    Student-t errors:   -(h + (nu + 1) log(1 + r^2 exp(-h) / (nu - 2))) / 2
    """
    y = single(log_square)
    if math.isinf(table[NU, 0]):
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                log_weights[i] -= single(0.5) * (h[i] + exp32(y - h[i]))
        return
    log_scaled_square = np.zeros(DRAWS, np.float32)
    power = np.zeros(DRAWS, np.float32)
    for d in range(DRAWS):
        log_scaled_square[d] = y - log32(single(table[NU, d] - 2.0))
        power[d] = table[NU, d] + 1.0
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            tail = log32(single(1.0) + exp32(log_scaled_square[d] - h[i]))
            log_weights[i] -= single(0.5) * (h[i] + power[d] * tail)
