"""Simulated returns of the factor model, and its exact filter for two series and one factor."""

import numpy as np
from scipy import stats

from volmon.engine.multivariate.factor import FactorDraws

TAILS = {
    "msv": (np.inf, 0.0),
    "msv-t": (6.0, 0.0),
    "msv-jumps": (np.inf, 0.03),
    "msv-t-jumps": (6.0, 0.03),
}


def parameters(model, series=2, factors=1):
    """No two series are alike, so that a mixed-up index shows."""
    nu, kappa = TAILS[model]
    count = series + factors
    loadings = np.tril(np.random.default_rng(0).normal(0.7, 0.5, (series, factors)), -1)
    spread = np.linspace(1, 1.5, series)
    mu = np.linspace(-1, 0, count)
    return FactorDraws(
        loadings=loadings + np.eye(series, factors),
        mu=mu,
        phi=np.linspace(0.9, 0.95, count),
        sigma=np.linspace(0.3, 0.2, count),
        nu=nu * spread,
        kappa=kappa * spread,
        delta=3 * spread,
        last=mu,
    )


def simulate(at, length, seed):
    random = np.random.default_rng(seed)
    series = len(at.nu)
    logs = random.normal(at.mu, at.sigma / np.sqrt(1 - at.phi**2))
    rows = []
    for _ in range(length):
        logs = random.normal(at.mu + at.phi * (logs - at.mu), at.sigma)
        shocks = random.normal(0, np.exp(logs / 2))
        if np.isfinite(at.nu).all():
            shocks[:series] *= np.sqrt((at.nu - 2) / random.chisquare(at.nu))
        jumps = (random.random(series) < at.kappa) * random.normal(0, at.delta)
        rows.append(at.loadings @ shocks[series:] + shocks[:series] + jumps)
    return np.array(rows)


def error_density(at, j, errors, logs):
    """(errors, logs): of series j, summed over its t scale and over whether it jumps."""
    if np.isnan(errors).all():
        return np.ones((len(errors), len(logs)))
    scales = np.ones(1)
    shares = np.ones(1)
    if np.isfinite(at.nu[j]):
        scales = np.exp(np.linspace(-3, 6, 19))
        shares = stats.invgamma.pdf(scales, at.nu[j] / 2, scale=at.nu[j] / 2 - 1) * scales
    calm = np.exp(logs)[:, None] * scales
    total = 0.0
    for chance, variance in (1 - at.kappa[j], calm), (at.kappa[j], calm + at.delta[j] ** 2):
        heights = np.exp(-0.5 * errors[:, None, None] ** 2 / variance) / np.sqrt(variance)
        total = total + chance * heights @ shares
    return total / (shares.sum() * np.sqrt(2 * np.pi))


def exact_filter(returns, at, nodes=41):
    """Log likelihoods (T,) and means of exp(h) (T, 3), on a grid of the three h and the factor."""
    sds = at.sigma / np.sqrt(1 - at.phi**2)
    grids = at.mu[:, None] + sds[:, None] * np.linspace(-6, 6, nodes)
    moves = [
        stats.norm.pdf(h[:, None], mu + phi * (h - mu), sigma) * (h[1] - h[0])
        for h, mu, phi, sigma in zip(grids, at.mu, at.phi, at.sigma, strict=True)
    ]
    mass = np.einsum("a,b,c->abc", *stats.norm.pdf(grids, at.mu[:, None], sds[:, None]))
    mass /= mass.sum()
    factor, step = np.linspace(-12, 12, 6 * nodes, retstep=True)
    prior = step * stats.norm.pdf(factor[:, None], 0, np.exp(grids[2] / 2))
    likelihoods = []
    variances = []
    for row in returns:
        one, two = (
            error_density(at, j, row[j] - at.loadings[j] * factor, grids[j]) for j in range(2)
        )
        mass = mass * np.tensordot(one[:, :, None] * two[:, None], prior, (0, 0))
        likelihoods.append(np.log(mass.sum()))
        mass /= mass.sum()
        margins = [mass.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        variances.append((margins * np.exp(grids)).sum(axis=1))
        for move in moves:
            mass = np.tensordot(mass, move, (0, 1))
    return np.array(likelihoods), np.array(variances)
