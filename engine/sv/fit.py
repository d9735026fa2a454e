"""Fits a model to data in any units: checks them, standardises them, samples and summarises."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volmon.engine.inference.diagnostics import judge
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv import sampler
from volmon.engine.sv.hessian.sampler import sample_hessian
from volmon.engine.sv.mixture.sampler import sample_mixture
from volmon.engine.sv.model import Draws, Observations, Spec
from volmon.engine.sv.plan import Plan, Sampled
from volmon.engine.sv.priors import Priors, parameter_names
from volmon.engine.sv.smoother import MAX_SCALES

FEWEST_RETURNS = 20
_MOST_ZEROS = 0.1

METHODS = {"joint": sampler.sample, "mixture": sample_mixture, "hessian": sample_hessian}


class FitError(ValueError):
    """The model cannot be fitted to these data."""


class Posterior(NamedTuple):
    draws: Draws
    parameters: dict[str, tuple[float, float, float]]  # mean, sd and effective sample size
    min_ess: float
    max_rhat: float
    problem: str | None  # why the draws should not be trusted
    centre: Floats  # the mean of the sampler's coordinates
    chains: dict[str, Floats]
    paths: Floats  # (Plan.paths, T): draws of h
    jumps: Floats  # (T,): the probability of a jump


def fit(
    spec: Spec,
    data: Observations,
    priors: Priors,
    plan: Plan,
    progress: Callable[[int], None] = lambda sweeps: None,
) -> Posterior:
    """Sample the posterior. `progress` is told the number of sweeps after each batch of them."""
    if not 1 <= spec.scales <= MAX_SCALES:
        raise FitError(f"A model has 1 to {MAX_SCALES} time scales, not {spec.scales}.")
    returns = without_stale_zeros(data.returns)
    size = typical_size(returns)
    level = 2 * math.log(size)
    regressors = _standardise(data.regressors, len(returns), spec.regressors)
    standard = Observations(
        returns / size, data.log_measures - level, data.measure_variances, regressors.values
    )
    sampled = METHODS[plan.method](spec, priors, standard, plan, progress)
    draws = _to_draws(spec, sampled.values, level, regressors)
    return _summarise(spec, draws, sampled._replace(paths=sampled.paths + level))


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


class _Regressors(NamedTuple):
    values: Floats  # (T, R), standardised, and zero where missing
    centre: Floats
    spread: Floats


def _standardise(regressors: Floats | None, length: int, count: int) -> _Regressors:
    """A regressor that is constant or missing throughout comes out as zero, and moves nothing."""
    masked = np.ma.masked_invalid(np.zeros((length, count)) if regressors is None else regressors)
    centre = np.zeros(count)
    spread = np.ones(count)
    for i, column in enumerate(masked.T):
        if column.count():
            centre[i] = column.mean()
            spread[i] = column.std() if column.std() > 1e-12 * abs(column).max() else 1.0
    return _Regressors(np.ma.filled((masked - centre) / spread, 0.0), centre, spread)


def _to_draws(spec: Spec, values: Floats, level: float, regressors: _Regressors) -> Draws:
    """Split `Sampled.values` into its parts, and put them back in the data's units."""
    count = len(values)
    widths = {
        "phi": spec.scales,
        "sigma": spec.scales,
        "nu": spec.student_t,
        "rho": spec.scales * spec.leverage,
        "kappa": spec.jumps,
        "delta": spec.jumps,
        "b": spec.regressors,
        "a": spec.measures,
        "c": spec.measures,
        "tau": spec.measures,
        "mu": 1,
        "state": spec.scales,
        "error": 1,
    }
    blocks = np.split(values, np.cumsum(list(widths.values()))[:-1], axis=1)
    part = {name: block.copy() for name, block in zip(widths, blocks, strict=True)}
    draws = Draws(
        mu=part["mu"][:, 0] + level,
        phi=part["phi"],
        sigma=part["sigma"],
        nu=part["nu"][:, 0] if spec.student_t else np.full(count, np.inf),
        a=part["a"] + (1 - part["c"]) * level,
        c=part["c"],
        tau=part["tau"],
        state=part["state"],
    )
    if spec.leverage:
        draws = draws._replace(rho=part["rho"], error=part["error"][:, 0])
    if spec.jumps:
        delta = part["delta"][:, 0] * math.exp(level / 2)
        draws = draws._replace(kappa=part["kappa"][:, 0], delta=delta)
    if spec.regressors:
        centre = np.tile(regressors.centre, (count, 1))
        push = part["b"] @ regressors.values[-1]
        draws = draws._replace(b=part["b"] / regressors.spread, centre=centre, push=push)
    return draws


def _summarise(spec: Spec, draws: Draws, sampled: Sampled) -> Posterior:
    fields = [draws.mu, draws.phi, draws.sigma, draws.nu if spec.student_t else None, draws.rho]
    fields += [draws.kappa, draws.delta, draws.b, draws.a, draws.c, draws.tau]
    columns = np.column_stack([field for field in fields if field is not None]).T.copy()
    chains = dict(zip(["mu", *parameter_names(spec)], columns, strict=True))
    return Posterior(draws, *judge(chains), sampled.centre, chains, sampled.paths, sampled.jumps)
