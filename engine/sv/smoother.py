"""The precision-based smoother of McCausland, Miller and Pelletier (Miller Lira 2012, ch. 1).

Interval t weighs h_t = mu + sum_k x_kt by exp(b_t h_t - w_t h_t^2 / 2). The states then have a
block-tridiagonal precision whose off-diagonal block is -B, B = diag(phi / sigma^2), and

    x_t | x_t+1, mu ~ N(m_t - mu n_t + S_t B x_t+1, S_t).

One forward pass finds S_t, m_t and n_t, and integrates out both the states and mu. A backward
pass turns standard normal noise into a joint draw.

With leverage a weight also depends on g_t = u'x_t+1 - f'x_t, through the further factor
exp(d_t g_t - c_t h_t g_t - m_t g_t^2 / 2), and B becomes B - (c_t 1 - m_t f) u'. Without it the
`link` argument is None, and numba compiles none of that code.

Blocks have at most three rows and are held in tuples, so that the recursions stay in registers.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel

MAX_SCALES = 3

Vector = tuple[float, float, float]
Triangle = tuple[float, float, float, float, float, float]  # entries 00, 10, 11, 20, 21, 22

# First rows, in Factor.blocks, of S_t, its Cholesky root, m_t and n_t.
_COVARIANCE = 0
_ROOT = 6
_MEAN = 12
_LOADING = 15
_ROWS = 18


class BlockFactor(NamedTuple):
    """The result of the forward pass."""

    blocks: Floats  # (18, T)
    coupling: Floats  # (K,): the diagonal of B
    mu: Floats  # (2,): mean and standard deviation, with the states integrated out


class Link(NamedTuple):
    """How each interval's weight depends on the next states."""

    weights: Floats  # (2, K): u and f
    sites: Floats  # (3, T): c, m and d, which are zero in the last interval
    shocks: Floats  # (T,): g, set by the backward pass
    slopes: Floats  # (T,): in g, of the function whose gradient is wanted


def empty_link(scales: int, length: int) -> Link:
    return Link(np.zeros((2, scales)), np.zeros((3, length)), np.zeros(length), np.zeros(length))


def empty_factor(scales: int, length: int) -> BlockFactor:
    return BlockFactor(np.zeros((_ROWS, length)), np.zeros(scales), np.zeros(2))


@inline_kernel
def _padded(values: Floats, k: int) -> Vector:
    return values[0], values[1] if k > 1 else 0.0, values[2] if k > 2 else 0.0


@inline_kernel
def _vector(rows: Floats, i: int, t: int, k: int) -> Vector:
    return rows[i, t], rows[i + 1, t] if k > 1 else 0.0, rows[i + 2, t] if k > 2 else 0.0


@inline_kernel
def _triangle(rows: Floats, i: int, t: int, k: int) -> Triangle:
    if k == 1:
        return rows[i, t], 0.0, 0.0, 0.0, 0.0, 0.0
    if k == 2:
        return rows[i, t], rows[i + 1, t], rows[i + 2, t], 0.0, 0.0, 0.0
    return (
        rows[i, t], rows[i + 1, t], rows[i + 2, t], rows[i + 3, t], rows[i + 4, t], rows[i + 5, t]
    )  # fmt: skip


@inline_kernel
def _put_vector(rows: Floats, i: int, t: int, k: int, v: Vector) -> None:
    rows[i, t] = v[0]
    if k > 1:
        rows[i + 1, t] = v[1]
    if k > 2:
        rows[i + 2, t] = v[2]


@inline_kernel
def _put_triangle(rows: Floats, i: int, t: int, k: int, s: Triangle) -> None:
    rows[i, t] = s[0]
    if k > 1:
        rows[i + 1, t] = s[1]
        rows[i + 2, t] = s[2]
    if k > 2:
        rows[i + 3, t] = s[3]
        rows[i + 4, t] = s[4]
        rows[i + 5, t] = s[5]


@inline_kernel
def _times(s: Triangle, v: Vector, k: int) -> Vector:
    """A symmetric matrix times a vector."""
    if k == 1:
        return s[0] * v[0], 0.0, 0.0
    if k == 2:
        return s[0] * v[0] + s[1] * v[1], s[1] * v[0] + s[2] * v[1], 0.0
    return (
        s[0] * v[0] + s[1] * v[1] + s[3] * v[2],
        s[1] * v[0] + s[2] * v[1] + s[4] * v[2],
        s[3] * v[0] + s[4] * v[1] + s[5] * v[2],
    )


@inline_kernel
def _dot(u: Vector, v: Vector, k: int) -> float:
    if k == 1:
        return u[0] * v[0]
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline_kernel
def _add(u: Vector, times: float, v: Vector) -> Vector:
    return u[0] + times * v[0], u[1] + times * v[1], u[2] + times * v[2]


