"""Priors, and the unbounded coordinates in which the sampler moves the parameters.

Everything here is in standard units: returns divided by their typical size, measures by its
square, and regressors by their standard deviations. Both the coordinates and the parameters are
flat vectors, in this order, without the parts that a model lacks:

    parameter       coordinate
    phi (K)         atanh phi
    sigma (K)       log sigma
    nu              log(nu - 2)
    rho (K)         atanh rho
    kappa, delta    logit kappa, log delta
    b (R)           b
    a (J)           a - c log(1 - 2 / nu)
    c, tau (J)      c, log tau

The data fix the scale of the Student-t errors better than their variance, hence a's coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import inline_kernel, kernel
from volmon.engine.sv.model import Spec

# Below this the precision of the states swamps that of the data in floating point.
_SMALLEST_SIGMA = 1e-5
_LARGEST_COORDINATE = 15.0
_MOST_LEVERAGE = 1.0 - 1e-6


class Priors(NamedTuple):
    """Independent priors, cut to phi_1 > phi_2 > phi_3. The defaults are stochvol's."""

    phi: tuple[tuple[float, float], ...] = ((20.0, 1.5),) * 3  # (phi + 1) / 2: Beta, by scale
    sigma: tuple[tuple[float, float], ...] = ((0.5, 0.5),) * 3  # sigma^2: Gamma(shape, rate)
    mu_sd: float = 100.0  # Normal, around zero
    nu: tuple[float, float] = (1.0, 0.1)  # nu - 2: Gamma(shape, rate)
    a: tuple[float, float] = (0.0, 1.0)  # Normal(mean, sd)
    c: tuple[float, float] = (1.0, 0.25)  # Normal(mean, sd)
    tau: tuple[float, float] = (1.5, 7.0)  # tau^2: Gamma(shape, rate)
    rho: tuple[float, float] = (4.0, 4.0)  # (rho + 1) / 2: Beta, cut to a sum of squares under 1
    kappa: tuple[float, float] = (2.0, 100.0)  # Beta
    delta: tuple[float, float] = (3.0, 0.15)  # delta^2: Gamma(shape, rate)
    b_sd: float = 1.0  # Normal around zero, for a regressor divided by its standard deviation
    ordered_sigmas: bool = False  # cut to sigma_1 < sigma_2 < sigma_3 (Molina et al. 2003, 2.4)


def parameter_names(spec: Spec) -> list[str]:
    """Names in the order of the flat vector, numbered where there are several."""
    sizes = {"phi": spec.scales, "sigma": spec.scales, "nu": int(spec.student_t)}
    sizes |= {"rho": spec.scales * spec.leverage, "kappa": spec.jumps, "delta": spec.jumps}
    sizes |= {"b": spec.regressors} | dict.fromkeys(("a", "c", "tau"), spec.measures)
    return [
        f"{name}{i + 1}" if size > 1 else name for name, size in sizes.items() for i in range(size)
    ]


def first_guess(spec: Spec) -> Floats:
    """Coordinates from which to search for the mode."""
    phi = {1: [0.96], 2: [0.99, 0.8], 3: [0.995, 0.95, 0.6]}[spec.scales]
    sigma = {1: [0.2], 2: [0.08, 0.2], 3: [0.05, 0.1, 0.2]}[spec.scales]
    nu = [math.log(8.0)] * spec.student_t
    rho = np.zeros(spec.scales * spec.leverage)
    b = np.zeros(spec.regressors)
    jumps = [-4.5, 1.3] * spec.jumps
    measures = np.repeat([0.0, 1.0, math.log(0.4)], spec.measures)
    return np.concatenate([np.arctanh(phi), np.log(sigma), nu, rho, jumps, b, measures])


@inline_kernel
def offsets(spec: Spec) -> tuple[int, int, int]:
    """Where rho, kappa and b start in the flat vector."""
    rho = 2 * spec.scales + spec.student_t
    kappa = rho + spec.scales * spec.leverage
    return rho, kappa, kappa + 2 * spec.jumps


@kernel
def to_extra_parameters(spec: Spec, priors: Priors, position: Floats, out: Floats) -> float:
    """Fill in rho, kappa, delta and b. Returns their coordinates' log prior density."""
    rho, kappa, b = offsets(spec)
    total = 0.0
    squares = 0.0
    for i in range(rho, kappa):
        out[i] = math.tanh(position[i])
        squares += out[i] ** 2
        total += priors.rho[0] * math.log1p(out[i]) + priors.rho[1] * math.log1p(-out[i])
    if spec.jumps:
        out[kappa] = 1.0 / (1.0 + math.exp(-position[kappa]))
        out[kappa + 1] = math.exp(position[kappa + 1])
        total += priors.kappa[0] * math.log(out[kappa]) + priors.kappa[1] * math.log1p(-out[kappa])
        total += 2.0 * priors.delta[0] * position[kappa + 1] - priors.delta[1] * out[kappa + 1] ** 2
    for i in range(b, b + spec.regressors):
        out[i] = position[i]
        total -= 0.5 * (out[i] / priors.b_sd) ** 2
    return total if squares < _MOST_LEVERAGE else -math.inf


@kernel
def to_parameters(spec: Spec, priors: Priors, position: Floats, out: Floats) -> float:
    """Fill in phi, sigma, nu, a, c and tau. Returns their coordinates' log prior density."""
    k = spec.scales
    j = spec.measures
    total = 0.0
    shift = 0.0
    for value in position:
        if not abs(value) < _LARGEST_COORDINATE:
            return -math.inf
    for i in range(k):
        out[i] = math.tanh(position[i])
        out[k + i] = math.exp(position[k + i])
        if out[k + i] < _SMALLEST_SIGMA or (i > 0 and out[i] >= out[i - 1]):
            return -math.inf
        if priors.ordered_sigmas and i > 0 and out[k + i] <= out[k + i - 1]:
            return -math.inf
        total += priors.phi[i][0] * math.log1p(out[i]) + priors.phi[i][1] * math.log1p(-out[i])
        total += 2.0 * priors.sigma[i][0] * position[k + i] - priors.sigma[i][1] * out[k + i] ** 2
    if spec.student_t:
        excess = math.exp(position[2 * k])
        out[2 * k] = 2.0 + excess
        shift = math.log(excess / (2.0 + excess))
        total += priors.nu[0] * position[2 * k] - priors.nu[1] * excess
    for i in range(len(out) - 3 * j, len(out) - 2 * j):
        c = position[i + j]
        log_tau = position[i + 2 * j]
        out[i] = position[i] + c * shift
        out[i + j] = c
        out[i + 2 * j] = math.exp(log_tau)
        total -= 0.5 * ((out[i] - priors.a[0]) / priors.a[1]) ** 2
        total -= 0.5 * ((c - priors.c[0]) / priors.c[1]) ** 2
        total += 2.0 * priors.tau[0] * log_tau - priors.tau[1] * out[i + 2 * j] ** 2
    return total
