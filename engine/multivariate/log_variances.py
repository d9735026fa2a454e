"""Moves one log variance h of the factor model together with its mu, phi and sigma.

The data are errors e_t ~ N(0, c_t + exp(h_t)). The doubt c_t is zero if the factors are given, and
otherwise is what the other series leave unknown of this one's common part.

The coordinates are those of `sv.target`. Each error's log density is a quadratic in h_t, fitted at
an anchor, plus a remainder. The quadratics' smoother maps standard normal noise to mu and the path.
The noise moves by Hamiltonian dynamics, and phi and sigma by a random walk with the noise held.
The anchor must not depend on h, and then any anchor leaves the moves exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.engine.inference.hamiltonian import leapfrog, rotate
from volmon.engine.multivariate import level_smoother
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp64, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.sv.priors import Priors
from volmon.engine.sv.smoother import Quadratics, empty_quadratics

# Added to every exp(h). A series that others fix exactly would otherwise lose all its variance, and
# the factors' precision all its digits.
LEAST_VARIANCE = 1e-8
_WALK_STEPS = 2
_TRAVEL_TIME = 1.5
_LARGEST_SQUARE = 20.0  # A quadratic fitted to a wilder error would hold h at the anchor.
_HELD_SD = 1e-6  # of a mu that is held
_SMALLEST_SIGMA = 1e-5
_LARGEST_PHI = 1.0 - 1e-9


class LogVariances(NamedTuple):
    """The m paths and their parameters, which the moves change in place."""

    paths: Floats  # (m, T)
    mu: Floats  # (m,)
    phi: Floats
    sigma: Floats


class PathTuning(NamedTuple):
    anchors: Floats  # (m, T)
    offsets: Floats  # (m,): added to the anchors
    walks: Floats  # (m, 2, 2): a root of the covariance of a step in atanh phi and log sigma
    leaps: Floats  # (m,): rounded up
    held: NDArray[np.bool_]  # (m,): whether mu, phi and sigma stay as they are
    accepted: NDArray[np.bool_]  # (m,): whether the last move of the noise was


class DynamicsPrior(NamedTuple):
    """The univariate family's, for its first time scale."""

    mu_sd: float
    phi: tuple[float, float]
    sigma: tuple[float, float]

    @classmethod
    def of(cls, priors: Priors) -> "DynamicsPrior":
        return cls(priors.mu_sd, priors.phi[0], priors.sigma[0])


class PathWork(NamedTuple):
    """Room for moving one path. Its h is counted from the mean of mu's prior."""

    anchor: Floats  # (T,)
    shares: Floats  # (T,): exp(h) / (c + exp(h)) at the anchor
    standard: Floats  # (T,): e^2 / (c + exp(h)) at the anchor
    sites: Quadratics
    factor: level_smoother.LevelFactor
    h: Floats  # (T,)
    slopes: Floats  # (T,): of the remainder, in h
    totals: Floats  # (T,): c + exp(h), over its value at the anchor
    noise: Floats  # (T + 1,): mu's is the last
    momentum: Floats  # (T + 1,)

    @classmethod
    def empty(cls, length: int) -> "PathWork":
        return cls(
            anchor=np.zeros(length),
            shares=np.zeros(length),
            standard=np.zeros(length),
            sites=empty_quadratics(length),
            factor=level_smoother.LevelFactor.empty(length),
            h=np.zeros(length),
            slopes=np.zeros(length),
            totals=np.zeros(length),
            noise=np.zeros(length + 1),
            momentum=np.zeros(length + 1),
        )


class PathSampler(NamedTuple):
    rng: Rng
    prior: DynamicsPrior
    state: LogVariances
    tuning: PathTuning
    work: PathWork


@kernel
def set_offsets(offsets: Floats, loadings: Floats) -> None:
    """A factor's anchor follows the size of its loadings, so that rescaling leaves it apt."""
    count, size = loadings.shape
    for i in range(size):
        squares = 0.0
        for j in range(count):
            squares += loadings[j, i] ** 2
        offsets[count + i] = -math.log(squares)


@kernel
def move_given_factors(sampler: PathSampler, errors: Floats, scales: Floats) -> None:
    """Move every path. Error j has the precision `scales[j]` exp(-h_j), and both are (m, T)."""
    doubts = np.zeros(errors.shape[1])
    for j in range(len(errors)):
        move_path(sampler, j, errors[j], doubts, scales[j])


