"""The return's error as a scale mixture of normals, sqrt(lambda) e, on a grid of log lambda."""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats

GRID_STEP = 0.25

_NODES = np.arange(-48, 97)
_NEGLIGIBLE = 1e-7


class Errors(NamedTuple):
    """The distribution of lambda, as weights on an even grid of its log."""

    first: int  # weights[i] belongs to log lambda = (first + i) GRID_STEP
    weights: Floats
    power: float  # lambda's tail index nu / 2, at most 2: the p of `engine.risk.summed`


def student_errors(nu: Floats) -> Errors:
    """Unit-variance t errors, averaged over the draws of nu. Infinite nu is Gaussian."""
    if math.isinf(nu[0]):
        return Errors(0, np.ones(1), 2.0)
    shape = nu[:, None] / 2
    grid = _NODES * GRID_STEP
    log_density = -shape * grid - (shape - 1) * np.exp(-grid)
    density = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -100.0))
    weights = (density / density.sum(axis=1, keepdims=True)).mean(axis=0)
    # Expected shortfall weighs a node by its standard deviation.
    kept = np.flatnonzero(weights * np.exp(np.maximum(grid, 0.0) / 2) > _NEGLIGIBLE)
    power = float(np.minimum(shape, 2.0).mean())
    return Errors(int(_NODES[kept[0]]), weights[kept[0] : kept[-1] + 1].copy(), power)
