"""The variance that jumps add to a return, or to a sum of returns.

Jumps are in the units of the scaled returns, so n of them add delta^2 times the sum of n of the
scales. Their count is binomial under each draw. Given the count, the sum over randomly placed jumps
is taken as lognormal, with its exact mean and variance over places and draws.
"""

import math

import numpy as np

from volmon.engine.filters.errors import GRID_STEP
from volmon.engine.filters.latent import log_sum32
from volmon.engine.filters.parameters import DRAWS
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import single
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.risk.mixture import Grid, to_grid

_NEGLIGIBLE = 1e-9
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_MASSES /= _MASSES.sum()


@kernel
def jump_variance(jumps: Floats) -> float:
    """The mean of kappa delta^2."""
    total = 0.0
    for d in range(DRAWS):
        total += jumps[0, d] * math.exp(jumps[1, d]) / DRAWS
    return total


@kernel
def one_jump(jumps: Floats, log_unit: float) -> Grid:
    """One return's log jump variance. The weights sum to the chance of a jump."""
    work = np.zeros((3, DRAWS))
    for d in range(DRAWS):
        work[0, d] = jumps[1, d] - log_unit
        work[1, d] = jumps[0, d] / DRAWS
    return to_grid(work[0], work[1], work[2])


@kernel
def _counts(jumps: Floats, places: int) -> Floats:
    """For each count of jumps n: P(n), and the sums of P(n) delta^2 and P(n) delta^4 over draws."""
    moments = np.zeros((places + 1, 3))
    longest = 0
    for d in range(DRAWS):
        kappa = jumps[0, d]
        square = math.exp(jumps[1, d])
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
            moments[n, 0] += chance
            moments[n, 1] += chance * square
            moments[n, 2] += chance * square * square
            chance = chance * odds * (places - n) / (n + 1)
            longest = max(longest, n)
    return moments[: longest + 1]


@kernel
def summed_jumps(jumps: Floats, scales: Floats, count: int, unit: float) -> Grid:
    """The log jump variance of the first `count` scales. Weights sum to the chance of any jump."""
    places = 0
    total = 0.0
    squares = 0.0
    for i in range(count):
        places += scales[i] > 0.0
        total += scales[i]
        squares += scales[i] * scales[i]
    moments = _counts(jumps, places)
    work = np.zeros((3, len(moments) * len(_SCORES)))
    for n in range(1, len(moments)):
        chance = moments[n, 0]
        first = moments[n, 1]
        second = moments[n, 2]
        if chance > _NEGLIGIBLE:
            uneven = (squares * places / total**2 - 1.0) * (places - n) / (n * max(places - 1, 1))
            variance = max(math.log((1.0 + uneven) * second * chance / first**2), 0.0)
            centre = math.log(n * total / places * first / chance / unit) - 0.5 * variance
            for j in range(len(_SCORES)):
                work[0, n * len(_SCORES) + j] = centre + math.sqrt(variance) * _SCORES[j]
                work[1, n * len(_SCORES) + j] = chance * _MASSES[j]
    return to_grid(work[0], work[1], work[2])


@kernel
def either(one: Grid, other: Grid) -> Grid:
    """The sum of two independent jump variances, each zero with the weight it lacks."""
    none = 1.0
    both = add_jumps(one, other)
    for weight in one[1]:
        none -= weight
    first = min(both[0], other[0])
    weights = np.zeros(max(both[0] + len(both[1]), other[0] + len(other[1])) - first)
    for i in range(len(both[1])):
        weights[both[0] - first + i] += both[1][i]
    for i in range(len(other[1])):
        weights[other[0] - first + i] += none * other[1][i]
    return first, weights


@fast_kernel
def add_jumps(grid: Grid, added: Grid) -> Grid:
    """The log of a variance plus an independent one, which is zero with the weight it lacks."""
    weights = grid[1]
    size = len(grid[1])
    none = 1.0
    work = np.zeros((3, size * (len(added[1]) + 1)))
    used = size
    for j in range(len(added[1])):
        chance = added[1][j]
        other = single(GRID_STEP * (added[0] + j))
        if abs(chance) > _NEGLIGIBLE:
            for i in range(size):
                at = np.uint64(used + i)
                work[0, at] = log_sum32(single(GRID_STEP) * single(grid[0] + i), other)
                work[1, at] = chance * weights[i]
            none = none - chance
            used = used + size
    for i in range(size):
        work[0, i] = GRID_STEP * (grid[0] + i)
        work[1, i] = none * weights[i]
    return to_grid(work[0][:used], work[1][:used], work[2][:used])
