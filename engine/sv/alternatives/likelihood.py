"""The likelihood by importance sampling, and the quasi-likelihood (Bos 2011, 2.4 and 2.1).

All three samplers replace a return's log density by b h - c h^2 / 2. IS matches it at the mode. IIS
and EIS regress it on sampled paths, which IIS draws backward from a filter, and EIS forward
through the integrating constants of later rows. The log of such a constant is quadratic in h, so
EIS's regression (his equation 11) returns it unchanged, on top of IIS's. What is left is the filter
run from the last row to the first: EIS is IIS with time reversed.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.inference.importance import log_mean_weight
from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, kernel

_PINNED = 1e12  # the precision of h_1
_LOG_CHI_MEAN = -1.2704
_LOG_CHI_VARIANCE = math.pi**2 / 2
_REGRESSIONS = 3


class Theta(NamedTuple):
    mu: float
    phi: float
    sigma: float


class FittedSites(NamedTuple):
    """Each return, and the b g - c g^2 / 2 that stands for its log density in g = mu + h."""

    squares: Floats  # (T,), and 0 where missing
    seen: Floats  # (T,): 1 or 0
    b: Floats  # (T,)
    c: Floats  # (T,)


@kernel
def quasi_likelihoods(log_squares: Floats, mu: float, phi: float, sigma: float) -> Floats:
    """Each row's log density (T,) by the Kalman filter, taking log r^2 - mu - h as normal.

    This is QML (Bos 2011, 2.1). NaN is a missing value.
    """
    found = np.zeros(len(log_squares))
    mean = 0.0
    variance = 0.0
    for t in range(len(found)):
        if not math.isnan(log_squares[t]):
            error = log_squares[t] - _LOG_CHI_MEAN - mu - mean
            total = variance + _LOG_CHI_VARIANCE
            found[t] = -0.5 * (math.log(2 * math.pi * total) + error * error / total)
            mean += variance / total * error
            variance *= _LOG_CHI_VARIANCE / total
        mean = phi * mean
        variance = phi * phi * variance + sigma * sigma
    return found


class Approximation:
    """A Gaussian for h given the returns, first at its mode.

    A missing square is 0, and not `seen`.
    """

    def __init__(self, squares: Floats, seen: Floats, theta: Theta, reverse: bool = False) -> None:
        order = -1 if reverse else 1
        precision = theta.sigma**-2
        diagonal = np.full(len(squares), (1 + theta.phi**2) * precision)
        diagonal[0] = _PINNED + theta.phi**2 * precision
        diagonal[-1] = precision
        self._order = order
        self._mu = theta.mu
        self._squares = squares
        self._diagonal = diagonal[::order]
        self._seen = seen[::order].copy()
        self._upper = np.full((len(squares), 1, 1), -theta.phi * precision)
        self._halves = squares[::order] * math.exp(-theta.mu) / 2
        self._constant = 0.5 * (math.log(_PINNED) + (len(squares) - 1) * math.log(precision))
        self._constant -= 0.5 * seen.sum() * (math.log(2 * math.pi) + theta.mu)
        self.mean = np.zeros(len(squares))
        for _ in range(200):
            before = self.mean
            c = self._halves * np.exp(-self.mean)
            self._match(c * (1 + before) - self._seen / 2, c)
            if not (change := np.abs(self.mean - before).max()) > 1e-7:
                break
            self.mean = before + (self.mean - before) * min(1, 2 / change)

    def draw(self, noise: Floats) -> Floats:
        """(T, N): the paths less their mean."""
        return tridiagonal.colour_many(self._factor, noise[:, None])[:, 0]

    def regress(self, noise: Floats) -> None:
        for _ in range(_REGRESSIONS):
            x = self.draw(noise)
            odd, even = _regress(x, np.exp(x)) * self._halves * np.exp(-self.mean)
            self._match(odd + 2 * even * self.mean - self._seen / 2, 2 * even)

    def log_weights(self, noise: Floats) -> Floats:
        """(2, N), of antithetic pairs. Their mean weight is the likelihood."""
        x = self.draw(noise)
        b, c = self._terms
        mean = self.mean
        heights = self._halves * np.exp(-mean)
        slope = c * mean - b - self._seen / 2
        ups = np.exp(x)
        odd = slope @ x
        even = 0.5 * c @ x**2 + (slope - c * mean / 2) @ mean + self._constant
        even += 0.5 * (b @ mean - self._factor.log_determinant)
        return np.array([even + odd - heights @ (1 / ups), even - odd - heights @ ups])

    def sites(self) -> FittedSites:
        """In the order of time, whichever way the paths are drawn."""
        seen, b, c = (values[:: self._order].copy() for values in (self._seen, *self._terms))
        return FittedSites(self._squares, seen, b + c * self._mu, c)

    def _match(self, b: Floats, c: Floats) -> None:
        self._terms = b, c
        self._factor = tridiagonal.factorise(
            (self._diagonal + c)[:, None, None].copy(), self._upper
        )
        self.mean = tridiagonal.colour(
            self._factor, tridiagonal.whiten(self._factor, b[:, None].copy())
        )[:, 0]


def importance_density(
    method: str, squares: Floats, seen: Floats, theta: Theta, noise: Floats
) -> Approximation:
    gaussian = Approximation(squares, seen, theta, reverse=method == "eis")
    if method != "is":
        gaussian.regress(noise)
    return gaussian


def log_likelihood(
    method: str, squares: Floats, seen: Floats, theta: Theta, noise: Floats
) -> float:
    """With a `noise` of zeros, `is` gives Laplace's approximation."""
    gaussian = importance_density(method, squares, seen, theta, noise)
    return log_mean_weight(gaussian.log_weights(noise))


@fast_kernel
def _regress(x: Floats, ups: Floats) -> Floats:
    """(2, T): the slopes of sinh x on x, and of cosh x on x^2. Antithetic pairs keep them apart."""
    slopes = np.empty((2, len(x)))
    count = x.shape[1]
    for t in range(len(x)):
        squares = 0.0
        fourths = 0.0
        odd = 0.0
        even = 0.0
        level = 0.0
        for n in range(count):
            square = x[t, n] * x[t, n]
            down = 1.0 / ups[t, n]
            excess = 0.5 * (ups[t, n] + down) - 1.0
            squares += square
            fourths += square * square
            level += excess
            odd += 0.5 * (ups[t, n] - down) * x[t, n]
            even += excess * square
        slopes[0, t] = 1.0
        slopes[1, t] = 0.5  # the limits, where rounding would swamp the fit
        if squares > 1e-8 * count:
            slopes[0, t] = odd / squares
            slopes[1, t] = (even - level * squares / count) / (fourths - squares * squares / count)
    return slopes
