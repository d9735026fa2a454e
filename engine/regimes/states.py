"""The path of regimes: filtered forward and drawn backward (Chib 1996).

A transition matrix has one more row than states. That last row is the law of the first state.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, uniform

_FLOOR = 1e-200  # keeps a state that is possible from rounding to impossible


@inline_kernel
def _weight(probability: float, slice_level: float) -> float:
    """A move's weight: 1 above the beam sampler's slice, and 0 below. A negative slice is none."""
    return probability if slice_level < 0.0 else 1.0 if probability > slice_level else 0.0


@fast_kernel
def weigh(row: Floats, features: Floats, coefficients: Floats, logs: Floats) -> float:
    """Apply Bayes' rule to the states' weights `row` (K,) in place. Return the data's log density.

        row_j <- row_j exp(features' coefficients_j) / total

    `features` is (F,) and `coefficients` (K, F) or wider. `logs` (K,) receives each state's log
    density, so that no row of data allocates.
    """
    top = -math.inf
    total = 0.0
    for j in range(len(row)):
        if row[j] > 0.0:
            value = 0.0
            for n in range(len(features)):
                value += features[n] * coefficients[j, n]
            logs[j] = value
            top = max(top, value)
    for j in range(len(row)):
        if row[j] > 0.0:
            row[j] = max(row[j] * math.exp(logs[j] - top), _FLOOR)
            total += row[j]
    for j in range(len(row)):
        row[j] /= total
    return top + math.log(total)


@fast_kernel
def draw_states(
    rng: Rng, features: Floats, coefficients: Floats, transition: Floats, slices: Floats
) -> Ints:
    """Draw the path (T,), given features (T, F), coefficients (K, F) and slices (T,).

        forward:    p(s_t = j | y_1..t) ~ p(y_t | j) sum_i p(s_t-1 = i | y_1..t-1) P_ij
        backward:   p(s_t = i | s_t+1, y) ~ p(s_t = i | y_1..t) P_i,s_t+1

    Here ~ is "proportional to". Under a slice, P_ij is replaced by whether it exceeds the slice.
    """
    length = len(features)
    count = len(coefficients)
    filtered = np.zeros((length, count))
    logs = np.empty(count)
    for j in range(count):
        filtered[0, j] = _weight(transition[count, j], slices[0])
    for t in range(length):
        for i in range(count if t else 0):
            before = filtered[t - 1, i]
            if before > 0.0:
                for j in range(count):
                    filtered[t, j] += before * _weight(transition[i, j], slices[t])
        weigh(filtered[t], features[t], coefficients, logs)
    states = np.empty(length, np.int64)
    states[-1] = choose(rng, filtered[-1])
    for t in range(length - 2, -1, -1):
        for i in range(count):
            filtered[t, i] *= _weight(transition[i, states[t + 1]], slices[t + 1])
        states[t] = choose(rng, filtered[t])
    return states


@inline_kernel
def choose(rng: Rng, weights: Floats) -> int:
    """Draw an index in proportion to `weights` (K,), and never one whose weight is zero."""
    total = 0.0
    chosen = 0
    for i in range(len(weights)):
        total += weights[i]
    left = total * uniform(rng)
    for i in range(len(weights)):
        if weights[i] > 0.0 and left >= 0.0:
            chosen = i
            left = left - weights[i]
    return chosen


@kernel
def sufficient_statistics(states: Ints, features: Floats, count: int) -> tuple[Floats, Floats]:
    """Count the moves (K + 1, K) of the path (T,), and sum each state's features (K, F)."""
    moves = np.zeros((count + 1, count))
    sums = np.zeros((count, features.shape[1]))
    for t in range(len(states)):
        moves[states[t - 1] if t else count, states[t]] += 1.0
        for n in range(features.shape[1]):
            sums[states[t], n] += features[t, n]
    return moves, sums
