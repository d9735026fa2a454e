"""The posterior draws that a filter carries, as one table with a column for each draw.

Particles are laid out in rows of DRAWS, and the particle in column d uses draw d. Log variances
are held relative to a level near the data, so that single precision serves at any magnitude.
"""

import math

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.jit import inline_kernel
from volmon.engine.sv.model import Draws, Spec

DRAWS = 64

# Rows. After these come phi and sigma for each scale, then a, c and tau for each measure.
MU, NU, LOG_NORMALISER = range(3)
PHI, SIGMA = 3, 4
_FIRST_SCALE = 3

# The most variance that shocks may add to h when no data arrive. With phi near 1 the model would
# otherwise predict volatilities millions of times today's.
MAX_DRIFT_VARIANCE = 6.0

_MAX_NU = 1000.0  # Beyond this a t is a Gaussian, and its density loses digits in single precision.


@inline_kernel
def scale_row(parameter: int, scale: int) -> int:
    """The row of PHI or SIGMA for a time scale."""
    return parameter + 2 * scale


@inline_kernel
def measure_row(scales: int, measure: int) -> int:
    """The row of a measure's a, which c and tau follow."""
    return _FIRST_SCALE + 2 * scales + 3 * measure


def count_measures(table: Floats, scales: int) -> int:
    return (len(table) - _FIRST_SCALE - 2 * scales) // 3


def tabulate(spec: Spec, draws: Draws, level: float) -> Floats:
    """DRAWS evenly spaced draws, with h measured from `level`."""
    kept = np.arange(DRAWS) * len(draws.mu) // DRAWS
    nu = np.minimum(draws.nu[kept], _MAX_NU) if spec.student_t else np.full(DRAWS, math.inf)
    rows = [draws.mu[kept] - level, nu, np.array([_log_normaliser(value) for value in nu])]
    for k in range(spec.scales):
        rows += [draws.phi[kept, k], draws.sigma[kept, k]]
    for j in range(spec.measures):
        c = draws.c[kept, j]
        rows += [draws.a[kept, j] + c * level, c, draws.tau[kept, j]]
    return np.array(rows, dtype=np.float64)


def over_steps(table: Floats, scales: int, steps: int) -> Floats:
    """The table of a model whose one step is `steps` of this one's."""
    phi_rows, sigma_rows = (slice(row, row + 2 * scales, 2) for row in (PHI, SIGMA))
    phi, sigma = table[phi_rows], table[sigma_rows]
    log_decay = np.log(np.clip(phi**2, 1e-300, 1.0 - 1e-15))
    added = sigma**2 * np.expm1(steps * log_decay) / np.expm1(log_decay)
    added /= np.maximum(added.sum(axis=0) / MAX_DRIFT_VARIANCE, 1.0)
    result = table.copy()
    result[phi_rows], result[sigma_rows] = phi**steps, np.sqrt(added)
    return result


def check(spec: Spec, draws: Draws) -> None:
    """Refuse draws that would make the filter publish nonsense."""
    count = len(draws.mu)
    if count == 0:
        raise ValueError("The filter needs at least one draw.")
    by_scale, by_measure = (count, spec.scales), (count, spec.measures)
    shapes = dict.fromkeys(("phi", "sigma", "state"), by_scale) | {"mu": (count,)}
    for name, shape in (shapes | dict.fromkeys(("a", "c", "tau"), by_measure)).items():
        values = getattr(draws, name)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"The draws of {name} must be finite, with shape {shape}.")
    if (np.abs(draws.phi) > 1.0).any():
        raise ValueError("The draws of phi must lie between -1 and 1.")
    if spec.student_t and not (draws.nu > 2.0).all():
        raise ValueError("The draws of nu must exceed 2, or returns have no variance.")


def _log_normaliser(nu: float) -> float:
    """The log density of the unit-variance error at zero."""
    if math.isinf(nu):
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
