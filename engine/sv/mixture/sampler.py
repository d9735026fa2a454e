"""Runs the mixture sampler: tunes its random walk during burn-in, then draws with it frozen."""

import math
from collections.abc import Callable

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.mixture.steps import MixtureState, Problem, sweep
from volmon.engine.sv.mixture.theta import MixtureTheta
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.plan import Plan, Sampled, path_slots
from volmon.engine.sv.priors import Priors, first_guess

_ACCEPTANCE = 0.28


def sample_mixture(
    spec: Spec, priors: Priors, data: Observations, plan: Plan, progress: Callable[[int], None]
) -> Sampled:
    problem = Problem(spec, priors, data, np.random.default_rng(plan.key))
    length = len(data.returns)
    state = MixtureState(
        theta=MixtureTheta.guess(spec),
        mu=0.0,
        x=np.zeros((length, spec.scales)),
        nu=10.0 if spec.student_t else math.inf,
        mixing=np.ones(length),
        kappa=0.01,
        delta=4.0,
        jumps=np.zeros(length),
    )
    root = _burn_in(problem, state, plan.stages)
    values = []
    paths = np.zeros((plan.paths, length))
    jumps = np.zeros(length)
    for slot in path_slots(plan):
        sweep(problem, state, root)
        values.append(_record(problem, state))
        jumps += (state.jumps != 0) / plan.sweeps
        if slot >= 0:
            paths[slot] = state.h
        progress(1)
    return Sampled(np.array(values), paths, jumps, first_guess(spec))


def _burn_in(problem: Problem, state: MixtureState, stages: tuple[int, ...]) -> Floats:
    """The first stage goes uncorrected: from a flat path the correction could refuse every move."""
    shape = 0.01 * np.eye(len(state.theta.position))
    size = 1.0
    for stage, sweeps in enumerate(stages):
        root = np.asarray(np.linalg.cholesky(shape), np.float64)
        positions = []
        for done in range(sweeps):
            share = sweep(problem, state, size * root, correct=stage > 0)
            size *= math.exp((share - _ACCEPTANCE) / math.sqrt(4 + done))
            positions.append(state.theta.position)
        if 0 < stage < len(stages) - 1:
            shape = 0.2 * size**2 * shape + np.cov(np.transpose(positions))
    return size * root


def _record(problem: Problem, state: MixtureState) -> Floats:
    """A row of `Sampled.values`."""
    spec = problem.spec
    theta = state.theta
    error = state.gaussian_returns(problem.data)[-1] * math.exp(-state.h[-1] / 2)
    parts = [
        theta.phi,
        theta.sigma,
        [state.nu] * spec.student_t,
        theta.rho[: spec.scales * spec.leverage],
    ]
    parts += [[state.kappa, state.delta] * spec.jumps, theta.b, theta.a, theta.c, theta.tau]
    parts += [[state.mu], state.x[-1], [problem.random.normal() if math.isnan(error) else error]]
    return np.concatenate([np.asarray(part, np.float64) for part in parts])
