"""The copula model's sampler with the blocks of Miller Lira (2012, 2.3.1).

Each series' parameters take a random-walk step, the HESSIAN method proposes a whole path of log
variances to go with them, and the two are accepted or refused together. The parameters are the
series' row of theta, its log nu and its loadings. All other moves are those of `CopulaChain`.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.multivariate import copula_model
from volmon.engine.multivariate.copula import CopulaChain
from volmon.engine.multivariate.copula_model import OWN, SIGMA, Var
from volmon.engine.multivariate.copula_series import SeriesDensity
from volmon.engine.multivariate.dynamics import accept
from volmon.engine.multivariate.scores import normal_scores, tabulate
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.hessian.approximation import PathApproximation, PathPrior, approximate
from volmon.engine.sv.hessian.returns import ReturnDensity

_JOINT_MOVES = 3  # of each series in a sweep
_TARGET_ACCEPTANCE = 0.25
_FIRST_THETA_SDS = np.array([0.15, 0.15, 0.15, 0.2, 0.3])
_FIRST_LOG_NU_SD = 0.3


class ShapedWalk:
    """A Gaussian random walk whose shape adapts to an acceptance rate (Vihola 2012)."""

    def __init__(self, sds: Floats) -> None:
        """A coordinate whose sd is zero never moves."""
        self._free = sds > 0
        self._root = np.diag(sds[self._free]) * 2 / math.sqrt(self._free.sum())
        self._noise = np.zeros(len(self._root))
        self._adaptations = 0

    def step(self, random: np.random.Generator) -> Floats:
        self._noise = random.standard_normal(len(self._root))
        step = np.zeros(len(self._free))
        step[self._free] = self._root @ self._noise
        return step

    def adapt(self, log_ratio: float) -> None:
        """Stretch or shrink the walk along its last step, given that step's acceptance ratio."""
        self._adaptations += 1
        chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        rate = min(1.0, len(self._root) * self._adaptations ** (-2 / 3))
        stretch = math.sqrt(1 + rate * (chance - _TARGET_ACCEPTANCE)) - 1
        direction = self._noise / np.linalg.norm(self._noise)
        self._root += stretch * np.outer(self._root @ direction, direction)


class _SeriesParameters(NamedTuple):
    theta: Floats  # (m, 5): of all the series
    nu: float
    table: Floats  # (1, 2, grid)
    loadings: Floats  # (k,), and zero for a factor

    def moved(self, series: int, step: Floats) -> "_SeriesParameters":
        theta_step, log_nu_step, loadings_step = np.split(step, self.theta.shape[1] + np.arange(2))
        theta = self.theta.copy()
        theta[series] += theta_step
        nu = self.nu * np.exp(log_nu_step)
        return _SeriesParameters(theta, float(nu[0]), tabulate(nu), self.loadings + loadings_step)

    def log_prior(self) -> float:
        tails = (math.log(self.nu) - copula_model.LOG_NU_MEAN) / copula_model.LOG_NU_SD
        squares = tails**2 + float(self.loadings @ self.loadings) / copula_model.LOADING_SD**2
        return copula_model.log_theta_prior(self.theta) - 0.5 * squares


class _SeriesPosterior(NamedTuple):
    """The joint density as a function of one series' path, and its approximation."""

    constant: float
    prior: PathPrior
    density: SeriesDensity
    approximation: PathApproximation

    def log_weight(self, path: Floats, log_proposal: float) -> float:
        return self.constant + self.prior.height(path) + self.density.height(path) - log_proposal


