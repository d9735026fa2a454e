"""The parameters and the path of a model with one time scale, as one Metropolis-Hastings block.

A proposal is a position theta and then a path h from the approximation q(h | theta, data). Its
weight p(theta, h, data) / q(h | theta, data) hardly depends on h, so theta moves as if the path
were integrated out.

A position is the coordinates of `engine.sv.priors`, and then one for mu. The data say less of mu
as phi nears 1, so that coordinate is mu standardised by its law given a fixed, typical path.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import Rng
from volmon.engine.sv.hessian.approximation import PathApproximation, PathPrior, approximate
from volmon.engine.sv.hessian.returns import ReturnDensity
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.priors import Priors, offsets, to_extra_parameters, to_parameters
from volmon.engine.sv.series import measure_series, regressor_series, return_series


class Block(NamedTuple):
    position: Floats  # (P + 1,)
    parameters: Floats  # (P,), in the order of `priors`
    mu: float
    h: Floats  # (T,)
    log_weight: float


class _Dynamics(NamedTuple):
    """h_t+1 - mu = phi (h_t - mu) + pushes_t + sigma v_t, from a stationary h_1."""

    phi: float
    sigma: float
    pushes: Floats  # (T - 1,)

    def height(self, x: Floats) -> float:
        """The log density of x = h - mu."""
        share = 1 - self.phi**2
        shocks = x[1:] - self.phi * x[:-1] - self.pushes
        squares = float(shocks @ shocks + share * x[0] ** 2) / self.sigma**2
        return 0.5 * (math.log(share) - squares) - len(x) * math.log(self.sigma)

    def prior(self, mu: float) -> PathPrior:
        precision = self.sigma**-2
        diagonal = np.full(len(self.pushes) + 1, (1 + self.phi**2) * precision)
        diagonal[0] = precision
        diagonal[-1] = precision
        covector = np.empty(len(diagonal))
        covector[0] = (1 - self.phi**2) * mu * precision
        covector[1:] = ((1 - self.phi) * mu + self.pushes) * precision
        covector[:-1] -= self.phi * covector[1:]
        return PathPrior(diagonal, -self.phi * precision, covector)

    def law_of_mu(self, h: Floats, prior_sd: float) -> tuple[float, float]:
        """mu's mean and sd given h, widened by what T returns leave unknown of h's level."""
        share = 1 - self.phi**2
        total = h.sum()
        intercepts = total - h[0] - self.phi * (total - h[-1]) - self.pushes.sum()
        weight = share + len(self.pushes) * (1 - self.phi) ** 2 + (self.sigma / prior_sd) ** 2
        mean = (share * h[0] + (1 - self.phi) * intercepts) / weight
        return float(mean), math.sqrt(self.sigma**2 / weight + 2 / len(h))


class _Measures(NamedTuple):
    """The measures' log density, which is quadratic in each h_t."""

    precision: Floats  # (T,)
    covector: Floats  # (T,)
    constant: float

    def height(self, h: Floats) -> float:
        return self.constant + float((self.covector - 0.5 * self.precision * h) @ h)

    def added_to(self, prior: PathPrior) -> PathPrior:
        diagonal = prior.diagonal + self.precision
        return PathPrior(diagonal, prior.upper, prior.covector + self.covector)


class PathPosterior(NamedTuple):
    """The posterior of h at one position, and its approximation."""

    position: Floats
    parameters: Floats
    mu: float
    log_prior: float  # of the position
    dynamics: _Dynamics
    returns: ReturnDensity
    measures: _Measures | None
    approximation: PathApproximation

    def draw(self, rng: Rng) -> Block:
        return self._weigh(*self.approximation.draw(rng))

    def at(self, h: Floats) -> Block:
        return self._weigh(h, self.approximation.log_density(h))

    def _weigh(self, h: Floats, log_proposal: float) -> Block:
        height = self.log_prior + self.dynamics.height(h - self.mu) + self.returns.height(h)
        if self.measures is not None:
            height += self.measures.height(h)
        return Block(self.position, self.parameters, self.mu, h, height - log_proposal)


class BlockTarget:
    """A model and its data. `typical` (T,) is a path near the posterior's, which stays fixed."""

    def __init__(self, spec: Spec, priors: Priors, data: Observations, typical: Floats) -> None:
        self._spec = spec
        self._priors = priors
        self._returns = return_series(data)
        self._measures = measure_series(data)
        self._regressors = np.ascontiguousarray(regressor_series(data, spec.regressors)[:, :-1])
        self._typical = typical
        first_b = offsets(spec)[2]
        self._b = slice(first_b, first_b + spec.regressors)

    def given(self, position: Floats) -> PathPosterior | None:
        """None where the prior is zero."""
        parameters = np.zeros(len(position) - 1)
        log_prior = to_parameters(self._spec, self._priors, position[:-1], parameters)
        if self._spec.regressors:
            log_prior += to_extra_parameters(self._spec, self._priors, position[:-1], parameters)
        if not math.isfinite(log_prior):
            return None
        phi, sigma = parameters[:2].tolist()
        dynamics = _Dynamics(phi, sigma, parameters[self._b] @ self._regressors)
        centre, sd = dynamics.law_of_mu(self._typical, self._priors.mu_sd)
        mu = centre + sd * float(position[-1])
        log_prior += math.log(sd) - 0.5 * (mu / self._priors.mu_sd) ** 2
        returns = self._return_density(parameters)
        measures = self._measure_density(parameters) if self._spec.measures else None
        prior = dynamics.prior(mu)
        gaussian = prior if measures is None else measures.added_to(prior)
        approximation = approximate(gaussian, returns.slopes, self._typical)
        return PathPosterior(
            position, parameters, mu, log_prior, dynamics, returns, measures, approximation
        )

    def _return_density(self, parameters: Floats) -> ReturnDensity:
        _, squares, seen = self._returns
        if not self._spec.student_t:
            return ReturnDensity(squares, seen)
        nu = float(parameters[2])
        return ReturnDensity.student(squares, seen, nu, nu - 2)

    def _measure_density(self, parameters: Floats) -> _Measures:
        logs, known, seen = self._measures
        a, c, tau = parameters[self._b.stop :].reshape(3, -1)
        variances = tau[:, None] ** 2 + known
        weights = seen / variances
        errors = logs - a[:, None]
        constant = -0.5 * float((weights * errors**2 + seen * np.log(variances)).sum())
        return _Measures(c**2 @ weights, c @ (weights * errors), constant)
