"""Fits a model to data in any units: checks them, standardises them, samples and summarises."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.arrays import Floats
from volmon.engine.diagnostics import effective_size, split_rhat
from volmon.engine.sv.model import Draws, Observations, Spec
from volmon.engine.sv.priors import Priors, first_guess, parameter_names
from volmon.engine.sv.sampler import Sampler
from volmon.engine.sv.smoother import MAX_SCALES
from volmon.engine.sv.target import make_target

FEWEST_RETURNS = 20
_MOST_ZEROS = 0.1
_LEAST_ESS = 25.0
_MOST_RHAT = 1.1
_SWEEPS_A_CALL = 250


class FitError(ValueError):
    """The model cannot be fitted to these data."""


class Plan(NamedTuple):
    """How to run a chain."""

    sweeps: int
    key: int
    stages: tuple[int, ...] = (50, 100, 250, 600)  # of burn-in, in sweeps
    start: Floats | None = None  # `Fit.centre` of an earlier fit


class Fit(NamedTuple):
    draws: Draws
    parameters: dict[str, tuple[float, float, float]]  # mean, sd and effective sample size
    min_ess: float
    max_rhat: float
    problem: str | None  # why the draws should not be trusted
    centre: Floats  # the mean of the sampler's coordinates


def fit(
    spec: Spec,
    data: Observations,
    priors: Priors,
    plan: Plan,
    progress: Callable[[int], None] = lambda sweeps: None,
) -> Fit:
    """Sample the posterior. `progress` is told the number of sweeps after each batch of them."""
    if not 1 <= spec.scales <= MAX_SCALES:
        raise FitError(f"A model has 1 to {MAX_SCALES} time scales, not {spec.scales}.")
    returns = without_stale_zeros(data.returns)
    size = typical_size(returns)
    level = 2 * math.log(size)
    standard = Observations(returns / size, data.log_measures - level, data.measure_variances)
    start = first_guess(spec) if plan.start is None else plan.start
    sampler = Sampler(make_target(spec, priors, standard), start, plan.key)
    sampler.burn_in(plan.stages)
    values, centre = [], np.zeros(len(start))
    for done in range(0, plan.sweeps, _SWEEPS_A_CALL):
        trace = sampler.draw(min(_SWEEPS_A_CALL, plan.sweeps - done))
        values.append(trace.values)
        centre += trace.positions.sum(axis=0) / plan.sweeps
        progress(len(trace.values))
    return _summarise(spec, _to_draws(spec, np.concatenate(values), level), centre)


def without_stale_zeros(returns: Floats) -> Floats:
    """Mark as missing the zero returns that rounding does not explain.

    Those are runs of three or more, and all of them if they are over a tenth of the data. The
    density of a zero grows without bound as the variance falls, so they would drag it to nothing.
    """
    zero = returns == 0
    if zero.sum() > _MOST_ZEROS * np.isfinite(returns).sum():
        return np.where(zero, np.nan, returns)
    middle = np.pad(zero[:-2] & zero[1:-1] & zero[2:], 2)
    stale = (middle[:-2] | middle[1:-1] | middle[2:])[: len(zero)]
    return np.where(stale, np.nan, returns)


def typical_size(returns: Floats) -> float:
    """The standard deviation of normal returns with this median size. Refuses too few."""
    moves = returns[np.isfinite(returns) & (returns != 0)]
    if len(moves) < FEWEST_RETURNS:
        raise FitError(
            f"A fit needs at least {FEWEST_RETURNS} returns that are not zero or missing, and "
            f"there are {len(moves)}: give it a longer series, of a price that moves."
        )
    if np.ptp(moves) <= 1e-9 * np.abs(moves).max():
        raise FitError(
            "The returns are constant, so there is no volatility to fit: check the data."
        )
    return float(np.median(np.abs(moves))) / 0.6745


def _to_draws(spec: Spec, values: Floats, level: float) -> Draws:
    k, j = spec.scales, spec.measures
    ends = np.cumsum([k, k, spec.student_t, j, j, j, 1])
    phi, sigma, nu, a, c, tau, mu, state = (part.copy() for part in np.split(values, ends, axis=1))
    degrees = nu[:, 0] if spec.student_t else np.full(len(values), np.inf)
    return Draws(mu[:, 0] + level, phi, sigma, degrees, a + (1 - c) * level, c, tau, state)


def _summarise(spec: Spec, draws: Draws, centre: Floats) -> Fit:
    nu = [draws.nu] * spec.student_t
    columns = [draws.mu, *draws.phi.T, *draws.sigma.T, *nu, *draws.a.T, *draws.c.T, *draws.tau.T]
    chains = dict(zip(["mu", *parameter_names(spec)], columns, strict=True))
    parameters = {
        name: (float(chain.mean()), float(chain.std()), effective_size(chain))
        for name, chain in chains.items()
    }
    min_ess = min(ess for _, _, ess in parameters.values())
    max_rhat = max(split_rhat(chain) for chain in chains.values())
    problem = None
    if min_ess < _LEAST_ESS:
        problem = f"The chain mixed badly: {min_ess:.0f} effective draws, under {_LEAST_ESS:.0f}."
    elif max_rhat > _MOST_RHAT:
        problem = f"The chain has not settled: split R-hat is {max_rhat:.2f}, over {_MOST_RHAT}."
    return Fit(draws, parameters, min_ess, max_rhat, problem, centre)
