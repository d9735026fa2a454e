"""Priors, and the unbounded coordinates in which the sampler moves the parameters.

Everything here is in standard units: returns divided by their typical size, and measures by its
square. Both the coordinates and the parameters are flat vectors, in this order:

    parameter     phi (K)     sigma (K)   nu (0 or 1)   a (J)                    c (J)   tau (J)
    coordinate    atanh phi   log sigma   log(nu - 2)   a - c log(1 - 2 / nu)    c       log tau

The data fix the scale of the Student-t errors better than their variance, hence a's coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.jit import kernel
from volmon.engine.sv.model import Spec

# Below this the precision of the states swamps that of the data in floating point.
_SMALLEST_SIGMA = 1e-5
_LARGEST_COORDINATE = 15.0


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


def parameter_names(spec: Spec) -> list[str]:
    """Names in the order of the flat vector, numbered where there are several."""
    sizes = {"phi": spec.scales, "sigma": spec.scales, "nu": int(spec.student_t)}
    sizes |= dict.fromkeys(("a", "c", "tau"), spec.measures)
    return [
        f"{name}{i + 1}" if size > 1 else name for name, size in sizes.items() for i in range(size)
    ]


def first_guess(spec: Spec) -> Floats:
    """Coordinates from which to search for the mode."""
    phi = {1: [0.96], 2: [0.99, 0.8], 3: [0.995, 0.95, 0.6]}[spec.scales]
    sigma = {1: [0.2], 2: [0.08, 0.2], 3: [0.05, 0.1, 0.2]}[spec.scales]
    nu = [math.log(8.0)] * spec.student_t
    measures = np.repeat([0.0, 1.0, math.log(0.4)], spec.measures)
    return np.concatenate([np.arctanh(phi), np.log(sigma), nu, measures])


@kernel
def to_parameters(spec: Spec, priors: Priors, position: Floats, out: Floats) -> float:
    """Fill in the parameters. Returns the coordinates' log prior density, up to a constant."""
    k, j, total, shift = spec.scales, spec.measures, 0.0, 0.0
    for value in position:
        if not abs(value) < _LARGEST_COORDINATE:
            return -math.inf
    for i in range(k):
        out[i], out[k + i] = math.tanh(position[i]), math.exp(position[k + i])
        if out[k + i] < _SMALLEST_SIGMA or (i > 0 and out[i] >= out[i - 1]):
            return -math.inf
        total += priors.phi[i][0] * math.log1p(out[i]) + priors.phi[i][1] * math.log1p(-out[i])
        total += 2.0 * priors.sigma[i][0] * position[k + i] - priors.sigma[i][1] * out[k + i] ** 2
    if spec.student_t:
        excess = math.exp(position[2 * k])
        out[2 * k], shift = 2.0 + excess, math.log(excess / (2.0 + excess))
        total += priors.nu[0] * position[2 * k] - priors.nu[1] * excess
    for i in range(len(out) - 3 * j, len(out) - 2 * j):
        c, log_tau = position[i + j], position[i + 2 * j]
        out[i], out[i + j], out[i + 2 * j] = position[i] + c * shift, c, math.exp(log_tau)
        total -= 0.5 * ((out[i] - priors.a[0]) / priors.a[1]) ** 2
        total -= 0.5 * ((c - priors.c[0]) / priors.c[1]) ** 2
        total += 2.0 * priors.tau[0] * log_tau - priors.tau[1] * out[i + 2 * j] ** 2
    return total
