"""The infinite model's transitions: a hierarchical Dirichlet process (Teh et al. 2006).

Matrices here are (K + 1, K + 1). The last column is the mass of all states that are not held, and
the last row is the top-level weights, from which the first state is drawn.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, gamma, uniform

CONCENTRATION = (2.0, 1.0)  # the shape and rate of the gamma priors of alpha and eta
_MOST_STATES = 300


@kernel
def dirichlet(rng: Rng, shapes: Floats) -> Floats:
    """Draw from Dirichlet(shapes), in logs because the gammas of tiny shapes round to zero."""
    draw = np.empty(len(shapes))
    top = -math.inf
    total = 0.0
    for i in range(len(shapes)):
        boost = math.log(uniform(rng)) / max(shapes[i], 1e-300)
        draw[i] = math.log(gamma(rng, shapes[i] + 1.0)) + boost
        top = max(top, draw[i])
    for i in range(len(shapes)):
        draw[i] = math.exp(draw[i] - top)
        total += draw[i]
    for i in range(len(shapes)):
        draw[i] /= total
    return draw


@kernel
def _split(rng: Rng, one: float, other: float) -> tuple[float, float]:
    """Draw b from Beta(one, other). Return b and 1 - b, each with its full precision."""
    shapes = np.empty(2)
    shapes[0] = one
    shapes[1] = other
    shares = dirichlet(rng, shapes)
    return shares[0], shares[1]


@kernel
def _count_tables(rng: Rng, moves: Floats, expected: Floats) -> Floats:
    """For each state, draw how many of the moves into it came from the top level.

    This is the Chinese restaurant franchise. After n moves from one state into j, the next opens a
    table with probability e_j / (e_j + n). `expected` (K,) holds e = alpha times the top-level
    weights.
    """
    tables = np.zeros(len(expected))
    for i in range(len(expected)):
        for j in range(len(expected)):
            for seated in range(int(moves[i, j])):
                tables[j] += seated == 0 or uniform(rng) * (expected[j] + seated) < expected[j]
    return tables


@kernel
def _draw_concentration(
    rng: Rng, now: float, clusters: float, sizes: Floats, prior: tuple[float, float]
) -> float:
    """Draw the concentration of Dirichlet processes from their sizes and total of clusters.

    w_i ~ Beta(now, size_i),    concentration ~ Gamma(shape + clusters, rate - sum_i log w_i)
    """
    shape, rate = prior
    for size in sizes:
        if size > 0:
            w, _ = _split(rng, now, size)
            rate -= math.log(max(w, 1e-300))
    return gamma(rng, shape + clusters) / rate


def draw_transition(
    rng: Rng, moves: Floats, weights: Floats, alpha: float, eta: float
) -> tuple[Floats, float, float]:
    """Draw the transition matrix, alpha and eta, given the counts of moves (K + 1, K).

    Every state must be in use. `weights` (K,) are the states' top-level weights.
    """
    tables = _count_tables(rng, moves, alpha * weights)
    alpha = _draw_concentration(rng, alpha, tables.sum(), moves[:-1].sum(axis=1), CONCENTRATION)
    tables += moves[-1]
    eta = _draw_concentration(
        rng, eta, float(len(tables)), tables.sum(keepdims=True), CONCENTRATION
    )
    top = dirichlet(rng, np.append(tables, eta))
    shapes = np.tile(alpha * top, (len(tables), 1))
    shapes[:, :-1] += moves[:-1]
    return np.array([*(dirichlet(rng, row) for row in shapes), top]), alpha, eta


@kernel
def extend(rng: Rng, transition: Floats, alpha: float, eta: float, least: float) -> Floats:
    """Break off new states until no row has more than `least` left for those not held."""
    count = len(transition) - 1
    while count < _MOST_STATES and transition[:, count].max() > least:
        wider = np.empty((count + 2, count + 2))
        shares = _split(rng, 1.0, eta)
        new_share, rest_share = shares
        new = transition[count, count] * new_share
        rest = transition[count, count] * rest_share
        for i in range(count + 1):
            row = i if i < count else count + 1
            own = _split(rng, alpha * new, alpha * rest) if i < count else shares
            for j in range(count + 2):
                part = 1.0 if j < count else own[j - count]
                wider[row, j] = transition[i, min(j, count)] * part
        drawn = dirichlet(rng, alpha * wider[count + 1])
        for j in range(count + 2):
            wider[count, j] = drawn[j]
        transition = wider
        count = count + 1
    return transition
