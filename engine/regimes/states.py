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
def _weight(probability: float, cut: float) -> float:
    """Under a beam's slice, a move is either open or shut. A negative one is no slice."""
    return probability if cut < 0.0 else 1.0 if probability > cut else 0.0


@fast_kernel
def weigh(row: Floats, features: Floats, coefficients: Floats, logs: Floats) -> float:
    """Turn the states' weights into their posterior in place, and return the data's log density."""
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
def tally(states: Ints, features: Floats, count: int) -> tuple[Floats, Floats]:
    """The moves between states, and each state's sums of the features."""
    moves = np.zeros((count + 1, count))
    sums = np.zeros((count, features.shape[1]))
    for t in range(len(states)):
        moves[states[t - 1] if t else count, states[t]] += 1.0
        for n in range(features.shape[1]):
            sums[states[t], n] += features[t, n]
    return moves, sums
