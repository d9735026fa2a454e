"""The parameters that move together with the states integrated out, and their prior."""

import math
from typing import NamedTuple, Self

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.priors import Priors, first_guess


class MixtureTheta(NamedTuple):
    position: Floats  # atanh phi, log sigma, atanh rho, b, a, c and log tau
    phi: Floats
    sigma: Floats
    rho: Floats  # zero without leverage
    b: Floats
    a: Floats
    c: Floats
    tau: Floats

    @classmethod
    def at(cls, spec: Spec, position: Floats) -> Self:
        k = spec.scales
        j = spec.measures
        ends = np.cumsum([0, k, k, k * spec.leverage, spec.regressors, j, j, j]).tolist()
        phi, sigma, rho, b, a, c, tau = (position[ends[i] : ends[i + 1]] for i in range(7))
        rho = np.tanh(rho) if spec.leverage else np.zeros(k)
        return cls(position, np.tanh(phi), np.exp(sigma), rho, b, a, c, np.exp(tau))

    @classmethod
    def guess(cls, spec: Spec) -> Self:
        return cls.at(spec, first_guess(spec._replace(student_t=False, jumps=False)))

    def pushes(self, data: Observations) -> Floats:
        if data.regressors is None:
            return np.zeros(len(data.returns))
        return np.nan_to_num(data.regressors) @ self.b

    def leans(self, x: Floats, data: Observations) -> tuple[Floats, Floats]:
        """The mean and variance of each e_t, given the shocks that follow it."""
        shocks = x[1:] - self.phi * x[:-1]
        shocks[:, 0] -= self.pushes(data)[:-1]
        variance = np.full(len(x), 1 - self.rho @ self.rho)
        variance[-1] = 1.0
        return np.append(shocks @ (self.rho / self.sigma), 0.0), variance

    def log_prior(self, priors: Priors) -> float:
        """The density of `position`, up to a constant."""
        ordered = (np.diff(self.phi) < 0).all()
        if not (ordered and self.rho @ self.rho < 1 and np.abs(self.position).max() < 11):
            return -math.inf
        if priors.ordered_sigmas and (np.diff(self.sigma) <= 0).any():
            return -math.inf
        total = 0.0
        for k, (phi, sigma, rho) in enumerate(zip(self.phi, self.sigma, self.rho, strict=True)):
            total += _beta(phi, priors.phi[k]) + _beta(rho, priors.rho)
            total += gamma_of_square(sigma, priors.sigma[k])
        for a, c, tau in zip(self.a, self.c, self.tau, strict=True):
            total += _normal(a, priors.a) + _normal(c, priors.c) + gamma_of_square(tau, priors.tau)
        return total + sum(_normal(float(b), (0.0, priors.b_sd)) for b in self.b)


def gamma_of_square(value: float, prior: tuple[float, float]) -> float:
    """The log density of log(value), when its square is Gamma(shape, rate)."""
    return 2 * prior[0] * math.log(value) - prior[1] * value * value


def _beta(value: float, prior: tuple[float, float]) -> float:
    return prior[0] * math.log1p(value) + prior[1] * math.log1p(-value)


def _normal(value: float, prior: tuple[float, float]) -> float:
    return -0.5 * ((value - prior[0]) / prior[1]) ** 2
