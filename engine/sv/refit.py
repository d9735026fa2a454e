"""Parameter draws for the live filter: from the prior at first, then from a window of data."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import FitError, fit
from volmon.engine.sv.model import Draws, Observations, Spec
from volmon.engine.sv.plan import Plan
from volmon.engine.sv.priors import Priors, first_guess, to_parameters

_SWEEPS = 700
_STAGES = (30, 60, 100)
_SECOND_TRY = 3  # times as long, from a cold start
# How far, in logs, a measure may lie from the window's median before it counts as broken.
_MEASURE_RANGE = 10.0

# For each time scale: the Beta prior of (phi + 1) / 2, and the Gamma prior of sigma^2.
_ONE = ((100.0, 2.0), (2.0, 50.0))
_SLOW = ((400.0, 2.0), (2.0, 250.0))
_MIDDLE = ((100.0, 4.0), (2.0, 100.0))
_FAST = ((20.0, 4.0), (2.0, 30.0))
_SCALES = {1: (_ONE,), 2: (_SLOW, _FAST), 3: (_SLOW, _MIDDLE, _FAST)}


Found = TypeVar("Found")


class Refit(NamedTuple, Generic[Found]):
    """With a `problem`, only `warm` and the diagnostics are fit for use."""

    draws: Found
    parameters: dict[str, tuple[float, float, float]]  # mean, sd and effective sample size
    min_ess: float
    max_rhat: float
    problem: str | None
    warm: Floats  # starts the next refit


def intraday_priors(spec: Spec) -> Priors:
    """Mildly informative priors for intervals of a few minutes."""
    scales = _SCALES[spec.scales]
    if spec.regressors and spec.scales == 1:  # They may carry the persistence themselves.
        scales = (((4.0, 1.5), _ONE[1]),)
    phi, sigma = zip(*(scales + scales[-1:] * (3 - len(scales))), strict=True)
    return Priors(phi, sigma, mu_sd=1.5, nu=(3.0, 0.35), a=(0.0, 0.7), c=(1.0, 0.15))


def starting_draws(spec: Spec, log_variance: float, count: int, key: int) -> Draws:
    """Plausible intraday parameters around a rough log variance. Nothing is compiled."""
    random = np.random.default_rng(key)
    priors = intraday_priors(spec._replace(regressors=0))
    shape = (count, spec.scales)
    measures = (count, spec.measures)
    up, down = np.array(priors.phi[: spec.scales]).T
    sigma_shape, sigma_rate = np.array(priors.sigma[: spec.scales]).T
    # Tighter than the priors, whose tails would make a day-ahead forecast explode.
    gap = 2 * down / (up + down) * random.lognormal(0.0, 0.3, shape)
    phi = 1 - np.sort(np.minimum(gap, 1.0), axis=1)
    sigma = np.sqrt(sigma_shape / sigma_rate) * random.lognormal(-0.1, 0.2, shape)
    nu = 2 + 6 * random.lognormal(0.0, 0.3, count) if spec.student_t else np.full(count, np.inf)
    draws = Draws(
        mu=random.normal(log_variance, 0.5, count),
        phi=phi,
        sigma=sigma,
        nu=nu,
        a=random.normal(0.0, 0.1, measures),
        c=np.ones(measures),
        tau=0.4 * random.lognormal(0.0, 0.2, measures),
        state=random.standard_normal(shape) * sigma / np.sqrt(1 - phi**2),
    )
    if spec.leverage:
        draws = draws._replace(rho=np.zeros(shape), error=random.standard_normal(count))
    if spec.jumps:
        delta = 4 * math.exp(log_variance / 2) * random.lognormal(0.0, 0.2, count)
        draws = draws._replace(kappa=np.full(count, 0.005), delta=delta)
    if spec.regressors:
        nothing = np.zeros((count, spec.regressors))
        draws = draws._replace(b=nothing, centre=nothing, push=np.zeros(count))
    return draws


def refit(
    spec: Spec, observations: Observations, warm: Floats | None, count: int, key: int
) -> Refit[Draws]:
    """`count` thinned posterior draws. The result depends on the arguments alone."""
    priors = intraday_priors(spec)
    start = _choose_start(spec, priors, warm)
    data = observations._replace(log_measures=_without_broken(observations.log_measures))
    try:
        with np.errstate(all="ignore"):  # Whatever overflows shows in the diagnostics.
            result = fit(spec, data, priors, Plan(_SWEEPS, key, _STAGES, start))
            if result.problem:
                stages = tuple(_SECOND_TRY * sweeps for sweeps in _STAGES)
                result = fit(spec, data, priors, Plan(_SECOND_TRY * _SWEEPS, key + 1, stages))
    except (FitError, np.linalg.LinAlgError) as error:
        return Refit(starting_draws(spec, 0.0, count, key), {}, 0.0, math.inf, str(error), start)
    kept = np.arange(count) * len(result.draws.mu) // count
    draws = result.draws.take(kept)
    centre = first_guess(spec) if result.problem else result.centre
    return Refit(draws, result.parameters, result.min_ess, result.max_rhat, result.problem, centre)


def _choose_start(spec: Spec, priors: Priors, warm: Floats | None) -> Floats:
    """The warm start, unless it was saved for another model or is damaged."""
    cold = first_guess(spec)
    if warm is None or warm.shape != cold.shape:
        return cold
    start = np.array(warm, dtype=np.float64)
    return start if math.isfinite(to_parameters(spec, priors, start, cold.copy())) else cold


def _without_broken(log_measures: Floats) -> Floats:
    cleaned = np.array(log_measures, dtype=np.float64)
    for column in cleaned.T:
        if (seen := np.isfinite(column)).any():
            column[np.abs(column - np.median(column[seen])) > _MEASURE_RANGE] = np.nan
    return cleaned