@kernel
def move_path(sampler: PathSampler, j: int, errors: Floats, doubts: Floats, scales: Floats) -> None:
    """Move path j, given errors ~ N(0, doubts + exp(h) / scales). A missing one has scale 0."""
    rng, prior, state, tuning, work = sampler
    held = tuning.held[j]
    level = state.mu[j] if held else 0.0
    mu_sd = _HELD_SD if held else prior.mu_sd
    path = state.paths[j]
    _fit_quadratics(work, tuning.anchors[j], tuning.offsets[j], level, errors, doubts, scales)
    height = _factorise(work, state.phi[j], state.sigma[j], mu_sd, prior)
    for t in range(len(path)):
        work.h[t] = path[t] - level
    level_smoother.find_noise(work.factor, work.h, state.mu[j] - level, work.noise)
    start = work.noise.copy()
    remainder = _remainder(work)

    for i in range(len(start)):
        work.momentum[i] = normal(rng)
    # An occasional short trajectory gets through where the remainder is steep.
    time = _TRAVEL_TIME if uniform(rng) < 0.8 else _TRAVEL_TIME * uniform(rng)
    leaps = math.ceil(tuning.leaps[j])
    rise = leapfrog(rotate, _kick, work, time / leaps, leaps)
    mu = level_smoother.colour(work.factor, work.noise, work.h)
    trial = _remainder(work)
    tuning.accepted[j] = math.log(uniform(rng)) < trial - remainder - rise
    if tuning.accepted[j]:
        remainder = trial
        state.mu[j] = level if held else mu
        _keep(work.h, level, path)
    else:
        for i in range(len(start)):
            work.noise[i] = start[i]

    height += remainder
    walk = tuning.walks[j]
    for _ in range(0 if held else _WALK_STEPS):
        first = normal(rng)
        phi = math.tanh(math.atanh(state.phi[j]) + walk[0, 0] * first)
        sigma = state.sigma[j] * math.exp(walk[1, 0] * first + walk[1, 1] * normal(rng))
        if abs(phi) > _LARGEST_PHI or sigma < _SMALLEST_SIGMA:
            continue
        trial = _factorise(work, phi, sigma, mu_sd, prior)
        mu = level_smoother.colour(work.factor, work.noise, work.h)
        trial += _remainder(work)
        if math.log(uniform(rng)) < trial - height:
            height = trial
            state.phi[j] = phi
            state.sigma[j] = sigma
            state.mu[j] = mu
            _keep(work.h, level, path)


@fast_kernel
def _fit_quadratics(
    work: PathWork,
    anchors: Floats,
    offset: float,
    level: float,
    errors: Floats,
    doubts: Floats,
    scales: Floats,
) -> None:
    """With w the share and s the standard square, the slope at the anchor is w (s - 1) / 2.

    The curvature is taken as w^2 s / 2. That is exact without doubt, and right on average with it.
    """
    anchor = work.anchor
    shares = work.shares
    standard = work.standard
    precision, covector = work.sites
    for t in range(len(anchor)):
        anchor[t] = anchors[t] + offset - level
    for t in range(len(anchor)):
        own = exp64(anchor[t] + level)
        inverse = 1.0 / (own + LEAST_VARIANCE + scales[t] * doubts[t])
        shares[t] = own * inverse if scales[t] > 0.0 else 0.0
        standard[t] = scales[t] * errors[t] ** 2 * inverse
    for t in range(len(anchor)):
        square = standard[t] if standard[t] < _LARGEST_SQUARE else _LARGEST_SQUARE
        precision[t] = 0.5 * shares[t] ** 2 * square
        covector[t] = 0.5 * shares[t] * (square - 1.0) + precision[t] * anchor[t]


@kernel
def _factorise(
    work: PathWork, phi: float, sigma: float, mu_sd: float, prior: DynamicsPrior
) -> float:
    """Returns the quadratics' log evidence, plus the log prior of atanh phi and log sigma."""
    total = level_smoother.factorise(work.sites, phi, sigma, mu_sd, work.factor)
    total += prior.phi[0] * math.log1p(phi) + prior.phi[1] * math.log1p(-phi)
    return total + 2.0 * prior.sigma[0] * math.log(sigma) - prior.sigma[1] * sigma**2


@fast_kernel
def _remainder(work: PathWork) -> float:
    """The errors' log density less the quadratics, at the h of `work`. It sets the slopes too."""
    h = work.h
    anchor = work.anchor
    shares = work.shares
    standard = work.standard
    slopes = work.slopes
    totals = work.totals
    precision, covector = work.sites
    for t in range(len(h)):
        slopes[t] = shares[t] * exp64(h[t] - anchor[t])
    for t in range(len(h)):
        totals[t] = (1.0 - shares[t]) + slopes[t]
    total = -0.5 * sum_of_logs(totals)
    for t in range(len(h)):
        inverse = 1.0 / totals[t]
        square = standard[t] * inverse
        total += (0.5 * precision[t] * h[t] - covector[t]) * h[t] - 0.5 * square
        slope = 0.5 * slopes[t] * inverse * (square - 1.0)
        slopes[t] = slope + precision[t] * h[t] - covector[t]
    return total


@kernel
def _kick(work: PathWork, step: float) -> None:
    """The flow of the remainder: the momentum gains `step` times its gradient in the noise."""
    level_smoother.colour(work.factor, work.noise, work.h)
    _remainder(work)
    level_smoother.add_gradient(work.factor, work.slopes, step, work.momentum)


@fast_kernel
def _keep(h: Floats, level: float, path: Floats) -> None:
    for t in range(len(path)):
        path[t] = h[t] + level
