"""The three samplers' shared Gibbs cycle, under Bos's priors.

phi is N(0.9, 0.1^2), and exp(mu) and sigma^2 are inverse gamma. He draws mu given h; given
mu + h, as here, it mixes many times better.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform
from volmon.engine.sv.alternatives import paths
from volmon.engine.sv.mixture.components import OFFSET

SAMPLERS = ("gms", "sss", "mms")
# The shape and scale for exp(mu), the mean and sd of phi, and the shape and scale for sigma^2.
PRIORS = np.array([2.0, 1.5, 0.9, 0.1, 1.3, 0.006])


@kernel
def run(
    rng: Rng,
    sampler: int,
    squares: Floats,
    g: Floats,
    theta: Floats,
    priors: Floats,
    slots: Ints,
    kept: Floats,
) -> Floats:
    """A sweep for each slot, moving `g` and `theta` in place. A slot is a row of `kept`, or -1.

    Each row of the result holds mu, phi, sigma, the last h and the share accepted.
    """
    found = np.empty((len(slots), 5))
    logs = squares.copy()
    for t in range(len(logs)):
        logs[t] = math.log(squares[t] + OFFSET)
    now = theta[0], theta[1], theta[2]
    for sweep in range(len(slots)):
        if sampler == 0:
            found[sweep, 4] = paths.mixture(rng, logs, g, now)
        elif sampler == 1:
            found[sweep, 4] = paths.single_sites(rng, squares, g, now)
        else:
            found[sweep, 4] = paths.blocks(rng, squares, g, now)
        now = _draw_parameters(rng, squares[0], g, now[2], priors)
        for i in range(3):
            theta[i] = found[sweep, i] = now[i]
        found[sweep, 3] = g[-1] - g[0]
        for t in range(len(g) if slots[sweep] >= 0 else 0):
            kept[slots[sweep], t] = g[t]
    return found


@fast_kernel
def _draw_parameters(
    rng: Rng, first_square: float, g: Floats, sigma: float, priors: Floats
) -> tuple[float, float, float]:
    """mu is g[0], and is moved in place."""
    mu = g[0]
    steps = len(g) - 1
    total = 0.0
    squares = 0.0
    products = 0.0
    for t in range(steps):
        h = g[t] - mu
        total = total + h
        squares = squares + h * h
        products = products + h * (g[t + 1] - mu)
    last = g[-1] - mu
    precision = squares / sigma**2 + priors[3] ** -2
    phi = (products / sigma**2 + priors[2] / priors[3] ** 2) / precision
    phi += normal(rng) / math.sqrt(precision)
    shocks = squares * (1 + phi * phi) - 2 * phi * products + last * last
    sigma = math.sqrt((priors[5] + shocks / 2) / gamma(rng, priors[4] + steps / 2))

    weight = 1 + (steps - 1) * (1 - phi) ** 2
    second = g[1] - mu
    centre = (second + (1 - phi) * (total + last - second - phi * total)) / weight
    shift = centre + sigma / math.sqrt(weight) * normal(rng)
    seen = not math.isnan(first_square)
    shape = priors[0] + 0.5 * seen
    scale = priors[1] + (0.5 * first_square if seen else 0.0)
    if math.log(uniform(rng)) < -shape * shift - scale * math.exp(-mu) * math.expm1(-shift):
        g[0] += shift
    return g[0], phi, sigma
