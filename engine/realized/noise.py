"""What earlier intervals say about a symbol's microstructure noise.

A price is taken as a random walk plus noise of variance omega^2. If the noise is forgotten within k
ticks, then returns over k ticks have variance g0 and first autocovariance g1, with

    omega^2 = -g1,    the variance of a tick's true return = (g0 + 2 g1) / k.

The second is the same at every longer step. So the step to use is the shortest at which it agrees
with a longer one (Andersen, Bollerslev, Diebold and Labys 2000).

Spreads widen when a market is busy, as at its open. How much of a rise in g0 is noise differs among
symbols, and is learned too.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, StructRow
from volmon.engine.numerics.jit import fast_kernel, kernel

STEPS = (1, 2, 4, 8, 16, 32)  # in ticks

# But for the first two, these are decaying sums over intervals, with an entry for each step.
NOISE_MEMORY = np.dtype(
    [
        ("last_return", "f8"),
        ("level", "f8", (len(STEPS),)),  # the recent g0
        ("weight", "f8", (len(STEPS),)),
        ("noise", "f8", (len(STEPS),)),  # of weight times -g1
        ("doubt", "f8", (len(STEPS),)),  # the variance of that sum
        ("square", "f8", (len(STEPS),)),  # of weight times g0
        # Of a regression of the noise's rise on the rise that would keep its share of g0.
        ("rise_product", "f8", (len(STEPS),)),
        ("rise_square", "f8", (len(STEPS),)),
        # Of a tick's true variance at a longer step, of its excess at this step, and its square.
        ("longer", "f8", (len(STEPS),)),
        ("excess", "f8", (len(STEPS),)),
        ("excess_square", "f8", (len(STEPS),)),
    ]
)

_FEWEST_RETURNS = 10  # at the step that is used
_MEMORY_RETURNS = 3000.0
_FASTEST_FORGETTING = 0.03  # in an interval
_SIGNATURE_DECAY = 0.985
_TOLERATED_BIAS = 0.1
_SIGNIFICANT = 3.0  # standard errors
_PRIOR_RISE_WEIGHT = 10.0  # of the belief that noise rises half as much as g0 does
_STILL = 1e-9  # of the g0 of single ticks: what a bounce that cancels leaves at a longer step
_LEAST_SIGNAL = 0.1  # of g0


class Noise(NamedTuple):
    step: int  # in ticks
    variance: float  # omega^2 at that step, or 0 if there is no evidence of noise
    signal_share: float  # of the g0 of single ticks


class _Covariances(NamedTuple):
    """Of one interval's returns at one step."""

    square: float  # g0
    lagged: float  # g1
    lagged_variance: float  # of that estimate
    returns: float  # that do not overlap


@kernel
def learn_noise(returns: Floats, continues: bool, fixed_step: int, memory: StructRow) -> Noise:
    """Add an interval's returns (n,) to a NOISE_MEMORY, and return the noise in that interval.

    `continues` says that no gap came before them. A positive `fixed_step` is the least step.
    """
    prices = np.zeros(len(returns) + 2)
    prices[0] = -memory.last_return if continues else 0.0
    for i in range(len(returns)):
        prices[i + 2] = prices[i + 1] + returns[i]
    memory.last_return = returns[-1]
    found = [_covariances(prices, 1)]
    while len(found) < len(STEPS) and 4 * STEPS[len(found)] <= len(returns):
        found.append(_covariances(prices[1:], STEPS[len(found)]))
    # A price that stands still, as in a halt, would pass for an ever more precise lack of noise.
    for k in range(len(found)):
        if found[k].square > _STILL * found[0].square:
            _remember_noise(memory, k, found[k])
    if found[0].square > 0.0:
        _remember_signature(memory, found)

    k = 0
    while k + 1 < len(found) and _FEWEST_RETURNS * STEPS[k + 1] <= len(returns):
        if STEPS[k] >= fixed_step if fixed_step else _agrees_with_longer(memory, k):
            break
        k += 1
    share = 1.0 - 2.0 * _usual_noise(memory, 0) / memory.level[0] if memory.level[0] else 1.0
    noise = _noise_now(memory, k, found[k])
    for each in range(len(found)):
        _remember_rise(memory, each, found[each])
    return Noise(STEPS[k], noise, max(share, _LEAST_SIGNAL))


@fast_kernel
def _covariances(prices: Floats, step: int) -> _Covariances:
    """From all the overlapping pairs of returns."""
    pairs = len(prices) - 2 * step
    square = 0.0
    lagged = 0.0
    lagged_square = 0.0
    for i in range(pairs):
        earlier = prices[i + step] - prices[i]
        later = prices[i + 2 * step] - prices[i + step]
        square += 0.5 * (earlier * earlier + later * later)
        lagged += earlier * later
        lagged_square += (earlier * later) ** 2
    count = pairs / step
    return _Covariances(square / pairs, lagged / pairs, lagged_square / pairs / count, count)


