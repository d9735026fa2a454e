"""Draws, simulated data and an exact grid filter, for the tests of filters and forecasts."""

import math

import numpy as np
from scipy import stats

from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.sv.model import Draws, Spec


def fixed_draws(phi=(0.97,), sigma=(0.2,), nu=math.inf, tau=(), mu=-14.0, state_sd=0.3, count=256):
    """One set of parameters, repeated, with Gaussian states."""
    normals = stats.norm.ppf((np.arange(count) + 0.5) / count)
    rng = np.random.default_rng(0)
    state = np.column_stack([rng.permutation(normals) for _ in phi]) * state_sd
    c = 1.0 - 0.1 * np.arange(len(tau))
    a = 0.1 + (1.0 - c) * mu
    phi, sigma, a, c, tau = (np.tile(row, (count, 1)) for row in (phi, sigma, a, c, tau))
    return Draws(np.full(count, mu), phi, sigma, np.full(count, nu), a, c, tau, state)


def start(draws, particles=1024, key=1):
    spec = Spec(draws.phi.shape[1], bool(np.isfinite(draws.nu[0])), draws.a.shape[1])
    return ParticleFilter.start(spec, draws, particles, key)


def error_distribution(nu):
    return stats.norm() if math.isinf(nu) else stats.t(nu, scale=math.sqrt(1 - 2 / nu))


def simulate(draws, steps, seed):
    """Rows of (return, log measures, known variances) under the first draw."""
    rng = np.random.default_rng(seed)
    x = np.zeros(draws.phi.shape[1])
    rows = []
    for error in error_distribution(draws.nu[0]).rvs(steps, random_state=rng):
        x = draws.phi[0] * x + draws.sigma[0] * rng.standard_normal(len(x))
        h = draws.mu[0] + x.sum()
        known = rng.uniform(0.0, 0.1, draws.a.shape[1])
        noise = np.sqrt(draws.tau[0] ** 2 + known) * rng.standard_normal(len(known))
        rows.append((math.exp(h / 2) * error, draws.a[0] + draws.c[0] * h + noise, known))
    return rows


class GridFilter:
    """The exact filter under the first draw, on a product grid of the states."""

    def __init__(self, draws, nodes=500, reach=10.0):
        self.draws = draws
        self.errors = error_distribution(draws.nu[0])
        x = np.linspace(-reach, reach, nodes)
        self.moves = [
            stats.norm.pdf(x[:, None], phi * x, sigma) * (x[1] - x[0])
            for phi, sigma in zip(draws.phi[0], draws.sigma[0], strict=True)
        ]
        axes = np.meshgrid(*[x] * len(self.moves), indexing="ij")
        self.h = draws.mu[0] + sum(axes)
        self.mass = np.exp(-0.5 * sum(axis**2 for axis in axes) / draws.state[:, 0].var())
        self.mass /= self.mass.sum()

    def step(self, log_return, log_measures, known):
        for k, move in enumerate(self.moves):
            self.mass = np.moveaxis(np.tensordot(move, self.mass, (1, k)), 0, k)
        log_mass = np.log(self.mass + 1e-320)
        draws = self.draws
        if not math.isnan(log_return):
            log_mass += self.errors.logpdf(log_return * np.exp(-self.h / 2)) - self.h / 2
        for j in np.flatnonzero(~np.isnan(log_measures)):
            mean = draws.a[0, j] + draws.c[0, j] * self.h
            sd = (draws.tau[0, j] ** 2 + known[j]) ** 0.5
            log_mass += stats.norm.logpdf(log_measures[j], mean, sd)
        mass = np.exp(log_mass - log_mass.max())
        self.mass = mass / mass.sum()
        return log_mass.max() + math.log(mass.sum())

    def variance(self):
        order = np.argsort(self.h, axis=None)
        h = self.h.ravel()[order]
        mass = self.mass.ravel()[order]
        band = np.interp([0.025, 0.975], np.cumsum(mass) - mass / 2, h)
        return (mass @ np.exp(h), *np.exp(band))


def simulate_sums(draws, scales, gaps, paths, seed):
    """The variances, given volatilities and t scales, of summed returns. A path keeps its draw."""
    rng = np.random.default_rng(seed)
    chosen = np.arange(paths) % len(draws.mu)
    mu, phi, sigma, nu, x = (
        values[chosen] for values in (draws.mu, draws.phi, draws.sigma, draws.nu, draws.state)
    )
    total = np.zeros(paths)
    for factors in zip(scales, gaps, strict=True):
        x = phi * x + sigma * rng.standard_normal(x.shape)
        variance = np.exp(mu + x.sum(axis=1))
        for factor in filter(None, factors):
            mixing = 1.0 if math.isinf(nu[0]) else (nu - 2) / rng.chisquare(nu)
            total += factor * variance * mixing
    return total
