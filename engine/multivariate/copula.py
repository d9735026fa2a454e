"""The sampler of the model in `copula_model` (Miller Lira 2012, ch. 2).

There are T rows, p returns, k factors and m = p + k log variances. A sweep moves each group of
unknowns in turn, given the rest. Every move is a Metropolis-Hastings step, so the chain is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from volmon.engine.multivariate import copula_model, paths
from volmon.engine.multivariate.copula_model import MEAN, OWN, SIGMA, Var
from volmon.engine.multivariate.dynamics import accept
from volmon.engine.multivariate.scores import log_constant, normal_scores, tabulate
from volmon.engine.numerics.arrays import Floats

_TARGET_ACCEPTANCE = 0.3
_TUNING_RATE = 0.1
_FACTOR_MEMORY = 0.4  # the correlation of the proposed factors with the present ones
_LOG_NU_STEP = 0.4
_THETA_MOVES = 2  # of each series in a sweep
_COPULA_MOVES = 3


@dataclass
class RandomWalk:
    """The size of one random walk's steps, which adapts while the chain is tuning."""

    size: float


def _walks(count: int, size: float) -> list[RandomWalk]:
    return [RandomWalk(size) for _ in range(count)]


class CopulaChain:
    """`returns` is (T, p), with none missing. The unknowns are these attributes:

    paths (T, m)        alpha, the log variances
    theta (m, 5)        their dynamics
    factors (T, k)      f
    loadings (p, k)     B
    nu (m,)             the degrees of freedom, with their `tables` of normal scores
    vectors (p, p + 2)  V, whose rows give the copula's correlations R
    """

    def __init__(self, returns: Floats, factors: int, key: int) -> None:
        length, count = returns.shape
        self.random = np.random.default_rng(key)
        self.returns = returns
        self.count = count
        self.tuning = False

        self.factors, self.loadings = _principal_components(returns, factors)
        residuals = self._residuals(self.factors, self.loadings)
        seen = np.ones(residuals.shape)
        start, self.paths = paths.start_paths(self.random, residuals**2 + 0.01, seen)
        self.theta = np.tile(copula_model.THETA_MEAN, (count + factors, 1))
        self.theta[:count, MEAN] = start.mu[:count]
        self.nu = np.full(count + factors, math.exp(copula_model.LOG_NU_MEAN))
        self.tables = tabulate(self.nu)
        self.vectors = _start_vectors(residuals[:, :count])

        self._theta_walks = _walks(count + factors, 0.5)
        self._stretch_walks = _walks(count + factors, 3 * length**-0.5)
        self._loading_walks = _walks(count, length**-0.5)
        self._scale_walks = _walks(factors, length**-0.5)
        self._copula_walks = _walks(count, length**-0.5)

    def sweep(self) -> None:
        self._excess = self._excess_precision()
        self._move_volatilities()
        if self.factors.size:
            self._move_factors()
            self._move_loadings()
        scores = self._move_tails()
        self._move_copula(scores[:, : self.count])

    def _excess_precision(self) -> Floats:
        """(m, m): the inverse of R less the identity, with zeros for the factors."""
        count = self.count
        excess = np.zeros((len(self.theta), len(self.theta)))
        inverse = np.linalg.inv(copula_model.correlations_of(self.vectors))
        excess[:count, :count] = inverse - np.eye(count)
        return excess

    def _residuals(self, factors: Floats, loadings: Floats) -> Floats:
        """(T, m): r - B f and then f, each of which is exp(alpha / 2) e."""
        return np.hstack([self.returns - factors @ loadings.T, factors])

    def _row_densities(self, residuals: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """Each row's log density (T,), and its gradient (T, m) in the log variances."""
        errors = residuals * np.exp(-logs / 2)
        rows, slope = copula_model.error_density(errors, self.nu, self.tables, self._excess)
        return rows - 0.5 * logs.sum(axis=1), -0.5 * (1 + slope * errors)

    def _log_likelihood(self, residuals: Floats, logs: Floats) -> float:
        return float(self._row_densities(residuals, logs)[0].sum())

    def _accepts(self, walk: RandomWalk, log_ratio: float) -> bool:
        accepted = bool(accept(self.random, np.array(log_ratio)))
        if self.tuning:
            walk.size *= math.exp(_TUNING_RATE * (accepted - _TARGET_ACCEPTANCE))
        return accepted

    def _move_volatilities(self) -> None:
        self._move_paths()
        self._move_dynamics()

    def _move_paths(self) -> None:
        """One Hamiltonian move of all the paths, with the mass that they would have alone."""
        var = Var.of(self.theta, self.count)
        assert var is not None
        residuals = self._residuals(self.factors, self.loadings)

        def density(logs: Floats) -> tuple[Floats, Floats]:
            rows, pull = self._row_densities(residuals, logs)
            height, slope = var.density(logs)
            return np.array([rows.sum() + height]), slope + pull

        phi = np.tanh(self.theta[:, OWN])
        sigma = np.exp(self.theta[:, SIGMA])
        information = paths.INFORMATION + 0.25 * self._excess.diagonal()
        mass = paths.Autoregressions(var.mean, phi, sigma).mass(len(residuals), information)
        step = paths.usual_step(self.paths.size)
        self.paths = paths.move_paths(self.random, self.paths, mass, density, step)

    def _move_dynamics(self) -> None:
        """Each series' row of theta given the paths, and then its sigma along with its path."""
        residuals = self._residuals(self.factors, self.loadings)
        log_prior = self._log_prior(self.theta, self.paths)
        log_likelihood = self._log_likelihood(residuals, self.paths)
        for series in range(len(self.theta)):
            for _ in range(_THETA_MOVES):
                log_prior = self._move_theta(series, log_prior)
            theta, logs, log_jacobian = self._propose_stretch(series)
            new_prior = self._log_prior(theta, logs)
            new_likelihood = self._log_likelihood(residuals, logs)
            log_ratio = new_prior + new_likelihood + log_jacobian - log_prior - log_likelihood
            if self._accepts(self._stretch_walks[series], log_ratio):
                self.theta = theta
                self.paths = logs
                log_prior = new_prior
                log_likelihood = new_likelihood

    def _log_prior(self, theta: Floats, logs: Floats) -> float:
        """log p(theta) + log p(alpha | theta)."""
        var = Var.of(theta, self.count)
        return var.density(logs)[0] + copula_model.log_theta_prior(theta) if var else -math.inf

    def _theta_step(self, walk: RandomWalk) -> Floats:
        return self.random.standard_normal(len(copula_model.THETA_MEAN)) * walk.size

    def _move_theta(self, series: int, log_prior: float) -> float:
        """One step of a series' row of theta. Takes and returns the present `_log_prior`."""
        walk = self._theta_walks[series]
        length = len(self.paths)
        column_sds = np.array([0.3, 0.15, 0.2, length**-0.5, 2 * length**-0.5])
        theta = self.theta.copy()
        theta[series] += column_sds * self._theta_step(walk)
        new_prior = self._log_prior(theta, self.paths)
        if not self._accepts(walk, new_prior - log_prior):
            return log_prior
        self.theta = theta
        return new_prior

    def _propose_stretch(self, series: int) -> tuple[Floats, Floats, float]:
        """theta and the paths with one sigma and its path scaled alike, and the log Jacobian."""
        log_stretch = self._theta_step(self._stretch_walks[series])[0]
        mean = self.theta[series, MEAN] if series < self.count else 0.0
        theta = self.theta.copy()
        theta[series, SIGMA] += log_stretch
        logs = self.paths.copy()
        logs[:, series] = mean + math.exp(log_stretch) * (logs[:, series] - mean)
        return theta, logs, len(logs) * log_stretch

    def _move_factors(self) -> None:
        """Each row's proposal is an autoregression that keeps `_gaussian_factors` invariant."""
        centre, root = self._gaussian_factors()
        before = root @ (self.factors[:, :, None] - centre)
        noise = self.random.standard_normal(before.shape)
        after = _FACTOR_MEMORY * before + math.sqrt(1 - _FACTOR_MEMORY**2) * noise
        trial = (centre + np.linalg.solve(root, after))[:, :, 0]
        new = self._row_densities(self._residuals(trial, self.loadings), self.paths)[0]
        old = self._row_densities(self._residuals(self.factors, self.loadings), self.paths)[0]
        accepted = accept(self.random, new - old + 0.5 * (after**2 - before**2).sum(axis=(1, 2)))
        self.factors = np.where(accepted[:, None], trial, self.factors)

    def _gaussian_factors(self) -> tuple[Floats, Floats]:
        """The law that Gaussian errors would give each row's factors.

        Returns its mean (T, k, 1) and the upper Cholesky root (T, k, k) of its precision.
        """
        count, size = self.loadings.shape
        scales = np.exp(-self.paths / 2)
        design = np.vstack([self.loadings, -np.eye(size)]) * scales[:, :, None]
        weighted = (self._excess + np.eye(count + size)) @ design
        precision = weighted.swapaxes(1, 2) @ design
        standardised = self.returns * scales[:, :count]
        covector = weighted[:, :count].swapaxes(1, 2) @ standardised[:, :, None]
        root = np.linalg.cholesky(precision).swapaxes(1, 2)
        return np.asarray(np.linalg.solve(precision, covector)), np.asarray(root)

    def _move_loadings(self) -> None:
        """Each row of B in turn, and then each column's scale against its factor's."""
        count, size = self.loadings.shape
        height = self._loadings_height(self.factors, self.loadings)
        for row, walk in enumerate(self._loading_walks):
            loadings = self.loadings.copy()
            loadings[row] += walk.size * self.random.standard_normal(size)
            new_height = self._loadings_height(self.factors, loadings)
            if self._accepts(walk, new_height - height):
                self.loadings = loadings
                height = new_height
        for column, walk in enumerate(self._scale_walks):
            log_scale = walk.size * self.random.standard_normal()
            factors = self.factors.copy()
            factors[:, column] /= math.exp(log_scale)
            loadings = self.loadings.copy()
            loadings[:, column] *= math.exp(log_scale)
            log_jacobian = (count - len(factors)) * log_scale
            new_height = self._loadings_height(factors, loadings)
            if self._accepts(walk, new_height + log_jacobian - height):
                self.factors = factors
                self.loadings = loadings
                height = new_height

    def _loadings_height(self, factors: Floats, loadings: Floats) -> float:
        """The log posterior of f and B, up to a constant."""
        log_likelihood = self._log_likelihood(self._residuals(factors, loadings), self.paths)
        return log_likelihood - 0.5 * float((loadings**2).sum()) / copula_model.LOADING_SD**2

    def _move_tails(self) -> Floats:
        """One step of each series' log nu. Returns the errors' normal scores (T, m) after them."""
        errors = self._residuals(self.factors, self.loadings) * np.exp(-self.paths / 2)
        trial = self.nu * np.exp(_LOG_NU_STEP * self.random.standard_normal(len(self.nu)))
        tables = tabulate(trial)
        scores = normal_scores(errors, self.tables)[0]
        new_scores = normal_scores(errors, tables)[0]
        gains = _marginal_heights(errors, trial) - _marginal_heights(errors, self.nu)
        for j in range(len(trial)):
            change = new_scores[:, j] - scores[:, j]
            copula_loss = change @ (scores @ self._excess[j] + 0.5 * self._excess[j, j] * change)
            if accept(self.random, gains[j] - copula_loss):
                self.nu[j] = trial[j]
                self.tables[j] = tables[j]
                scores[:, j] = new_scores[:, j]
        return scores

    def _move_copula(self, scores: Floats) -> None:
        """Each row of V in turn, given the returns' normal scores (T, p)."""
        products = scores.T @ scores
        height = _copula_height(self.vectors, products, len(scores))
        for _ in range(_COPULA_MOVES):
            for row, walk in enumerate(self._copula_walks):
                vectors = self.vectors.copy()
                vectors[row] += walk.size * self.random.standard_normal(vectors.shape[1])
                new_height = _copula_height(vectors, products, len(scores))
                if self._accepts(walk, new_height - height):
                    self.vectors = vectors
                    height = new_height


def _principal_components(returns: Floats, count: int) -> tuple[Floats, Floats]:
    """Factors of unit variance, and loadings shrunk so as to leave the errors some variance."""
    root_length = len(returns) ** 0.5
    scores, values, vectors = np.linalg.svd(returns / root_length, full_matrices=False)
    return root_length * scores[:, :count], 0.8 * vectors[:count].T * values[:count]


def _start_vectors(residuals: Floats) -> Floats:
    """V for the correlations of the residuals (T, p), shrunk toward none."""
    count = residuals.shape[1]
    shrunk = 0.8 * np.corrcoef(residuals.T) + 0.2 * np.eye(count)
    padding = [(0, 0), (0, copula_model.SPARE_DIMENSIONS)]
    return np.asarray(count**0.5 * np.pad(np.linalg.cholesky(shrunk), padding))


def _marginal_heights(errors: Floats, nu: Floats) -> Floats:
    """Each series' Student-t log density (m,), with the prior of its log nu."""
    fit = len(errors) * log_constant(nu) - (nu + 1) / 2 * np.log1p(errors**2 / nu).sum(axis=0)
    distance = (np.log(nu) - copula_model.LOG_NU_MEAN) / copula_model.LOG_NU_SD
    return np.asarray(fit - 0.5 * distance**2)


def _copula_height(vectors: Floats, products: Floats, length: int) -> float:
    """The log posterior of V: -(T log |R| + trace(R^-1 products) + the sum of V^2) / 2."""
    matrix = copula_model.correlations_of(vectors)
    misfit = length * np.linalg.slogdet(matrix)[1] + np.linalg.solve(matrix, products).trace()
    return -0.5 * float(misfit + (vectors**2).sum())
