"""What each regime says of d returns and of a measure X of their covariance.

    r | s ~ N(mean_s, covariance_s)

With `rv` and `rcov`, X is inverse Wishart with mean covariance_s, and `shape` is its degrees of
freedom. With `logrv` it is lognormal, and `shape` is the variance of its log. `rav` and `lograv`
are the same for X = RAV^2, where it is RAV whose mean is the regime's standard deviation.

Each is an exponential family. A row's log density is its features times a regime's coefficients,
and the sums of the features are all that the regime's parameters need. `FeatureColumns` names the
features. The models are those of Liu (2017, ch. 2).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from volmon.engine.numerics.arrays import Floats

MEASURES = ("", "rv", "logrv", "rav", "lograv", "rcov")


class RegimeSpec(NamedTuple):
    """The choice of model. Its priors are for returns divided by their typical size."""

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
    """The parameters of K regimes for d series."""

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


class FeatureColumns(NamedTuple):
    """Where each feature lies in a row. Those of the returns come before those of the measure."""

    has_return: int  # 1, or 0 if the returns are missing
    returns: slice  # r
    squares: slice  # r r', flattened
    has_measure: int  # 1, or 0 if the measure is missing
    log_measure: int  # log |X|
    inverse_measure: slice  # the inverse of X, flattened; or (log X)^2 for a lognormal measure

    @property
    def of_returns(self) -> slice:
        return slice(0, self.has_measure)

    @property
    def of_measure(self) -> slice:
        return slice(self.has_measure, self.inverse_measure.stop)


@cache
def feature_columns(size: int) -> FeatureColumns:
    """The columns of the features of `size` series."""
    returns = slice(1, 1 + size)
    squares = slice(returns.stop, returns.stop + size * size)
    has_measure = squares.stop
    log_measure = has_measure + 1
    inverse_measure = slice(log_measure + 1, log_measure + 1 + size * size)
    return FeatureColumns(0, returns, squares, has_measure, log_measure, inverse_measure)


def features(spec: RegimeSpec, returns: Floats, measures: Floats) -> Floats:
    """The features (T, F) of returns (T, d) and measures (T, d, d).

    A return or a measure with a NaN in it is missing, and all its features are zero.
    """
    length, size = returns.shape
    columns = feature_columns(size)
    found = np.zeros((length, columns.of_measure.stop))
    found[:, columns.has_return] = 1.0
    found[:, columns.returns] = returns
    found[:, columns.squares] = (returns[:, :, None] * returns[:, None, :]).reshape(length, -1)
    found[np.isnan(returns).any(axis=1)] = 0.0
    if spec.measure and (seen := np.isfinite(measures).all(axis=(1, 2))).any():
        logs = np.linalg.slogdet(measures[seen]).logabsdet[:, None]
        last = logs**2 if spec.in_logs else np.linalg.inv(measures[seen]).reshape(len(logs), -1)
        found[seen, columns.of_measure] = np.hstack([np.ones(logs.shape), logs, last])
    return found


def coefficients(spec: RegimeSpec, regimes: Regimes) -> Floats:
    """Each regime's coefficients (K, F) of the features in a row's log density."""
    mean, covariance, _ = regimes
    precision = np.linalg.inv(covariance)
    log_determinant = np.linalg.slogdet(covariance).logabsdet
    covector = np.einsum("kij,kj->ki", precision, mean)
    constant = mean.shape[1] * math.log(2 * math.pi) + log_determinant + (covector * mean).sum(1)
    of_returns = -0.5 * constant, covector, -0.5 * precision.reshape(len(mean), -1)
    return np.column_stack([*of_returns, *measure_coefficients(spec, regimes, log_determinant)])


def measure_coefficients(
    spec: RegimeSpec, regimes: Regimes, log_determinant: Floats
) -> tuple[Floats, Floats, Floats]:
    """The coefficients of the measure's three features, given each covariance's log determinant."""
    count, size = regimes.mean.shape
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
    """The multiple of a regime's covariance that is the scale matrix of X's inverse Wishart."""
    if spec.absolute:
        return np.asarray(2 * np.exp(2 * (gammaln(shape / 2) - gammaln((shape - 1) / 2))))
    return shape - size - 1
