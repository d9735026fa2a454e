"""What a sampler is asked for, and what it gives back."""

from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints


class Plan(NamedTuple):
    """How to run a chain."""

    sweeps: int
    key: int
    stages: tuple[int, ...] = (50, 100, 250, 600)  # of burn-in, in sweeps
    start: Floats | None = None  # `Fit.centre` of an earlier fit
    paths: int = 0  # evenly spaced draws of h to keep, at most `sweeps`
    method: str = "joint"


class Sampled(NamedTuple):
    """In standard units."""

    values: Floats  # (sweeps, P + 2 + K): the parameters in their usual order, mu, x_T and e_T
    paths: Floats  # (paths, T)
    jumps: Floats  # (T,): the probability of a jump
    centre: Floats  # where a later chain of the default sampler should start


def path_slots(plan: Plan) -> Ints:
    """For each sweep, the row of the paths in which to keep its h, or -1."""
    slots = np.full(plan.sweeps, -1)
    slots[np.arange(plan.paths) * plan.sweeps // max(plan.paths, 1)] = np.arange(plan.paths)
    return slots
