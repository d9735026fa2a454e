"""The law of the variance V = sum_i s_i exp(h_i) of a sum of returns, in time linear in its steps.

A forward pass gives each step's share w_i of E V. To first order, log V moves by sum_i w_i h_i.
A backward pass gives that sum's response to every shock, and the shocks are independent, so their
cumulants add up. A burst is not small, so its own step is not linearised: it contributes

    log(1 - w_i + w_i exp(burst)) + response' d burst.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale.kalman import INPUT_VARIANCES, NormalStates, predict, unseen_drive
from volmon.engine.multiscale.model import (
    INPUTS,
    INTERVAL,
    JUMP,
    LEVERAGE,
    OUTLIER,
    SHORT_TREND,
    STEP_KINDS,
)
from volmon.engine.multiscale.observation import TREND_DECAYS, TRENDS
from volmon.engine.multiscale.vectors import (
    PACKED,
    ZERO,
    Vector,
    apply,
    dot,
    matrix,
    pack,
    plus,
    plus_matrix,
    plus_outer,
    times,
    vector,
)
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.fastmath import exp32, log32, single
from volmon.engine.numerics.jit import fast_kernel, inline_kernel

# Gauss-Hermite nodes for each burst but the outlier. One spare node fills the vector registers.
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_NODES = OUTLIER * len(_POINTS) + 1
_BURST_NODES = np.dtype([(name, "f4", (_NODES,)) for name in ("mass", "excess", "jump")])

# The covariance of a return's error with its leverage input, which is bounded.
_LEVERAGE_COVARIANCE = 0.93
_TREND_COVARIANCE = 0.75  # the same, of the product of two errors with a trend's input
_LEAST_VARIANCE = 1e-3
_TYPICAL_SHARE = 0.4  # of a jump, in the h of the steps that it raises most


class Steps(NamedTuple):
    kinds: Ints  # (n,)
    scales: Floats  # (n,): the factors s_i


class SumMoments(NamedTuple):
    mean: float  # E V
    sd: float  # of log V
    skew: float  # of log V
    correlation: float  # of the sum of returns with log V


@fast_kernel
def sum_moments(now: NormalStates, laws: StructArray, steps: Steps) -> SumMoments:
    """The moments for the steps that follow x_t+, whose law is `now`."""
    expected = _expected_variances(now, laws, steps)
    total = expected.sum()
    nodes = _burst_nodes(laws)
    response = ZERO  # of log V to x_i+
    variance = 0.0
    third_cumulant = 0.0
    covariance = 0.0
    # For each trend, the response of log V to it now, times the size of the returns that follow.
    pulls = np.zeros(TRENDS)
    for i in range(len(expected) - 1, -1, -1):
        law = laws[steps.kinds[i]]
        share = expected[i] / total
        for j in range(INPUTS):
            variance += INPUT_VARIANCES[j] * dot(response, vector(law.effects[j])) ** 2
        covariance += math.sqrt(share) * dot(response, vector(law.effects[LEVERAGE]))
        variance += _trend_variance(pulls, law, steps.kinds[i], math.sqrt(share), response)
        lasting = dot(response, vector(law.lasting[JUMP]))
        second, third = _burst_cumulants(nodes[steps.kinds[i]], share, lasting)
        response = plus(response, share, vector(law.loading))
        variance += second + dot(times(response, response), vector(law.shocks))
        third_cumulant += third
        response = times(response, vector(law.phi))
    variance += dot(response, apply(now.covariance, response))
    sd = math.sqrt(max(variance, _LEAST_VARIANCE))
    return SumMoments(total, sd, third_cumulant / sd**3, _LEVERAGE_COVARIANCE * covariance / sd)


@inline_kernel
def _trend_variance(
    pulls: Floats, law: StructRow, kind: int, size: float, response: Vector
) -> float:
    """What one step's return adds through the trends, and `pulls` (TRENDS,) a step earlier.

    A trend raises V just when the sum is large. The squared sum's covariance with V has the terms
    2 size_j size_i cov(e_j e_i, z_i) b' response_i, and they fatten the tails as twice that much
    variance of log V would.
    """
    total = 0.0
    for trend in range(TRENDS):
        decay = TREND_DECAYS[trend] if kind == INTERVAL else 0.0
        if kind == INTERVAL:
            total += 4.0 * _TREND_COVARIANCE * size * math.sqrt(1.0 - decay**2) * pulls[trend]
        effect = dot(response, vector(law.effects[SHORT_TREND + trend]))
        pulls[trend] = decay * pulls[trend] + size * effect
    return total


@fast_kernel
def _expected_variances(now: NormalStates, laws: StructArray, steps: Steps) -> Floats:
    """s_i E exp(h_i) for each step (n,)."""
    drives = np.empty((STEP_KINDS, PACKED))
    for kind in range(STEP_KINDS):
        law = laws[kind]
        drive = plus_outer(unseen_drive(law), _jump_convexity(law), vector(law.lasting[JUMP]))
        pack(drive, drives[kind])
    expected = np.empty(len(steps.kinds))
    state = now
    for i in range(len(expected)):
        law = laws[steps.kinds[i]]
        state = predict(state, law)
        loading = vector(law.loading)
        spread = dot(loading, apply(state.covariance, loading))
        expected[i] = dot(loading, state.mean) + 0.5 * spread
        driven = plus_matrix(state.covariance, 1.0, matrix(drives[steps.kinds[i]]))
        state = NormalStates(state.mean, driven)
    for i in range(len(expected)):
        expected[i] = steps.scales[i] * exp32(single(expected[i]))
    return expected


@inline_kernel
def _jump_convexity(law: StructRow) -> float:
    """The extra variance with which a normal would raise E exp(h) as much as skewed jumps do."""
    mean = _TYPICAL_SHARE * law.means[JUMP]
    variance = _TYPICAL_SHARE**2 * law.variances[JUMP]
    beyond = math.expm1(mean + 0.5 * variance) - mean - 0.5 * (variance + mean**2)
    return float(2.0 * law.chances[JUMP] * beyond / _TYPICAL_SHARE**2)


@fast_kernel
def _burst_nodes(laws: StructArray) -> StructArray:
    """For each kind of step, the nodes' masses, their exp(burst) - 1, and their lasting jumps."""
    nodes = np.zeros(STEP_KINDS, _BURST_NODES)
    for kind in range(STEP_KINDS):
        law = laws[kind]
        for burst in range(OUTLIER):
            for point in range(len(_POINTS)):
                size = law.means[burst] + math.sqrt(law.variances[burst]) * _POINTS[point]
                node = burst * len(_POINTS) + point
                mass = law.chances[burst] / (1.0 - law.chances[OUTLIER]) * _WEIGHTS[point]
                nodes[kind].mass[node] = mass
                nodes[kind].excess[node] = exp32(single(size - law.log_mean)) - 1.0
                nodes[kind].jump[node] = size if burst == JUMP else 0.0
    return nodes


@inline_kernel
def _burst_cumulants(nodes: StructRow, share: float, lasting: float) -> tuple[float, float]:
    """The second and third cumulants of what one step's burst adds to log V."""
    first = single(0.0)
    second = single(0.0)
    third = single(0.0)
    for node in range(_NODES):
        own = log32(single(1.0) + single(share) * nodes.excess[node])
        value = own + single(lasting) * nodes.jump[node]
        first += nodes.mass[node] * value
        second += nodes.mass[node] * value * value
        third += nodes.mass[node] * value * value * value
    return second - first**2, third - 3.0 * first * second + 2.0 * first**3
