"""The variance that jumps add to a return, or to a sum of returns.

Jumps are in the units of the scaled returns, so n of them add delta^2 times the sum of n of the
scales. Their count is binomial under each draw. Given the count, the sum over randomly placed jumps
is taken as lognormal, with its exact mean and variance over places and draws.

Throughout, `jumps` holds the rows KAPPA and LOG_JUMP_VARIANCE of the filter's table, (2, DRAWS).
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.errors import GRID_STEP
from volmon.engine.filters.latent import log_sum32
from volmon.engine.filters.parameters import DRAWS, KAPPA, LOG_JUMP_VARIANCE
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import single
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.risk.mixture import LogGrid, to_grid

_NEGLIGIBLE = 1e-9
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_MASSES /= _MASSES.sum()


class _JumpCounts(NamedTuple):
    """Means over the draws, for each number of jumps n from zero up."""

    chances: Floats  # P(n)
    squares: Floats  # P(n) delta^2
    fourth_powers: Floats  # P(n) delta^4


@kernel
def jump_variance(jumps: Floats) -> float:
    """The mean of kappa delta^2."""
    total = 0.0
    for d in range(DRAWS):
        total += jumps[KAPPA, d] * math.exp(jumps[LOG_JUMP_VARIANCE, d]) / DRAWS
    return total


@kernel
def one_jump(jumps: Floats, log_unit: float) -> LogGrid:
    """One return's log jump variance. The weights sum to the chance of a jump."""
    log_variances = np.zeros(DRAWS)
    chances = np.zeros(DRAWS)
    for d in range(DRAWS):
        log_variances[d] = jumps[LOG_JUMP_VARIANCE, d] - log_unit
        chances[d] = jumps[KAPPA, d] / DRAWS
    return to_grid(log_variances, chances, np.zeros(DRAWS))


@kernel
def _counts(jumps: Floats, places: int) -> _JumpCounts:
    """The number of jumps among `places` returns, which is Binomial(places, kappa) in each draw."""
    chances = np.zeros(places + 1)
    squares = np.zeros(places + 1)
    fourth_powers = np.zeros(places + 1)
    longest = 0
    for d in range(DRAWS):
        kappa = jumps[KAPPA, d]
        square = math.exp(jumps[LOG_JUMP_VARIANCE, d])
        odds = kappa / (1.0 - kappa)
        mode = int((places + 1) * kappa)
        first = max(int(mode - 7.0 * math.sqrt(mode)), 0)
        log_chance = places * math.log1p(-kappa)
        if first > 0:
            log_chance += first * math.log(odds) + math.lgamma(places + 1.0)
            log_chance -= math.lgamma(first + 1.0) + math.lgamma(places - first + 1.0)
        chance = math.exp(log_chance) / DRAWS
        for n in range(first, places + 1):
            if n > mode and chance < _NEGLIGIBLE / DRAWS:
                break
            chances[n] += chance
            squares[n] += chance * square
            fourth_powers[n] += chance * square * square
            chance = chance * odds * (places - n) / (n + 1)
            longest = max(longest, n)
    return _JumpCounts(chances[: longest + 1], squares[: longest + 1], fourth_powers[: longest + 1])


@kernel
def summed_jumps(jumps: Floats, scales: Floats, count: int, unit: float) -> LogGrid:
    """The log jump variance of the first `count` scales. Weights sum to the chance of any jump."""
    places = 0
    total = 0.0
    squares = 0.0
    for i in range(count):
        places += scales[i] > 0.0
        total += scales[i]
        squares += scales[i] * scales[i]
    counts = _counts(jumps, places)
    size = len(counts.chances) * len(_SCORES)
    log_variances = np.zeros(size)
    masses = np.zeros(size)
    for n in range(1, len(counts.chances)):
        chance = counts.chances[n]
        first = counts.squares[n]
        second = counts.fourth_powers[n]
        if chance > _NEGLIGIBLE:
            uneven = (squares * places / total**2 - 1.0) * (places - n) / (n * max(places - 1, 1))
            variance = max(math.log((1.0 + uneven) * second * chance / first**2), 0.0)
            centre = math.log(n * total / places * first / chance / unit) - 0.5 * variance
            for j in range(len(_SCORES)):
                log_variances[n * len(_SCORES) + j] = centre + math.sqrt(variance) * _SCORES[j]
                masses[n * len(_SCORES) + j] = chance * _MASSES[j]
    return to_grid(log_variances, masses, np.zeros(size))


@kernel
def combine_jumps(one: LogGrid, other: LogGrid) -> LogGrid:
    """The log of the sum of two independent jump variances.

    A grid's weights sum to the chance of a jump. With the remaining chance its variance is zero.
    """
    no_jump = 1.0
    both = add_jumps(one, other)
    for weight in one.weights:
        no_jump -= weight
    first = min(both.first, other.first)
    weights = np.zeros(
        max(both.first + len(both.weights), other.first + len(other.weights)) - first
    )
    for i in range(len(both.weights)):
        weights[both.first - first + i] += both.weights[i]
    for i in range(len(other.weights)):
        weights[other.first - first + i] += no_jump * other.weights[i]
    return LogGrid(first, weights)


@fast_kernel
def add_jumps(grid: LogGrid, added: LogGrid) -> LogGrid:
    """The distribution of log(exp(g) + exp(j)), for g from `grid` and an independent j.

    The weights of `added`, the grid of j, sum to the chance of a jump. Without a jump, g is kept.
    """
    weights = grid.weights
    size = len(grid.weights)
    no_jump = 1.0
    points = np.zeros(size * (len(added.weights) + 1))
    masses = np.zeros(len(points))
    used = size
    for j in range(len(added.weights)):
        chance = added.weights[j]
        other = single(GRID_STEP * (added.first + j))
        if abs(chance) > _NEGLIGIBLE:
            for i in range(size):
                at = np.uint64(used + i)
                points[at] = log_sum32(single(GRID_STEP) * single(grid.first + i), other)
                masses[at] = chance * weights[i]
            no_jump = no_jump - chance
            used = used + size
    for i in range(size):
        points[i] = GRID_STEP * (grid.first + i)
        masses[i] = no_jump * weights[i]
    return to_grid(points[:used], masses[:used], np.zeros(used))
