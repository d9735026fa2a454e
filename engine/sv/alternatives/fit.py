"""Each estimator's result in the form of the family's fits, so that all else works on it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from volmon.engine.inference.diagnostics import LEAST_ESS, Verdict, judge
from volmon.engine.inference.importance import Maximum
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.alternatives import chains, classical, likelihood, moments
from volmon.engine.sv.alternatives.likelihood import Approximation, Theta
from volmon.engine.sv.alternatives.smoothing import smooth
from volmon.engine.sv.fit import Posterior, typical_size
from volmon.engine.sv.model import Draws
from volmon.engine.sv.plan import Plan, path_slots

IMPORTANCE_SAMPLERS = ("is", "eis", "iis")
CLASSICAL: dict[str, Callable[[Floats, int, Floats | None], Maximum]] = {
    "qml": classical.quasi,
    "smm": partial(moments.match, False),
    "smm-t": partial(moments.match, True),
    **{name: partial(classical.simulated, name) for name in IMPORTANCE_SAMPLERS},
}
ESTIMATORS = (*CLASSICAL, *chains.SAMPLERS)
_BURN_IN = 2000
_BATCH = 1000
_LEAST_PERCENT = 10**-0.5
_MOST_LIFT = 0.2  # of mu, by its prior
_WIDEST_LOG_SIGMA = 1.0  # as a standard error
_MOST_PHI = 0.9999  # in filters and forecasts, which need a stationary model


class _Found(NamedTuple):
    theta: Floats  # (D, 3)
    last: Floats  # (D,): h_T
    paths: Floats  # of mu + h
    statistics: dict[str, float]
    maximum: Maximum | None = None
    doubts: tuple[str, ...] = ()


class AlternativeFit(NamedTuple):
    posterior: Posterior
    statistics: dict[str, float]  # the method's own, such as its acceptance
    doubts: tuple[str, ...]  # besides the posterior's problem


def fit_alternative(returns: Floats, plan: Plan, progress: Callable[[int], None]) -> AlternativeFit:
    """Fit by `plan.method`. A classical method draws from the normal law of its estimate.

    `plan.start` is a point of `classical`, in the units of the returns.
    """
    size = typical_size(returns)
    unit = size if plan.method in CLASSICAL else one_percent(size)
    level = 2 * math.log(unit)
    if plan.start is not None:
        plan = plan._replace(start=plan.start - np.array([level, 0, 0]))
    with np.errstate(all="ignore"):
        run = _estimate if plan.method in CLASSICAL else _sample
        found = run(returns / unit, plan, progress)
    mu, phi, sigma = (found.theta + np.array([level, 0, 0])).T.copy()
    named = {"mu": mu, "phi": phi, "sigma": sigma, "sigma_eps": np.exp(mu / 2)}
    verdict = _with_errors(found.maximum, level) if found.maximum else judge(named)
    if "log_likelihood" in found.statistics:
        found.statistics["log_likelihood"] -= np.isfinite(returns).sum() * math.log(unit)
    none = np.zeros((len(mu), 0))
    phi = np.clip(phi, -_MOST_PHI, _MOST_PHI)
    draws = Draws(
        mu=mu,
        phi=phi[:, None],
        sigma=sigma[:, None],
        nu=np.full(len(mu), np.inf),
        a=none,
        c=none,
        tau=none,
        state=found.last[:, None],
    )
    posterior = Posterior(
        draws,
        *verdict,
        centre=np.zeros(0),
        chains=named,
        paths=found.paths + level,
        jumps=np.zeros(len(returns)),
    )
    return AlternativeFit(posterior, found.statistics, found.doubts)


def one_percent(size: float) -> float:
    """1% in the units of returns of this typical size, as Bos's prior of the level is for percent.

    It is a power of 100, so that fractions and percent agree. That prior all but rules out a size
    far under 1 and has a long tail above, so the size in percent is taken to be from 0.3 to 30.
    """
    return 100.0 ** math.floor(math.log(size / _LEAST_PERCENT, 100))


def _with_errors(found: Maximum, level: float) -> Verdict:
    mu, phi, sigma = classical.to_theta(found.point)
    errors = np.sqrt(found.covariance.diagonal())
    size = math.exp((mu + level) / 2)
    rows = {
        "mu": (mu + level, errors[0]),
        "phi": (phi, errors[1] * (classical.LARGEST_PHI - phi**2 / classical.LARGEST_PHI)),
        "sigma": (sigma, errors[2] * sigma),
        "sigma_eps": (size, errors[0] * size / 2),
    }
    parameters = {name: (value, float(error), math.nan) for name, (value, error) in rows.items()}
    return Verdict(parameters, math.nan, math.nan, found.problem)


def _estimate(returns: Floats, plan: Plan, progress: Callable[[int], None]) -> _Found:
    found = _doubting_wide_errors(CLASSICAL[plan.method](returns, plan.key, plan.start))
    theta = classical.to_theta(found.point)
    data = classical.squares_and_seen(returns)
    noise = classical.draw_noise(len(returns), plan.key)
    draws = _draw_estimates(found, plan)
    # Any importance density serves once it is weighted, and a regression's weights are most even.
    density = likelihood.importance_density("iis", *data, theta, noise)
    paths, ends = smooth(new_rng(plan.key), density.sites(), draws[: max(plan.paths, 1)])
    progress(plan.sweeps)
    # Filters start from g_T and deal out the parameters afresh, so any draw may take any g_T.
    last = np.resize(np.random.default_rng(plan.key).permutation(ends.ravel()), plan.sweeps)
    result = _Found(draws, last - draws[:, 0], paths, {}, found)
    if plan.method not in IMPORTANCE_SAMPLERS:
        return result
    if plan.method != "iis":
        density = likelihood.importance_density(plan.method, *data, theta, noise)
    logs = density.log_weights(noise)
    weights = np.exp(logs - logs.max())
    statistics = {"log_likelihood": found.height, "weight_sd": weights.std() / weights.mean()}
    return result._replace(statistics=statistics, doubts=_uneven_weights(weights))


def _doubting_wide_errors(found: Maximum) -> Maximum:
    """A wide normal law of log sigma has draws that no data would allow, and they swamp a mean."""
    if found.problem or found.covariance[2, 2] < _WIDEST_LOG_SIGMA**2:
        return found
    return found._replace(problem="The data hardly bound sigma, so the errors don't hold.")


def _draw_estimates(found: Maximum, plan: Plan) -> Floats:
    """(D, 3), from the estimate's normal law. Without errors that hold, the estimate serves."""
    points = np.random.default_rng(plan.key + 1).multivariate_normal(
        found.point, found.covariance * (not found.problem), plan.sweeps
    )
    mu, bent, log_sigma = np.clip(points, classical.BOX[0], classical.BOX[1]).T
    return np.column_stack([mu, classical.LARGEST_PHI * np.tanh(bent), np.exp(log_sigma)])


