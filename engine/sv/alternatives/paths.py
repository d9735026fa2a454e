"""Three ways to draw the path g = mu + h after its first row. Each returns the share accepted.

`squares` are those of the returns, with NaN for a missing one.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.sv.mixture.components import MEANS, VARIANCES, WEIGHTS

_BLOCK = 143  # rows, on average
_HEIGHTS = np.log(WEIGHTS / np.sqrt(VARIANCES))


@inline_kernel
def _accepts(rng: Rng, log_ratio: float) -> bool:
    chance = uniform(rng)
    return chance < 1.0 + log_ratio or math.log(chance) < log_ratio


@fast_kernel
def single_sites(rng: Rng, squares: Floats, g: Floats, theta: tuple[float, float, float]) -> float:
    """SSS. The return's density is expanded where the neighbours expect g, whatever g is now."""
    (mu, phi, sigma) = theta
    last = len(g) - 1
    accepted = 0
    inner = 1.0 + phi * phi
    for first in range(1, 3):  # Alternate rows don't wait on each other.
        for t in range(first, last + 1, 2):
            beside = g[t - 1] - mu + (g[t + 1] - mu if t < last else 0.0)
            weight = inner if t < last else 1.0
            centre = mu + phi * beside / weight
            prior = weight / (sigma * sigma)
            seen = not math.isnan(squares[t])
            curve = 0.5 * squares[t] * exp32(single(-centre)) if seen else 0.0
            sd = 1.0 / math.sqrt(prior + curve)
            now = g[t] - centre
            trial = (curve - 0.5 * seen) * sd * sd + sd * normal(rng)
            gain = exp32(single(-now)) - exp32(single(-trial))
            gain += (now - trial) * (1.0 - 0.5 * (now + trial))
            if _accepts(rng, curve * gain):
                g[t] = centre + trial
                accepted = accepted + 1
    return accepted / last


@fast_kernel
def _forward(
    b: Floats, c: Floats, g: Floats, first: int, end: int, theta: tuple[float, float, float]
) -> None:
    """The scalar MMP smoother for h in a block, given its neighbours and the terms b h - c h^2 / 2.

    It leaves m in `b` and S in `c`.
    """
    mu, phi, sigma = theta
    link = phi / (sigma * sigma)
    mean = g[first - 1] - mu
    variance = 0.0
    for t in range(first, end):
        own = (1.0 + (phi * phi if t < len(g) - 1 else 0.0)) / (sigma * sigma)
        variance = 1.0 / (own + c[t] - link * link * variance)
        mean = variance * (b[t] + link * mean)
        b[t] = mean
        c[t] = variance


@fast_kernel
def _backward(
    rng: Rng,
    m: Floats,
    s: Floats,
    g: Floats,
    first: int,
    end: int,
    theta: tuple[float, float, float],
    noisy: bool,
) -> None:
    """Replace m by a draw of h, or by its mean."""
    mu, phi, sigma = theta
    link = phi / (sigma * sigma)
    later = g[end] - mu if end < len(g) else 0.0
    for t in range(end - 1, first - 1, -1):
        shift = m[t] + (math.sqrt(s[t]) * normal(rng) if noisy else 0.0)
        later = shift + s[t] * link * later
        m[t] = later


@fast_kernel
def blocks(rng: Rng, squares: Floats, g: Floats, theta: tuple[float, float, float]) -> float:
    """MMS: Shephard and Pitt's random knots, and each block proposed around its mode."""
    length = len(g)
    mu = theta[0]
    b = np.empty(length)
    c = np.empty(length)
    mode = g - mu
    curve = np.empty(length)
    count = max(length // _BLOCK, 2)
    first = 1
    accepted = 0
    tried = 0
    for knot in range(1, count + 1):
        end = int(length * (knot + uniform(rng) - 0.5) / count) if knot < count else length
        if end <= first:
            continue
        change = math.inf
        for _ in range(100):
            for t in range(first, end):
                seen = not math.isnan(squares[t])
                c[t] = curve[t] = 0.5 * squares[t] * exp32(single(-mu - mode[t])) if seen else 0.0
                b[t] = c[t] * (1.0 + mode[t]) - 0.5 * seen
            _forward(b, c, g, first, end, theta)
            if change < 1e-3:  # Newton's error is now the square of that.
                break
            _backward(rng, b, c, g, first, end, theta, False)
            change = 0.0
            for t in range(first, end):
                change = max(change, abs(b[t] - mode[t]))
                mode[t] = max(b[t], mode[t] - 2.0)
        _backward(rng, b, c, g, first, end, theta, True)
        gain = 0.0
        for t in range(first, end):
            now = g[t] - mu - mode[t]
            trial = b[t] - mode[t]
            rest = exp32(single(-now)) - exp32(single(-trial))
            gain += curve[t] * (rest + (now - trial) * (1.0 - 0.5 * (now + trial)))
        if _accepts(rng, gain):
            accepted += 1
            for t in range(first, end):
                g[t] = mu + b[t]
        first = end
        tried = tried + 1
    return accepted / tried


@fast_kernel
def mixture(rng: Rng, log_squares: Floats, g: Floats, theta: tuple[float, float, float]) -> float:
    """GMS: the whole path, given each log square's normal component. The error is not corrected."""
    length = len(g)
    sums = np.zeros((len(MEANS) + 1, length), np.float32)
    errors = np.empty(length, np.float32)
    cuts = np.empty(length, np.float32)
    chosen = np.zeros(length, np.int32)
    for t in range(length):
        errors[t] = log_squares[t] - g[t]
        cuts[t] = uniform(rng)
    for j in range(len(MEANS)):
        height = single(_HEIGHTS[j])
        mean = single(MEANS[j])
        rate = single(0.5 / VARIANCES[j])
        below = sums[j]
        above = sums[j + 1]
        for t in range(length):
            above[t] = below[t] + exp32(height - rate * (errors[t] - mean) * (errors[t] - mean))
    for j in range(1, len(MEANS)):
        below = sums[j]
        total = sums[len(MEANS)]
        for t in range(length):
            chosen[t] += np.int32(below[t] < cuts[t] * total[t])
    b = np.zeros(length)
    c = np.zeros(length)
    for t in range(length):
        if not math.isnan(log_squares[t]):
            c[t] = 1.0 / VARIANCES[chosen[t]]
            b[t] = c[t] * (log_squares[t] - MEANS[chosen[t]] - theta[0])
    _forward(b, c, g, 1, length, theta)
    _backward(rng, b, c, g, 1, length, theta, True)
    for t in range(1, length):
        g[t] = theta[0] + b[t]
    return 1.0
