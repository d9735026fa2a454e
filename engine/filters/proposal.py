"""Move particles by a proposal that sees the measures, and weigh them.

h is drawn from p(h_t | x_t-1, measures), which is Gaussian. The weight is then
p(measures | x_t-1) p(return | h_t). Each time scale takes the share of the pull towards the
measures that it has of the shocks' variance.

With leverage the shocks are drawn given the last return's error: v ~ N(rho e, I - rho rho').

Particles have shape (K, N) and lie in runs of DRAWS. Every inner loop goes along one run, in
single precision and with unsigned indices, which spare it the test for a negative one.
"""

import math
from statistics import NormalDist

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


@fast_kernel
def propagate(
    states: Floats32, errors: Floats32 | None, table: Floats, rng: Rng, moved: Floats32
) -> tuple[Floats32, Floats32]:
    """Draw `moved` from the transition. Returns its sum h, and the random part of h."""
    scales, count = moved.shape
    terms = np.zeros((4, DRAWS), np.float32)
    work = np.zeros((3, count), np.float32)
    h = work[0]
    shocks = work[1]
    along_rho = work[2]
    for k in range(scales):
        for d in range(DRAWS):
            phi = table[scale_row(PHI, k), d]
            terms[0, d] = (1.0 - phi) * table[MU, d] + table[PUSH, d] if k == 0 else 0.0
            terms[1, d] = phi
            terms[2, d] = table[scale_row(SIGMA, k), d]
            terms[3, d] = table[scale_row(RHO, k), d]
        for run in range(0, count, DRAWS):
            first = np.int64(random_bits(rng) & np.uint64(_QUANTILES - 1))
            for d in range(DRAWS):
                i = np.uint64(run + d)
                z = _NORMALS[np.uint64(first + d)]
                shock = terms[2, d] * z
                x = terms[0, d] + terms[1, d] * states[k, i] + shock
                moved[k, i] = x
                h[i] += x
                shocks[i] += shock
                if errors is not None:
                    along_rho[i] += terms[3, d] * z
    if errors is not None:
        _lean(errors, table, work, moved)
    return h, shocks


@fast_kernel
def _lean(errors: Floats32, table: Floats, work: Floats32, moved: Floats32) -> None:
    """Turn independent shocks z into z + rho (e - g rho'z), g = 1 / (1 + sqrt(1 - rho'rho))."""
    h = work[0]
    shocks = work[1]
    along_rho = work[2]
    terms = np.zeros((2, DRAWS), np.float32)
    for d in range(DRAWS):
        left = 1.0
        for k in range(len(moved)):
            left -= table[scale_row(RHO, k), d] ** 2
        terms[0, d] = 1.0 / (1.0 + math.sqrt(max(left, 0.0)))
    for k in range(len(moved)):
        for d in range(DRAWS):
            terms[1, d] = table[scale_row(SIGMA, k), d] * table[scale_row(RHO, k), d]
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                removed = terms[1, d] * terms[0, d] * along_rho[i]
                change = terms[1, d] * errors[i] - removed
                moved[k, i] += change
                h[i] += change
                shocks[i] -= removed


@fast_kernel
def see_measures(
    moved: Floats32,
    h: Floats32,
    shocks: Floats32,
    table: Floats,
    evidence: Evidence,
    log_weights: Floats32,
) -> None:
    """Condition the shocks on the measures, in place. `shocks` is left holding the change in h."""
    terms = np.zeros((7, DRAWS), np.float32)
    variance = terms[0]
    reading = terms[1]
    curvature = terms[2]
    shrink = terms[3]
    constant = terms[4]
    share = terms[5]
    lean = terms[6]
    for k in range(moved.shape[0]):
        for d in range(DRAWS):
            sigma = table[scale_row(SIGMA, k), d]
            variance[d] += sigma * sigma
            lean[d] += sigma * table[scale_row(RHO, k), d]
    for d in range(DRAWS):
        variance[d] = max(variance[d] - lean[d] * lean[d], single(1e-30))
        kept = single(1.0 / (1.0 + variance[d] * evidence.precision[d]))
        reading[d] = evidence.reading[d]
        curvature[d] = evidence.precision[d] * kept
        shrink[d] = math.sqrt(kept) - 1.0
        constant[d] = evidence.constant[d] + 0.5 * log32(kept)
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            surprise = reading[d] - (h[i] - shocks[i])
            slope = curvature[d] * surprise
            log_weights[i] = constant[d] - single(0.5) * slope * surprise
            shocks[i] = variance[d] * slope + shrink[d] * shocks[i]
            h[i] += shocks[i]
    for k in range(moved.shape[0]):
        for d in range(DRAWS):
            sigma = table[scale_row(SIGMA, k), d]
            share[d] = sigma * (sigma - table[scale_row(RHO, k), d] * lean[d]) / variance[d]
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                moved[k, i] += share[d] * shocks[i]


@fast_kernel
def see_return(h: Floats32, table: Floats, log_square: float, log_weights: Floats32) -> None:
    """Add the log density of the return, less its normaliser."""
    y = single(log_square)
    if math.isinf(table[NU, 0]):
        for run in range(0, len(h), DRAWS):
            for d in range(DRAWS):
                i = np.uint64(run + d)
                log_weights[i] -= single(0.5) * (h[i] + exp32(y - h[i]))
        return
    terms = np.zeros((2, DRAWS), np.float32)
    for d in range(DRAWS):
        terms[0, d] = y - log32(single(table[NU, d] - 2.0))
        terms[1, d] = table[NU, d] + 1.0
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            tail = log32(single(1.0) + exp32(terms[0, d] - h[i]))
            log_weights[i] -= single(0.5) * (h[i] + terms[1, d] * tail)
