"""Draw the regimes' parameters: from their prior, and given the sums of their rows' features.

A covariance's prior is inverse Wishart(d + 2, I). A shape's log is normal, after d + 1 is taken
from degrees of freedom. With a measure no prior is conjugate. A covariance S then moves to M S M',
where M adds a multiple of one row to another (a shear) or scales one row (a stretch).

Throughout, `sums` (K, F) holds each regime's sums of the features in `engine.regimes.model`.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.regimes import model
from volmon.engine.regimes.model import Regimes, RegimeSpec

EXTRA_DEGREES = 2
# The prior mean and sd of a shape's log: for a lognormal measure, and for an inverse Wishart.
LOG_SPREAD = (-1.0, 0.7)
LOG_DEGREES = (2.0, 1.0)
_STRETCHES = 4


class _CovarianceTarget(NamedTuple):
    """The posterior of one regime's covariance S. With u the change in log |S|, its log density is

        slope u - curve u^2 / 2 - tr(A S) / 2 - tr(B S^-1) / 2

    against the invariant measure.
    """

    a: Floats  # (d, d)
    b: Floats  # (d, d)
    slope: float
    curve: float
    step: float  # the sd of the proposal for a stretch's log


class _Traces(NamedTuple):
    """How a stretch by s changes tr(A S) / 2 + tr(B S^-1) / 2. Up to a constant, it becomes

    linear s + quadratic s^2 / 2 + inverse_linear / s + inverse_quadratic / (2 s^2).
    """

    linear: float
    quadratic: float
    inverse_linear: float
    inverse_quadratic: float


def draw_prior(
    random: np.random.Generator, spec: RegimeSpec, count: int, size: int, degrees: float
) -> Regimes:
    """Draw `count` regimes of `size` series. `degrees` are the degrees of freedom they share."""
    rows = random.standard_normal((count, size + EXTRA_DEGREES, size))
    shape = random.lognormal(*LOG_SPREAD, count) if spec.in_logs else np.full(count, degrees)
    covariance = np.asarray(np.linalg.inv(rows.transpose(0, 2, 1) @ rows), np.float64)
    return Regimes(random.normal(0, spec.mean_sd, (count, size)), covariance, shape)


def draw_regimes(
    random: np.random.Generator, rng: Rng, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Regimes:
    """One Gibbs sweep: the means, then the covariances, then the shapes."""
    if spec.mean_sd:
        regimes = regimes._replace(mean=_draw_means(random, spec, regimes, sums))
    regimes = regimes._replace(covariance=_draw_covariances(rng, spec, regimes, sums))
    if spec.measure:
        regimes = regimes._replace(shape=_draw_shapes(random, spec, regimes, sums))
    return regimes


def _draw_means(
    random: np.random.Generator, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Floats:
    """Draw the means (K, d) from their Gaussian conditional."""
    size = regimes.mean.shape[1]
    columns = model.feature_columns(size)
    precision = np.linalg.inv(regimes.covariance)
    posterior = sums[:, columns.has_return, None, None] * precision + np.eye(size) / spec.mean_sd**2
    noise = np.linalg.cholesky(posterior) @ random.standard_normal((len(sums), size, 1))
    covector = precision @ sums[:, columns.returns, None] + noise
    return np.asarray(np.linalg.solve(posterior, covector)[..., 0], np.float64)


def _draw_covariances(rng: Rng, spec: RegimeSpec, regimes: Regimes, sums: Floats) -> Floats:
    """Move the covariances (K, d, d) under the posterior that _CovarianceTarget describes."""
    mean, covariance, shape = regimes
    size = regimes.mean.shape[1]
    columns = model.feature_columns(size)
    counts = sums[:, columns.has_return]
    matrices = covariance.shape
    centred = sums[:, columns.returns] - counts[:, None] * mean / 2
    cross = centred[:, :, None] * mean[:, None, :]
    squares = sums[:, columns.squares].reshape(matrices) - cross - cross.transpose(0, 2, 1)
    degrees = size + EXTRA_DEGREES + counts
    measured = sums[:, columns.has_measure]
    slope = -degrees / 2
    curve = np.zeros(len(sums))
    inverses = np.zeros(matrices)
    information = degrees
    if spec.in_logs:
        slope += (sums[:, columns.log_measure] + measured * model.log_bias(spec, shape)) / shape
        curve = measured / shape
    elif spec.measure:
        slope += measured * shape / 2
        scale = model.wishart_scale(spec, shape, size)
        inverses = scale[:, None, None] * sums[:, columns.inverse_measure].reshape(matrices)
        information = degrees + measured * shape
    steps = 2.4 / np.sqrt(2 * information + 4 * curve)
    moved = covariance.copy()
    logs = np.linalg.slogdet(covariance).logabsdet
    slope -= curve * logs
    squares += np.eye(size)
    precision = np.asarray(np.linalg.inv(covariance), np.float64)
    _move_each(rng, moved, precision, (inverses, squares, slope, curve, steps))
    return moved


@kernel
def _move_each(
    rng: Rng,
    covariances: Floats,
    precisions: Floats,
    targets: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Move the covariances (K, d, d). `targets` stacks each field of _CovarianceTarget over K."""
    a, b, slopes, curves, steps = targets
    for k in range(len(covariances)):
        target = _CovarianceTarget(a[k], b[k], slopes[k], curves[k], steps[k])
        _move(rng, covariances[k], precisions[k], target)


