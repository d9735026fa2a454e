"""The sampler of the model in `copula_model`. Every move is exact."""

import math

import numpy as np

from volmon.engine.multivariate import copula_model, paths
from volmon.engine.multivariate.copula_model import MEAN, OWN, SIGMA, Var
from volmon.engine.multivariate.dynamics import accept
from volmon.engine.multivariate.scores import log_constant, normal_scores, tabulate
from volmon.engine.numerics.arrays import Floats


class CopulaChain:
    """`returns` is (T, p), with none missing."""

    def __init__(self, returns: Floats, factors: int, key: int) -> None:
        self.random = np.random.default_rng(key)
        self.returns = returns
        count = returns.shape[1]
        self.count = count
        scores, values, vectors = np.linalg.svd(returns / len(returns) ** 0.5, full_matrices=False)
        self.loadings = 0.8 * vectors[:factors].T * values[:factors]
        self.factors = len(returns) ** 0.5 * scores[:, :factors]
        residuals = self.residuals(self.factors, self.loadings)
        start, self.paths = paths.start_paths(
            self.random, residuals**2 + 0.01, np.ones(residuals.shape)
        )
        self.theta = np.tile(copula_model.THETA_MEAN, (count + factors, 1))
        self.theta[:count, MEAN] = start.mu[:count]
        self.nu = np.full(count + factors, math.exp(copula_model.LOG_NU_MEAN))
        self.tables = tabulate(self.nu)
        mixed = 0.8 * np.corrcoef(residuals[:, :count].T) + 0.2 * np.eye(count)
        padding = [(0, 0), (0, copula_model.SPARE_DIMENSIONS)]
        self.vectors = count**0.5 * np.pad(np.linalg.cholesky(mixed), padding)
        self._sizes: dict[object, float] = {}  # of each random walk's steps
        self.tuning = False

    def residuals(self, factors: Floats, loadings: Floats) -> Floats:
        return np.hstack([self.returns - factors @ loadings.T, factors])

    def sweep(self) -> None:
        size = len(self.theta)
        self._excess = np.zeros((size, size))
        inverse = np.linalg.inv(copula_model.correlations_of(self.vectors))
        self._excess[: self.count, : self.count] = inverse - np.eye(self.count)
        self._move_paths()
        self._move_theta()
        if self.factors.size:
            self._move_factors()
            self._move_loadings()
        self._move_tails_and_copula()

    def _rows(self, residuals: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """Each row's log density, and its gradient in the log variances."""
        errors = residuals * np.exp(-logs / 2)
        rows, slope = copula_model.error_density(errors, self.nu, self.tables, self._excess)
        return rows - 0.5 * logs.sum(axis=1), -0.5 * (1 + slope * errors)

    def _move_paths(self) -> None:
        var = Var.of(self.theta, self.count)
        residuals = self.residuals(self.factors, self.loadings)
        assert var is not None

        def density(logs: Floats) -> tuple[Floats, Floats]:
            (rows, pull) = self._rows(residuals, logs)
            (height, slope) = var.density(logs)
            return np.array([rows.sum() + height]), slope + pull

        alone = paths.Autoregressions(
            var.mean, np.tanh(self.theta[:, OWN]), np.exp(self.theta[:, SIGMA])
        )
        mass = alone.mass(len(residuals), 0.5 + 0.25 * self._excess.diagonal())
        step = paths.usual_step(self.paths.size)
        self.paths = paths.move_paths(self.random, self.paths, mass, density, step)[0]

    def _theta_height(self, theta: Floats, logs: Floats) -> float:
        var = Var.of(theta, self.count)
        return var.density(logs)[0] + copula_model.log_theta_prior(theta) if var else -math.inf

    def _move_theta(self) -> None:
        """Each series' row given the paths, and then its sigma with its path stretched alike."""
        residuals = self.residuals(self.factors, self.loadings)
        length = len(self.paths)
        height = self._theta_height(self.theta, self.paths)
        fit = self._rows(residuals, self.paths)[0].sum()
        scales = np.array([0.3, 0.15, 0.2, length**-0.5, 2 * length**-0.5])
        for series in range(len(self.theta)):
            for stretches in (False, False, True):
                theta = self.theta.copy()
                logs = self.paths.copy() if stretches else self.paths
                size = self._sizes.get((series, stretches), 3 * length**-0.5 if stretches else 0.5)
                steps = size * self.random.standard_normal(5)
                new_fit = fit
                jacobian = 0.0
                if stretches:
                    mean = theta[series, MEAN] * (series < self.count)
                    theta[series, SIGMA] += steps[0]
                    logs[:, series] = mean + math.exp(steps[0]) * (logs[:, series] - mean)
                    new_fit = self._rows(residuals, logs)[0].sum()
                    jacobian = length * steps[0]
                else:
                    theta[series] += scales * steps
                new_height = self._theta_height(theta, logs)
                if self._judge(
                    (series, stretches), size, new_height + new_fit + jacobian - height - fit
                ):
                    self.theta = theta
                    self.paths = logs
                    height = new_height
                    fit = new_fit

    def _judge(self, name: object, size: float, log_ratio: float) -> bool:
        """A random walk's step size adapts while tuning."""
        taken = bool(accept(self.random, np.array(log_ratio)))
        if self.tuning:
            self._sizes[name] = size * math.exp(0.1 * (taken - 0.3))
        return taken

    def _move_factors(self) -> None:
        """Each row's proposal keeps the law that Gaussian errors would give it."""
        count, size = self.loadings.shape
        scales = np.exp(-self.paths / 2)
        design = np.vstack([self.loadings, -np.eye(size)]) * scales[:, :, None]
        weighted = (self._excess + np.eye(count + size)) @ design
        precision = weighted.swapaxes(1, 2) @ design
        root = np.linalg.cholesky(precision).swapaxes(1, 2)
        centre = np.linalg.solve(
            precision,
            weighted[:, :count].swapaxes(1, 2) @ (self.returns * scales[:, :count])[:, :, None],
        )
        before = root @ (self.factors[:, :, None] - centre)
        after = 0.4 * before + math.sqrt(1 - 0.4**2) * self.random.standard_normal(before.shape)
        trial = (centre + np.linalg.solve(root, after))[:, :, 0]
        new, old = (
            self._rows(self.residuals(f, self.loadings), self.paths)[0]
            for f in (trial, self.factors)
        )
        taken = accept(self.random, new - old + 0.5 * (after**2 - before**2).sum(axis=(1, 2)))
        self.factors = np.where(taken[:, None], trial, self.factors)

    def _move_loadings(self) -> None:
        """A row at a time, and then each column's scale against its factor's."""

        def height(factors: Floats, loadings: Floats) -> float:
            fit = self._rows(self.residuals(factors, loadings), self.paths)[0].sum()
            return float(fit - 0.5 * (loadings**2).sum() / copula_model.LOADING_SD**2)

        (count, size) = self.loadings.shape
        length = len(self.factors)
        now = height(self.factors, self.loadings)
        for place in range(count + size):
            step = self._sizes.get(("loading", place), length**-0.5)
            factors = self.factors.copy()
            loadings = self.loadings.copy()
            jacobian = 0.0
            if place < count:
                loadings[place] += step * self.random.standard_normal(size)
            else:
                log_scale = step * self.random.standard_normal()
                factors[:, place - count] /= math.exp(log_scale)
                loadings[:, place - count] *= math.exp(log_scale)
                jacobian = (count - length) * log_scale
            trial = height(factors, loadings)
            if self._judge(("loading", place), step, trial + jacobian - now):
                self.factors = factors
                self.loadings = loadings
                now = trial

    def _move_tails_and_copula(self) -> None:
        errors = self.residuals(self.factors, self.loadings) * np.exp(-self.paths / 2)
        trial = self.nu * np.exp(0.4 * self.random.standard_normal(len(self.nu)))
        tables = tabulate(trial)
        scores = normal_scores(errors, self.tables)[0]
        new_scores = normal_scores(errors, tables)[0]
        gains = _marginals(errors, trial) - _marginals(errors, self.nu)
        for j in range(len(trial)):
            change = new_scores[:, j] - scores[:, j]
            copula = change @ (scores @ self._excess[j] + 0.5 * self._excess[j, j] * change)
            if accept(self.random, gains[j] - copula):
                self.nu[j] = trial[j]
                self.tables[j] = tables[j]
                scores[:, j] = new_scores[:, j]
        self._move_copula(scores[:, : self.count].T @ scores[:, : self.count])

    def _move_copula(self, products: Floats) -> None:
        def height(vectors: Floats) -> float:
            matrix = copula_model.correlations_of(vectors)
            fit = (
                len(self.paths) * np.linalg.slogdet(matrix)[1]
                + np.linalg.solve(matrix, products).trace()
            )
            return -0.5 * float(fit + (vectors**2).sum())

        now = height(self.vectors)
        for row in [*range(self.count)] * 3:
            step = self._sizes.get(("copula", row), len(self.paths) ** -0.5)
            trial = self.vectors.copy()
            trial[row] += step * self.random.standard_normal(trial.shape[1])
            if self._judge(("copula", row), step, (new := height(trial)) - now):
                self.vectors = trial
                now = new


def _marginals(errors: Floats, nu: Floats) -> Floats:
    """Each series' log density, with the prior of its log nu."""
    fit = len(errors) * log_constant(nu) - (nu + 1) / 2 * np.log1p(errors**2 / nu).sum(axis=0)
    return np.asarray(
        fit - 0.5 * ((np.log(nu) - copula_model.LOG_NU_MEAN) / copula_model.LOG_NU_SD) ** 2
    )
