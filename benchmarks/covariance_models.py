"""Out-of-sample forecasts of several series' covariance and VaR, for `covariance_ranking`.

A forecaster fits the first rows of `returns` (T, p), and forecasts after the last of those and
after each later row.
"""

import warnings
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from volmon.engine import MsvFit, fit_msv
from volmon.engine.backtest.bekk import fit_bekk
from volmon.engine.backtest.ccc import Ccc, fit_ccc, standardize
from volmon.engine.backtest.covariances import COVARIANCE_RIVALS, fit_dcc
from volmon.engine.backtest.rivals import GAUSSIAN_NU, Past, student
from volmon.engine.multivariate import auxiliary_filter, factor_filter
from volmon.engine.multivariate.factor import FactorDraws, with_drawn_tails
from volmon.engine.numerics.arrays import Floats

HORIZONS = np.array([5, 10, 20])
CHANCES = np.array([0.01, 0.05])
_FILTER_WARM_UP = 250
_DRAWS_OF_H = 1000
_A_YEAR = 250


class Window(NamedTuple):
    returns: Floats  # (T, p)
    fitted: int  # rows
    weights: Floats  # (W, p): the portfolios


class Outlook(NamedTuple):
    """After each of n rows."""

    covariances: Floats  # (n, H, p, p): of the sum over each horizon
    var: Floats  # (n, W, L): of the next row
    converged: bool = True


def unfitted(name: str, window: Window) -> Outlook:
    """EWMA or the rolling window."""
    past = Past(window.returns, window.returns**2, 0, 1, True)
    matrices = np.array(list(COVARIANCE_RIVALS[name](past)))[window.fitted - 1 :]
    return _outlook(window, (matrices for _ in count()), np.inf, True)


def bekk(student_t: bool, window: Window) -> Outlook:
    model = fit_bekk(window.returns[: window.fitted], student_t)

    def ahead() -> Iterator[Floats]:
        matrices = np.array(list(model.covariances(window.returns, window.fitted - 1)))
        while True:
            yield matrices
            parts = (each @ matrices @ each.T for each in (model.news, model.memory))
            matrices = model.floor @ model.floor.T + sum(parts)

    return _outlook(window, ahead(), model.nu, model.converged)


def ccc(student_t: bool, window: Window) -> Outlook:
    model = fit_ccc(window.returns[: window.fitted], student_t)
    ahead = (model.correlations * scales for scales in _scales(model, window))
    return _outlook(window, ahead, model.nu, model.converged)


def dcc(window: Window) -> Outlook:
    """On Gaussian GARCH(1,1), as in the paper. Ahead, Q reverts to its mean."""
    model = fit_ccc(window.returns[: window.fitted], student_t=False)
    errors = standardize(model.margins, window.returns)
    usual = errors[: window.fitted].T @ errors[: window.fitted] / window.fitted
    news, memory = fit_dcc(np.ascontiguousarray(errors[: window.fitted]), usual)
    gaps = [0 * usual]
    for row in errors:
        gaps.append(news * (np.outer(row, row) - usual) + memory * gaps[-1])

    def ahead() -> Iterator[Floats]:
        for step, scales in enumerate(_scales(model, window)):
            states = usual + (news + memory) ** step * np.array(gaps[window.fitted :])
            yield states / _outer_roots(states.diagonal(axis1=1, axis2=2)) * scales

    return _outlook(window, ahead(), np.inf, model.converged)


def _scales(model: Ccc, window: Window) -> Iterator[Floats]:
    """For each step ahead, the products (n, p, p) of the GARCH standard deviations."""
    paths = [each.variances(r) for each, r in zip(model.margins, window.returns.T, strict=True)]
    variances = np.transpose(paths)[window.fitted - 1 :]
    omega, persistence = np.transpose([(each.omega, each.persistence) for each in model.margins])
    while True:
        yield _outer_roots(variances)
        variances = omega + persistence * variances


def _outer_roots(variances: Floats) -> Floats:
    return np.sqrt(variances[:, :, None] * variances[:, None, :])


def _outlook(window: Window, ahead: Iterator[Floats], nu: float, converged: bool) -> Outlook:
    """`ahead` yields the covariances (n, p, p) of the first step ahead, the second, and so on."""
    sums = np.cumsum(list(islice(ahead, HORIZONS[-1])), axis=0)
    variances = np.einsum("wi,nij,wj->nw", window.weights, sums[0], window.weights)
    unit = student(np.ones(1), 1 - CHANCES, np.array([min(nu, GAUSSIAN_NU)])).long[0]
    var = np.sqrt(variances)[:, :, None] * unit
    return Outlook(sums[HORIZONS - 1].swapaxes(0, 1), var, converged)


Forecaster = Callable[[Window], Outlook]


