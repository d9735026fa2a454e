"""Many AR(1) paths at once, moved by Hamiltonian dynamics under any likelihood.

Arrays are (T, m). The mass matrix is the prior's tridiagonal precision plus the information that an
observation is expected to hold, so every frequency of a path moves at about the same speed. This is
the precision-based smoother with a block size of one, run across the series so that it vectorises.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel

# A log density and its gradient. The density is one number for each series, or one for all.
Density = Callable[[Floats], tuple[Floats, Floats]]

INFORMATION = 0.5  # of a Gaussian return about its log variance
_STEP_SHARES = np.array([1.0, 1.0, 1.0, 0.8, 0.8, 0.3])  # A short step gets through steep places.


@dataclass
class Autoregressions:
    """h_t - mu = phi (h_(t-1) - mu) + sigma v_t. If `pinned`, h_0 is mu, and else stationary."""

    mu: Floats
    phi: Floats
    sigma: Floats
    pinned: bool = False

    def first_share(self, phi: Floats | None = None) -> Floats:
        """The first state's precision, over a shock's."""
        return np.ones(len(self.mu)) if self.pinned else 1 - (self.phi if phi is None else phi) ** 2

    def density(self, paths: Floats) -> tuple[Floats, Floats]:
        """Up to a constant."""
        return _prior(paths, self.mu, self.phi, self.sigma**-2, self.first_share())

    def mass(self, length: int, information: Floats | float = INFORMATION) -> "Mass":
        added = np.broadcast_to(information, self.mu.shape).astype(np.float64)
        return Mass(*_factorise(length, self.phi, self.sigma**-2, self.first_share(), added))

    def simulate(self, random: np.random.Generator, length: int) -> Floats:
        paths = self.sigma * random.standard_normal((length, len(self.mu)))
        paths[0] /= np.sqrt(self.first_share())
        for t in range(1, length):
            paths[t] += self.phi * paths[t - 1]
        return paths + self.mu


@dataclass
class Mass:
    """M = L L', with L lower bidiagonal."""

    inverse_diagonal: Floats
    below: Floats  # L[t, t - 1]

    def whiten(self, values: Floats) -> Floats:
        return _forward(self.inverse_diagonal, self.below, values)

    def colour(self, values: Floats) -> Floats:
        return _backward(self.inverse_diagonal, self.below, values)


def move_paths(
    random: np.random.Generator, paths: Floats, mass: Mass, density: Density, step: float
) -> tuple[Floats, np.ndarray]:
    """The new paths, and which moved."""
    before, slope = density(paths)
    steps = step * _STEP_SHARES[random.integers(len(_STEP_SHARES), size=len(before))]
    momentum = random.standard_normal(paths.shape)
    trial = paths.copy()
    before = before - _kinetic(momentum, len(before))
    every = np.broadcast_to(steps, paths.shape[1:]).copy()
    leaps = min(math.ceil(1.3 / step), 30)
    for leap in range(leaps):
        kicks = every if leap else every / 2
        _leap(mass.inverse_diagonal, mass.below, slope, kicks, every, momentum, trial)
        after, slope = density(trial)
    momentum += every / 2 * mass.whiten(slope)
    moved = before - after + _kinetic(momentum, len(before)) < random.exponential(size=len(before))
    return np.where(moved, trial, paths), moved


def usual_step(size: int) -> float:
    """For this many states that are accepted or refused together."""
    return min(2.0 * math.pow(size, -0.25), 0.7)


def with_prior(prior: Autoregressions, likelihood: Density) -> Density:
    def density(paths: Floats) -> tuple[Floats, Floats]:
        (fit, pull) = likelihood(paths)
        (height, slope) = prior.density(paths)
        slope += pull
        return fit + (height if len(fit) > 1 else height.sum()), slope

    return density


def gaussian_returns(squares: Floats, seen: Floats) -> Density:
    """Of h, for returns N(0, exp(h)). `seen` is 1, or 0 with a square of 0 for a missing one."""
    return lambda paths: _gaussian(paths, squares, seen)


