"""The Markov chain of the factor model.

Every move is exact once the tuning is frozen, and a sweep's cost is linear in the series.
"""

import numpy as np

from volmon.engine.multivariate import loadings, log_variances, tails
from volmon.engine.multivariate.factor import PRIORS, FactorDraws, FactorSpec
from volmon.engine.multivariate.loading_prior import LoadingPrior
from volmon.engine.multivariate.log_variances import (
    DynamicsPrior,
    LogVariances,
    PathSampler,
    PathWork,
)
from volmon.engine.multivariate.marginal import move_marginally
from volmon.engine.multivariate.path_tuner import PathTuner
from volmon.engine.multivariate.paths import start_paths
from volmon.engine.multivariate.ridges import move_along_ridges
from volmon.engine.multivariate.start import Start, led_by_first, separate_factors
from volmon.engine.multivariate.swaps import FactorState, swap_factors
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.priors import Priors

# Integrating the factors out costs more with k, and gains less the more series there are to fix
# them. So a model whose p k^2 is above this does so only in a share of its sweeps.
MARGINAL_COST = 400.0
_SWAPS_A_PAIR = 0.1  # of factors, in a sweep


class FactorChain:
    """`returns` is (T, p), with NaN for a missing one.

    In the state, time is the last axis. With a `marginal_cost` of 0 the factors are never
    integrated out.
    """

    def __init__(
        self,
        spec: FactorSpec,
        returns: Floats,
        key: int,
        priors: Priors = PRIORS,
        marginal_cost: float = MARGINAL_COST,
        start: Start | None = None,
    ) -> None:
        length, count = returns.shape
        self.spec = spec
        self.priors = priors
        self.random = np.random.default_rng(key)
        self._rng = new_rng(key)
        self._marginal_share = marginal_cost / (count * spec.factors**2)
        self._work = PathWork.empty(length)
        self.set_returns(returns)
        if start is None:
            start = separate_factors(self.returns.T, spec.factors)
            start = led_by_first(start) if spec.led else start
        self.loadings = start.loadings.copy()
        self.factors = start.factors.T.copy()
        prior = LoadingPrior(np.eye(spec.factors), float(spec.factors), spec.factors * spec.led)
        self.loading_prior = prior.with_drawn_precision(self.random, self.loadings)
        nu = np.full(count, 12.0 if spec.student_t else np.inf)
        self.student = tails.StudentErrors(nu, np.ones(self.returns.shape))
        kappa = np.full(count, 0.01 * spec.jumps)
        self.jumps = tails.ErrorJumps(kappa, np.full(count, 4.0), np.zeros(self.returns.shape))
        seen = self._scales().T.copy()
        first, paths = start_paths(self.random, (self._errors().T ** 2 + 0.05) * seen, seen)
        self.variances = LogVariances(paths.T.copy(), first.mu, first.phi, first.sigma)
        self._tuner = PathTuner(self.variances, self.loadings)

    def set_returns(self, returns: Floats) -> None:
        self.returns = np.nan_to_num(returns.T).copy()
        self.seen = np.isfinite(returns.T).astype(np.float64, order="C")

    def burn_in(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self.sweep()
            self._tuner.learn(self.variances, self.loadings)

    def hold_precision(self, precision: Floats) -> None:
        """Fix that of the loadings' prior from now on, and with it the factors' order."""
        self.loading_prior = self.loading_prior._replace(precision=precision, held=True)

    def hold(self, paths: Ints, at: FactorDraws) -> None:
        """Fix the parameters of these series and factors from now on, after the precision."""
        self._tuner.tuning.held[paths] = True
        self.variances.mu[paths] = at.mu[paths]
        self.variances.phi[paths] = at.phi[paths]
        self.variances.sigma[paths] = at.sigma[paths]
        series = paths[paths < len(self.returns)]
        self.student.nu[series] = at.nu[series]
        self.jumps.kappa[series] = at.kappa[series]
        self.jumps.delta[series] = at.delta[series]

    def sweep(self) -> FactorDraws:
        count = len(self.returns)
        rng = self._rng
        prior = self.loading_prior
        sampler = self._sampler()
        scales = self._scales()
        precisions = scales / self._variances(len(scales))
        data = loadings.WeightedReturns(self.returns - self.jumps.sizes, precisions[:count])
        own = precisions[count:]
        information = loadings.factor_information(data, self.loadings)
        marginal = self.random.random() < self._marginal_share
        if marginal:
            move_marginally(sampler, data, scales, self.loadings, prior, information, own)
        self.factors = loadings.draw_factors(rng, information, own)
        self.loadings = loadings.draw_loadings(rng, data, self.factors, prior)
        move_along_ridges(sampler, data, self.loadings, self.factors, own, prior)
        if not prior.held:
            self._swap_factors()
            self.loading_prior = prior.with_drawn_precision(self.random, self.loadings)
        if self.spec.jumps or self.spec.student_t:
            self._draw_tails()
        if not marginal:
            log_variances.set_offsets(self._tuner.tuning.offsets, self.loadings)
            log_variances.move_given_factors(self._sampler(), self._errors(), self._scales())
        paths, mu, phi, sigma = self.variances
        tail = self.student.nu, self.jumps.kappa, self.jumps.delta
        return FactorDraws._make(map(np.copy, (self.loadings, mu, phi, sigma, *tail, paths[:, -1])))

    def peaks(self) -> Floats:
        """(m,): the highest log variance of each path, where there are data to bound it."""
        return np.asarray(
            np.max(self.variances.paths, 1, where=self._scales() > 0, initial=-np.inf)
        )

    def weighted_returns(self, count: int | None = None) -> loadings.WeightedReturns:
        """Of the first `count` series, or of all."""
        rows = slice(count or len(self.returns))
        variances = self.student.mixing[rows] * self._variances(rows.stop)
        returns = self.returns[rows] - self.jumps.sizes[rows]
        return loadings.WeightedReturns(returns, self.seen[rows] / variances)

    def _sampler(self) -> PathSampler:
        prior = DynamicsPrior.of(self.priors)
        return PathSampler(self._rng, prior, self.variances, self._tuner.tuning, self._work)

    def _variances(self, count: int) -> Floats:
        return np.exp(self.variances.paths[:count]) + log_variances.LEAST_VARIANCE

    def _scales(self) -> Floats:
        """(m, T): an error's precision over exp(-h). A factor is an error against zero."""
        return np.concatenate([self.seen / self.student.mixing, np.ones(self.factors.shape)])

    def _errors(self) -> Floats:
        own = self.returns - self.jumps.sizes - self.loadings @ self.factors
        return np.concatenate([own, self.factors])

    def _swap_factors(self) -> None:
        size = self.loading_prior.leaders
        for _ in range(self.random.poisson(_SWAPS_A_PAIR * size * (size - 1) / 2)):
            state = FactorState(self.loadings, self.factors, self.variances)
            leaders = self.weighted_returns(size)
            swap = swap_factors(self.random, state, leaders, self.loading_prior, self.priors.mu_sd)
            if swap:
                self.loadings, self.factors, self.variances = swap.state
                self._tuner.reorder(swap.order)

    def _draw_tails(self) -> None:
        count = len(self.returns)
        errors = (self.returns - self.loadings @ self.factors) * self.seen
        variances = self._variances(count)
        held = self._tuner.tuning.held[:count]
        if self.spec.jumps:
            mixed = variances * self.student.mixing
            self.jumps = tails.draw_jumps(
                self.random, errors, mixed, self.seen, self.jumps, self.priors, held
            )
        if self.spec.student_t:
            squares = (errors - self.jumps.sizes) ** 2 / variances
            self.student = tails.draw_mixing(
                self.random, squares, self.seen, self.student.nu, self.priors, held
            )