class FactorSv:
    """A factor model at its posterior means, run forward by a filter (3.2.1).

    That is the auxiliary filter if `particles` is given, and else the factor filter.
    Given several numbers of factors, it chooses one by the marginal likelihood once a year.
    """

    def __init__(self, model: str, factors: list[int], draws: int, particles: int | None) -> None:
        self._model = model
        self._factors = factors
        self._chosen = factors
        self._rows_since_choice = 0
        self._draws = draws
        self._particles = particles
        self._random = np.random.default_rng(0)

    def __call__(self, window: Window) -> Outlook:
        fit = self._fit(window)
        at = _posterior_means(fit)
        returns = window.returns[window.fitted - _FILTER_WARM_UP :]
        predict = self._by_particles if self._particles else self._by_factor_filter
        covariances = []
        var = []
        for cloud in islice(predict(at, returns), _FILTER_WARM_UP - 1, None):
            covariances.append(_covariances(at, cloud))
            var.append(self._var(at, cloud, window.weights))
        return Outlook(np.array(covariances), np.array(var), not fit.warnings)

    def _by_particles(self, at: FactorDraws, returns: Floats) -> Iterator[Floats]:
        """After each row, draws (N, m) of the next row's h."""
        cloud = auxiliary_filter.stationary_particles(self._random, at, self._particles)
        for row in returns:
            cloud = auxiliary_filter.advance(self._random, at, cloud, row).particles
            yield self._random.normal(at.mu + at.phi * (cloud - at.mu), at.sigma)

    def _by_factor_filter(self, at: FactorDraws, returns: Floats) -> Iterator[Floats]:
        """The same, from the filter's Gaussian law of each h."""
        scores = special.ndtri((np.arange(_DRAWS_OF_H) + 0.5) / _DRAWS_OF_H)
        scores = self._random.permuted(np.tile(scores[:, None], len(at.mu)), axis=0)
        for row in factor_filter.filter_rows(returns, at, 0):
            sds = np.sqrt(at.phi**2 * row.variance + at.sigma**2)
            yield at.mu + at.phi * (row.mean - at.mu) + sds * scores

    def _fit(self, window: Window) -> MsvFit:
        if self._rows_since_choice >= _A_YEAR:
            self._chosen = self._factors
            self._rows_since_choice = 0
        table = pd.DataFrame(window.returns[: window.fitted])
        with warnings.catch_warnings(action="ignore"):
            fits = [
                fit_msv(table, self._model, factors=factors, draws=self._draws, demean=False)
                for factors in self._chosen
            ]
        best = fits[0] if len(fits) == 1 else max(fits, key=MsvFit.log_marginal_likelihood)
        self._chosen = [best.loadings().shape[1]]
        self._rows_since_choice += len(window.returns) - window.fitted + 1
        return best

    def _var(self, at: FactorDraws, cloud: Floats, weights: Floats) -> Floats:
        """(W, L): quantiles of the predictive mixture of Gaussians, by Newton's method from 0."""
        variances = with_drawn_tails(self._random, at, np.exp(cloud))
        sds = np.sqrt(variances @ np.hstack([weights, weights @ at.loadings]).T ** 2)[:, :, None]
        var = np.zeros((len(weights), len(CHANCES)))
        while True:
            excess = special.ndtr(-var / sds).mean(axis=0) - CHANCES
            if np.abs(excess).max() < 1e-5:
                return var
            var = var + excess / (stats.norm.pdf(var / sds) / sds).mean(axis=0)


def _posterior_means(fit: MsvFit) -> FactorDraws:
    means = fit.to_pandas().mean()
    loadings = fit.loadings()

    def of(parameter: str, names: list, absent: float = np.nan) -> Floats:
        return np.array([means.get(f"{parameter}[{name}]", absent) for name in names])

    series = list(loadings.index)
    mu, phi, sigma = (of(each, [*series, *loadings.columns]) for each in ("mu", "phi", "sigma"))
    tails = of("nu", series, np.inf), of("kappa", series, 0.0), of("delta", series, 0.0)
    return FactorDraws(loadings.to_numpy(), mu, phi, sigma, *tails, mu)


def _covariances(at: FactorDraws, cloud: Floats) -> Floats:
    """(H, p, p). Given a draw of the next row's h, each later variance is lognormal."""
    series = len(at.nu)
    decay = at.phi ** np.arange(HORIZONS[-1])[:, None]
    spread = at.sigma**2 * (1 - decay**2) / (1 - at.phi**2)
    means = np.exp(decay[:, None] * (cloud - at.mu)).mean(axis=1) * np.exp(at.mu + spread / 2)
    means[:, :series] += at.kappa * at.delta**2
    design = np.hstack([np.eye(series), at.loadings])
    return design * means.cumsum(axis=0)[HORIZONS - 1, None] @ design.T
