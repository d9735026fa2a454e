"""Filters over a whole series, for given draws of the parameters and a stationary start."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.bootstrap import FilteredRow, filter_from_transition
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.model import Draws, Observations, Spec


class Filtered(NamedTuple):
    """A filter's output after each of T intervals. Every field has shape (T,)."""

    log_likelihood: Floats  # of the return and the log measures, given all earlier data
    variance: Floats  # the mean of exp(h) given the data so far
    low: Floats  # its 2.5% quantile
    high: Floats  # its 97.5% quantile


def _guided(
    spec: Spec, data: Observations, draws: Draws, count: int, key: int
) -> Iterator[FilteredRow]:
    particles = ParticleFilter.start(spec, draws, count, key)
    regressors = np.zeros((len(data.returns), 0)) if data.regressors is None else data.regressors
    rows = zip(data.returns, data.log_measures, data.measure_variances, strict=True)
    for t, (log_return, measures, variances) in enumerate(rows):
        density = particles.step(log_return, measures, variances, derive_key(key, t), regressors[t])
        yield density, *particles.variance()


FILTERS: dict[str, Callable[[Spec, Observations, Draws, int, int], Iterator[FilteredRow]]] = {
    "guided": _guided,
    "bootstrap": partial(filter_from_transition, looks_ahead=False),
    "auxiliary": partial(filter_from_transition, looks_ahead=True),
}


def run_filter(
    method: str, spec: Spec, data: Observations, draws: Draws, particles: int, key: int
) -> Filtered:
    """Run the filter that `method` names in FILTERS over the whole series."""
    random = np.random.default_rng(key)
    # Copies of a draw lie side by side, so an evenly spaced selection still covers all the draws.
    draws = draws.take(np.repeat(np.arange(len(draws.mu)), math.ceil(particles / len(draws.mu))))
    count = len(draws.mu)
    start = draws._replace(
        state=random.standard_normal(draws.phi.shape) * draws.sigma / np.sqrt(1 - draws.phi**2),
        error=random.standard_normal(count) if spec.leverage else None,
        push=np.zeros(count) if spec.regressors else None,
    )
    return Filtered(*np.array(list(FILTERS[method](spec, data, start, particles, key))).T)
