"""One sweep of the mixture sampler. Every step leaves the exact posterior invariant.

The indicators are drawn as the approximate model would draw them. Given them, that model proposes
parameters and states by a reversible move. Accepting it with the ratio of the exact density to the
approximate one makes the chain exact.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.mixture.components import LEVELS, MEANS, OFFSET, VARIANCES, WEIGHTS
from volmon.engine.sv.mixture.linear import Sites, integrate
from volmon.engine.sv.mixture.theta import MixtureTheta, gamma_of_square
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.priors import Priors

_LOG_HEIGHTS = (np.log(WEIGHTS) - 0.5 * np.log(VARIANCES))[:, None]


class Problem(NamedTuple):
    spec: Spec
    priors: Priors
    data: Observations
    random: np.random.Generator


@dataclass
class MixtureState:
    theta: MixtureTheta
    mu: float
    x: Floats  # (T, K)
    nu: float
    mixing: Floats  # (T,): lambda
    kappa: float
    delta: float
    jumps: Floats  # (T,): q k

    @property
    def h(self) -> Floats:
        h: Floats = self.mu + self.x.sum(axis=1)
        return h

    def gaussian_returns(self, data: Observations) -> Floats:
        """exp(h / 2) e, or NaN."""
        return (data.returns - self.jumps) / np.sqrt(self.mixing)


def sweep(problem: Problem, state: MixtureState, root: Floats, correct: bool = True) -> float:
    """`root` shapes the parameters' random walk. Returns the share of its steps that were taken."""
    share = _move_theta_and_states(problem, state, root, correct)
    if problem.spec.jumps:
        _draw_jumps(problem, state)
    if problem.spec.student_t:
        _draw_tails(problem, state)
    return share


def _lean(error: Floats, mean: Floats, variance: Floats) -> Floats:
    """log N(e; mean, variance) - log N(e; 0, 1)."""
    return 0.5 * (error**2 - (error - mean) ** 2 / variance - np.log(variance))


def _weigh(
    problem: Problem, theta: MixtureTheta, h: Floats, x: Floats, y: Floats
) -> tuple[Floats, float]:
    """The components' cumulative densities (10, T), and the log of exact over approximate."""
    gaps = np.log(y**2 + OFFSET) - h - MEANS[:, None]
    error = y * np.exp(-h / 2)
    logs = _LOG_HEIGHTS - gaps**2 / (2 * VARIANCES[:, None])
    exact = -0.5 * (h + error**2)
    if problem.spec.leverage:
        leans = theta.leans(x, problem.data)
        logs += _lean(np.copysign(LEVELS[:, None], y) * (1 + gaps / 2), *leans)
        exact += _lean(error, *leans)
    top = logs.max(axis=0)
    cumulative = np.exp(logs - top).cumsum(axis=0)
    return cumulative, float(np.nansum(exact - top - np.log(cumulative[-1])))


def _move_theta_and_states(
    problem: Problem, state: MixtureState, root: Floats, correct: bool
) -> float:
    spec, priors, data, random = problem
    y = state.gaussian_returns(data)
    cumulative, before = _weigh(problem, state.theta, state.h, state.x, y)
    j = (cumulative < random.random(len(y)) * cumulative[-1]).sum(axis=0)
    reading = np.log(y**2 + OFFSET) - MEANS[j]
    level = np.copysign(LEVELS[j], y)
    parts = np.array([1 / VARIANCES[j], reading, level * (1 + reading / 2), level / 2])
    sites = Sites(*np.where(np.isfinite(y), parts, 0.0))

    theta = state.theta
    gaussian = integrate(state.theta, sites, data, priors.mu_sd)
    height = gaussian.log_evidence + theta.log_prior(priors)
    taken = 0
    steps = len(root) // 2 + 1
    for _ in range(steps):
        trial = MixtureTheta.at(spec, theta.position + root @ random.standard_normal(len(root)))
        if (log_prior := trial.log_prior(priors)) > -math.inf:
            found = integrate(trial, sites, data, priors.mu_sd)
            if -random.exponential() < found.log_evidence + log_prior - height:
                theta = trial
                gaussian = found
                height = found.log_evidence + log_prior
                taken += 1
    mu, x = gaussian.draw(random)
    after = _weigh(problem, theta, mu + x.sum(axis=1), x, y)[1]
    if not correct or -random.exponential() < after - before:
        state.theta = theta
        state.mu = mu
        state.x = x
    return taken / steps


def _draw_jumps(problem: Problem, state: MixtureState) -> None:
    """Draw delta with the jumps integrated out, then the jumps, then kappa."""
    _, priors, data, random = problem
    lean, left = state.theta.leans(state.x, data)
    sd = np.sqrt(state.mixing) * np.exp(state.h / 2)
    gap = data.returns - sd * lean
    calm = sd**2 * left

    def log_odds(delta: float) -> Floats:
        wild = calm + delta**2
        ratio = 0.5 * (np.log(calm / wild) + gap**2 * (1 / calm - 1 / wild))
        return np.nan_to_num(ratio) + math.log(state.kappa / (1 - state.kappa))

    def height(delta: float) -> float:
        return float(np.logaddexp(0, log_odds(delta)).sum()) + gamma_of_square(delta, priors.delta)

    trial = state.delta * math.exp(0.4 * random.standard_normal())
    if -random.exponential() < height(trial) - height(state.delta):
        state.delta = trial
    jumped = random.random(len(gap)) < expit(log_odds(state.delta))
    share = np.where(np.isfinite(gap), state.delta**2 / (calm + state.delta**2), 0.0)
    sizes = random.normal(share * np.nan_to_num(gap), state.delta * np.sqrt(1 - share))
    state.jumps = jumped * sizes
    count = int(jumped.sum())
    state.kappa = random.beta(priors.kappa[0] + count, priors.kappa[1] + len(gap) - count)


def _draw_tails(problem: Problem, state: MixtureState) -> None:
    """Draw nu, then lambda. Without leverage, lambda is integrated out of the step for nu."""
    spec, priors, data, random = problem
    u = (data.returns - state.jumps) * np.exp(-state.h / 2)
    seen = np.isfinite(u)
    squares = u[seen] ** 2
    mixing = state.mixing[seen]

    def height(nu: float) -> float:
        shape = nu / 2
        scale = nu / 2 - 1
        total = priors.nu[0] * math.log(nu - 2) - priors.nu[1] * (nu - 2)
        total += len(squares) * (shape * math.log(scale) - math.lgamma(shape))
        if spec.leverage:
            return total - float(shape * np.log(mixing).sum() + scale * (1 / mixing).sum())
        total += len(squares) * math.lgamma(shape + 0.5)
        return total - (shape + 0.5) * float(np.log(scale + squares / 2).sum())

    for step in (0.5, 0.1):
        trial = 2 + (state.nu - 2) * math.exp(step * random.standard_normal())
        if -random.exponential() < height(trial) - height(state.nu):
            state.nu = trial
    drawn = (state.nu - 2 + np.nan_to_num(u) ** 2) / random.chisquare(state.nu + seen)
    if spec.leverage:
        leans = state.theta.leans(state.x, data)
        gain = _lean(u / np.sqrt(drawn), *leans) - _lean(u / np.sqrt(state.mixing), *leans)
        drawn = np.where(
            -random.exponential(size=len(u)) < np.nan_to_num(gain), drawn, state.mixing
        )
    state.mixing = drawn
