"""A close, skewed approximation to the posterior of a path of T scalar states.

The prior is Gaussian, with a tridiagonal precision (diagonal D_t, off-diagonal U) and covector c,
and observation t has the log density psi_t(x_t). Given the next state, and with s = -U x_t+1,

    log p(x_t | x_t+1, data) = s x_t - G_t(x_t) + a constant,
    g_t(x) = G_t'(x) = D_t x - c_t - psi_t'(x) + U m_t-1(-U x),

where m_t(s) is the mean of that law. This is exact, and since the law is an exponential family in
s, its variance is m_t' and its third cumulant is m_t''.

The forward pass keeps g_t and m_t as quartics around the mode of the path, which takes five
derivatives of psi_t. The backward pass draws each state from a skewed density with those three
cumulants. The density of a draw is known exactly, so Metropolis-Hastings removes what error is
left, and the guards below cost only acceptance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.numerics.tridiagonal import backward_scalar, forward_scalar

# From a path (T,) to the Taylor coefficients (TERMS, T) of each psi_t' there, lowest power first.
Slopes = Callable[[Floats], Floats]

TERMS = 5
_NEAR_MODE = 0.15  # The quartics make up for an anchor that is this far from the mode.
_LONGEST_STEP = 1.0
_MOST_STEPS = 40
_REACH = 2.5  # Further from its anchor than this, a quartic goes on as a line.
_MOST_STRETCH = 3.0  # of a conditional variance, against its value at the anchor
_MOST_TILT = 0.9


class PathPrior(NamedTuple):
    diagonal: Floats  # (T,): D
    upper: float  # U
    covector: Floats  # (T,): c

    def height(self, path: Floats) -> float:
        """The log density, less its value at zero."""
        linear = self.covector - 0.5 * self.diagonal * path
        return float(linear @ path - self.upper * (path[:-1] @ path[1:]))


class PathApproximation(NamedTuple):
    """m_t(s) is anchor_t plus a quartic in v = (s - offset_t) variance_t."""

    anchor: Floats  # (T,)
    offsets: Floats  # (T,): g_t at the anchor
    variances: Floats  # (T,): 1 / g_t' there
    means: Floats  # (T, TERMS): the quartic's coefficients
    upper: float  # U

    def draw(self, rng: Rng) -> tuple[Floats, float]:
        """A path, and its `log_density`."""
        path = np.empty(len(self.anchor))
        return path, _backward(self, path, rng)

    def log_density(self, path: Floats) -> float:
        """Without the constant -T log(2 pi) / 2."""
        return _backward(self, np.ascontiguousarray(path), None)


class _Quartic(NamedTuple):
    constant: float
    linear: float
    square: float
    cube: float
    fourth: float


def approximate(prior: PathPrior, slopes_at: Slopes, start: Floats) -> PathApproximation:
    """Find the mode by Newton's method, and expand around it.

    For an independence proposal, `start` must not depend on the chain's present path.
    """
    anchor = start
    slopes = slopes_at(anchor)
    for _ in range(_MOST_STEPS):
        moved, distance = _newton_step(prior, slopes, anchor)
        if not distance > _NEAR_MODE:
            break
        anchor = moved
        slopes = slopes_at(anchor)
    return _forward(prior, slopes, anchor)


@inline_kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@fast_kernel
def _newton_step(prior: PathPrior, slopes: Floats, path: Floats) -> tuple[Floats, float]:
    """The next path (T,), and the longest step. A convex psi_t counts as straight."""
    diagonal = np.empty(len(path))
    covector = np.empty(len(path))
    for t in range(len(path)):
        information = max(-slopes[1, t], 0.0)
        diagonal[t] = prior.diagonal[t] + information
        covector[t] = prior.covector[t] + slopes[0, t] + information * path[t]
    moved = backward_scalar(forward_scalar(diagonal, prior.upper, covector), None)
    longest = 0.0
    for t in range(len(path)):
        step = _clip(moved[t] - path[t], -_LONGEST_STEP, _LONGEST_STEP)
        moved[t] = path[t] + step
        longest = max(longest, abs(step))
    return moved, longest


@inline_kernel
def _conditional_mean(variance: float, a: float, b: float, c: float) -> _Quartic:
    """The mean of d, as a quartic in v, if g - s = (d + a d^2 + b d^3 + c d^4 - v) / variance.

    Reverting the series gives the mode d(v). By Laplace's method the mean lies above it by
    variance / 2 times the derivative of log d'(v). The constant has the next order too, from
    E(g) = s.
    """
    square = -a
    cube = 2 * a * a - b
    fourth = 5 * a * (b - a * a) - c
    # The series of log d'(v).
    first = 2 * square
    second = 3 * cube - 0.5 * first * first
    third = 4 * fourth - 3 * first * cube + first * first * first / 3
    next_order = variance * variance * (8 * a * b - 5 * a * a * a - 3 * c)
    return _Quartic(
        0.5 * variance * first + next_order,
        1.0 + variance * second,
        square + 1.5 * variance * third,
        cube,
        fourth,
    )


@inline_kernel
def _around(mean: _Quartic, v: float) -> _Quartic:
    """The same quartic in powers of the distance from v. It rises, as a mean must."""
    x = _clip(v, -_REACH, _REACH)
    constant, linear, square, cube, fourth = mean
    value = constant + x * (linear + x * (square + x * (cube + x * fourth)))
    slope = linear + x * (2 * square + x * (3 * cube + 4 * x * fourth))
    slope = _clip(slope, 1 / _MOST_STRETCH, _MOST_STRETCH)
    bend = square + x * (3 * cube + 6 * x * fourth)
    beyond = min(slope, 1.0) * (v - x)  # A steeper line could carry a path off without bound.
    return _Quartic(value + beyond, slope, bend, cube + 4 * x * fourth, fourth)


@fast_kernel
def _forward(prior: PathPrior, slopes: Floats, anchor: Floats) -> PathApproximation:
    """g_t from m_t-1, and m_t from g_t. `slopes` is (TERMS, T), taken at `anchor` (T,)."""
    diagonal, upper, covector = prior
    offsets = np.empty(len(anchor))
    variances = np.empty(len(anchor))
    means = np.empty((len(anchor), TERMS))
    mean = _Quartic(0.0, 0.0, 0.0, 0.0, 0.0)
    offset = 0.0
    variance = 0.0
    prior_variance = 0.0
    for t in range(len(anchor)):
        gain = -upper * variance  # of the earlier state's v, in this state
        earlier = _around(mean, gain * anchor[t] - offset * variance)
        offset = diagonal[t] * anchor[t] - covector[t] - slopes[0, t]
        if t:
            offset += upper * (anchor[t - 1] + earlier.constant)
        # Capping the variance at the prior's own keeps it positive whatever the psi are.
        prior_variance = 1.0 / (diagonal[t] - upper * upper * prior_variance)
        precision = diagonal[t] - slopes[1, t] + upper * gain * earlier.linear
        variance = 1.0 / precision if precision * prior_variance > 1.0 else prior_variance
        weight = upper * gain * gain
        mean = _conditional_mean(
            variance,
            _clip(variance * (weight * earlier.square - slopes[2, t]), -1.0, 1.0),
            _clip(variance * (weight * gain * earlier.cube - slopes[3, t]), -1.0, 1.0),
            _clip(variance * (weight * gain * gain * earlier.fourth - slopes[4, t]), -1.0, 1.0),
        )
        offsets[t] = offset
        variances[t] = variance
        for power in range(TERMS):
            means[t, power] = mean[power]
    return PathApproximation(anchor, offsets, variances, means, upper)


@inline_kernel
def _tilt(skewness: float, u: float) -> float:
    """Edgeworth's term. It is odd in u, so N(u; 0, 1) (1 + tilt) is a density, clipped or not."""
    return _clip(skewness * u * (u * u - 3.0) / 6.0, -_MOST_TILT, _MOST_TILT)


@fast_kernel
def _backward(approximation: PathApproximation, path: Floats, rng: Rng | None) -> float:
    """The log density of `path` (T,), which is first filled with a draw unless `rng` is None."""
    anchor, offsets, variances, means, upper = approximation
    factors = np.empty(len(path))
    squares = 0.0
    later = 0.0
    for t in range(len(path) - 1, -1, -1):
        quartic = _Quartic(means[t, 0], means[t, 1], means[t, 2], means[t, 3], means[t, 4])
        mean = _around(quartic, (-upper * later - offsets[t]) * variances[t])
        centre = anchor[t] + mean.constant
        sd = math.sqrt(variances[t] * mean.linear)
        skewness = 2.0 * mean.square * sd / (mean.linear * mean.linear)
        if rng is None:
            u = (path[t] - centre) / sd
        else:
            # Reflection moves the mass that the tilt takes from one side to the other.
            u = normal(rng)
            if uniform(rng) < -_tilt(skewness, u):
                u = -u
            path[t] = centre + sd * u
        factors[t] = (1.0 + _tilt(skewness, u)) / sd
        squares += u * u
        later = path[t]
    return sum_of_logs(factors) - 0.5 * squares
