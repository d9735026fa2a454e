"""Factor stochastic volatility with t errors and jumps (Chib, Nardari and Shephard 2006).

    y_t = B f_t + jumps_t + u_t,    u_jt ~ N(0, lambda_jt exp(h_jt)),    f_jt ~ N(0, exp(h_p+j,t))

Each h is an AR(1). Errors and jumps are those of the univariate family: t errors have unit
variance, and jumps are centred normals. Every move is exact, and a sweep's cost is linear in the
series.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate import loadings, paths, tails
from volmon.engine.multivariate.dynamics import draw_dynamics, family_prior, stretch_paths
from volmon.engine.multivariate.marginal_loadings import draw_marginal_loadings
from volmon.engine.multivariate.start import start_factors
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.priors import Priors

# For returns divided by their typical size. mu is kept from minus infinity, where a factor that is
# not needed would take it.
PRIORS = Priors(mu_sd=3.0)
LOADING_SD = 3.0
# Drawing the loadings marginally costs p k^2 a row, and gains less the more series there are to
# fix the factors. So a model larger than this takes that step only in some of its sweeps.
_MARGINAL_COST = 50


class FactorSpec(NamedTuple):
    factors: int
    student_t: bool = False
    jumps: bool = False


class FactorDraws(NamedTuple):
    """Each field's first axis is the draws, and m = p + k.

    Parts that a model lacks are constant.
    """

    loadings: Floats  # (p, k)
    mu: Floats  # (m,)
    phi: Floats
    sigma: Floats
    nu: Floats  # (p,)
    kappa: Floats
    delta: Floats
    last: Floats  # (m,): h_T


class FactorChain:
    """`returns` is (T, p), with NaN for a missing one. The first k series lead the factors."""

    def __init__(
        self, spec: FactorSpec, returns: Floats, key: int, priors: Priors = PRIORS
    ) -> None:
        self.spec = spec
        self.priors = priors
        self.loading_sd = LOADING_SD
        self.marginal = False  # whether to draw the loadings with the factors integrated out too
        self.random = np.random.default_rng(key)
        self._rng = new_rng(key)
        self.set_returns(returns)
        count = returns.shape[1]
        self.loadings, self.factors = start_factors(self.returns, spec.factors)
        self.mixing = np.ones(returns.shape)
        self.jumps = np.zeros(returns.shape)
        self.nu = np.full(count, 12.0 if spec.student_t else np.inf)
        self.kappa = np.full(count, 0.01 * spec.jumps)
        self.delta = np.full(count, 4.0)
        squares = self._squares() + 0.05 * self._seen
        self.dynamics, self.paths = paths.start_paths(self.random, squares, self._seen)

    def set_returns(self, returns: Floats) -> None:
        self.returns = np.nan_to_num(returns)
        self.seen = np.isfinite(returns).astype(np.float64)
        self._seen = np.hstack([self.seen, np.ones((len(returns), self.spec.factors))])

    def sweep(self) -> FactorDraws:
        self._draw_factors_and_loadings()
        if self.spec.jumps or self.spec.student_t:
            self._draw_tails()
        random = self.random
        log_prior = family_prior(self.priors)
        length = len(self.paths)
        likelihood = paths.gaussian_returns(self._squares(), self._seen)
        density = paths.with_prior(self.dynamics, likelihood)
        mass = self.dynamics.mass(length)
        self.paths = paths.move_paths(random, self.paths, mass, density, paths.usual_step(length))
        draw_dynamics(random, self.dynamics, self.paths, log_prior)
        self.paths = stretch_paths(random, self.dynamics, self.paths, log_prior, likelihood)
        dynamics = self.dynamics.mu, self.dynamics.phi, self.dynamics.sigma
        return FactorDraws(
            self.loadings, *dynamics, self.nu, self.kappa, self.delta, self.paths[-1].copy()
        )

    def _errors(self) -> Floats:
        return (self.returns - self.factors @ self.loadings.T) * self.seen

    def _squares(self) -> Floats:
        common = self.factors @ self.loadings.T
        return _squares(self.returns - self.jumps, common, self.seen / self.mixing, self.factors)

    def _draw_factors_and_loadings(self) -> None:
        count = self.returns.shape[1]
        rng = self._rng
        precisions = np.exp(-self.paths)
        data = self.returns - self.jumps, precisions[:, :count] * self.seen / self.mixing
        own = precisions[:, count:].copy()
        sds = (self.loading_sd, self.priors.mu_sd)
        share = _MARGINAL_COST / (count * self.spec.factors**2)
        if self.marginal and self.random.random() < share:
            self.loadings = draw_marginal_loadings(rng, *data, self.loadings, own, self.loading_sd)
        self.factors = loadings.draw_factors(rng, *data, self.loadings, own)
        self.loadings = loadings.draw_loadings(rng, *data, self.factors, self.loading_sd)
        loadings.shear(rng, *data, self.loadings, self.factors, own, self.loading_sd)
        shifts = loadings.rescale(
            rng, *data, self.loadings, self.factors, self.dynamics.mu[count:], sds
        )
        self.paths[:, count:] += shifts
        self.dynamics.mu = self.dynamics.mu + np.append(np.zeros(count), shifts)

    def _draw_tails(self) -> None:
        errors = self._errors()
        variances = np.exp(self.paths[:, : len(self.nu)])
        if self.spec.jumps:
            self.kappa, self.delta, self.jumps = tails.draw_jumps(
                self.random,
                errors,
                variances * self.mixing,
                self.seen,
                (self.kappa, self.delta),
                self.priors,
            )
        if self.spec.student_t:
            squares = (errors - self.jumps) ** 2 / variances
            self.nu, self.mixing = tails.draw_mixing(
                self.random, squares, self.seen, self.nu, self.priors
            )


@fast_kernel
def _squares(returns: Floats, common: Floats, weights: Floats, factors: Floats) -> Floats:
    """(T, p + k): the weighted squares of returns less their common part, and then of factors."""
    length, count = returns.shape
    squares = np.empty((length, count + factors.shape[1]))
    for t in range(length):
        for j in range(count):
            squares[t, j] = weights[t, j] * (returns[t, j] - common[t, j]) ** 2
        for j in range(factors.shape[1]):
            squares[t, count + j] = factors[t, j] ** 2
    return squares


def with_drawn_tails(random: np.random.Generator, at: FactorDraws, variances: Floats) -> Floats:
    """The variances (N, m), given t scales and jumps that are drawn from their priors."""
    result = variances.copy()
    own = result[:, : at.nu.shape[-1]]
    if np.isfinite(at.nu).all():
        own *= (at.nu - 2) / random.chisquare(at.nu, own.shape)
    if at.kappa.any():
        own += at.delta**2 * (random.random(own.shape) < at.kappa)
    return result


def simulate(random: np.random.Generator, draws: FactorDraws, count: int, steps: int) -> Floats:
    """(count, p): sums of the next returns, each path under a posterior draw."""
    chosen = random.integers(len(draws.mu), size=count)
    at = FactorDraws._make(field[chosen] for field in draws)
    size = draws.nu.shape[1]
    logs = at.last
    total = np.zeros(at.last.shape)
    for _ in range(steps):
        logs = at.mu + at.phi * (logs - at.mu) + at.sigma * random.standard_normal(logs.shape)
        total += with_drawn_tails(random, at, np.exp(logs))
    sums = np.sqrt(total) * random.standard_normal(total.shape)
    return np.asarray(sums[:, :size] + np.einsum("nik,nk->ni", at.loadings, sums[:, size:]))