@inline_kernel
def _add_product(s: Triangle, u: Vector, v: Vector) -> Triangle:
    """s + u v' + v u'."""
    return (
        s[0] + 2.0 * u[0] * v[0],
        s[1] + u[1] * v[0] + u[0] * v[1],
        s[2] + 2.0 * u[1] * v[1],
        s[3] + u[2] * v[0] + u[0] * v[2],
        s[4] + u[2] * v[1] + u[1] * v[2],
        s[5] + 2.0 * u[2] * v[2],
    )


@inline_kernel
def _lean(c: float, m: float, f: Vector) -> Vector:
    """c 1 - m f."""
    return c - m * f[0], c - m * f[1], c - m * f[2]


@inline_kernel
def _carry(shift: float, b: Vector, v: Vector) -> Vector:
    """shift + B v."""
    return shift + b[0] * v[0], shift + b[1] * v[1], shift + b[2] * v[2]


@inline_kernel
def _invert(p: Triangle, k: int) -> tuple[Triangle, float]:
    """The inverse of a symmetric matrix, and the determinant of that inverse."""
    if k == 1:
        r = 1.0 / p[0]
        return (r, 0.0, 0.0, 0.0, 0.0, 0.0), r
    minor = p[0] * p[2] - p[1] * p[1]
    if k == 2:
        r = 1.0 / minor
        return (p[2] * r, -p[1] * r, p[0] * r, 0.0, 0.0, 0.0), r
    c00 = p[2] * p[5] - p[4] * p[4]
    c10 = p[3] * p[4] - p[1] * p[5]
    c20 = p[1] * p[4] - p[2] * p[3]
    c11 = p[0] * p[5] - p[3] * p[3]
    c21 = p[1] * p[3] - p[0] * p[4]
    r = 1.0 / (p[0] * c00 + p[1] * c10 + p[3] * c20)
    return (c00 * r, c10 * r, c11 * r, c20 * r, c21 * r, minor * r), r


@fast_kernel
def _take_roots(rows: Floats, k: int) -> None:
    """Cholesky roots of every S_t. They are outside the recursion, so these loops vectorise."""
    s = _COVARIANCE
    c = _ROOT
    length = rows.shape[1]
    for t in range(length):
        rows[c, t] = math.sqrt(rows[s, t])
    for t in range(length if k > 1 else 0):
        below = rows[s + 1, t] / rows[c, t]
        rows[c + 2, t] = math.sqrt(rows[s + 2, t] - below * below)
        rows[c + 1, t] = below
    for t in range(length if k > 2 else 0):
        first = rows[s + 3, t] / rows[c, t]
        second = (rows[s + 4, t] - first * rows[c + 1, t]) / rows[c + 2, t]
        rows[c + 3, t] = first
        rows[c + 4, t] = second
        rows[c + 5, t] = math.sqrt(rows[s + 5, t] - first * first - second * second)


@fast_kernel
def factorise(
    sites: Floats, phi: Floats, sigma: Floats, mu_sd: float, out: BlockFactor, link: Link | None
) -> float:
    """The forward pass over `sites`, whose rows are w and b, for mu ~ N(0, mu_sd^2).

    Returns the log of the prior expectation of the product of all weights.
    """
    k = len(phi)
    length = sites.shape[1]
    rows = out.blocks
    log_determinant = 0.0
    shock_precision = 1.0
    for i in range(k):
        out.coupling[i] = phi[i] / sigma[i] ** 2
        shock_precision /= sigma[i] ** 2
        log_determinant += math.log(1.0 - phi[i] ** 2)
    b = _padded(out.coupling, k)
    f = _padded(phi, k)
    d = _padded(sigma, k)
    q = (1.0 / d[0] ** 2, 1.0 / d[1] ** 2 if k > 1 else 0.0, 1.0 / d[2] ** 2 if k > 2 else 0.0)
    s = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    m = (0.0, 0.0, 0.0)
    n = m
    mu_precision = 1.0 / mu_sd**2
    mu_covector = 0.0
    quadratic = 0.0
    product = 1.0
    if link is not None:
        ahead = _padded(link.weights[0], k)
        behind = _padded(link.weights[1], k)
        links = link.sites
        last = (0.0, 0.0, 0.0)
    for t in range(length):
        w = sites[0, t]
        inner = 1.0 - (t == 0) - (t == length - 1)
        precision = (
            w + q[0] + inner * f[0] * b[0] - b[0] * b[0] * s[0],
            w - b[1] * b[0] * s[1],
            w + q[1] + inner * f[1] * b[1] - b[1] * b[1] * s[2],
            w - b[2] * b[0] * s[3],
            w - b[2] * b[1] * s[4],
            w + q[2] + inner * f[2] * b[2] - b[2] * b[2] * s[5],
        )
        covector = _carry(sites[1, t], b, m)
        cross = _carry(w, b, n)
        if link is not None:
            now = (links[0, t], links[1, t], links[2, t])
            lean = _lean(last[0], last[1], behind)
            pull = _times(s, lean, k)
            passed = _add(_carry(0.0, b, pull), 0.5 * (last[1] - _dot(lean, pull, k)), ahead)
            precision = _add_product(precision, _lean(-now[0], -0.5 * now[1], behind), behind)
            precision = _add_product(precision, passed, ahead)
            covector = _add(_add(covector, -now[2], behind), last[2] - _dot(lean, m, k), ahead)
            cross = _add(_add(cross, -now[0], behind), last[0] - _dot(lean, n, k), ahead)
            last = now
        s, determinant = _invert(precision, k)
        m = _times(s, covector, k)
        n = _times(s, cross, k)
        quadratic += _dot(covector, m, k)
        mu_precision += w - _dot(cross, n, k)
        mu_covector += sites[1, t] - _dot(cross, m, k)
        product *= determinant * shock_precision
        if product < 1e-200:  # A logarithm at every step would cost as much as all the rest.
            log_determinant = log_determinant + math.log(product)
            product = 1.0
        _put_triangle(rows, _COVARIANCE, t, k, s)
        _put_vector(rows, _MEAN, t, k, m)
        _put_vector(rows, _LOADING, t, k, n)
    _take_roots(rows, k)
    out.mu[0] = mu_covector / mu_precision
    out.mu[1] = 1.0 / math.sqrt(mu_precision)
    log_determinant += math.log(product) - math.log(mu_precision * mu_sd**2)
    return 0.5 * (log_determinant + quadratic + mu_covector**2 / mu_precision)


