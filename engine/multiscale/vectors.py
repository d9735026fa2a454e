"""Vectors and symmetric matrices of the model's five states, as tuples.

Tuples stay in registers, where arrays would be allocated and written back, so the recursions can
be written as their formulas at no cost.
"""

from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.jit import inline_kernel

STATES = 5
PACKED = STATES * (STATES + 1) // 2  # the numbers in a symmetric matrix

Vector = tuple[float, float, float, float, float]
Matrix = tuple[Vector, Vector, Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0, 0.0, 0.0)
ZERO_MATRIX: Matrix = (ZERO, ZERO, ZERO, ZERO, ZERO)


@inline_kernel
def vector(values: Floats | Floats32) -> Vector:
    one = 1.0  # A product with it turns single precision into double.
    return one * values[0], one * values[1], one * values[2], one * values[3], one * values[4]


@inline_kernel
def store(u: Vector, out: Floats | Floats32) -> None:
    out[0], out[1], out[2], out[3], out[4] = u


@inline_kernel
def matrix(packed: Floats | Floats32) -> Matrix:
    """The symmetric matrix whose upper triangle is `packed` (PACKED,), row by row."""
    p = packed
    one = 1.0
    return (
        (one * p[0], one * p[1], one * p[2], one * p[3], one * p[4]),
        (one * p[1], one * p[5], one * p[6], one * p[7], one * p[8]),
        (one * p[2], one * p[6], one * p[9], one * p[10], one * p[11]),
        (one * p[3], one * p[7], one * p[10], one * p[12], one * p[13]),
        (one * p[4], one * p[8], one * p[11], one * p[13], one * p[14]),
    )


@inline_kernel
def pack(m: Matrix, out: Floats | Floats32) -> None:
    out[0], out[1], out[2], out[3], out[4] = m[0]
    _, out[5], out[6], out[7], out[8] = m[1]
    _, _, out[9], out[10], out[11] = m[2]
    _, _, _, out[12], out[13] = m[3]
    out[14] = m[4][4]


@inline_kernel
def plus(u: Vector, s: float, v: Vector) -> Vector:
    """u + s v."""
    return u[0] + s * v[0], u[1] + s * v[1], u[2] + s * v[2], u[3] + s * v[3], u[4] + s * v[4]


@inline_kernel
def times(u: Vector, v: Vector) -> Vector:
    """The product, element by element."""
    return u[0] * v[0], u[1] * v[1], u[2] * v[2], u[3] * v[3], u[4] * v[4]


@inline_kernel
def dot(u: Vector, v: Vector) -> float:
    return (u[0] * v[0] + u[1] * v[1]) + (u[2] * v[2] + u[3] * v[3]) + u[4] * v[4]


@inline_kernel
def apply(m: Matrix, u: Vector) -> Vector:
    """M u."""
    return dot(m[0], u), dot(m[1], u), dot(m[2], u), dot(m[3], u), dot(m[4], u)


@inline_kernel
def _mirrored(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> Matrix:
    """The matrix with the upper triangle of these rows. The compiler drops the unused rest."""
    return (
        a,
        (a[1], b[1], b[2], b[3], b[4]),
        (a[2], b[2], c[2], c[3], c[4]),
        (a[3], b[3], c[3], d[3], d[4]),
        (a[4], b[4], c[4], d[4], e[4]),
    )


@inline_kernel
def plus_outer(m: Matrix, s: float, u: Vector) -> Matrix:
    """M + s u u'."""
    return _mirrored(
        plus(m[0], s * u[0], u),
        plus(m[1], s * u[1], u),
        plus(m[2], s * u[2], u),
        plus(m[3], s * u[3], u),
        plus(m[4], s * u[4], u),
    )


@inline_kernel
def plus_matrix(m: Matrix, s: float, n: Matrix) -> Matrix:
    """M + s N."""
    return _mirrored(
        plus(m[0], s, n[0]),
        plus(m[1], s, n[1]),
        plus(m[2], s, n[2]),
        plus(m[3], s, n[3]),
        plus(m[4], s, n[4]),
    )


@inline_kernel
def unit(k: int) -> Vector:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2), 1.0 * (k == 3), 1.0 * (k == 4)


@inline_kernel
def plus_diagonal(m: Matrix, u: Vector) -> Matrix:
    """M + diag(u)."""
    return _mirrored(
        plus(m[0], u[0], unit(0)),
        plus(m[1], u[1], unit(1)),
        plus(m[2], u[2], unit(2)),
        plus(m[3], u[3], unit(3)),
        plus(m[4], u[4], unit(4)),
    )


@inline_kernel
def stretched(m: Matrix, u: Vector) -> Matrix:
    """diag(u) M diag(u)."""
    return _mirrored(
        times(m[0], plus(ZERO, u[0], u)),
        times(m[1], plus(ZERO, u[1], u)),
        times(m[2], plus(ZERO, u[2], u)),
        times(m[3], plus(ZERO, u[3], u)),
        times(m[4], plus(ZERO, u[4], u)),
    )


@inline_kernel
def _sweep(m: Matrix, row: Vector, axis: Vector, pivot: float) -> Matrix:
    """Goodnight's (1979) sweep on one axis. Sweeping all of them gives minus the inverse."""
    swept = plus_outer(m, -1.0 / pivot, plus(row, -1.0, axis))
    return plus_diagonal(swept, plus(ZERO, -2.0, axis))


@inline_kernel
def inverse(m: Matrix) -> Matrix:
    """The inverse of a positive definite matrix."""
    m = _sweep(m, m[0], unit(0), m[0][0])
    m = _sweep(m, m[1], unit(1), m[1][1])
    m = _sweep(m, m[2], unit(2), m[2][2])
    m = _sweep(m, m[3], unit(3), m[3][3])
    m = _sweep(m, m[4], unit(4), m[4][4])
    return plus_matrix(ZERO_MATRIX, -1.0, m)
