"""VaR and expected shortfall of a return m + exp(g / 2) Z, where Z is standard normal.

The log variance g is held as weights on an even grid. Tail probabilities are smooth in g, so a
coarse grid is accurate provided that it keeps the mean and variance of whatever is put on it.
Some weights are slightly negative for that reason.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.errors import GRID_STEP
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, normal_tail32, single
from volmon.engine.numerics.jit import fast_kernel, kernel

_REACH = 160  # nodes either side of the origin: a factor of e^40 in variance
_NO_LOSS = -40.0  # a log loss that counts as zero

# The rows of an array of Gaussian components, which has a column for each component.
WEIGHT = 0
INVERSE_SD = 1
WEIGHTED_SD = 2
MEAN = 3
COMPONENT_ROWS = 4


class LogGrid(NamedTuple):
    """The distribution of a log variance: weights[i] belongs to g = (first + i) GRID_STEP."""

    first: int
    weights: Floats


@fast_kernel
def to_grid(points: Floats, masses: Floats, variances: Floats) -> LogGrid:
    """Put n point masses on the grid. Each argument has shape (n,).

    A mass is shared among the three nearest nodes, so that it keeps its mean and has the given
    small variance. With u its offset from the middle node and s = u^2 + variance, in steps of the
    grid, the shares are (s - u) / 2, 1 - s and (s + u) / 2.
    """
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
    return LogGrid(int(low - _REACH - 2), weights[low - 1 : high + 2])


@kernel
def normal_grid(variance: float) -> LogGrid:
    """Put N(0, variance) on the grid."""
    nodes = variance / GRID_STEP**2
    reach = min(int(6.0 * math.sqrt(nodes) + 0.5 * variance / GRID_STEP) + 1, _REACH)
    weights = np.zeros(2 * reach + 1)
    if nodes < 0.5:  # The density is too narrow to sample, so match its variance.
        weights[reach - 1] = 0.5 * nodes
        weights[reach + 1] = 0.5 * nodes
        weights[reach] = 1.0 - nodes
    else:
        for i in range(len(weights)):
            square = (i - reach) * (i - reach)
            weights[i] = math.exp(-0.5 * square / nodes) / math.sqrt(2.0 * math.pi * nodes)
    return LogGrid(-reach, weights)


@fast_kernel
def convolve(one: LogGrid, other: LogGrid) -> LogGrid:
    """The sum of two independent log variances. It is faster with the longer one second."""
    left = one.weights
    right = other.weights
    weights = np.zeros(len(left) + len(right) - 1)
    for i in range(len(left)):
        weight = left[i]
        for j in range(len(right)):
            weights[np.uint64(i + j)] += weight * right[j]
    return LogGrid(one.first + other.first, weights)


@fast_kernel
def _tail(components: Floats32, loss: float) -> tuple[float, float, float]:
    """P(L > loss), minus its slope in the log loss, and E[L; L > loss], for the loss L = -return.

    With z_i = (loss + m_i) / sd_i, and Q and q the normal tail probability and density,

        P(L > loss) = sum_i w_i Q(z_i),    E[L; L > loss] = sum_i w_i (sd_i q(z_i) - m_i Q(z_i)).
    """
    x = single(loss)
    probability = single(0.0)
    slope = single(0.0)
    expectation = single(0.0)
    for i in range(components.shape[1]):
        z = (x + components[MEAN, i]) * components[INVERSE_SD, i]
        beyond, density = normal_tail32(abs(z))
        beyond = beyond if z > single(0.0) else single(1.0) - beyond
        density = density if abs(z) < single(12.0) else single(0.0)
        weight = components[WEIGHT, i]
        probability += weight * beyond
        slope += weight * density * x * components[INVERSE_SD, i]
        expectation += components[WEIGHTED_SD, i] * density - weight * components[MEAN, i] * beyond
    return float(probability), float(slope), float(expectation)


@kernel
def _solve_var(components: Floats32, chance: float, log_loss: float) -> tuple[float, float]:
    """Solve P(L > VaR) = chance, starting at `log_loss`. Return VaR and ES.

    This is Newton's method on the log tail probability against the log loss, kept within a bracket.

        ES = VaR + E[L - VaR; L > VaR] / chance    (Rockafellar and Uryasev 2000)
    """
    low = -math.inf
    high = math.inf
    for _ in range(100):
        loss = math.exp(log_loss)
        probability, slope, expectation = _tail(components, loss)
        if probability > chance:
            low = log_loss
        else:
            high = log_loss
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
def to_components(grid: LogGrid, mean: float) -> Floats32:
    """A Gaussian component with this mean for each node. The shape is (COMPONENT_ROWS, n)."""
    first, weights = grid
    # Padding spares the vector loop a scalar remainder.
    components = np.zeros((COMPONENT_ROWS, (len(weights) + 15) // 16 * 16), np.float32)
    for i in range(len(weights)):
        sd = exp32(single(0.5 * GRID_STEP) * single(first + i))
        components[WEIGHT, i] = weights[i]
        components[INVERSE_SD, i] = single(1.0) / sd
        components[WEIGHTED_SD, i] = weights[i] * sd
        components[MEAN, i] = mean
    return components


@kernel
def fill_var_and_es(components: Floats32, confidences: Floats, var: Floats, es: Floats) -> None:
    """Fill in `var` and `es` at each of the confidences. All three have shape (L,)."""
    for i in range(len(confidences)):
        chance = 1.0 - confidences[i]
        guess = 0.5 * math.log(-1.4 * math.log(2.0 * chance))
        var[i], es[i] = _solve_var(components, chance, guess)


@kernel
def fill_from_points(
    log_variances: Floats, masses: Floats, confidences: Floats, var: Floats, es: Floats
) -> None:
    """As `fill_var_and_es`, for centred Gaussians with these log variances (n,) and masses (n,)."""
    grid = to_grid(log_variances, masses, np.zeros(len(masses)))
    fill_var_and_es(to_components(grid, 0.0), confidences, var, es)