@kernel
def _remember_noise(memory: StructRow, k: int, found: _Covariances) -> None:
    """An interval weighs by its precision, so that a wild one teaches little."""
    # Weights that followed this interval's own luck would bias the mean.
    level = max(memory.level[k], found.square / (1.0 + 10.0 / math.sqrt(found.returns)))
    level = level if memory.level[k] else found.square
    weight = found.returns / level**2
    decay = 1.0 - min(found.returns / _MEMORY_RETURNS, _FASTEST_FORGETTING)
    memory.weight[k] = decay * memory.weight[k] + weight
    memory.noise[k] = decay * memory.noise[k] - weight * found.lagged
    memory.square[k] = decay * memory.square[k] + weight * found.square
    memory.doubt[k] = decay**2 * memory.doubt[k] + weight**2 * found.lagged_variance
    rate = min(found.returns / 20.0, 0.5) if memory.level[k] else 1.0
    memory.level[k] += rate * (found.square - memory.level[k])


@kernel
def _remember_signature(memory: StructRow, found: list[_Covariances]) -> None:
    unit = max(memory.level[0], found[0].square)
    for k in range(len(found) - 1):
        far = min(k + 2, len(found) - 1)
        here = (found[k].square + 2.0 * found[k].lagged) / (STEPS[k] * unit)
        longer = (found[far].square + 2.0 * found[far].lagged) / (STEPS[far] * unit)
        memory.longer[k] = _SIGNATURE_DECAY * memory.longer[k] + longer
        memory.excess[k] = _SIGNATURE_DECAY * memory.excess[k] + here - longer
        squares = _SIGNATURE_DECAY**2 * memory.excess_square[k]
        memory.excess_square[k] = squares + (here - longer) ** 2


@kernel
def _agrees_with_longer(memory: StructRow, k: int) -> bool:
    allowed = _TOLERATED_BIAS * memory.longer[k] + 2.0 * math.sqrt(memory.excess_square[k])
    return bool(abs(memory.excess[k]) <= allowed)


@kernel
def _usual_noise(memory: StructRow, k: int) -> float:
    """The remembered omega^2, shrunk to nothing where chance explains it."""
    if memory.noise[k] <= 0.0:
        return 0.0
    chance = _SIGNIFICANT**2 * memory.doubt[k] / memory.noise[k] ** 2
    return float(max(1.0 - chance**2, 0.0) * memory.noise[k] / memory.weight[k])


@kernel
def _proportional_rise(memory: StructRow, k: int, found: _Covariances) -> float:
    """How much omega^2 would rise if it kept its share of g0. A rise by chance counts as none."""
    noise = _usual_noise(memory, k)
    if noise == 0.0 or found.returns < _FEWEST_RETURNS or found.square < _STILL * memory.level[k]:
        return 0.0
    ratio = found.square * memory.weight[k] / memory.square[k]
    chance = _SIGNIFICANT**2 * 3.0 / found.returns / max(math.log(ratio) ** 2, 1e-12)
    return float(noise * (ratio - 1.0) * max(1.0 - chance**2, 0.0))


@kernel
def _remember_rise(memory: StructRow, k: int, found: _Covariances) -> None:
    rise = _proportional_rise(memory, k, found)
    if rise != 0.0:
        weight = found.returns / found.square**2
        actual = -found.lagged - _usual_noise(memory, k)
        memory.rise_product[k] = _SIGNATURE_DECAY * memory.rise_product[k] + weight * rise * actual
        memory.rise_square[k] = _SIGNATURE_DECAY * memory.rise_square[k] + weight * rise * rise


@kernel
def _noise_now(memory: StructRow, k: int, found: _Covariances) -> float:
    """The omega^2 that is expected at this g0, moved as far as the interval's own g1 demands."""
    product = memory.rise_product[k] + 0.5 * _PRIOR_RISE_WEIGHT
    slope = min(max(product / (memory.rise_square[k] + _PRIOR_RISE_WEIGHT), 0.0), 1.5)
    noise = _usual_noise(memory, k) + slope * _proportional_rise(memory, k, found)
    if found.returns >= _FEWEST_RETURNS and found.square > 0.0:
        error = math.sqrt(max(found.lagged_variance, found.square**2 / found.returns))
        gap = -found.lagged - noise
        if abs(gap) > _SIGNIFICANT * error:
            noise += gap * (1.0 - (_SIGNIFICANT * error / gap) ** 4)
    return float(max(noise, 0.0))
