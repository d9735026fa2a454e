"""What each regime says of d returns and of a measure X of their covariance.

    r | s ~ N(mean_s, covariance_s)

With `rv` and `rcov`, X is inverse Wishart with mean covariance_s, and `shape` is its degrees of
freedom. With `logrv` it is lognormal, and `shape` is the variance of its log. `rav` and `lograv`
are the same for X = RAV^2, where it is RAV whose mean is the regime's standard deviation.

Each is an exponential family. A row's log density is its features times a regime's coefficients,
and the sums of the features are all that the regime's parameters need.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from volmon.engine.numerics.arrays import Floats

MEASURES = ("", "rv", "logrv", "rav", "lograv", "rcov")


class RegimeSpec(NamedTuple):
    """Priors are for returns divided by their typical size."""

    measure: str = ""
    infinite: bool = False
    regimes: int = 2  # of an infinite model: the groups that its states are reported in
    mean_sd: float = 0.5
    stickiness: float = 3.0  # of a finite model: prior counts of staying, beyond 1 for each move

    @property
    def in_logs(self) -> bool:
        return self.measure.startswith("log")

    @property
    def absolute(self) -> bool:
        return self.measure.endswith("rav")


REGIME_MODELS = {
    f"{name}-{measure}".rstrip("-"): RegimeSpec(measure, name == "ihmm")
    for name in ("ms", "ihmm")
    for measure in MEASURES
}


class Regimes(NamedTuple):
    mean: Floats  # (K, d)
    covariance: Floats  # (K, d, d)
    shape: Floats  # (K,). Degrees of freedom are shared, and so repeated.

    def take(self, rows: np.ndarray) -> "Regimes":
        return Regimes._make(field[rows] for field in self)

    def joined(self, other: "Regimes") -> "Regimes":
        return Regimes._make(map(np.concatenate, zip(self, other, strict=True)))

    @property
    def variance(self) -> Floats:
        """The mean of the series' variances, by which regimes are ordered."""
        return np.asarray(self.covariance.diagonal(axis1=1, axis2=2).mean(axis=1))


def return_width(size: int) -> int:
    """The first features are the returns': 1, r and r r'. Then come 1, log |X| and one more."""
    return 1 + size + size * size


def features(spec: RegimeSpec, returns: Floats, measures: Floats) -> Floats:
    """Of (T, d) returns and (T, d, d) measures. A part with a NaN is missing, and all zero."""
    length, size = returns.shape
    found = np.zeros((length, return_width(size) + 2 + size * size))
    width = return_width(size)
    found[:, 0] = 1.0
    found[:, 1 : 1 + size] = returns
    found[:, 1 + size : width] = (returns[:, :, None] * returns[:, None, :]).reshape(length, -1)
    found[np.isnan(returns).any(axis=1)] = 0.0
    if spec.measure and (seen := np.isfinite(measures).all(axis=(1, 2))).any():
        logs = np.linalg.slogdet(measures[seen])[1][:, None]
        last = logs**2 if spec.in_logs else np.linalg.inv(measures[seen]).reshape(len(logs), -1)
        found[seen, width:] = np.hstack([np.ones(logs.shape), logs, last])
    return found


def coefficients(spec: RegimeSpec, regimes: Regimes) -> Floats:
    mean, covariance, _ = regimes
    precision = np.linalg.inv(covariance)
    log_determinant = np.linalg.slogdet(covariance)[1]
    covector = np.einsum("kij,kj->ki", precision, mean)
    constant = mean.shape[1] * math.log(2 * math.pi) + log_determinant + (covector * mean).sum(1)
    of_returns = -0.5 * constant, covector, -0.5 * precision.reshape(len(mean), -1)
    return np.column_stack([*of_returns, *measure_coefficients(spec, regimes, log_determinant)])


def measure_coefficients(
    spec: RegimeSpec, regimes: Regimes, log_determinant: Floats
) -> tuple[Floats, Floats, Floats]:
    (count, size) = regimes.mean.shape
    shape = regimes.shape
    if not spec.measure:
        return np.zeros(count), np.zeros(count), np.zeros((count, size * size))
    if spec.in_logs:
        centre = log_determinant - log_bias(spec, shape)
        return -0.5 * (np.log(shape) + centre**2 / shape), centre / shape, -0.5 / shape[:, None]
    half_scale = wishart_scale(spec, shape, size) / 2
    constant = shape / 2 * (log_determinant + size * np.log(half_scale))
    constant -= gammaln((shape[:, None] - np.arange(size)) / 2).sum(axis=1)
    scales = half_scale[:, None] * regimes.covariance.reshape(count, -1)
    return constant, -(shape + size + 1) / 2, -scales


def log_bias(spec: RegimeSpec, shape: Floats) -> Floats:
    """How far the mean of log X lies below the log variance."""
    return shape / (4 if spec.absolute else 2)


def wishart_scale(spec: RegimeSpec, shape: Floats, size: int) -> Floats:
    """X's scale matrix over the covariance."""
    if spec.absolute:
        return np.asarray(2 * np.exp(2 * (gammaln(shape / 2) - gammaln((shape - 1) / 2))))
    return shape - size - 1