def _uneven_weights(weights: Floats) -> tuple[str, ...]:
    effective = weights.sum() ** 2 / (weights**2).sum()
    if effective >= LEAST_ESS:
        return ()
    return (
        f"The importance weights are uneven: {weights.size} paths count as {effective:.0f}, under"
        f" {LEAST_ESS:.0f}, so the log likelihood and the estimates are rough. Fit a shorter"
        " series, or use the joint sampler.",
    )


def _sample(returns: Floats, plan: Plan, progress: Callable[[int], None]) -> _Found:
    """By default it starts from the quasi-likelihood's estimate, within the prior's usual range."""
    quick = classical.to_theta(classical.quasi(returns).point if plan.start is None else plan.start)
    theta = np.clip(quick, [-30, 0.8, 0.05], [30, 0.999, 0.5])
    rng = new_rng(plan.key)
    gaussian = Approximation(*classical.squares_and_seen(returns), Theta(*theta))
    noise = np.random.default_rng(plan.key).standard_normal((len(returns), 1))
    g = theta[0] + gaussian.mean + gaussian.draw(noise)[:, 0]
    g[0] = theta[0]
    kept = np.empty((plan.paths, len(returns)))
    sampler = chains.SAMPLERS.index(plan.method)
    state = chains.GibbsState(g, theta, rng)
    run = partial(chains.run, sampler, returns**2, chains.BosPriors(), state)
    run(np.full(_BURN_IN, -1), kept)
    parts = []
    for slots in np.array_split(path_slots(plan), math.ceil(plan.sweeps / _BATCH)):
        parts.append(run(slots, kept))
        progress(len(slots))
    trace = chains.GibbsTrace._make(map(np.concatenate, zip(*parts, strict=True)))
    statistics = {"acceptance": trace.acceptance.mean()}
    doubts = _lifted_level(trace.theta[:, 0])
    return _Found(trace.theta, trace.last, kept, statistics, doubts=doubts)


def _lifted_level(mu: Floats) -> tuple[str, ...]:
    """A prior moves a posterior's mean by about its own log's slope times the variance."""
    priors = chains.BosPriors()
    slope = priors.level_scale * np.exp(-mu).mean() - priors.level_shape
    if slope * mu.var() < _MOST_LIFT:
        return ()
    return (
        "Bos's prior expects returns of about 1%, and lifts sigma_eps of these smaller ones by 10%"
        " or more. Fit a longer series, or use the joint sampler.",
    )
