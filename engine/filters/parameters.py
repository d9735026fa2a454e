"""The layout of a filter's two stored arrays: its `table` of draws and its particles' `states`.

The table has a column for each of DRAWS posterior draws, and these rows, in order:

    MU, NU           the mean of h, and the errors' degrees of freedom (infinite if Gaussian)
    LOG_NORMALISER   the log density of the unit-variance error at zero
    PUSH             the regressors' term in the next step; no other row changes between refits
    PERSISTENCE      the slowest scale's phi over intervals whose regressors are not yet known
    SPEC             the fields of the model's `Spec`, in the first columns
    for each scale       PHI, SIGMA and RHO, found by `scale_row`
    for each measure     A, C and TAU, found by `measure_row`
    for each regressor   b and its centre, found by `regressor_rows`
    with jumps           KAPPA and LOG_JUMP_VARIANCE, found by `jump_rows`

The states have a column for each of N particles and a row for each of K time scales, slowest first.
With leverage, one more row, LAST_ERROR, holds the last return's Gaussian error e. N is a multiple
of DRAWS, and particle i uses draw i % DRAWS.

Log variances are held relative to a level near the data, so that single precision serves at any
magnitude. `engine.sv.model` defines the parameters.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import inline_kernel
from volmon.engine.sv.model import Draws, Spec

DRAWS = 64

# Rows of the table. PHI, SIGMA and RHO are those of the slowest scale.
MU = 0
NU = 1
LOG_NORMALISER = 2
PUSH = 3
PERSISTENCE = 4
SPEC = 5
PHI = 6
SIGMA = 7
RHO = 8
_FIRST_SCALE = PHI
_SCALE_ROWS = 3

# The rows of one measure, counted from its first.
A = 0
C = 1
TAU = 2
_MEASURE_ROWS = 3

# The rows of `jump_rows`.
KAPPA = 0
LOG_JUMP_VARIANCE = 1  # log delta^2
_JUMP_ROWS = 2

# The row of the states that follows the time scales in a model with leverage.
LAST_ERROR = -1

# The most variance that shocks may add to h when no data arrive. With phi near 1 the model would
# otherwise predict volatilities millions of times today's.
MAX_DRIFT_VARIANCE = 6.0

_MAX_PERSISTENCE = 0.9999
_MAX_NU = 1000.0  # Beyond this a t is a Gaussian, and its density loses digits in single precision.


@inline_kernel
def scale_row(parameter: int, scale: int) -> int:
    """The row of PHI, SIGMA or RHO for a time scale."""
    return parameter + _SCALE_ROWS * scale


@inline_kernel
def measure_row(parameter: int, scales: int, measure: int) -> int:
    """The row of A, C or TAU for a measure, in a model with this many time scales."""
    return _FIRST_SCALE + _SCALE_ROWS * scales + _MEASURE_ROWS * measure + parameter


def read_spec(table: Floats) -> Spec:
    fields = table[SPEC, : len(Spec._fields)]
    scales, student_t, measures, leverage, jumps, regressors = map(int, fields)
    return Spec(scales, bool(student_t), measures, bool(leverage), bool(jumps), regressors)


def by_scale(table: Floats, parameter: int, scales: int) -> Floats:
    """A view (K, DRAWS) of PHI, SIGMA or RHO."""
    return table[parameter : parameter + _SCALE_ROWS * scales : _SCALE_ROWS]


def regressor_rows(table: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """Views (R, DRAWS) of b and of the centres."""
    first = _FIRST_SCALE + _SCALE_ROWS * spec.scales + _MEASURE_ROWS * spec.measures
    rows = table[first : first + 2 * spec.regressors]
    return rows[::2], rows[1::2]


def jump_rows(table: Floats) -> Floats:
    """A view (2, DRAWS) of KAPPA and LOG_JUMP_VARIANCE. The model must have jumps."""
    return table[-_JUMP_ROWS:]


def tabulate(spec: Spec, draws: Draws, level: float) -> Floats:
    """Build the table from DRAWS evenly spaced draws, with h measured from `level`."""
    draws = draws.take(np.arange(DRAWS) * len(draws.mu) // DRAWS)
    nu = np.minimum(draws.nu, _MAX_NU) if spec.student_t else np.full(DRAWS, math.inf)
    normalisers = np.array([_log_normaliser(value) for value in nu])
    push = np.zeros(DRAWS)
    persistence = draws.phi[:, 0]
    zeros = np.zeros(DRAWS)
    if spec.regressors:
        push = np.asarray(draws.push)
        persistence = persistence + np.asarray(draws.b).sum(axis=1)
        persistence = np.clip(persistence, -_MAX_PERSISTENCE, _MAX_PERSISTENCE)
    rows = [draws.mu - level, nu, normalisers, push, persistence, np.r_[spec, zeros[len(spec) :]]]
    for k in range(spec.scales):
        rho = np.asarray(draws.rho)[:, k] if spec.leverage else zeros
        rows += [draws.phi[:, k], draws.sigma[:, k], rho]
    for j in range(spec.measures):
        rows += [draws.a[:, j] + draws.c[:, j] * level, draws.c[:, j], draws.tau[:, j]]
    for j in range(spec.regressors):
        rows += [np.asarray(draws.b)[:, j], np.asarray(draws.centre)[:, j]]
    if spec.jumps:
        rows += [np.asarray(draws.kappa), 2.0 * np.log(np.asarray(draws.delta)) - level]
    return np.array(rows, dtype=np.float64)


def over_steps(table: Floats, scales: int, steps: int) -> Floats:
    """The table of a model whose one step is `steps` of this one's, with regressors unknown."""
    result = table.copy()
    result[PHI] = table[PERSISTENCE]
    result[PUSH] = 0.0
    phi = by_scale(result, PHI, scales)
    sigma = by_scale(result, SIGMA, scales)
    log_decay = np.log(np.clip(phi**2, 1e-300, 1.0 - 1e-15))
    added = sigma**2 * np.expm1(steps * log_decay) / np.expm1(log_decay)
    added /= np.maximum(added.sum(axis=0) / MAX_DRIFT_VARIANCE, 1.0)
    phi[:] = phi**steps
    sigma[:] = np.sqrt(added)
    return result


