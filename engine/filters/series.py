"""Filters over a whole series, for given draws of the parameters and a stationary start."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.bootstrap import Row, filter_plainly
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.model import Draws, Observations, Spec


class Filtered(NamedTuple):
    """Each is (T,)."""

    log_likelihood: Floats  # of the return and the log measures, given all earlier data
    variance: Floats  # the mean of exp(h) given the data so far
    low: Floats  # its 2.5% quantile
    high: Floats


def _guided(spec: Spec, data: Observations, draws: Draws, count: int, key: int) -> Iterator[Row]:
    particles = ParticleFilter.start(spec, draws, count, key)
    regressors = np.zeros((len(data.returns), 0)) if data.regressors is None else data.regressors
    for t, row in enumerate(zip(*data[:3], strict=True)):
        density = particles.step(row[0], row[1], row[2], derive_key(key, t), regressors[t])
        yield density, *particles.variance()


FILTERS: dict[str, Callable[[Spec, Observations, Draws, int, int], Iterator[Row]]] = {
    "guided": _guided,
    "bootstrap": partial(filter_plainly, looks_ahead=False),
    "auxiliary": partial(filter_plainly, looks_ahead=True),
}


def run_filter(
    method: str, spec: Spec, data: Observations, draws: Draws, particles: int, key: int
) -> Filtered:
    random = np.random.default_rng(key)
    # Whole runs of copies, so that the guided filter still finds every draw at its even spacing.
    draws = draws.take(np.repeat(np.arange(len(draws.mu)), math.ceil(particles / len(draws.mu))))
    count = len(draws.mu)
    start = draws._replace(
        state=random.standard_normal(draws.phi.shape) * draws.sigma / np.sqrt(1 - draws.phi**2),
        error=random.standard_normal(count) if spec.leverage else None,
        push=np.zeros(count) if spec.regressors else None,
    )
    return Filtered(*np.array(list(FILTERS[method](spec, data, start, particles, key))).T)
