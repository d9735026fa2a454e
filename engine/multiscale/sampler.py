"""The posterior of a symbol's factors on the pooled parameters, given a window of data.

The prior of the coordinates is normal around zero, with the spreads that were found among markets.
The likelihood has the states integrated out, so the chain moves only these few numbers. It is an
independence sampler (Tierney 1994): proposals come from a Student-t law at the posterior's mode,
and as they don't depend on the chain, a whole batch is scored in one pass over the window.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from volmon.engine.multiscale.likelihood import log_likelihoods
from volmon.engine.multiscale.model import COORDINATES, LAW, STEP_KINDS, adapt, to_draws
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.engine.numerics.jit import kernel

_DEGREES = 12.0
_WIDENING = 1.3  # A chain that mixed badly has met a tail that the proposal seldom reaches.
_NEWTON_STEPS = 25
# These are in units of the prior's sds, where the prior's own curvature is 1.
_DIFFERENCE = 0.3
_LONGEST_STEP = 2.5
_LEAST_CURVATURE = 0.7
_CLOSE_ENOUGH = 1.0  # the length of a last Newton step, in the posterior's sds

_AXES = np.eye(COORDINATES)
_PAIRS = np.array(list(combinations(range(COORDINATES), 2)))
_STENCIL = np.vstack([np.zeros(COORDINATES), _AXES, -_AXES, _AXES[_PAIRS].sum(axis=1)])


class WindowPosterior(NamedTuple):
    laws: StructArray  # (STEP_KINDS,): pooled
    spreads: Floats  # (COORDINATES,): the prior's sds
    seen: StructArray  # (T,) of OBSERVATION

    def log_density(self, points: Floats) -> Floats:
        """At coordinates (N, COORDINATES), up to a constant."""
        laws = laws_of(self.laws, to_draws(points, np.ones(len(points))))
        log_likelihood = log_likelihoods(laws, self.seen, len(self.seen))[0]
        log_prior = -0.5 * ((points / self.spreads) ** 2).sum(axis=1)
        return np.asarray(np.nan_to_num(log_likelihood + log_prior, nan=-np.inf))


class StudentProposal(NamedTuple):
    centre: Floats  # (COORDINATES,)
    root: Floats  # (COORDINATES, COORDINATES): root root' is the scale matrix

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        mixing = np.sqrt(_DEGREES / random.chisquare(_DEGREES, (count, 1)))
        return self.centre + (mixing * random.standard_normal((count, COORDINATES))) @ self.root.T

    def log_density(self, points: Floats) -> Floats:
        squares = (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        return np.asarray(-0.5 * (_DEGREES + COORDINATES) * np.log1p(squares / _DEGREES))


@kernel
def laws_of(pooled: StructArray, draws: StructArray) -> StructArray:
    """The laws (D, STEP_KINDS) of each of D draws."""
    laws = np.empty((len(draws), STEP_KINDS), LAW)
    for d in range(len(draws)):
        for kind in range(STEP_KINDS):
            adapt(pooled, kind, draws[d], laws[d], kind)
    return laws


def find_proposal(posterior: WindowPosterior, start: Floats) -> StudentProposal:
    """Climb to the mode by Newton's method, on finite differences."""
    spreads = posterior.spreads
    point = start
    height = -np.inf
    step = np.zeros(COORDINATES)
    root = _AXES
    for _ in range(_NEWTON_STEPS):
        heights = posterior.log_density(point + (step + _DIFFERENCE * _STENCIL) * spreads)
        if not (np.isfinite(heights).all() and heights[0] >= height):
            step = step / 2
            if np.linalg.norm(np.linalg.solve(root, step)) < _CLOSE_ENOUGH / 4:
                break
            continue
        point = point + step * spreads
        height = heights[0]
        slope, curvature = _differences(heights)
        values, axes = np.linalg.eigh(curvature)
        root = axes / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
        step = root @ (root.T @ slope)
        if np.linalg.norm(root.T @ slope) < _CLOSE_ENOUGH:
            break
        step /= max(1.0, float(np.linalg.norm(step)) / _LONGEST_STEP)
    return StudentProposal(point + step * spreads, spreads[:, None] * root)


def _differences(heights: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, from the heights at _STENCIL."""
    centre, up, down, both = np.split(heights, [1, 1 + COORDINATES, 1 + 2 * COORDINATES])
    curvature = np.diag(2 * centre - up - down)
    rows, columns = _PAIRS.T
    curvature[rows, columns] = up[rows] + up[columns] - both - centre
    curvature[columns, rows] = curvature[rows, columns]
    return (up - down) / (2 * _DIFFERENCE), curvature / _DIFFERENCE**2


class IndependenceRun(NamedTuple):
    chain: Floats  # (N, COORDINATES)
    proposed: Floats  # (N, COORDINATES)
    log_weights: Floats  # (N,): of the proposed points, as for importance sampling


def run_chain(
    posterior: WindowPosterior,
    proposal: StudentProposal,
    start: Floats,
    count: int,
    random: np.random.Generator,
) -> IndependenceRun:
    """`count` Metropolis-Hastings moves. Each is accepted by its weight over the present one."""
    points = np.vstack([start, proposal.draw(count, random)])
    log_weights = posterior.log_density(points) - proposal.log_density(points)
    thresholds = log_weights + random.standard_exponential(count + 1)
    visited = np.zeros(count + 1, np.int64)
    for i in range(1, count + 1):
        visited[i] = i if thresholds[i] > log_weights[visited[i - 1]] else visited[i - 1]
    return IndependenceRun(points[visited[1:]], points[1:], log_weights[1:])


def improved(proposal: StudentProposal, run: IndependenceRun) -> StudentProposal:
    """Move a proposal halfway to the moments of a run's weighted points."""
    weights = np.exp(run.log_weights - run.log_weights.max())
    weights = np.minimum(weights / weights.sum(), len(weights) ** -0.5)  # Ionides (2008)
    centre = (proposal.centre + np.average(run.proposed, axis=0, weights=weights)) / 2
    offsets = run.proposed - centre
    spread = (weights * offsets.T) @ offsets / weights.sum()
    scale = (proposal.root @ proposal.root.T + _WIDENING * spread) / 2
    return StudentProposal(centre, np.asarray(np.linalg.cholesky(scale), np.float64))