class HessianCopulaChain(CopulaChain):
    def __init__(self, returns: Floats, factors: int, key: int) -> None:
        super().__init__(returns, factors, key)
        self._rng = new_rng(key)
        # Where each search for a mode starts. These follow the modes only while tuning.
        self._starts = list(self.paths.T.copy())
        self._block_walks = [ShapedWalk(self._first_sds(i)) for i in range(len(self.theta))]

    def _first_sds(self, series: int) -> Floats:
        is_return = series < self.count
        used = is_return | np.isin(np.arange(len(_FIRST_THETA_SDS)), [OWN, SIGMA])
        loadings = np.full(self.loadings.shape[1], is_return * 0.5 * len(self.paths) ** -0.5)
        return np.concatenate([used * _FIRST_THETA_SDS, [_FIRST_LOG_NU_SD], loadings])

    def _move_volatilities(self) -> None:
        for series in range(len(self.theta)):
            self._move_series(series)

    def _move_series(self, series: int) -> None:
        """A new path alone, and then new parameters along with a new path."""
        pulls = self._pulls(series)
        posterior = self._posterior(series, self._parameters(series), pulls)
        assert posterior is not None
        path = self.paths[:, series].copy()
        weight = posterior.log_weight(path, posterior.approximation.log_density(path))
        new_path, log_proposal = posterior.approximation.draw(self._rng)
        new_weight = posterior.log_weight(new_path, log_proposal)
        if accept(self.random, np.array(new_weight - weight)):
            self._set_path(series, new_path)
            weight = new_weight
        if self.tuning:
            self._starts[series] = posterior.approximation.anchor
        for _ in range(_JOINT_MOVES):
            weight = self._move_block(series, pulls, weight)

    def _move_block(self, series: int, pulls: Floats, weight: float) -> float:
        """Takes and returns the log weight of the series' present parameters and path."""
        walk = self._block_walks[series]
        trial = self._parameters(series).moved(series, walk.step(self.random))
        posterior = self._posterior(series, trial, pulls)
        log_ratio = -math.inf
        if posterior is not None:
            path, log_proposal = posterior.approximation.draw(self._rng)
            new_weight = posterior.log_weight(path, log_proposal)
            log_ratio = new_weight - weight
            if accept(self.random, np.array(log_ratio)):
                self._set_parameters(series, trial)
                self._set_path(series, path)
                weight = new_weight
        if self.tuning:
            walk.adapt(log_ratio)
        return weight

    def _pulls(self, series: int) -> Floats:
        errors = self._residuals(self.factors, self.loadings) * np.exp(-self.paths / 2)
        weights = self._excess[series].copy()
        weights[series] = 0.0
        return np.asarray(normal_scores(errors, self.tables)[0] @ weights)

    def _posterior(
        self, series: int, parameters: _SeriesParameters, pulls: Floats
    ) -> _SeriesPosterior | None:
        """None if the log variances would not be stationary."""
        var = Var.of(parameters.theta, self.count)
        if var is None:
            return None
        prior, constant = var.given_others(self.paths, series)
        if series < self.count:
            residuals = self.returns[:, series] - self.factors @ parameters.loadings
        else:
            residuals = self.factors[:, series - self.count]
        nu = parameters.nu
        marginal = ReturnDensity.student(residuals**2, np.ones(len(residuals)), nu, nu)
        excess = float(self._excess[series, series])
        density = SeriesDensity(residuals, marginal, parameters.table, excess, pulls)
        approximation = approximate(prior, density.slopes, self._starts[series])
        return _SeriesPosterior(constant + parameters.log_prior(), prior, density, approximation)

    def _parameters(self, series: int) -> _SeriesParameters:
        is_return = series < self.count
        loadings = self.loadings[series] if is_return else np.zeros(self.loadings.shape[1])
        return _SeriesParameters(
            self.theta, float(self.nu[series]), self.tables[[series]], loadings
        )

    def _set_parameters(self, series: int, parameters: _SeriesParameters) -> None:
        self.theta = parameters.theta
        self.nu[series] = parameters.nu
        self.tables[series] = parameters.table[0]
        if series < self.count:
            self.loadings = self.loadings.copy()
            self.loadings[series] = parameters.loadings

    def _set_path(self, series: int, path: Floats) -> None:
        self.paths = self.paths.copy()
        self.paths[:, series] = path


COPULA_CHAINS: dict[str, type[CopulaChain]] = {
    "hamiltonian": CopulaChain,
    "hessian": HessianCopulaChain,
}
