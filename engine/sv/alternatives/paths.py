"""Three ways to draw the path g = mu + h after its first row (Bos 2011, 2.2 and 2.5).

Each changes g (T,) in place and returns the share of its proposals that were accepted. `squares`
(T,) are those of the returns, with NaN for a missing one.

A return's log density is -g / 2 - r^2 exp(-g) / 2. At a distance x from a centre, that is

    (curvature - 1 / 2) x - curvature x^2 / 2 - curvature (exp(-x) - 1 + x - x^2 / 2)

plus a constant, where curvature = r^2 exp(-centre) / 2. SSS and MMS propose from the first two
terms, and accept by the third.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.numerics.tridiagonal import ScalarConditionals, backward_scalar, forward_scalar
from volmon.engine.sv.alternatives.likelihood import Theta
from volmon.engine.sv.mixture.components import MEANS, VARIANCES, WEIGHTS

_BLOCK = 143  # rows, on average
_MOST_NEWTON_STEPS = 100
_LAST_NEWTON_STEP = 1e-3  # The error that is left is about its square.
_LOG_HEIGHTS = np.log(WEIGHTS / np.sqrt(VARIANCES))


class _BlockPrior(NamedTuple):
    """The precision and covector of h in a block of n rows, given the rows on either side."""

    diagonal: Floats  # (n,)
    upper: float
    covector: Floats  # (n,)


@fast_kernel
def draw_single_sites(rng: Rng, squares: Floats, g: Floats, theta: Theta) -> float:
    """SSS, one row at a time. The centre is where its neighbours expect g, whatever g is now."""
    mu, phi, sigma = theta
    last = len(g) - 1
    accepted = 0
    for first in range(1, 3):  # Alternate rows don't wait on each other.
        for t in range(first, last + 1, 2):
            neighbours = g[t - 1] - mu + (g[t + 1] - mu if t < last else 0.0)
            weight = 1.0 + phi * phi if t < last else 1.0
            centre = mu + phi * neighbours / weight
            curvature = _curvature(squares[t], centre)
            sd = 1.0 / math.sqrt(weight / (sigma * sigma) + curvature)
            trial = _slope(squares[t], curvature) * sd * sd + sd * normal(rng)
            if _accepts(rng, curvature * _remainder_gain(g[t] - centre, trial)):
                g[t] = centre + trial
                accepted += 1
    return accepted / last


@fast_kernel
def draw_blocks(rng: Rng, squares: Floats, g: Floats, theta: Theta) -> float:
    """MMS, a block at a time between random knots (Shephard and Pitt 1997)."""
    length = len(g)
    count = max(length // _BLOCK, 2)
    first = 1
    accepted = 0
    tried = 0
    for knot in range(1, count + 1):
        end = int(length * (knot + uniform(rng) - 0.5) / count) if knot < count else length
        if end > first:
            prior = _block_prior(g, first, end, theta)
            accepted += _move_block(rng, prior, squares[first:end], g[first:end], theta.mu)
            tried += 1
            first = end
    return accepted / tried


@fast_kernel
def draw_by_mixture(rng: Rng, log_squares: Floats, g: Floats, theta: Theta) -> float:
    """GMS, the whole path given each row's component j: log r^2 - g ~ N(mean_j, variance_j).

    The mixture's error is not corrected, so every proposal is accepted.
    """
    components = _draw_components(rng, log_squares, g)
    diagonal, upper, covector = _block_prior(g, 1, len(g), theta)
    for t in range(1, len(g)):
        if not math.isnan(log_squares[t]):
            precision = 1.0 / VARIANCES[components[t]]
            diagonal[t - 1] += precision
            covector[t - 1] += precision * (log_squares[t] - MEANS[components[t]] - theta.mu)
    h = backward_scalar(forward_scalar(diagonal, upper, covector), rng)
    for t in range(len(h)):
        g[t + 1] = theta.mu + h[t]
    return 1.0


@inline_kernel
def _curvature(square: float, centre: float) -> float:
    return 0.0 if math.isnan(square) else 0.5 * square * exp32(single(-centre))


@inline_kernel
def _slope(square: float, curvature: float) -> float:
    return 0.0 if math.isnan(square) else curvature - 0.5


@inline_kernel
def _remainder_gain(now: float, trial: float) -> float:
    """The rise in the third term, over the curvature, between two distances from the centre."""
    return exp32(single(-now)) - exp32(single(-trial)) + (now - trial) * (1.0 - 0.5 * (now + trial))


@inline_kernel
def _accepts(rng: Rng, log_ratio: float) -> bool:
    """The first comparison usually spares the logarithm, as log u <= u - 1."""
    chance = uniform(rng)
    return chance < 1.0 + log_ratio or math.log(chance) < log_ratio


@fast_kernel
def _block_prior(g: Floats, first: int, end: int, theta: Theta) -> _BlockPrior:
    """The AR(1) prior of the rows from `first` up to `end`."""
    mu, phi, sigma = theta
    precision = 1.0 / (sigma * sigma)
    diagonal = np.full(end - first, (1.0 + phi * phi) * precision)
    covector = np.zeros(end - first)
    covector[0] = phi * precision * (g[first - 1] - mu)
    if end < len(g):
        covector[-1] += phi * precision * (g[end] - mu)
    else:
        diagonal[-1] = precision
    return _BlockPrior(diagonal, -phi * precision, covector)


@fast_kernel
def _move_block(rng: Rng, prior: _BlockPrior, squares: Floats, g: Floats, mu: float) -> bool:
    """A Metropolis-Hastings step for one block's g (n,), with its mode as the centre."""
    mode = _find_mode(prior, squares, g, mu)
    trial = backward_scalar(_expand(prior, squares, mu, mode), rng)
    log_ratio = 0.0
    for t in range(len(g)):
        gain = _remainder_gain(g[t] - mu - mode[t], trial[t] - mode[t])
        log_ratio += _curvature(squares[t], mu + mode[t]) * gain
    if not _accepts(rng, log_ratio):
        return False
    for t in range(len(g)):
        g[t] = mu + trial[t]
    return True


