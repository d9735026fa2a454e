"""The Kalman filter of the model, given the components of the burst and of the measure's error.

A pair of components is numbered b PARTS + c, for burst b and part c of the error.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale import chi_square
from volmon.engine.multiscale.chi_square import PARTS
from volmon.engine.multiscale.model import BURSTS, INPUTS, INTERVAL, JUMP, LEVEL, SCALES
from volmon.engine.multiscale.vectors import (
    STATES,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    dot,
    plus,
    plus_diagonal,
    plus_outer,
    stretched,
    times,
    vector,
)
from volmon.engine.numerics.arrays import Floats, Floats32, StructArray, StructRow
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import inline_kernel, kernel

PAIRS = BURSTS * PARTS
# The variances of the inputs, which are close to those of real markets.
INPUT_VARIANCES = (0.9, 1.1, 0.7, 0.7)

# The terms of each pair's density, p_i N(error_i; 0, variance_i) exp(tilt_i).
TERMS = np.dtype([(name, "f4", (PAIRS,)) for name in ("chance", "error", "variance", "tilt")])


class NormalStates(NamedTuple):
    mean: Vector
    covariance: Matrix


@inline_kernel
def predict(state: NormalStates, law: StructRow) -> NormalStates:
    """x_t from x_(t-1)+."""
    phi = vector(law.phi)
    covariance = plus_diagonal(stretched(state.covariance, phi), vector(law.shocks))
    return NormalStates(times(phi, state.mean), covariance)


@inline_kernel
def pushed_by_inputs(law: StructRow, seen: StructRow) -> Vector:
    """B' z_t + drift."""
    push = vector(law.drift)
    for i in range(INPUTS):
        push = plus(push, seen.inputs[i], vector(law.effects[i]))
    return push


@inline_kernel
def error_moments(seen: StructRow, part: int) -> tuple[float, float]:
    """The mean and variance of one component of u_t."""
    mean = seen.sd * chi_square.MEANS[seen.shape, part]
    return mean, seen.sd**2 * chi_square.VARIANCES[seen.shape, part]


@inline_kernel
def update(
    state: NormalStates, law: StructRow, seen: StructRow, pair: int
) -> tuple[NormalStates, float, float]:
    """x_t+ from x_t and y_t. Also returns y_t's prediction error and that error's variance.

    The burst is in both y_t and x_t+, so their covariance is P Z + d var(w).
    """
    burst = pair // PARTS
    burst_mean = law.means[burst]
    burst_variance = law.variances[burst]
    error_mean, error_variance = error_moments(seen, pair - burst * PARTS)
    loading = vector(law.loading)
    lasting = vector(law.lasting[burst])
    with_signal = apply(state.covariance, loading)
    error = seen.y - error_mean - burst_mean + law.log_mean - dot(loading, state.mean)
    variance = dot(loading, with_signal) + burst_variance + error_variance
    with_y = plus(with_signal, burst_variance, lasting)
    mean = plus(state.mean, 1.0, plus(pushed_by_inputs(law, seen), burst_mean, lasting))
    covariance = plus_outer(state.covariance, burst_variance, lasting)
    updated = NormalStates(
        plus(mean, error / variance, with_y), plus_outer(covariance, -1.0 / variance, with_y)
    )
    return updated, error, variance


@inline_kernel
def unseen_drive(law: StructRow) -> Matrix:
    """The covariance that jumps and inputs add to x_t+, when nothing is known of them."""
    chance = law.chances[JUMP]
    square = law.variances[JUMP] + (1.0 - chance) * law.means[JUMP] ** 2
    drive = plus_outer(ZERO_MATRIX, chance * square, vector(law.lasting[JUMP]))
    for i in range(INPUTS):
        drive = plus_outer(drive, INPUT_VARIANCES[i], vector(law.effects[i]))
    return drive


@kernel
def stationary(laws: StructArray, level: float, level_sd: float) -> NormalStates:
    """The time scales at their long-run spread, and the level around a guess."""
    law = laws[INTERVAL]
    driven = unseen_drive(law)
    variances = np.zeros(STATES)
    for k in range(SCALES):
        variances[k] = (law.shocks[k] + law.phi[k] ** 2 * driven[k][k]) / (1.0 - law.phi[k] ** 2)
    variances[LEVEL] = level_sd**2
    return NormalStates((0.0, 0.0, 0.0, 0.0, level), plus_diagonal(ZERO_MATRIX, vector(variances)))


@inline_kernel
def set_terms(
    terms: StructRow, seen: StructRow, burst: int, chance: float, mean: float, variance: float
) -> None:
    """Fill in the pairs of one burst, under which h_t has this mean and variance."""
    for part in range(PARTS):
        error_mean, error_variance = error_moments(seen, part)
        pair = burst * PARTS + part
        terms.chance[pair] = chance * chi_square.CHANCES[seen.shape, part]
        terms.error[pair] = seen.y - error_mean - mean
        terms.variance[pair] = variance + error_variance


@inline_kernel
def weigh_pairs(terms: StructRow, weights: Floats32) -> tuple[float, float]:
    """Fill in the pairs' weights (PAIRS,). Returns their sum, and the log of their unit."""
    for pair in range(PAIRS):
        square = terms.error[pair] * terms.error[pair]
        weights[pair] = terms.tilt[pair] - single(0.5) * square / terms.variance[pair]
    top = weights[0]
    for pair in range(PAIRS):
        top = weights[pair] if weights[pair] > top else top
    total = single(0.0)
    for pair in range(PAIRS):
        height = terms.chance[pair] / np.sqrt(terms.variance[pair])
        weights[pair] = height * exp32(weights[pair] - top)
        total += weights[pair]
    return float(total), top - 0.5 * math.log(2 * math.pi)


@inline_kernel
def choose(weights: Floats32, position: float) -> int:
    """The pair at a position between 0 and the weights' sum."""
    pair = 0
    position -= weights[0]
    while position > 0.0 and pair < PAIRS - 1:
        pair += 1
        position -= weights[pair]
    return pair


def stationary_covariances(laws: StructArray) -> Floats:
    """The long-run covariance (N, SCALES, SCALES) of the time scales, under each of N laws."""
    chance = laws["chances"][:, JUMP]
    jumps = chance * (laws["variances"][:, JUMP] + (1 - chance) * laws["means"][:, JUMP] ** 2)
    lasting = laws["lasting"][:, JUMP, :SCALES]
    effects = laws["effects"][:, :, :SCALES]
    drive = np.einsum("n,nj,nk->njk", jumps, lasting, lasting)
    drive += np.einsum("i,nij,nik->njk", INPUT_VARIANCES, effects, effects)
    decays = laws["phi"][:, :SCALES, None] * laws["phi"][:, None, :SCALES]
    shocks = laws["shocks"][:, :SCALES, None] * np.eye(SCALES)
    return np.asarray((decays * drive + shocks) / (1 - decays))
