"""The full BEKK(1,1) model (Engle and Kroner 1995), as in Chib et al. (2006), 5.2.

    S_t+1 = C C' + A u_t u_t' A' + B S_t B',    with C lower triangular, and A and B full

A symmetric p by p matrix is held as the n = p (p + 1) / 2 entries of its lower triangle. Each of
the three terms is then a linear map of a triangle, and the likelihood's gradient is one pass back
through the same recursion.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from volmon.engine.backtest import multivariate_t
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.sv.fit import FitError

_RETURNS_A_PARAMETER = 5
_LEAST_EIGENVALUE = 1e-8  # of the correlations
_MOST_EVALUATIONS = 1500
_FLAT = 2e-4  # a slope of the mean log likelihood, at which the search ends
_REFUSED = 100.0  # the loss for each series where the recursion overflows
# For C, A and B of whitened returns: the diagonals at the start, and the units of the search,
# which give the three about the same curvature.
_START = np.sqrt([0.02, 0.05, 0.93])[:, None, None]
_UNITS = np.array([0.06, 0.06, 0.015])[:, None, None]
_START_NU = 8.0


class _Triangle:
    """Where the entries of a symmetric matrix lie in its lower triangle."""

    def __init__(self, series: int) -> None:
        self.rows, self.columns = np.tril_indices(series)
        self.places = np.empty((series, series), np.int64)
        self.places[self.rows, self.columns] = np.arange(len(self.rows))
        self.places[self.columns, self.rows] = np.arange(len(self.rows))
        self.identity = (self.rows == self.columns).astype(np.float64)
        self.counts = 2 - self.identity  # how often each entry stands in the matrix

    def products(self, vectors: Floats) -> Floats:
        """(T, n): the triangle of u u', for each row u of `vectors` (T, p)."""
        return vectors[:, self.rows] * vectors[:, self.columns]

    def sandwich(self, matrix: Floats) -> Floats:
        """(n, n): the map from the triangle of S to that of M S M'."""
        both = matrix[self.rows, :, None] * matrix[self.columns, None, :]
        both = both + both.transpose(0, 2, 1)
        return np.ascontiguousarray(both[:, self.rows, self.columns] * self.counts / 2)

    def slope_of_sandwich(self, matrix: Floats, slope: Floats) -> Floats:
        """A function's slope in M, given its `slope` in `sandwich(M)`."""
        whole = (slope / self.counts[:, None])[self.places][:, :, self.places]
        return np.asarray(2 * np.einsum("ikjl,kl->ij", whole, matrix))


class Bekk(NamedTuple):
    usual: Floats  # the sample's covariance, at which the recursion starts
    floor: Floats  # C
    news: Floats  # A
    memory: Floats  # B
    nu: float  # infinite for Gaussian errors
    converged: bool

    def covariances(self, returns: Floats, first: int) -> Iterator[Floats]:
        """The next row's covariance after each row of `returns` (T, p), from row `first`."""
        triangle = _Triangle(len(self.usual))
        rows, seen = _seen_rows(returns)
        maps = [triangle.sandwich(each) for each in (self.floor, self.news, self.memory)]
        start = self.usual[triangle.rows, triangle.columns]
        path = _recursion(triangle, maps, triangle.products(rows), start)
        for count in seen.cumsum()[first:]:
            yield path[count][triangle.places]


def fit_bekk(returns: Floats, student_t: bool) -> Bekk:
    """Maximize the likelihood of `returns` (T, p). The optimum found may be a local one.

    A linear map of the returns keeps the model's form, so the search runs on whitened returns.
    """
    rows, _ = _seen_rows(returns)
    usual = _checked_covariance(rows)
    root = np.linalg.cholesky(usual)
    whiten = np.linalg.inv(root)
    likelihood = BekkLikelihood(rows @ whiten.T, student_t)
    point, converged = _search(likelihood)
    (floor, news, memory), nu = likelihood.parameters(point)
    if np.abs(np.linalg.eigvals(memory)).max() >= 1:
        raise FitError("its covariances grow without bound")
    return Bekk(usual, root @ floor, root @ news @ whiten, root @ memory @ whiten, nu, converged)


