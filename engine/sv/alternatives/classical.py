"""Point estimates with standard errors.

They are found over the point (mu, atanh(phi / 1.01), log sigma), from `start` if one is given.
"""

import math
from functools import partial

import numpy as np

from volmon.engine.inference import importance
from volmon.engine.inference.importance import Maximum
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.alternatives import likelihood
from volmon.engine.sv.alternatives.likelihood import Theta

LARGEST_PHI = 1.01
BOX = np.array([[-30.0, 0.0, -7.0], [30.0, 3.5, 2.0]])  # phi is not negative
PAIRS = 250
_FEWEST_PAIRS = 20
_MOST_VALUES = 10_000_000


def to_theta(point: Floats) -> Theta:
    mu, bent, log_sigma = point.tolist()
    return Theta(mu, LARGEST_PHI * math.tanh(bent), math.exp(log_sigma))


def to_point(theta: Theta) -> Floats:
    return np.array([theta.mu, math.atanh(theta.phi / LARGEST_PHI), math.log(theta.sigma)])


def first_point(returns: Floats) -> Floats:
    return np.array([math.log(np.nanmean(returns**2)), math.atanh(0.95 / LARGEST_PHI), -2.0])


def quasi(returns: Floats, key: int = 0, start: Floats | None = None) -> Maximum:
    """Its errors are the sandwich's, as the log squares are far from normal."""
    logs = np.log(np.where(returns == 0, np.nan, returns**2))

    def rows(point: Floats) -> Floats:
        return likelihood.quasi_likelihoods(logs, *to_theta(point))

    def height(point: Floats) -> float:
        return float(rows(point).sum())

    start = first_point(returns) if start is None else start
    found = _inside(importance.at_maximum(height, importance.climb(height, start, BOX)))
    spread = found.covariance @ importance.slopes(rows, found.point)
    return found._replace(covariance=spread @ spread.T)


def draw_noise(length: int, key: int) -> Floats:
    pairs = min(PAIRS, max(_MOST_VALUES // length, _FEWEST_PAIRS))
    return np.random.default_rng(key).standard_normal((length, pairs))


def squares_and_seen(returns: Floats) -> tuple[Floats, Floats]:
    """The squares, with 0 where a return is missing, and 1 or 0 for whether it was seen."""
    return np.nan_to_num(returns**2), np.isfinite(returns).astype(np.float64)


def simulated(method: str, returns: Floats, key: int, start: Floats | None = None) -> Maximum:
    data = squares_and_seen(returns)

    def height(method: str, noise: Floats, point: Floats) -> float:
        return likelihood.log_likelihood(method, *data, to_theta(point), noise)

    laplace = partial(height, "is", np.zeros((len(returns), 1)))
    exact = partial(height, method, draw_noise(len(returns), key))
    if start is None:
        # Either start may lie under a lower peak.
        starts = quasi(returns).point, first_point(returns)
        start = max((importance.climb(laplace, each, BOX) for each in starts), key=laplace)
    return _inside(importance.maximise(laplace, exact, start, BOX))


def _inside(found: Maximum) -> Maximum:
    return found._replace(problem=importance.FLAT) if (found.point == BOX).any() else found
