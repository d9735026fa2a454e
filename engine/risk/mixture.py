"""VaR and expected shortfall of a return m + exp(g / 2) Z, where Z is standard normal.

The log variance g is held as weights on an even grid. Tail probabilities are smooth in g, so a
coarse grid is accurate provided that it keeps the mean and variance of whatever is put on it.
Some weights are slightly negative for that reason.
"""

import math

import numpy as np

from volmon.engine.filters.errors import GRID_STEP
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, normal_tail32, single
from volmon.engine.numerics.jit import fast_kernel, kernel

_REACH = 160  # nodes either side of the origin: a factor of e^40 in variance
_NO_LOSS = -40.0

# (first, weights): weights[i] belongs to g = (first + i) GRID_STEP.
Grid = tuple[int, Floats]


@fast_kernel
def to_grid(points: Floats, masses: Floats, variances: Floats) -> Grid:
    """Share each mass among three nodes, keeping its mean and giving it a small variance."""
    weights = np.zeros(2 * _REACH + 3)
    low = 2 * _REACH + 1
    high = 1
    for i in range(len(points)):
        place = min(max(points[i] / GRID_STEP, -_REACH), _REACH) + _REACH + 1
        node = min(max(int(place + 0.5), 1), 2 * _REACH + 1)
        offset = place - node
        square = offset * offset + variances[i] / GRID_STEP**2
        weights[np.uint64(node - 1)] += 0.5 * masses[i] * (square - offset)
        weights[np.uint64(node)] += masses[i] * (1.0 - square)
        weights[np.uint64(node + 1)] += 0.5 * masses[i] * (square + offset)
        low = min(low, node)
        high = max(high, node)
    return int(low - _REACH - 2), weights[low - 1 : high + 2]


@kernel
def normal_grid(variance: float) -> Grid:
    """A centred Gaussian."""
    nodes = variance / GRID_STEP**2
    reach = min(int(6.0 * math.sqrt(nodes) + 0.5 * variance / GRID_STEP) + 1, _REACH)
    weights = np.zeros(2 * reach + 1)
    if nodes < 0.5:  # too narrow to sample
        weights[reach - 1] = weights[reach + 1] = 0.5 * nodes
        weights[reach] = 1.0 - nodes
    else:
        for i in range(len(weights)):
            square = (i - reach) * (i - reach)
            weights[i] = math.exp(-0.5 * square / nodes) / math.sqrt(2.0 * math.pi * nodes)
    return -reach, weights


@fast_kernel
def add(one: Grid, other: Grid) -> Grid:
    """The sum of two independent log variances. It is faster with the longer one second."""
    left = one[1]
    right = other[1]
    weights = np.zeros(len(left) + len(right) - 1)
    for i in range(len(left)):
        weight = left[i]
        for j in range(len(right)):
            weights[np.uint64(i + j)] += weight * right[j]
    return one[0] + other[0], weights


@fast_kernel
def _tail(nodes: Floats32, loss: float) -> tuple[float, float, float]:
    """P(L > loss), minus its slope in log loss, and E[L; L > loss]."""
    x = single(loss)
    probability = single(0.0)
    slope = single(0.0)
    expectation = single(0.0)
    for i in range(nodes.shape[1]):
        z = (x + nodes[3, i]) * nodes[1, i]
        beyond, density = normal_tail32(abs(z))
        beyond = beyond if z > single(0.0) else single(1.0) - beyond
        density = density if abs(z) < single(12.0) else single(0.0)
        probability += nodes[0, i] * beyond
        slope += nodes[0, i] * density * x * nodes[1, i]
        expectation += nodes[2, i] * density - nodes[0, i] * nodes[3, i] * beyond
    return float(probability), float(slope), float(expectation)


@kernel
def _solve(nodes: Floats32, chance: float, log_loss: float) -> tuple[float, float]:
    """VaR and ES, by Newton's method on the log tail against the log loss, within a bracket."""
    low = -math.inf
    high = math.inf
    for _ in range(100):
        loss = math.exp(log_loss)
        probability, slope, expectation = _tail(nodes, loss)
        low, high = (log_loss, high) if probability > chance else (low, log_loss)
        if high < _NO_LOSS:  # Skew can make a quantile near the median a gain.
            return 0.0, expectation / chance
        step = math.log(probability / chance) * probability / slope
        if abs(step) < 3e-3:
            # ES in this form is flat in the loss at the solution, so the last step can be skipped.
            return loss * math.exp(step), loss + (expectation - loss * probability) / chance
        if not (abs(step) < 1.0 and slope > 0.0):
            step = 1.0 if probability > chance else -1.0
        log_loss = log_loss + step if low < log_loss + step < high else 0.5 * (low + high)
    return math.nan, math.nan


@fast_kernel
def to_nodes(grid: Grid, mean: float) -> Floats32:
    """Gaussian components. Rows: weight, 1 / sd, weight times sd, and the mean m."""
    first, weights = grid
    # Padding spares the vector loop a scalar remainder.
    nodes = np.zeros((4, (len(weights) + 15) // 16 * 16), np.float32)
    for i in range(len(weights)):
        sd = exp32(single(0.5 * GRID_STEP) * single(first + i))
        nodes[0, i] = weights[i]
        nodes[1, i] = single(1.0) / sd
        nodes[2, i] = weights[i] * sd
        nodes[3, i] = mean
    return nodes


@kernel
def losses(nodes: Floats32, confidences: Floats, var: Floats, es: Floats) -> None:
    """Fill in VaR and ES at each confidence."""
    for i in range(len(confidences)):
        chance = 1.0 - confidences[i]
        guess = 0.5 * math.log(-1.4 * math.log(2.0 * chance))
        var[i], es[i] = _solve(nodes, chance, guess)