@kernel
def _move(rng: Rng, covariance: Floats, precision: Floats, target: _CovarianceTarget) -> None:
    """Apply every shear and stretch once to a covariance (d, d) and its inverse, in place."""
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            with_a = 0.0
            with_b = 0.0
            for n in range(len(covariance)):
                with_a += covariance[j, n] * target.a[n, i]
                with_b += precision[i, n] * target.b[n, j]
            square_a = target.a[i, i] * covariance[j, j]
            square_b = target.b[j, j] * precision[i, i]
            if i == j:
                traces = _Traces(with_a - square_a, square_a, with_b - square_b, square_b)
                change = _draw_stretch(rng, traces, target) - 1
                undo = -change / (1 + change)
            else:  # Along a shear the posterior is Gaussian.
                curvature = square_a + square_b
                change = (with_b - with_a) / curvature + normal(rng) / math.sqrt(curvature)
                undo = -change
            _add_row(covariance, i, j, change)
            _add_row(precision, j, i, undo)


@kernel
def _draw_stretch(rng: Rng, traces: _Traces, target: _CovarianceTarget) -> float:
    """Draw a stretch by a few steps of random-walk Metropolis on its log."""
    now = 0.0
    log_density = -math.inf
    for number in range(1 + _STRETCHES):
        trial = now + target.step * normal(rng) if number else 0.0
        s = math.exp(trial)
        trial_density = 2 * trial * (target.slope - target.curve * trial)
        rising = s * (traces.linear + s * traces.quadratic / 2)
        falling = (traces.inverse_linear + traces.inverse_quadratic / (2 * s)) / s
        trial_density -= rising + falling
        if math.log(uniform(rng)) < trial_density - log_density:
            now = trial
            log_density = trial_density
    return math.exp(now)


@kernel
def _add_row(matrix: Floats, into: int, source: int, times: float) -> None:
    """Add a multiple of one row of the matrix to another, and then likewise for the columns."""
    for n in range(len(matrix)):
        matrix[into, n] += times * matrix[source, n]
    for n in range(len(matrix)):
        matrix[n, into] += times * matrix[n, source]


def _draw_shapes(
    random: np.random.Generator, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Floats:
    """One step of random-walk Metropolis: for each lognormal variance, or the shared degrees."""
    floor = 0 if spec.in_logs else regimes.mean.shape[1] + 1
    centre, sd = LOG_SPREAD if spec.in_logs else LOG_DEGREES
    columns = model.feature_columns(regimes.mean.shape[1])
    counts = sums[:, columns.has_measure]
    logs = np.linalg.slogdet(regimes.covariance).logabsdet

    def log_density(shape: Floats) -> Floats:
        parts = model.measure_coefficients(spec, regimes._replace(shape=shape), logs)
        fit = (np.column_stack(parts) * sums[:, columns.of_measure]).sum(axis=1)
        prior = -0.5 * ((np.log(shape - floor) - centre) / sd) ** 2
        return np.asarray(fit + prior if spec.in_logs else fit.sum() + prior[:1])

    counts = counts if spec.in_logs else counts.sum(keepdims=True) * (floor - 1)
    steps = 2.4 / np.sqrt(counts / 2 + sd**-2) * random.standard_normal(len(counts))
    trial = floor + (regimes.shape - floor) * np.exp(steps)
    accepted = log_density(regimes.shape) - log_density(trial) < random.exponential(
        size=len(counts)
    )
    return np.where(accepted, trial, regimes.shape)
