"""The precision-based smoother of McCausland, Miller and Pelletier (Miller Lira 2012, ch. 1).

Interval t weighs h_t = mu + sum_k x_kt by exp(b_t h_t - w_t h_t^2 / 2). The states then have a
block-tridiagonal precision whose off-diagonal block is -B, B = diag(phi / sigma^2), and

    x_t | x_t+1, mu ~ N(m_t - mu n_t + S_t B x_t+1, S_t).

One forward pass finds S_t, m_t and n_t, and integrates out both the states and mu. A backward
pass turns standard normal noise into a joint draw.

With leverage a weight also depends on g_t = u'x_t+1 - f'x_t, through the further factor
exp(d_t g_t - c_t h_t g_t - p_t g_t^2 / 2), and B becomes B - (c_t 1 - p_t f) u'. Without it the
`link` argument is None, and numba compiles none of that code.

This is `engine.numerics.tridiagonal` unrolled. Blocks have K <= 3 rows and are held in tuples,
padded with zeros, so that the recursions stay in registers. Arrays are taken out of their named
tuples before a recursion, or else numba would count references to them at every step.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Scalars, new_scalars, scalars_dtype
from volmon.engine.numerics.jit import fast_kernel, inline_kernel

MAX_SCALES = 3

Vector = tuple[float, float, float]  # one entry for each time scale
_NORMAL = scalars_dtype("mean", "sd")


class Triangle(NamedTuple):
    """The lower triangle of a 3 by 3 matrix, by row and column."""

    a00: float
    a10: float
    a11: float
    a20: float
    a21: float
    a22: float


class Quadratics(NamedTuple):
    """The log of each interval's weight, b h - w h^2 / 2."""

    precision: Floats  # (T,): w
    covector: Floats  # (T,): b


class Link(NamedTuple):
    """How each interval's weight depends on the next states. c, p and d end in a zero."""

    ahead: Floats  # (K,): u
    behind: Floats  # (K,): f
    cross: Floats  # (T,): c
    precision: Floats  # (T,): p
    covector: Floats  # (T,): d
    shocks: Floats  # (T,): g, set by the backward pass
    slopes: Floats  # (T,): in g, of the function whose gradient is wanted


class _LinkTerms(NamedTuple):
    """One interval's c, p and d."""

    cross: float
    precision: float
    covector: float


class BlockFactor(NamedTuple):
    """The result of the forward pass. Each column holds a `Triangle` or a `Vector`."""

    covariances: Floats  # (6, T): S_t
    roots: Floats  # (6, T): the Cholesky root of S_t
    means: Floats  # (3, T): m_t
    loadings: Floats  # (3, T): n_t
    coupling: Floats  # (K,): the diagonal of B
    mu: Scalars  # its mean and sd, with the states integrated out


def empty_quadratics(length: int) -> Quadratics:
    return Quadratics(np.zeros(length), np.zeros(length))


def empty_link(scales: int, length: int) -> Link:
    return Link(*np.zeros((2, scales)), *np.zeros((5, length)))


def empty_factor(scales: int, length: int) -> BlockFactor:
    return BlockFactor(
        covariances=np.zeros((6, length)),
        roots=np.zeros((6, length)),
        means=np.zeros((3, length)),
        loadings=np.zeros((3, length)),
        coupling=np.zeros(scales),
        mu=new_scalars(_NORMAL),
    )