def start_paths(
    random: np.random.Generator, squares: Floats, seen: Floats
) -> tuple[Autoregressions, Floats]:
    """Typical dynamics, and paths drawn around their mode: from the mode itself no move is
    accepted.
    """
    mu = np.log(squares.sum(axis=0) / seen.sum(axis=0))
    prior = Autoregressions(mu, np.full(len(mu), 0.95), np.full(len(mu), 0.2))
    paths = np.tile(mu, (len(squares), 1))
    mass = prior.mass(len(squares))
    for _ in range(20):
        slope = with_prior(prior, gaussian_returns(squares, seen))(paths)[1]
        paths += np.clip(0.5 * mass.colour(mass.whiten(slope)), -0.5, 0.5)
    return prior, paths + mass.colour(random.standard_normal(paths.shape))


def _kinetic(momentum: Floats, count: int) -> Floats:
    each = 0.5 * np.einsum("tj,tj->j", momentum, momentum)
    return np.asarray(each if count > 1 else each.sum(keepdims=True))


@fast_kernel
def _gaussian(paths: Floats, squares: Floats, seen: Floats) -> tuple[Floats, Floats]:
    fit = np.zeros(paths.shape[1])
    slope = np.empty(paths.shape)
    logs = paths.ravel()
    values = squares.ravel()
    standard = slope.ravel()
    for i in range(len(logs)):
        standard[i] = values[i] * exp32(single(-logs[i]))
    for t in range(len(paths)):
        for j in range(len(fit)):
            fit[j] -= 0.5 * (seen[t, j] * paths[t, j] + slope[t, j])
            slope[t, j] = 0.5 * (slope[t, j] - seen[t, j])
    return fit, slope


@fast_kernel
def _prior(
    paths: Floats, mu: Floats, phi: Floats, precision: Floats, first: Floats
) -> tuple[Floats, Floats]:
    slope = np.empty(paths.shape)
    slope[0] = (mu - paths[0]) * precision * first
    height = 0.5 * slope[0] * (paths[0] - mu)
    for t in range(1, len(paths)):
        for j in range(len(mu)):
            shock = paths[t, j] - mu[j] - phi[j] * (paths[t - 1, j] - mu[j])
            height[j] -= 0.5 * precision[j] * shock * shock
            slope[t, j] = -precision[j] * shock
            slope[t - 1, j] += precision[j] * phi[j] * shock
    return height, slope


@fast_kernel
def _factorise(
    length: int, phi: Floats, precision: Floats, first: Floats, added: Floats
) -> tuple[Floats, Floats]:
    inverse = np.empty((length, len(phi)))
    below = np.zeros((length, len(phi)))
    for t in range(length):
        for j in range(len(phi)):
            below[t, j] = -phi[j] * precision[j] * inverse[t - 1, j] if t else 0.0
            own = (1.0 if t else first[j]) + (phi[j] ** 2 if t < length - 1 else 0.0)
            inverse[t, j] = 1.0 / math.sqrt(own * precision[j] + added[j] - below[t, j] ** 2)
    return inverse, below


@fast_kernel
def _forward(inverse: Floats, below: Floats, values: Floats) -> Floats:
    out = np.empty(values.shape)
    out[0] = values[0] * inverse[0]
    for t in range(1, len(values)):
        for j in range(values.shape[1]):
            out[t, j] = (values[t, j] - below[t, j] * out[t - 1, j]) * inverse[t, j]
    return out


@fast_kernel
def _backward(inverse: Floats, below: Floats, values: Floats) -> Floats:
    out = np.empty(values.shape)
    out[-1] = values[-1] * inverse[-1]
    for t in range(len(values) - 2, -1, -1):
        for j in range(values.shape[1]):
            out[t, j] = (values[t, j] - below[t + 1, j] * out[t + 1, j]) * inverse[t, j]
    return out


@fast_kernel
def _leap(
    inverse: Floats,
    below: Floats,
    slope: Floats,
    kicks: Floats,
    steps: Floats,
    momentum: Floats,
    paths: Floats,
) -> None:
    """In place. The momentum is whitened by the mass."""
    (length, count) = slope.shape
    carried = np.zeros(slope.shape[1])
    for t in range(length):
        for j in range(count):
            carried[j] = (slope[t, j] - below[t, j] * carried[j]) * inverse[t, j]
            momentum[t, j] += kicks[j] * carried[j]
    carried[:] = 0.0
    for t in range(length - 1, -1, -1):
        for j in range(count):
            velocity = (momentum[t, j] - carried[j]) * inverse[t, j]
            paths[t, j] += steps[j] * velocity
            carried[j] = below[t, j] * velocity
