"""The whole family on a few intervals: parameters and states from the prior, then data."""

from collections import namedtuple

import numpy as np

from volmon.engine.sv.model import Observations
from volmon.engine.sv.priors import Priors

LENGTH = 5
PRIORS = Priors(
    phi=((20.0, 3.0), (10.0, 4.0), (5.0, 5.0)),
    sigma=((3.0, 12.0),) * 3,
    mu_sd=0.7,
    nu=(3.0, 0.8),
    a=(0.2, 0.4),
    c=(0.9, 0.3),
    tau=(4.0, 6.0),
    rho=(4.0, 9.0),
    kappa=(3.0, 8.0),
    delta=(4.0, 1.0),
    b_sd=0.3,
)


class Point(
    namedtuple("Point", "phi sigma nu rho kappa delta b a c tau mu x latent", defaults=[()])
):
    """`latent` holds statistics of the lambdas and jumps, for a sampler that draws them."""

    @property
    def h(self):
        return self.mu + self.x.sum(axis=1)


class Simulation:
    def __init__(self, spec):
        self.spec = spec
        self.random = np.random.default_rng(1)
        self.regressors = self.random.normal(size=(LENGTH, spec.regressors))

    def draw_prior(self):
        random = self.random
        spec = self.spec
        k = self.spec.scales
        j = self.spec.measures
        phi = 2 * random.beta(*np.transpose(PRIORS.phi[:k])) - 1
        rho = (2 * random.beta(*PRIORS.rho, k) - 1) * spec.leverage
        if (np.diff(phi) >= 0).any() or rho @ rho >= 1:
            return self.draw_prior()

        def gamma(prior, size=None):
            return random.gamma(prior[0], 1 / prior[1], size)

        sigma = np.sqrt(gamma(PRIORS.sigma[0], k))
        b = random.normal(0, PRIORS.b_sd, spec.regressors)
        x = sigma * random.normal(size=(LENGTH, k))
        x[0] /= np.sqrt(1 - phi**2)
        x[1:, 0] += self.regressors[:-1] @ b
        for t in range(1, LENGTH):
            x[t] += phi * x[t - 1]
        nu = 2 + gamma(PRIORS.nu) if spec.student_t else np.inf
        jumps = random.beta(*PRIORS.kappa) * spec.jumps, np.sqrt(gamma(PRIORS.delta))
        measures = (
            random.normal(*PRIORS.a, j),
            random.normal(*PRIORS.c, j),
            np.sqrt(gamma(PRIORS.tau, j)),
        )
        return Point(phi, sigma, nu, rho, *jumps, b, *measures, random.normal(0, PRIORS.mu_sd), x)

    def draw_data(self, p):
        """The observations, and the lambdas and jumps behind them."""
        random = self.random
        j = self.spec.measures
        shocks = p.x[1:] - p.phi * p.x[:-1]
        shocks[:, 0] -= self.regressors[:-1] @ p.b
        errors = random.normal(size=LENGTH)
        errors[:-1] = shocks / p.sigma @ p.rho + np.sqrt(1 - p.rho @ p.rho) * errors[:-1]
        mixing = (
            (p.nu - 2) / random.chisquare(p.nu, LENGTH) if self.spec.student_t else np.ones(LENGTH)
        )
        jumps = (random.random(LENGTH) < p.kappa) * random.normal(0, p.delta, LENGTH)
        returns = np.exp(p.h / 2) * np.sqrt(mixing) * errors + jumps
        known = np.linspace(0, 0.5, LENGTH * j).reshape(LENGTH, j)
        logs = random.normal(p.a + p.c * p.h[:, None], np.sqrt(p.tau**2 + known))
        returns[1] = np.nan
        logs[2, :1] = np.nan
        return Observations(returns, logs, known, self.regressors), mixing, jumps

    def from_values(self, values, x):
        spec = self.spec
        k = self.spec.scales
        j = self.spec.measures
        sizes = [k, k, spec.student_t, k * spec.leverage, 2 * spec.jumps, spec.regressors, j, j, j]
        phi, sigma, nu, rho, jumps, *rest, last = np.split(values, np.cumsum(sizes))
        nu = nu[0] if spec.student_t else np.inf
        rho = rho if spec.leverage else np.zeros(k)
        return Point(phi, sigma, nu, rho, *(jumps if spec.jumps else (0.0, 1.0)), *rest, last[0], x)


def statistics(spec):
    def of(p):
        parts = [np.arctanh(p.phi), np.log(p.sigma), p.b, p.a, p.c, np.log(p.tau), [p.mu]]
        parts += [[np.log(p.nu - 2)] * spec.student_t, p.rho[: spec.scales * spec.leverage]]
        parts += [[p.kappa, np.log(p.delta)] * spec.jumps, np.tanh(p.x[[0, -1]]).ravel()]
        return np.concatenate([*parts, np.tanh(p.h[[0, -1]]), [p.h[3] - p.h[2]], p.latent])

    return of