@fast_kernel
def colour(factor: BlockFactor, noise: Floats, path: Floats, link: Link | None) -> None:
    """The backward pass: K T + 1 standard normals, mu's last, become a joint draw.

    The rows of `path`, (1 + K, T), receive h and then each scale's x.
    """
    k = len(factor.coupling)
    rows = factor.blocks
    length = path.shape[1]
    b = _padded(factor.coupling, k)
    x = (0.0, 0.0, 0.0)
    mu = factor.mu[0] + factor.mu[1] * noise[k * length]
    if link is not None:
        ahead = _padded(link.weights[0], k)
        behind = _padded(link.weights[1], k)
        links = link.sites
        shocks = link.shocks
    for t in range(length - 1, -1, -1):
        z0 = noise[t]
        z1 = noise[length + t] if k > 1 else 0.0
        z2 = noise[2 * length + t] if k > 2 else 0.0
        m = _vector(rows, _MEAN, t, k)
        n = _vector(rows, _LOADING, t, k)
        c = _triangle(rows, _ROOT, t, k)
        later = _carry(0.0, b, x)
        if link is not None:
            shock = _dot(ahead, x, k)
            later = _add(later, -shock, _lean(links[0, t], links[1, t], behind))
        pull = _times(_triangle(rows, _COVARIANCE, t, k), later, k)
        x = (
            m[0] - mu * n[0] + c[0] * z0 + pull[0],
            m[1] - mu * n[1] + c[1] * z0 + c[2] * z1 + pull[1],
            m[2] - mu * n[2] + c[3] * z0 + c[4] * z1 + c[5] * z2 + pull[2],
        )
        path[0, t] = mu + x[0] + x[1] + x[2]
        _put_vector(path, 1, t, k, x)
        if link is not None:
            shocks[t] = shock - _dot(behind, x, k)


@fast_kernel
def add_gradient(
    factor: BlockFactor, slopes: Floats, step: float, total: Floats, link: Link | None
) -> None:
    """Add to `total` `step` times the gradient, in the noise, of a function with `slopes` in h."""
    k = len(factor.coupling)
    rows = factor.blocks
    length = len(slopes)
    b = _padded(factor.coupling, k)
    carried = (0.0, 0.0, 0.0)
    mu_slope = 0.0
    if link is not None:
        ahead = _padded(link.weights[0], k)
        behind = _padded(link.weights[1], k)
        links = link.sites
        shock_slopes = link.slopes
        lean = (0.0, 0.0, 0.0)
        last = 0.0
    for t in range(length):
        g = _carry(step * slopes[t], b, carried)
        if link is not None:
            now = step * shock_slopes[t]
            g = _add(_add(g, -now, behind), last - _dot(lean, carried, k), ahead)
            lean = _lean(links[0, t], links[1, t], behind)
            last = now
        carried = _times(_triangle(rows, _COVARIANCE, t, k), g, k)
        mu_slope += step * slopes[t] - _dot(_vector(rows, _LOADING, t, k), g, k)
        c = _triangle(rows, _ROOT, t, k)
        total[t] += c[0] * g[0] + c[1] * g[1] + c[3] * g[2]
        if k > 1:
            total[length + t] += c[2] * g[1] + c[4] * g[2]
        if k > 2:
            total[2 * length + t] += c[5] * g[2]
    total[k * length] += factor.mu[1] * mu_slope
