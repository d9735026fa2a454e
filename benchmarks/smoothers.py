"""Three simulation smoothers side by side, as in Miller Lira (2012), Tables 1.2 and 1.3.

    python benchmarks/smoothers.py [--repeats N]

MMP is the engine's own. CFA is the Cholesky factor algorithm of Rue (2001), and Kalman is the
smoother of de Jong and Shephard (1995). All three are plain loops compiled with the same options,
and none uses a zero of the model's matrices. CFA is also timed with LAPACK's band routines, as in
the thesis. Each is first checked against the exact law of the states.
"""

import argparse
import math
import os
import time
from functools import partial
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.linalg import block_diag, cholesky_banded
from scipy.linalg.blas import dtbsv

from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

LENGTH = 1000
TOLERANCE = 1e-6  # in posterior standard deviations


class Model(NamedTuple):
    """y_t = Z_t a_t + N(0, R), a_t+1 = T a_t + N(0, Q), and a_1 ~ N(0, P)."""

    data: Floats  # (n, p): y
    designs: Floats  # (n, p, m), or (1, p, m) if Z is constant
    noise: Floats  # (p,): the diagonal of R
    transition: Floats  # (m, m): T
    shocks: Floats  # (m, m): Q
    start: Floats  # (m, m): P


def simulated(designs, noise, transition, shocks, length):
    random = np.random.default_rng(0)
    size = len(transition)
    states = random.multivariate_normal(np.zeros(size), shocks, length)
    states[0] = random.normal(size=size)
    for t in range(1, length):
        states[t] += transition @ states[t - 1]
    data = (designs @ states[:, :, None])[:, :, 0]
    data += np.sqrt(noise) * random.normal(size=data.shape)
    return Model(data, designs, noise, transition, shocks, np.eye(size))


def regression(size, length):
    """The thesis's regression with coefficients that vary in time."""
    designs = np.random.default_rng(1).normal(size=(length, 1, size))
    designs[:, :, 0] = 1.0
    shocks = 0.001**2 * (np.eye(size) + 1) / 2
    return simulated(designs, np.array([0.05]), np.eye(size), shocks, length)


def factors(size, series, length):
    """The thesis's dynamic factor model."""
    designs = np.random.default_rng(1).normal(0, 0.001, (1, series, size))
    shocks = 0.2**2 * (np.eye(size) + 1) / 2
    return simulated(designs, np.ones(series), 0.9 * np.eye(size), shocks, length)


def lopsided(length):
    """Informative data and an asymmetric T, to catch slips that the thesis's models would hide."""
    random = np.random.default_rng(1)
    transition, root = random.normal(0, 0.4, (2, 3, 3))
    shocks = root @ root.T + 0.1 * np.eye(3)
    return simulated(random.normal(size=(length, 2, 3)), np.r_[0.5, 2], transition, shocks, length)


def precision(model):
    """The states' precision in blocks, diagonal and upper (n, m, m), and their covector (1.7.1)."""
    inverse = np.linalg.inv(model.shocks)
    weighted = model.designs / model.noise[:, None]
    diagonal = np.empty((len(model.data), *inverse.shape))
    onward = model.transition.T @ inverse @ model.transition
    diagonal[:] = model.designs.swapaxes(1, 2) @ weighted + (inverse + onward)
    diagonal[0] += np.linalg.inv(model.start) - inverse
    diagonal[-1] -= onward
    upper = np.empty(diagonal.shape)
    upper[:] = -model.transition.T @ inverse
    if len(weighted) == 1:
        return diagonal, upper, model.data @ weighted[0]
    return diagonal, upper, np.einsum("tp,tpm->tm", model.data, weighted)


# A smoother does its precomputation, and returns a function from noise (n, m) to a draw (n, m).
def mmp(model):
    diagonal, upper, covector = precision(model)
    factor = tridiagonal.factorise(diagonal, upper)
    white = tridiagonal.whiten(factor, covector)
    return lambda noise: tridiagonal.colour(factor, white + noise)


def cfa(model):
    diagonal, upper, covector = precision(model)
    band = to_band(diagonal, upper)
    white = factorise_band(band, covector.ravel())
    return lambda noise: solve_band(band, white + noise.ravel()).reshape(noise.shape)


def cfa_lapack(model):
    diagonal, upper, covector = precision(model)
    band = cholesky_banded(to_band(diagonal, upper).T, overwrite_ab=True, check_finite=False)
    width = len(band) - 1
    white = dtbsv(width, band, covector.ravel(), trans=1)
    return lambda noise: dtbsv(width, band, white + noise.ravel()).reshape(noise.shape)


def kalman(model):
    filtered = kalman_filter(model)
    return partial(draw_disturbances, model, filtered, disturbance_laws(model, filtered))


@kernel
def to_band(diagonal, upper):
    """(n m, 2 m): row i holds the precision's elements i - 2 m + 1 to i."""
    length, m = diagonal.shape[:2]
    band = np.zeros((length * m, 2 * m))
    for t in range(length):
        for i in range(m):
            for j in range(m if t else 0):
                band[t * m + i, m - 1 - i + j] = upper[t - 1, j, i]
            for j in range(i + 1):
                band[t * m + i, 2 * m - 1 - i + j] = diagonal[t, i, j]
    return band


