"""The factor model in plain NumPy: draws from its prior, put into a chain."""

import numpy as np
from scipy import stats

from tests.engine.sv.simulation import PRIORS
from volmon.engine.multivariate.factor_chain import FactorChain
from volmon.engine.multivariate.log_variances import LogVariances
from volmon.engine.multivariate.paths import Autoregressions
from volmon.engine.multivariate.tails import ErrorJumps, StudentErrors

DEGREES = 9.0  # Those of the product would give the statistics tails too heavy to compare.
LEADER_SD = 0.8


def new_chain(spec, returns, key=1, **options):
    chain = FactorChain(spec, returns, key, PRIORS, **options)
    chain.loading_prior = chain.loading_prior._replace(degrees=DEGREES, leader_sd=LEADER_SD)
    return chain


def draw_dynamics(random, count, pinned=False):
    phi = 2 * random.beta(*PRIORS.phi[0], count) - 1
    sigma = np.sqrt(random.gamma(PRIORS.sigma[0][0], 1 / PRIORS.sigma[0][1], count))
    return Autoregressions(random.normal(0, PRIORS.mu_sd, count), phi, sigma, pinned)


def draw_precisions(random, size, *shape):
    normals = random.normal(size=(*shape, int(DEGREES), size))
    return normals.mT @ normals


def draw_loadings(random, spec, count, precisions):
    """One matrix for each of the `precisions` (..., k, k)."""
    size = spec.factors
    normals = random.normal(size=(*precisions.shape[:-2], count, size))
    loadings = normals @ np.linalg.cholesky(np.linalg.inv(precisions)).mT
    if spec.led:
        loadings[..., :size, :] = np.tril(LEADER_SD * normals[..., :size, :], -1) + np.eye(size)
    return loadings


def draw_tails(random, spec, shape):
    """nu, kappa and delta."""
    nu = 2 + random.gamma(PRIORS.nu[0], 1 / PRIORS.nu[1], shape)
    kappa = random.beta(*PRIORS.kappa, shape)
    delta = np.sqrt(random.gamma(PRIORS.delta[0], 1 / PRIORS.delta[1], shape))
    return nu if spec.student_t else np.full(shape, np.inf), kappa * spec.jumps, delta


def draw_prior(random, chain, held=None):
    """`held` are paths and values for `FactorChain.hold`."""
    spec = chain.spec
    count, length = chain.returns.shape
    if not chain.loading_prior.held:
        precision = draw_precisions(random, spec.factors)
        chain.loading_prior = chain.loading_prior._replace(precision=precision)
    chain.loadings = draw_loadings(random, spec, count, chain.loading_prior.precision)
    nu, kappa, delta = draw_tails(random, spec, count)
    chain.student = chain.student._replace(nu=nu)
    chain.jumps = chain.jumps._replace(kappa=kappa, delta=delta)
    model = draw_dynamics(random, count + spec.factors)
    chain.variances = LogVariances(chain.variances.paths, model.mu, model.phi, model.sigma)
    if held:
        chain.hold(*held)
    chain.variances.paths[:] = model.simulate(random, length).T
    draw_data(random, chain)


def draw_data(random, chain):
    """Given the paths and the parameters. One return is missing, and so is all of one row."""
    shape = chain.returns.shape
    nu = chain.student.nu[:, None]
    kappa, delta, _ = chain.jumps
    shocks = random.normal(0, np.exp(chain.variances.paths / 2))
    chain.factors = shocks[shape[0] :]
    if chain.spec.student_t:
        chain.student = StudentErrors(nu[:, 0], (nu - 2) / random.chisquare(nu, shape))
    missing = np.zeros(shape, bool)
    missing[0, 2] = True
    missing[:, 3] = True
    jumped = (random.random(shape) < kappa[:, None]) & ~missing
    chain.jumps = ErrorJumps(kappa, delta, jumped * random.normal(0, delta[:, None], shape))
    errors = shocks[: shape[0]] * np.sqrt(chain.student.mixing) + chain.jumps.sizes
    chain.set_returns(np.where(missing, np.nan, chain.loadings @ chain.factors + errors).T)


def statistics(chain):
    """All but those that are constant, which the caller drops."""
    paths, mu, phi, sigma = chain.variances
    errors = (chain.returns - chain.jumps.sizes - chain.loadings @ chain.factors) * chain.seen
    squares = np.vstack([errors**2 / chain.student.mixing, chain.factors**2]) * np.exp(-paths)
    shapes = ((paths - mu[:, None]) ** 2).mean(axis=1) / sigma**2
    precision = chain.loading_prior.precision
    others = chain.loadings[chain.loading_prior.leaders :]
    found = [mu, phi, np.log(sigma), np.tanh(paths[:, [0, -1]]), np.log(squares.mean(axis=1))]
    found += [np.log(shapes), np.arcsinh(chain.loadings), np.arcsinh(precision)]
    found += [np.log((others @ precision * others).sum()), np.tanh(chain.factors[:, 0].prod())]
    found += [np.arctan(chain.student.nu), np.log(chain.student.mixing[:, 0]), chain.jumps.kappa]
    found += [np.log(chain.jumps.delta) * chain.spec.jumps, np.tanh(chain.jumps.sizes[:, 0])]
    return np.concatenate([np.ravel(part) for part in found])


def brute_force_evidence(random, spec, returns, draws):
    """The log of the mean likelihood over draws of everything from the prior, and its error."""
    length, count = returns.shape
    size = spec.factors
    loadings = draw_loadings(random, spec, count, draw_precisions(random, size, draws))
    nu, kappa, delta = draw_tails(random, spec, (draws, count))
    model = draw_dynamics(random, draws * (count + size))
    paths = model.simulate(random, length).reshape(length, draws, -1)
    logs = np.zeros(draws)
    for row, variances in zip(returns, np.exp(paths), strict=True):
        own = variances[:, :count]
        if spec.student_t:
            own = own * (nu - 2) / random.chisquare(nu)
        own = own + delta**2 * (random.random(own.shape) < kappa)
        covariance = loadings * variances[:, None, count:] @ loadings.mT
        covariance[:, range(count), range(count)] += own
        errors = np.tile(row, (draws, 1))
        for j in np.flatnonzero(np.isfinite(row)):  # Condition on one series after another.
            slopes = covariance[:, j] / covariance[:, j, j, None]
            logs += stats.norm.logpdf(errors[:, j], scale=np.sqrt(covariance[:, j, j]))
            errors -= slopes * errors[:, j, None]
            covariance -= slopes[:, :, None] * covariance[:, None, j]
    weights = np.exp(logs - logs.max())
    return logs.max() + np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(draws)
