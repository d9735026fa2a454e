"""Maximum likelihood where the likelihood is simulated with common random numbers."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from volmon.engine.numerics.arrays import Floats

Height = Callable[[Floats], float]  # a log likelihood, as a function of the parameters

FLAT = "The likelihood is flat or peaks at an edge, so its standard errors don't hold."
_NEWTON_STEPS = 12


class Maximum(NamedTuple):
    point: Floats
    covariance: Floats
    height: float  # the log likelihood at the point
    problem: str | None


def log_mean_weight(log_weights: Floats) -> float:
    """The log of the mean importance weight, from the log weights (2, N) of antithetic pairs.

    The log of a mean is biased low, so var / (2 N mean^2) is added (Durbin and Koopman 1997).
    """
    top = float(log_weights.max())
    pairs = np.exp(log_weights - top).mean(axis=0)
    return top + math.log(pairs.mean()) + float(pairs.var() / (2 * len(pairs) * pairs.mean() ** 2))


def climb(height: Height, start: Floats, box: Floats) -> Floats:
    """Find the maximum by L-BFGS-B, between the lower and upper bounds in `box` (2, P).

    Coordinates should be of order one.
    """
    steps = 1e-5 * np.eye(len(start))

    def loss(point: Floats) -> tuple[float, Floats]:
        values = -np.array([height(point), *(height(point + step) for step in steps)])
        values = values if np.isfinite(values).all() else np.full(len(values), 1e12)
        return values.item(0), (values[1:] - values[0]) / 1e-5

    bounds = box.T.tolist()
    found = minimize(
        loss,
        start,
        method="L-BFGS-B",
        jac=True,
        bounds=bounds,
        options={"ftol": 1e-8, "gtol": 1e-2},
    )
    return np.asarray(found.x)


def slopes(values: Callable[[Floats], Floats | float], point: Floats, step: float = 1e-3) -> Floats:
    """The derivatives of `values` by central differences, with a row for each coordinate."""
    changes = [values(point + each) - values(point - each) for each in step * np.eye(len(point))]
    return np.array(changes) / (2 * step)


def at_maximum(height: Height, point: Floats, step: float = 2e-3) -> Maximum:
    """Describe a maximum by the inverse of its curvature. A flat direction has variance 100."""
    steps = step * np.eye(len(point))
    centre = height(point)

    def bend(along: Floats) -> float:
        return 2 * centre - height(point + along) - height(point - along)

    curve = np.diag([bend(each) for each in steps])
    for i, j in combinations(range(len(point)), 2):
        curve[i, j] = (bend(steps[i] + steps[j]) - curve[i, i] - curve[j, j]) / 2
        curve[j, i] = curve[i, j]
    values, vectors = np.linalg.eigh(np.nan_to_num(curve) / step**2)
    covariance = vectors / np.maximum(values, 0.01) @ vectors.T
    return Maximum(point, covariance, centre, FLAT if values[0] < 0.02 else None)


def maximise(rough: Height, exact: Height, start: Floats, box: Floats) -> Maximum:
    """Climb the cheap `rough`, then finish on `exact` by Newton steps with the rough curvature."""
    found = at_maximum(rough, climb(rough, start, box))
    point = found.point
    height = exact(found.point)
    for _ in range(_NEWTON_STEPS):
        slope = slopes(exact, point)
        step = found.covariance @ slope
        for share in 1, 0.3, 0.1:
            trial = np.clip(point + share * step / max(np.abs(step).max(), 1), *box)
            if (gain := exact(trial) - height) > 0:
                point = trial
                height = height + gain
                break
        if not gain > 1e-3:
            break
    return at_maximum(exact, point)