@kernel
def factorise_band(band, covector):
    """Overwrite the band with its Cholesky root L. Returns L^-1 covector."""
    width = band.shape[1] - 1
    white = np.empty(len(band))
    for i in range(len(band)):
        first = max(width - i, 0)
        for j in range(first, width + 1):
            value = band[i, j]
            for k in range(first, j):
                value -= band[i, k] * band[i - width + j, k + width - j]
            band[i, j] = math.sqrt(value) if j == width else value / band[i - width + j, width]
        value = covector[i]
        for k in range(first, width):
            value -= band[i, k] * white[i - width + k]
        white[i] = value / band[i, width]
    return white


@kernel
def solve_band(band, white):
    """L'^-1 white."""
    width = band.shape[1] - 1
    x = np.empty(len(band))
    for i in range(len(band) - 1, -1, -1):
        value = white[i]
        for k in range(1, min(width + 1, len(band) - i)):
            value -= band[i + k, width - k] * x[i + k]
        x[i] = value / band[i, width]
    return x


@kernel
def multiply(left, right, out):
    """out = left right'."""
    for i in range(len(left)):
        for j in range(len(right)):
            value = 0.0
            for k in range(left.shape[1]):
                value += left[i, k] * right[j, k]
            out[i, j] = value


@kernel
def add_symmetric(base, sign, left, right, out):
    """out = base + sign left right', for a product known to be symmetric."""
    for i in range(len(left)):
        for j in range(i + 1):
            value = 0.0
            for k in range(left.shape[1]):
                value += left[i, k] * right[j, k]
            out[i, j] = base[i, j] + sign * value
            out[j, i] = out[i, j]


@kernel
def cholesky(matrix):
    """Overwrite the lower triangle with the Cholesky root."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]


@kernel
def whiten_rows(root, rows):
    """Overwrite each row x with root^-1 x."""
    for row in range(len(rows)):
        for i in range(len(root)):
            value = rows[row, i]
            for k in range(i):
                value -= root[i, k] * rows[row, k]
            rows[row, i] = value / root[i, i]


class Filtered(NamedTuple):
    """With e the innovation, D its variance and K the gain (1.3.1)."""

    scores: Floats  # (n, m): Z' D^-1 e
    informations: Floats  # (n, m, m): Z' D^-1 Z
    backward: Floats  # (n, m, m): L' = (T - K Z)'


@kernel
def kalman_filter(model):
    data, designs, noise, transition, shocks, start = model
    length, p = data.shape
    m = len(start)
    scores = np.empty((length, m))
    informations = np.empty((length, m, m))
    backward = np.empty((length, m, m))
    mean = np.zeros(m)
    next_mean = np.empty(m)
    variance = start.copy()
    errors = np.zeros((p, p))
    for i in range(p):
        errors[i, i] = noise[i]
    root = np.empty((p, p))
    spread = np.empty((p, m))  # Z P
    white = np.empty((m + 1, p))  # Z' and e', whitened by D
    products = np.zeros((m + 1, m + 1))
    zeros = np.zeros((m + 1, m + 1))
    carried = np.empty((m, m))  # T P
    closed = np.empty((m, m))  # L
    for t in range(length):
        design = designs[t % len(designs)]
        multiply(design, variance, spread)
        add_symmetric(errors, 1.0, spread, design, root)
        cholesky(root)
        for i in range(p):
            white[m, i] = data[t, i]
            for k in range(m):
                white[k, i] = design[i, k]
                white[m, i] -= design[i, k] * mean[k]
        whiten_rows(root, white)
        add_symmetric(zeros, 1.0, white, white, products)
        for i in range(m):
            scores[t, i] = products[m, i]
            for k in range(m):
                informations[t, i, k] = products[i, k]
        multiply(transition, variance, carried)
        multiply(carried, informations[t], closed)
        for i in range(m):
            next_mean[i] = 0.0
            for k in range(m):
                closed[i, k] = transition[i, k] - closed[i, k]
                backward[t, k, i] = closed[i, k]
                next_mean[i] += transition[i, k] * mean[k] + carried[i, k] * scores[t, k]
        mean, next_mean = next_mean, mean
        add_symmetric(shocks, 1.0, carried, closed, variance)
    return Filtered(scores, informations, backward)


class DisturbanceLaws(NamedTuple):
    """Of the shock into each state, given the later shocks. The first state is its own shock."""

    roots: Floats  # (n, m, m): of its variance C = Q - Q U Q, in the lower triangle
    feedbacks: Floats  # (n, m, m): V' = L' U Q, with rows whitened by C


@kernel
def disturbance_laws(model, filtered):
    """The backward recursion of de Jong and Shephard's U."""
    _, informations, backward = filtered
    roots = np.empty(backward.shape)
    feedbacks = np.empty(backward.shape)
    later = informations[-1].copy()  # U
    weighted = np.empty(later.shape)  # Q U, and then L' U
    for t in range(len(roots) - 1, -1, -1):
        shocks = model.shocks if t else model.start
        multiply(shocks, later, weighted)
        add_symmetric(shocks, -1.0, weighted, shocks, roots[t])
        cholesky(roots[t])
        if t:
            multiply(backward[t - 1], weighted, feedbacks[t])
            whiten_rows(roots[t], feedbacks[t])
            multiply(backward[t - 1], later, weighted)
            add_symmetric(informations[t - 1], 1.0, weighted, backward[t - 1], later)
            add_symmetric(later, 1.0, feedbacks[t], feedbacks[t], later)
    return DisturbanceLaws(roots, feedbacks)


