"""The regimes' parameters: from their prior, and given the sums of their rows' features.

A covariance is inverse Wishart(d + 2, I). A shape's log is normal, after d + 1 is taken from
degrees of freedom. With a measure no prior is conjugate, so a covariance is sheared and stretched.
"""

import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.regimes import model
from volmon.engine.regimes.model import Regimes, RegimeSpec

EXTRA_DEGREES = 2
LOG_SPREAD = (-1.0, 0.7)
LOG_DEGREES = (2.0, 1.0)  # the mean and sd of a shape's log
_STRETCHES = 4


def draw_prior(
    random: np.random.Generator, spec: RegimeSpec, count: int, size: int, degrees: float
) -> Regimes:
    """`degrees` are those that the regimes share."""
    rows = random.standard_normal((count, size + EXTRA_DEGREES, size))
    shape = random.lognormal(*LOG_SPREAD, count) if spec.in_logs else np.full(count, degrees)
    covariance = np.asarray(np.linalg.inv(rows.transpose(0, 2, 1) @ rows), np.float64)
    return Regimes(random.normal(0, spec.mean_sd, (count, size)), covariance, shape)


def draw_regimes(
    random: np.random.Generator, rng: Rng, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Regimes:
    width = model.return_width(regimes.mean.shape[1])
    if spec.mean_sd:
        regimes = regimes._replace(mean=_draw_means(random, spec, regimes, sums))
    regimes = regimes._replace(covariance=_draw_covariances(rng, spec, regimes, sums))
    if spec.measure:
        regimes = regimes._replace(shape=_draw_shapes(random, spec, regimes, sums[:, width:]))
    return regimes


def _draw_means(
    random: np.random.Generator, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Floats:
    size = regimes.mean.shape[1]
    precision = np.linalg.inv(regimes.covariance)
    posterior = sums[:, :1, None] * precision + np.eye(size) / spec.mean_sd**2
    noise = np.linalg.cholesky(posterior) @ random.standard_normal((len(sums), size, 1))
    covector = precision @ sums[:, 1 : 1 + size, None] + noise
    return np.asarray(np.linalg.solve(posterior, covector)[..., 0], np.float64)


def _draw_covariances(rng: Rng, spec: RegimeSpec, regimes: Regimes, sums: Floats) -> Floats:
    (mean, covariance, shape) = regimes
    size = regimes.mean.shape[1]
    width = model.return_width(size)
    matrices = covariance.shape
    centred = sums[:, 1 : 1 + size] - sums[:, :1] * mean / 2
    cross = centred[:, :, None] * mean[:, None, :]
    squares = sums[:, 1 + size : width].reshape(matrices) - cross - cross.transpose(0, 2, 1)
    degrees = size + EXTRA_DEGREES + sums[:, 0]
    measured = sums[:, width]
    slope = -degrees / 2
    curve = np.zeros(len(sums))
    inverses = np.zeros(matrices)
    information = degrees
    if spec.in_logs:
        slope += (sums[:, width + 1] + measured * model.log_bias(spec, shape)) / shape
        curve = measured / shape
    elif spec.measure:
        slope += measured * shape / 2
        scale = model.wishart_scale(spec, shape, size)
        inverses = scale[:, None, None] * sums[:, width + 2 :].reshape(matrices)
        information = degrees + measured * shape
    steps = 2.4 / np.sqrt(2 * information + 4 * curve)
    moved = covariance.copy()
    logs = np.linalg.slogdet(covariance)[1]
    terms = np.column_stack([slope - curve * logs, curve, steps])
    precision = np.asarray(np.linalg.inv(covariance), np.float64)
    _move(rng, moved, precision, inverses, squares + np.eye(size), terms)
    return moved


@kernel
def _move(
    rng: Rng, covariance: Floats, precision: Floats, a: Floats, b: Floats, terms: Floats
) -> None:
    """In place. With S a covariance and u the change in log |S|, the log density is

    slope u - curve u^2 / 2 - tr(A S) / 2 - tr(B / S) / 2, against the invariant measure.
    """
    for k in range(len(covariance)):
        slope = terms[k, 0]
        curve = terms[k, 1]
        step = terms[k, 2]
        for i in range(covariance.shape[1]):
            for j in range(covariance.shape[1]):
                up = 0.0
                down = 0.0
                for n in range(covariance.shape[1]):
                    up += covariance[k, j, n] * a[k, n, i]
                    down += precision[k, i, n] * b[k, n, j]
                high = a[k, i, i] * covariance[k, j, j]
                low = b[k, j, j] * precision[k, i, i]
                if i == j:
                    traces = up - high, high, down - low, low
                    change = _draw_stretch(rng, traces, slope, curve, step) - 1
                    undo = -change / (1 + change)
                else:  # Along a shear the posterior is Gaussian.
                    change = (down - up) / (high + low) + normal(rng) / math.sqrt(high + low)
                    undo = -change
                _add_row(covariance[k], i, j, change)
                _add_row(precision[k], j, i, undo)


@kernel
def _draw_stretch(
    rng: Rng, traces: tuple[float, float, float, float], slope: float, curve: float, step: float
) -> float:
    now = 0.0
    height = -math.inf
    for number in range(1 + _STRETCHES):
        trial = now + step * normal(rng) if number else 0.0
        s = math.exp(trial)
        after = 2 * trial * (slope - curve * trial)
        after -= s * (traces[0] + s * traces[1] / 2) + (traces[2] + traces[3] / (2 * s)) / s
        if math.log(uniform(rng)) < after - height:
            now = trial
            height = after
    return math.exp(now)


@kernel
def _add_row(matrix: Floats, into: int, source: int, times: float) -> None:
    """And likewise the column."""
    for n in range(len(matrix)):
        matrix[into, n] += times * matrix[source, n]
    for n in range(len(matrix)):
        matrix[n, into] += times * matrix[n, source]


def _draw_shapes(
    random: np.random.Generator, spec: RegimeSpec, regimes: Regimes, sums: Floats
) -> Floats:
    floor = 0 if spec.in_logs else regimes.mean.shape[1] + 1
    (centre, sd) = LOG_SPREAD if spec.in_logs else LOG_DEGREES
    counts = sums[:, 0]
    logs = np.linalg.slogdet(regimes.covariance)[1]

    def height(shape: Floats) -> Floats:
        parts = model.measure_coefficients(spec, regimes._replace(shape=shape), logs)
        fit = (np.column_stack(parts) * sums).sum(axis=1)
        prior = -0.5 * ((np.log(shape - floor) - centre) / sd) ** 2
        return np.asarray(fit + prior if spec.in_logs else fit.sum() + prior[:1])

    counts = counts if spec.in_logs else counts.sum(keepdims=True) * (floor - 1)
    steps = 2.4 / np.sqrt(counts / 2 + sd**-2) * random.standard_normal(len(counts))
    trial = floor + (regimes.shape - floor) * np.exp(steps)
    taken = height(regimes.shape) - height(trial) < random.exponential(size=len(counts))
    return np.where(taken, trial, regimes.shape)