class BekkLikelihood:
    """Of whitened returns (T, p). A point holds the free entries of C, A, B, and log(nu - 2)."""

    def __init__(self, returns: Floats, student_t: bool) -> None:
        series = returns.shape[1]
        self._columns = np.ascontiguousarray(returns.T)
        self._student_t = student_t
        self._triangle = _Triangle(series)
        self._products = self._triangle.products(returns[:-1])
        self._free = np.ones((3, series, series), bool)
        self._free[0] = np.tri(series, dtype=bool)
        matrices = (_START / _UNITS * np.eye(series))[self._free]
        self.start = np.append(matrices, [math.log(_START_NU - 2)] * student_t)
        self.bounds = [(-math.inf, math.inf)] * len(matrices)
        self.bounds += [multivariate_t.LOG_EXCESS_BOUNDS] * student_t

    def parameters(self, point: Floats) -> tuple[Floats, float]:
        """C, A and B as (3, p, p), and nu."""
        matrices = np.zeros(self._free.shape)
        matrices[self._free] = point[: self._free.sum()]
        return matrices * _UNITS, 2 + math.exp(point[-1]) if self._student_t else math.inf

    def loss(self, point: Floats) -> tuple[float, Floats]:
        """Minus the mean log likelihood, and its gradient."""
        triangle = self._triangle
        series = len(self._columns)
        matrices, nu = self.parameters(point)
        maps = [triangle.sandwich(matrix) for matrix in matrices]
        path = _recursion(triangle, maps, self._products, triangle.identity)
        inverses = path.T.copy()
        log_determinant = _invert(inverses, triangle.places) / len(path)
        solved = np.einsum("ijt,jt->it", inverses[triangle.places], self._columns)
        distances = (solved * self._columns).sum(axis=0)
        loss = log_determinant / 2 - multivariate_t.mean_log_density(distances, series, nu)
        if not loss < _REFUSED * series:
            return _REFUSED * series, np.zeros(len(point))
        weighted = solved * multivariate_t.error_weights(distances, series, nu)
        direct = (inverses - weighted[triangle.rows] * solved[triangle.columns]).T
        slopes = self._slopes(matrices, maps[2], path, direct * (triangle.counts / (2 * len(path))))
        if self._student_t:
            slopes = np.append(slopes, (2 - nu) * multivariate_t.slope_in_nu(distances, series, nu))
        return loss, slopes

    def _slopes(self, matrices: Floats, memory: Floats, path: Floats, direct: Floats) -> Floats:
        """In the free entries, from the `direct` slope of each row's own term in its S (T, n)."""
        triangle = self._triangle
        backwards = direct[:0:-1].copy()
        _accumulate(backwards, memory.T.copy())
        total = backwards[::-1].copy().T  # (n, T - 1): the slope in each S after the first
        in_maps = (
            np.outer(total.sum(axis=1), triangle.identity),
            total @ self._products,
            total @ path[:-1],
        )
        slopes = np.array(list(map(triangle.slope_of_sandwich, matrices, in_maps)))
        return np.asarray((slopes * _UNITS)[self._free])


def _seen_rows(returns: Floats) -> tuple[Floats, np.ndarray]:
    """The rows that have any return, with 0 for a missing one, and which rows those are."""
    seen = np.isfinite(returns).any(axis=1)
    return np.nan_to_num(returns[seen]), np.asarray(seen)


def _checked_covariance(rows: Floats) -> Floats:
    count, series = rows.shape
    parameters = series * (series + 1) // 2 + 2 * series**2
    if count < (fewest := math.ceil(_RETURNS_A_PARAMETER * parameters / series)):
        raise FitError(f"its {parameters} parameters need {fewest} intervals, and have {count}")
    usual = rows.T @ rows / count
    sds = np.sqrt(usual.diagonal())
    if not sds.all() or np.linalg.eigvalsh(usual / np.outer(sds, sds))[0] < _LEAST_EIGENVALUE:
        raise FitError("a series never moves, or is a combination of the others")
    return np.asarray(usual)


def _search(likelihood: BekkLikelihood) -> tuple[Floats, bool]:
    """The best point found, and whether the likelihood is flat there."""
    with np.errstate(all="ignore"):  # A step that overflows is refused.
        found = minimize(
            likelihood.loss,
            likelihood.start,
            jac=True,
            method="L-BFGS-B",
            bounds=likelihood.bounds,
            options={"maxfun": _MOST_EVALUATIONS, "maxcor": 30, "ftol": 0.0, "gtol": _FLAT},
        )
    low, high = np.transpose(likelihood.bounds)
    step = np.clip(found.x - found.jac, low, high) - found.x
    return found.x, bool(np.abs(step).max() <= _FLAT)


def _recursion(triangle: _Triangle, maps: list[Floats], products: Floats, start: Floats) -> Floats:
    """(T + 1, n): S at the start and after each of the T `products`, by the maps of C, A and B."""
    floor, news, memory = maps
    path = np.vstack([start, products @ news.T + floor @ triangle.identity])
    path = np.ascontiguousarray(path)
    _accumulate(path, memory)
    return path


@fast_kernel
def _accumulate(path: Floats, matrix: Floats) -> None:
    """x_t += M x_t-1, in place, down the rows of `path` (T, n). `matrix` is M (n, n)."""
    for t in range(1, len(path)):
        for i in range(len(matrix)):
            total = 0.0
            for j in range(len(matrix)):
                total += matrix[i, j] * path[t - 1, j]
            path[t, i] += total


@fast_kernel
def _invert(triangles: Floats, places: Ints) -> float:
    """Invert T matrices (n, T) in place, and return the sum of their log determinants.

    This is the sweep operator (Goodnight 1979), with time as the inner loop so that it vectorises.
    `places` (p, p) gives each entry's row. A matrix that is not positive definite gives NaN.
    """
    series = len(places)
    length = triangles.shape[1]
    column = np.empty((series, length))
    ratios = np.empty((series, length))
    total = 0.0
    for k in range(series):
        pivots = triangles[places[k, k]]
        for i in range(series):
            entries = triangles[places[i, k]]
            for t in range(length):
                column[i, t] = entries[t]
                ratios[i, t] = entries[t] / pivots[t]
        for i in range(series):
            for j in range(i + 1):
                entries = triangles[places[i, j]]
                for t in range(length):
                    entries[t] -= column[i, t] * ratios[j, t]
        for i in range(series):
            entries = triangles[places[i, k]]
            for t in range(length):
                entries[t] = ratios[i, t]
        for t in range(length):
            total += math.log(column[k, t])
            pivots[t] = -1 / column[k, t]
    for i in range(len(triangles)):
        for t in range(length):
            triangles[i, t] = -triangles[i, t]
    return total