def check(spec: Spec, draws: Draws) -> None:
    """Refuse draws that would make the filter publish nonsense."""
    count = len(draws.mu)
    if count == 0:
        raise ValueError("The filter needs at least one draw.")
    for name, shape in _shapes(spec, count).items():
        values = getattr(draws, name)
        if values is None or values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"The draws of {name} must be finite, with shape {shape}.")
    if (np.abs(draws.phi) > 1.0).any():
        raise ValueError("The draws of phi must lie between -1 and 1.")
    if spec.student_t and not (draws.nu > 2.0).all():
        raise ValueError("The draws of nu must exceed 2, or returns have no variance.")
    if spec.leverage and (np.square(np.asarray(draws.rho)).sum(axis=1) >= 1.0).any():
        raise ValueError("The squares of a draw of rho must sum to less than 1.")
    if spec.jumps and not ((kappa := np.asarray(draws.kappa)).min() >= 0.0 and kappa.max() < 1.0):
        raise ValueError("The draws of kappa must be at least 0 and less than 1.")
    if spec.jumps and np.asarray(draws.delta).min() <= 0.0:
        raise ValueError("The draws of delta must be positive.")


def _shapes(spec: Spec, count: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"mu": (count,)}
    shapes |= dict.fromkeys(("phi", "sigma", "state"), (count, spec.scales))
    shapes |= dict.fromkeys(("a", "c", "tau"), (count, spec.measures))
    if spec.leverage:
        shapes |= {"rho": (count, spec.scales), "error": (count,)}
    if spec.jumps:
        shapes |= {"kappa": (count,), "delta": (count,)}
    if spec.regressors:
        shapes |= dict.fromkeys(("b", "centre"), (count, spec.regressors)) | {"push": (count,)}
    return shapes


def _log_normaliser(nu: float) -> float:
    """The log density of the unit-variance error at zero."""
    if math.isinf(nu):
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