@fast_kernel
def _find_mode(prior: _BlockPrior, squares: Floats, g: Floats, mu: float) -> Floats:
    """The mode of h (n,) in a block, by Newton's method from the present path."""
    mode = g - mu
    for _ in range(_MOST_NEWTON_STEPS):
        mean = backward_scalar(_expand(prior, squares, mu, mode), None)
        change = 0.0
        for t in range(len(mode)):
            change = max(change, abs(mean[t] - mode[t]))
            mode[t] = max(mean[t], mode[t] - 2.0)  # After a long fall it would only creep back.
        if change < _LAST_NEWTON_STEP:
            break
    return mode


@fast_kernel
def _expand(prior: _BlockPrior, squares: Floats, mu: float, h: Floats) -> ScalarConditionals:
    """The Gaussian law of a block, with each return's density centred at mu + h."""
    prior_diagonal, upper, prior_covector = prior
    diagonal = np.empty(len(h))
    covector = np.empty(len(h))
    for t in range(len(h)):
        curvature = _curvature(squares[t], mu + h[t])
        diagonal[t] = prior_diagonal[t] + curvature
        covector[t] = prior_covector[t] + _slope(squares[t], curvature) + curvature * h[t]
    return forward_scalar(diagonal, upper, covector)


@fast_kernel
def _draw_components(rng: Rng, log_squares: Floats, g: Floats) -> NDArray[np.int32]:
    """Each row's component (T,), drawn by inverting the cumulative sums of their densities."""
    length = len(g)
    errors = np.empty(length, np.float32)
    uniforms = np.empty(length, np.float32)
    for t in range(length):
        errors[t] = log_squares[t] - g[t]
        uniforms[t] = uniform(rng)
    sums = np.zeros((len(MEANS) + 1, length), np.float32)
    for j in range(len(MEANS)):
        height = single(_LOG_HEIGHTS[j])
        mean = single(MEANS[j])
        rate = single(0.5 / VARIANCES[j])
        below = sums[j]
        above = sums[j + 1]
        for t in range(length):
            above[t] = below[t] + exp32(height - rate * (errors[t] - mean) * (errors[t] - mean))
    total = sums[len(MEANS)]
    components = np.zeros(length, np.int32)
    for j in range(1, len(MEANS)):
        below = sums[j]
        for t in range(length):
            components[t] += np.int32(below[t] < uniforms[t] * total[t])
    return components