@fast_kernel
def factorise(
    sites: Quadratics, phi: Floats, sigma: Floats, mu_sd: float, out: BlockFactor, link: Link | None
) -> float:
    """The forward pass, for mu ~ N(0, mu_sd^2) and `phi` and `sigma` of shape (K,).

        S_t = (w_t 1 1' + Q_t - B S_t-1 B)^-1,    Q_t the prior precision's diagonal block,
        m_t = S_t (b_t 1 + B m_t-1),    n_t = S_t (w_t 1 + B n_t-1).

    Returns the log of the prior expectation of the product of all weights.
    """
    k = len(phi)
    site_precisions, site_covectors = sites
    length = len(site_precisions)
    covariances, roots, means, loadings, _, _ = out
    log_determinant = 0.0
    shock_precision = 1.0
    for i in range(k):
        out.coupling[i] = phi[i] / sigma[i] ** 2
        shock_precision /= sigma[i] ** 2
        log_determinant += math.log(1.0 - phi[i] ** 2)
    coupling = _padded(out.coupling, k)
    persistence = _padded(phi, k)
    shock_precisions = _inverse_squares(_padded(sigma, k), k)
    covariance = Triangle(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    mean = (0.0, 0.0, 0.0)
    loading = (0.0, 0.0, 0.0)
    mu_precision = 1.0 / mu_sd**2
    mu_covector = 0.0
    quadratic = 0.0
    product = 1.0
    if link is not None:
        ahead = _padded(link.ahead, k)
        behind = _padded(link.behind, k)
        _, _, link_crosses, link_precisions, link_covectors, _, _ = link
        last = _LinkTerms(0.0, 0.0, 0.0)
    for t in range(length):
        w = site_precisions[t]
        inner = 1.0 - (t == 0) - (t == length - 1)
        precision = _precision(w, shock_precisions, inner, persistence, coupling, covariance)
        covector = _carry(site_covectors[t], coupling, mean)
        cross = _carry(w, coupling, loading)
        if link is not None:
            now = _LinkTerms(link_crosses[t], link_precisions[t], link_covectors[t])
            lean = _lean(last.cross, last.precision, behind)
            pull = _times(covariance, lean, k)
            passed = _carry(0.0, coupling, pull)
            passed = _add(passed, 0.5 * (last.precision - _dot(lean, pull, k)), ahead)
            own = _lean(-now.cross, -0.5 * now.precision, behind)
            precision = _add_product(precision, own, behind)
            precision = _add_product(precision, passed, ahead)
            covector = _add(covector, -now.covector, behind)
            covector = _add(covector, last.covector - _dot(lean, mean, k), ahead)
            cross = _add(cross, -now.cross, behind)
            cross = _add(cross, last.cross - _dot(lean, loading, k), ahead)
            last = now
        covariance, determinant = _invert(precision, k)
        mean = _times(covariance, covector, k)
        loading = _times(covariance, cross, k)
        quadratic += _dot(covector, mean, k)
        mu_precision += w - _dot(cross, loading, k)
        mu_covector += site_covectors[t] - _dot(cross, mean, k)
        product *= determinant * shock_precision
        if product < 1e-200:  # A logarithm at every step would cost as much as all the rest.
            log_determinant += math.log(product)
            product = 1.0
        _put_triangle(covariances, t, k, covariance)
        _put_vector(means, t, k, mean)
        _put_vector(loadings, t, k, loading)
    _take_roots(covariances, roots, k)
    out.mu["mean"] = mu_covector / mu_precision
    out.mu["sd"] = 1.0 / math.sqrt(mu_precision)
    log_determinant += math.log(product) - math.log(mu_precision * mu_sd**2)
    return 0.5 * (log_determinant + quadratic + mu_covector**2 / mu_precision)


@fast_kernel
def colour(
    factor: BlockFactor, noise: Floats, h: Floats, states: Floats, link: Link | None
) -> None:
    """The backward pass: K T + 1 standard normals z, mu's last, become a joint draw.

        x_t = m_t - mu n_t + root(S_t) z_t + S_t B x_t+1

    The draw is left in `h` (T,) and `states` (K, T).
    """
    k = len(factor.coupling)
    length = len(h)
    covariances, roots, means, loadings, _, _ = factor
    coupling = _padded(factor.coupling, k)
    x = (0.0, 0.0, 0.0)
    mu = factor.mu["mean"] + factor.mu["sd"] * noise[k * length]
    if link is not None:
        ahead = _padded(link.ahead, k)
        behind = _padded(link.behind, k)
    for t in range(length - 1, -1, -1):
        z0 = noise[t]
        z1 = noise[length + t] if k > 1 else 0.0
        z2 = noise[2 * length + t] if k > 2 else 0.0
        mean = _vector(means, t, k)
        loading = _vector(loadings, t, k)
        root = _triangle(roots, t, k)
        later = _carry(0.0, coupling, x)
        if link is not None:
            shock = _dot(ahead, x, k)
            later = _add(later, -shock, _lean(link.cross[t], link.precision[t], behind))
        pull = _times(_triangle(covariances, t, k), later, k)
        x = (
            mean[0] - mu * loading[0] + root.a00 * z0 + pull[0],
            mean[1] - mu * loading[1] + root.a10 * z0 + root.a11 * z1 + pull[1],
            mean[2] - mu * loading[2] + root.a20 * z0 + root.a21 * z1 + root.a22 * z2 + pull[2],
        )
        h[t] = mu + x[0] + x[1] + x[2]
        _put_vector(states, t, k, x)
        if link is not None:
            link.shocks[t] = shock - _dot(behind, x, k)


@fast_kernel
def add_gradient(
    factor: BlockFactor, slopes: Floats, step: float, total: Floats, link: Link | None
) -> None:
    """Add `step` times a function's gradient in the noise to `total` (K T + 1,).

    The function has `slopes` (T,) in h. This is the transpose of `colour`: the gradient in x_t is
    a_t = slope_t 1 + B S_t-1 a_t-1, and that in z_t is root(S_t)' a_t.
    """
    k = len(factor.coupling)
    length = len(slopes)
    covariances, roots, _, loadings, _, _ = factor
    coupling = _padded(factor.coupling, k)
    carried = (0.0, 0.0, 0.0)
    mu_slope = 0.0
    if link is not None:
        ahead = _padded(link.ahead, k)
        behind = _padded(link.behind, k)
        lean = (0.0, 0.0, 0.0)
        last_in_g = 0.0
    for t in range(length):
        in_x = _carry(step * slopes[t], coupling, carried)
        if link is not None:
            in_g = step * link.slopes[t]
            in_x = _add(in_x, -in_g, behind)
            in_x = _add(in_x, last_in_g - _dot(lean, carried, k), ahead)
            lean = _lean(link.cross[t], link.precision[t], behind)
            last_in_g = in_g
        carried = _times(_triangle(covariances, t, k), in_x, k)
        mu_slope += step * slopes[t] - _dot(_vector(loadings, t, k), in_x, k)
        root = _triangle(roots, t, k)
        total[t] += root.a00 * in_x[0] + root.a10 * in_x[1] + root.a20 * in_x[2]
        if k > 1:
            total[length + t] += root.a11 * in_x[1] + root.a21 * in_x[2]
        if k > 2:
            total[2 * length + t] += root.a22 * in_x[2]
    total[k * length] += factor.mu["sd"] * mu_slope


@inline_kernel
def _precision(w: float, q: Vector, inner: float, phi: Vector, b: Vector, s: Triangle) -> Triangle:
    """w 1 1' + Q - B S B, where Q = diag(q + inner phi b) and q = 1 / sigma^2.

    `inner` is 1, less 1 for each end of the series at which the interval lies.
    """
    return Triangle(
        w + q[0] + inner * phi[0] * b[0] - b[0] * b[0] * s.a00,
        w - b[1] * b[0] * s.a10,
        w + q[1] + inner * phi[1] * b[1] - b[1] * b[1] * s.a11,
        w - b[2] * b[0] * s.a20,
        w - b[2] * b[1] * s.a21,
        w + q[2] + inner * phi[2] * b[2] - b[2] * b[2] * s.a22,
    )


@inline_kernel
def _lean(c: float, p: float, f: Vector) -> Vector:
    """c 1 - p f."""
    return c - p * f[0], c - p * f[1], c - p * f[2]


@inline_kernel
def _carry(shift: float, b: Vector, v: Vector) -> Vector:
    """shift 1 + B v."""
    return shift + b[0] * v[0], shift + b[1] * v[1], shift + b[2] * v[2]


@fast_kernel
def _take_roots(covariances: Floats, roots: Floats, k: int) -> None:
    """Cholesky roots of every S_t. They are outside the recursion, so these loops vectorise."""
    s00, s10, s11, s20, s21, s22 = covariances
    r00, r10, r11, r20, r21, r22 = roots
    length = len(s00)
    for t in range(length):
        r00[t] = math.sqrt(s00[t])
    for t in range(length if k > 1 else 0):
        below = s10[t] / r00[t]
        r11[t] = math.sqrt(s11[t] - below * below)
        r10[t] = below
    for t in range(length if k > 2 else 0):
        first = s20[t] / r00[t]
        second = (s21[t] - first * r10[t]) / r11[t]
        r20[t] = first
        r21[t] = second
        r22[t] = math.sqrt(s22[t] - first * first - second * second)


# The rest is the algebra of vectors and matrices of which the first k rows are in use.


@inline_kernel
def _padded(values: Floats, k: int) -> Vector:
    return values[0], values[1] if k > 1 else 0.0, values[2] if k > 2 else 0.0


@inline_kernel
def _inverse_squares(v: Vector, k: int) -> Vector:
    return 1.0 / v[0] ** 2, 1.0 / v[1] ** 2 if k > 1 else 0.0, 1.0 / v[2] ** 2 if k > 2 else 0.0


@inline_kernel
def _vector(rows: Floats, t: int, k: int) -> Vector:
    return rows[0, t], rows[1, t] if k > 1 else 0.0, rows[2, t] if k > 2 else 0.0


@inline_kernel
def _put_vector(rows: Floats, t: int, k: int, v: Vector) -> None:
    rows[0, t] = v[0]
    if k > 1:
        rows[1, t] = v[1]
    if k > 2:
        rows[2, t] = v[2]


@inline_kernel
def _triangle(rows: Floats, t: int, k: int) -> Triangle:
    if k == 1:
        return Triangle(rows[0, t], 0.0, 0.0, 0.0, 0.0, 0.0)
    if k == 2:
        return Triangle(rows[0, t], rows[1, t], rows[2, t], 0.0, 0.0, 0.0)
    return Triangle(rows[0, t], rows[1, t], rows[2, t], rows[3, t], rows[4, t], rows[5, t])


@inline_kernel
def _put_triangle(rows: Floats, t: int, k: int, s: Triangle) -> None:
    rows[0, t] = s.a00
    if k > 1:
        rows[1, t] = s.a10
        rows[2, t] = s.a11
    if k > 2:
        rows[3, t] = s.a20
        rows[4, t] = s.a21
        rows[5, t] = s.a22


@inline_kernel
def _times(s: Triangle, v: Vector, k: int) -> Vector:
    """A symmetric matrix times a vector."""
    if k == 1:
        return s.a00 * v[0], 0.0, 0.0
    if k == 2:
        return s.a00 * v[0] + s.a10 * v[1], s.a10 * v[0] + s.a11 * v[1], 0.0
    return (
        s.a00 * v[0] + s.a10 * v[1] + s.a20 * v[2],
        s.a10 * v[0] + s.a11 * v[1] + s.a21 * v[2],
        s.a20 * v[0] + s.a21 * v[1] + s.a22 * v[2],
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
    return Triangle(
        s.a00 + 2.0 * u[0] * v[0],
        s.a10 + u[1] * v[0] + u[0] * v[1],
        s.a11 + 2.0 * u[1] * v[1],
        s.a20 + u[2] * v[0] + u[0] * v[2],
        s.a21 + u[2] * v[1] + u[1] * v[2],
        s.a22 + 2.0 * u[2] * v[2],
    )


@inline_kernel
def _invert(p: Triangle, k: int) -> tuple[Triangle, float]:
    """The inverse of a symmetric matrix by its cofactors, and the determinant of that inverse."""
    if k == 1:
        r = 1.0 / p.a00
        return Triangle(r, 0.0, 0.0, 0.0, 0.0, 0.0), r
    minor = p.a00 * p.a11 - p.a10 * p.a10
    if k == 2:
        r = 1.0 / minor
        return Triangle(p.a11 * r, -p.a10 * r, p.a00 * r, 0.0, 0.0, 0.0), r
    c00 = p.a11 * p.a22 - p.a21 * p.a21
    c10 = p.a20 * p.a21 - p.a10 * p.a22
    c20 = p.a10 * p.a21 - p.a11 * p.a20
    c11 = p.a00 * p.a22 - p.a20 * p.a20
    c21 = p.a10 * p.a20 - p.a00 * p.a21
    r = 1.0 / (p.a00 * c00 + p.a10 * c10 + p.a20 * c20)
    return Triangle(c00 * r, c10 * r, c11 * r, c20 * r, c21 * r, minor * r), r
