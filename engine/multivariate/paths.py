"""Many AR(1) paths at once, moved by Hamiltonian dynamics under any likelihood.

Arrays are (T, m). The mass matrix is the prior's tridiagonal precision plus the information that an
observation is expected to hold, so every frequency of a path moves at about the same speed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmon.engine.inference.hamiltonian import leapfrog
from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp32, single
from volmon.engine.numerics.jit import fast_kernel

# A log density and its gradient. The density is one number for each series, or one for all.
Density = Callable[[Floats], tuple[Floats, Floats]]

INFORMATION = 0.5  # of a Gaussian return about its log variance
_STEP_SHARES = np.array([1.0, 1.0, 1.0, 0.8, 0.8, 0.3])  # A short step gets through steep places.
_TRAVEL_TIME = 1.3
_MOST_LEAPS = 30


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
        """Each series' log density (m,), up to a constant, and its gradient (T, m)."""
        return _prior(paths, self.mu, self.phi, self.sigma**-2, self.first_share())

    def mass(self, length: int, information: Floats | float = INFORMATION) -> "Mass":
        """The prior's precision over `length` rows, plus `information` on its diagonal."""
        precision = self.sigma**-2
        diagonal = np.empty((length, len(self.mu)))
        diagonal[:] = (1 + self.phi**2) * precision + information
        diagonal[0] += (self.first_share() - 1) * precision
        diagonal[-1] -= self.phi**2 * precision
        return Mass(tridiagonal.factorise_series(diagonal, -self.phi * precision))

    def simulate(self, random: np.random.Generator, length: int) -> Floats:
        paths = self.sigma * random.standard_normal((length, len(self.mu)))
        paths[0] /= np.sqrt(self.first_share())
        for t in range(1, length):
            paths[t] += self.phi * paths[t - 1]
        return paths + self.mu


class Mass(NamedTuple):
    """M = L L', with L lower bidiagonal."""

    factor: tridiagonal.SeriesFactor

    def whiten(self, values: Floats) -> Floats:
        """L^-1 values."""
        result = np.zeros(values.shape)
        tridiagonal.whiten_series(self.factor, values, np.ones(values.shape[1]), result)
        return result

    def colour(self, values: Floats) -> Floats:
        """L'^-1 values."""
        result = np.zeros(values.shape)
        tridiagonal.colour_series(self.factor, values, np.ones(values.shape[1]), result)
        return result


@dataclass
class _PathSystem:
    """The Hamiltonian system of the paths. The momentum is whitened by the mass."""

    mass: Mass
    density: Density
    paths: Floats
    height: Floats  # the log density at `paths`
    slope: Floats  # its gradient
    momentum: Floats

    def kick(self, times: Floats) -> Floats:
        """The flow of the potential energy, which is minus the log density. Returns that energy."""
        tridiagonal.whiten_series(self.mass.factor, self.slope, times, self.momentum)
        return -self.height

    def drift(self, times: Floats) -> None:
        """The flow of the kinetic energy."""
        tridiagonal.colour_series(self.mass.factor, self.momentum, times, self.paths)
        self.height, self.slope = self.density(self.paths)


def move_paths(
    random: np.random.Generator, paths: Floats, mass: Mass, density: Density, step: float
) -> Floats:
    """The paths after one Hamiltonian move. Series with a density of their own are judged apart."""
    height, slope = density(paths)
    count = len(height)
    shares = _STEP_SHARES[random.integers(len(_STEP_SHARES), size=count)]
    steps = np.broadcast_to(step * shares, paths.shape[1:]).copy()
    leaps = min(math.ceil(_TRAVEL_TIME / step), _MOST_LEAPS)
    momentum = random.standard_normal(paths.shape)
    system = _PathSystem(mass, density, paths.copy(), height, slope, momentum)
    kinetic = _kinetic(momentum, count)
    rise = leapfrog(_PathSystem.kick, _PathSystem.drift, system, steps, leaps)
    rise += _kinetic(system.momentum, count) - kinetic
    return np.where(rise < random.exponential(size=count), system.paths, paths)


def usual_step(size: int) -> float:
    """The step size for `size` states that are accepted or refused together."""
    return min(2.0 * math.pow(size, -0.25), 0.7)


def with_prior(prior: Autoregressions, likelihood: Density) -> Density:
    """The posterior density of the paths."""

    def density(paths: Floats) -> tuple[Floats, Floats]:
        fit, pull = likelihood(paths)
        height, slope = prior.density(paths)
        slope += pull
        return fit + (height if len(fit) > 1 else height.sum()), slope

    return density


def gaussian_returns(squares: Floats, seen: Floats) -> Density:
    """The likelihood of h for returns N(0, exp(h)). A missing one has 0 as square and `seen`."""
    return lambda paths: _gaussian(paths, squares, seen)


def start_paths(
    random: np.random.Generator, squares: Floats, seen: Floats
) -> tuple[Autoregressions, Floats]:
    """Typical dynamics, and paths drawn around their mode.

    The paths do not start at the mode itself, because no move from there would be accepted.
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
    """The kinetic energy of each of `count` series, or of all together if `count` is 1."""
    each = 0.5 * np.einsum("tj,tj->j", momentum, momentum)
    return np.asarray(each if count > 1 else each.sum(keepdims=True))


@fast_kernel
def _gaussian(paths: Floats, squares: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Each series' sum of -(h + r^2 exp(-h)) / 2, (m,), and its gradient (T, m)."""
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
    """Each series' sum of -shock^2 precision / 2, (m,), and its gradient (T, m)."""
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