@kernel
def draw_disturbances(model, filtered, laws, noise):
    """Draw the shocks backward, with de Jong and Shephard's r, and then sum them forward."""
    scores, _, backward = filtered
    roots, feedbacks = laws
    transition = model.transition
    length, m = noise.shape
    states = np.empty((length, m))
    r = scores.copy()
    for t in range(length - 1, -1, -1):
        shocks = model.shocks if t else model.start
        for i in range(m):
            value = 0.0
            for k in range(m):
                value += shocks[i, k] * r[t, k]
            for k in range(i + 1):
                value += roots[t, i, k] * noise[t, k]
            states[t, i] = value
        for i in range(m if t else 0):
            value = 0.0
            for k in range(m):
                value += backward[t - 1, i, k] * r[t, k] - feedbacks[t, i, k] * noise[t, k]
            r[t - 1, i] += value
    for t in range(1, length):
        for i in range(m):
            value = 0.0
            for k in range(m):
                value += transition[i, k] * states[t - 1, k]
            states[t, i] += value
    return states


SMOOTHERS = {"MMP": mmp, "CFA": cfa, "CFA, LAPACK": cfa_lapack, "Kalman": kalman}
# Milliseconds of precomputation and one draw: MMP and CFA in C, and the Kalman smoother in Matlab.
CASES = {
    "factors, m = 4, p = 10": (partial(factors, 4, 10), (1.95, 2.81, 416)),
    "factors, m = 10, p = 100": (partial(factors, 10, 100), (11.07, 16.4, 1165)),
    "regression, m = 4": (partial(regression, 4), (1.99, 2.82, 342.3)),
    "regression, m = 8": (partial(regression, 8), (6.95, 10.0, 365.7)),
}


def exact_law(model):
    """The states' mean and covariance, by conditioning their dense joint law on the data."""
    length = len(model.data)
    lag = np.kron(np.eye(length, k=-1), model.transition)
    summing = np.linalg.inv(np.eye(len(lag)) - lag)
    prior = summing @ block_diag(model.start, *[model.shocks] * (length - 1)) @ summing.T
    design = block_diag(*np.broadcast_to(model.designs, (length, *model.designs.shape[1:])))
    spread = design @ prior @ design.T + np.diag(np.tile(model.noise, length))
    gain = np.linalg.solve(spread, design @ prior).T
    return gain @ model.data.ravel(), prior - gain @ design @ prior


def gap_from_exact(smoother, model):
    """A draw is affine in its noise, so unit vectors give its mean and covariance exactly."""
    mean, covariance = exact_law(model)
    draw = smoother(model)
    units = np.eye(len(mean)).reshape(len(mean), len(model.data), -1)
    centre = draw(0 * units[0]).ravel()
    root = np.array([draw(unit).ravel() - centre for unit in units])
    sds = np.sqrt(covariance.diagonal())
    covariance_gaps = (root.T @ root - covariance) / np.outer(sds, sds)
    return np.abs(np.append(covariance_gaps, (centre - mean) / sds)).max()


def milliseconds(smoother, model, random):
    """The CPU time of the precomputation, and of one draw with its random numbers."""
    began = time.process_time()
    draw = smoother(model)
    ready = time.process_time()
    draw(random.standard_normal((len(model.data), len(model.start))))
    return 1000 * (ready - began), 1000 * (time.process_time() - ready)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=15)
    options = parser.parse_args()
    small = [lopsided(12), *(make(8) for make, _ in CASES.values())]
    for name, smoother in SMOOTHERS.items():
        gap = np.max([gap_from_exact(smoother, model) for model in small])
        print(f"{name}: the mean and covariance are within {gap:.0e} of the exact ones")
        if not gap < TOLERANCE:
            raise SystemExit(f"{name} does not draw from the law of the states.")
    random = np.random.default_rng(0)
    for case, (make, published) in CASES.items():
        model = make(LENGTH)
        # The smoothers take turns, so that a busy spell of the machine slows them all.
        rounds = [
            [milliseconds(smoother, model, random) for smoother in SMOOTHERS.values()]
            for _ in range(options.repeats)
        ]
        print(f"\n{case}; the thesis has MMP, CFA and Kalman at {published} ms")
        for name, (before, draw) in zip(SMOOTHERS, np.median(rounds, axis=0), strict=True):
            print(f"  {name:12} {before:7.2f} + {draw:4.2f} a draw = {before + draw:7.2f} ms")


if __name__ == "__main__":
    main()
