"""The three samplers' shared Gibbs cycle, under the priors of Bos (2011).

phi is N(0.9, 0.1^2), and exp(mu) and sigma^2 are inverse gamma. He draws mu given h; given
mu + h, as here, it mixes many times better.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform
from volmon.engine.sv.alternatives import paths
from volmon.engine.sv.alternatives.likelihood import Theta
from volmon.engine.sv.mixture.components import OFFSET

SAMPLERS = ("gms", "sss", "mms")
_GMS = SAMPLERS.index("gms")
_SSS = SAMPLERS.index("sss")


class BosPriors(NamedTuple):
    level_shape: float = 2.0  # of exp(mu)
    level_scale: float = 1.5
    phi_mean: float = 0.9
    phi_sd: float = 0.1
    shock_shape: float = 1.3  # of sigma^2
    shock_scale: float = 0.006


class GibbsState(NamedTuple):
    """Where the chain is. Sweeps change it in place."""

    g: Floats  # (T,): mu + h, so that g[0] is mu
    theta: Floats  # (3,): the fields of `Theta`
    rng: Rng


class GibbsTrace(NamedTuple):
    """What S sweeps saw."""

    theta: Floats  # (S, 3)
    last: Floats  # (S,): h_T
    acceptance: Floats  # (S,): the share of the path's proposals that were accepted


@kernel
def run(
    sampler: int, squares: Floats, priors: BosPriors, state: GibbsState, slots: Ints, kept: Floats
) -> GibbsTrace:
    """One sweep of `SAMPLERS[sampler]` for each slot: the row of `kept` for its g, or -1."""
    g, stored, rng = state
    trace = GibbsTrace(np.empty((len(slots), 3)), np.empty(len(slots)), np.empty(len(slots)))
    log_squares = np.log(squares + OFFSET)
    theta = Theta(stored[0], stored[1], stored[2])
    for sweep in range(len(slots)):
        if sampler == _GMS:
            trace.acceptance[sweep] = paths.draw_by_mixture(rng, log_squares, g, theta)
        elif sampler == _SSS:
            trace.acceptance[sweep] = paths.draw_single_sites(rng, squares, g, theta)
        else:
            trace.acceptance[sweep] = paths.draw_blocks(rng, squares, g, theta)
        theta = _draw_parameters(rng, squares[0], g, theta.sigma, priors)
        for i in range(len(theta)):
            stored[i] = theta[i]
            trace.theta[sweep, i] = theta[i]
        trace.last[sweep] = g[-1] - g[0]
        for t in range(len(g) if slots[sweep] >= 0 else 0):
            kept[slots[sweep], t] = g[t]
    return trace


@fast_kernel
def _draw_parameters(
    rng: Rng, first_square: float, g: Floats, sigma: float, priors: BosPriors
) -> Theta:
    """Draw phi and sigma from their conjugate laws, and then move mu, which is g[0], in place."""
    mu = g[0]
    steps = len(g) - 1
    total = 0.0
    squares = 0.0
    products = 0.0
    for t in range(steps):
        h = g[t] - mu
        total += h
        squares += h * h
        products += h * (g[t + 1] - mu)
    last = g[-1] - mu
    precision = squares / sigma**2 + priors.phi_sd**-2
    phi = (products / sigma**2 + priors.phi_mean / priors.phi_sd**2) / precision
    phi += normal(rng) / math.sqrt(precision)
    shocks = squares * (1 + phi * phi) - 2 * phi * products + last * last
    sigma = math.sqrt(
        (priors.shock_scale + shocks / 2) / gamma(rng, priors.shock_shape + steps / 2)
    )

    # The later rows propose a shift of mu, and its prior and the first return accept it.
    weight = 1 + (steps - 1) * (1 - phi) ** 2
    second = g[1] - mu
    centre = (second + (1 - phi) * (total + last - second - phi * total)) / weight
    shift = centre + sigma / math.sqrt(weight) * normal(rng)
    seen = not math.isnan(first_square)
    shape = priors.level_shape + 0.5 * seen
    scale = priors.level_scale + (0.5 * first_square if seen else 0.0)
    if math.log(uniform(rng)) < -shape * shift - scale * math.exp(-mu) * math.expm1(-shift):
        g[0] += shift
    return Theta(g[0], phi, sigma)
