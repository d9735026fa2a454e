"""The prior of the loadings B, whose first rows are the leaders', if there are any.

A leader's free loadings are independent normals. Every other row is N(0, 1 / P), and the precision
P is Wishart with a unit scale. With k degrees of freedom, each of those loadings is then Cauchy.

A fixed P would count once for every series. With many series it would then outweigh the data on
the factors' scale, order and angle, so that correlations came out too low.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import multigammaln

from volmon.engine.numerics.arrays import Floats

LEADER_SD = 3.0


class LoadingPrior(NamedTuple):
    precision: Floats  # (k, k): P
    degrees: float
    leaders: int  # k or 0
    leader_sd: float = LEADER_SD
    held: bool = False  # whether P stays as it is

    def with_drawn_precision(self, random: np.random.Generator, loadings: Floats) -> "LoadingPrior":
        """From its posterior, by Bartlett's decomposition."""
        size = len(self.precision)
        lower = np.tril(random.standard_normal((size, size)))
        degrees = self._posterior_degrees(loadings)
        np.fill_diagonal(lower, np.sqrt(random.chisquare(degrees - np.arange(size))))
        root = np.linalg.solve(np.linalg.cholesky(self._scatter(loadings)).T, lower)
        return self._replace(precision=root @ root.T)

    def mean_precisions(self, loadings: Floats) -> Floats:
        """The posterior mean of P, given each of the `loadings` (..., p, k)."""
        return np.asarray(
            self._posterior_degrees(loadings) * np.linalg.inv(self._scatter(loadings))
        )

    def log_precision_density(self, loadings: Floats) -> Floats:
        """The posterior density of P, given each of the `loadings` (..., p, k)."""
        size = len(self.precision)
        degrees = self._posterior_degrees(loadings)
        scatter = self._scatter(loadings)
        total = degrees * (np.linalg.slogdet(scatter)[1] - size * math.log(2))
        total += (degrees - size - 1) * np.linalg.slogdet(self.precision)[1]
        total -= (scatter * self.precision).sum(axis=(-2, -1))
        return np.asarray(total / 2 - multigammaln(degrees / 2, size))

    def log_density(self, loadings: Floats) -> float:
        """Of the free loadings and P together."""
        size = self.leaders
        leaders = loadings[np.tril_indices(size, -1)]
        others = stats.multivariate_normal.logpdf(
            loadings[size:], cov=np.linalg.inv(self.precision)
        )
        total = stats.norm.logpdf(leaders, scale=self.leader_sd).sum() + np.sum(others)
        return float(total + self.log_precision_density(loadings[:size]))

    def log_marginal_density(self, loadings: Floats) -> float:
        """With P integrated out, up to a constant."""
        leaders = (loadings[: self.leaders] ** 2).sum() / self.leader_sd**2
        others = self._posterior_degrees(loadings) * np.linalg.slogdet(self._scatter(loadings))[1]
        return -0.5 * float(leaders + others)

    def _posterior_degrees(self, loadings: Floats) -> float:
        return float(self.degrees + loadings.shape[-2] - self.leaders)

    def _scatter(self, loadings: Floats) -> Floats:
        others = loadings[..., self.leaders :, :]
        return np.asarray(np.eye(len(self.precision)) + others.mT @ others)
