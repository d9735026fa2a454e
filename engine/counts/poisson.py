"""The factor model of p counts, and its likelihood by importance sampling on the MMP smoother.

    y_ti ~ Poisson(exposure_ti exp(mu_i + z_i' x_t)),    x_j,t+1 = phi_j x_jt + sigma_j v_jt

Z is 1 on its diagonal and 0 above it. Each series has a level of its own, where the thesis gives
each factor one: the two are the same with as many factors as series (Miller Lira 2012, 1.5).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from volmon.engine.inference import importance
from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats

_PAIRS = 250
_FEWEST_PAIRS = 10
_MOST_VALUES = 500_000


class Counts(NamedTuple):
    """Both fields have shape (T, p). A missing count is 0, with an exposure of 0."""

    counts: Floats
    exposure: Floats


class Parameters(NamedTuple):
    mu: Floats  # (p,)
    phi: Floats  # (m,)
    sigma: Floats  # (m,)
    loadings: Floats  # (p, m)

    @classmethod
    def at(cls, point: Floats, series: int, factors: int) -> "Parameters":
        """Unpack a point that holds mu, atanh phi, log sigma and the free loadings."""
        mu, atanh_phi, log_sigma, free = np.split(point, np.cumsum([series, factors, factors]))
        loadings = np.eye(series, factors)
        loadings[np.tril_indices(series, -1, factors)] = free
        return cls(mu, np.tanh(atanh_phi), np.exp(log_sigma), loadings)


class GaussianApproximation:
    """The Gaussian at the mode of the factors given the counts, found by Newton's method."""

    def __init__(self, data: Counts, at: Parameters) -> None:
        length = len(data.counts)
        z = at.loadings
        precision = at.sigma**-2
        own = np.tile((1 + at.phi**2) * precision, (length, 1))
        own[[0, -1]] = precision
        prior = own[:, :, None] * np.eye(len(precision))
        upper = np.tile(np.diag(-at.phi * precision), (length, 1, 1))
        self._data = data
        self._at = at
        self.mode = np.zeros(own.shape)
        # The first step expands around the counts themselves.
        logs = np.log((data.counts + 0.5) / np.maximum(data.exposure, 1e-300)) - at.mu
        logs = logs * (data.exposure > 0)
        pairs = z[:, :, None] * z[:, None, :]
        for _ in range(100):
            self.rates = data.exposure * np.exp(at.mu + logs)
            self.factor = tridiagonal.factorise(prior + np.tensordot(self.rates, pairs, 1), upper)
            covector = (data.counts - self.rates + self.rates * logs) @ z
            self.mode = tridiagonal.colour(self.factor, tridiagonal.whiten(self.factor, covector))
            change = self.mode @ z.T - logs
            logs = logs + np.minimum(change, 2.0)
            if not np.abs(change).max() > 1e-8:
                break

    def laplace(self) -> float:
        """Laplace's approximation to the log likelihood."""
        counts = self._data.counts
        phi = self._at.phi
        sigma = self._at.sigma
        x = self.mode
        shocks = np.vstack([x[:1] * np.sqrt(1 - phi**2), x[1:] - phi * x[:-1]]) / sigma
        prior = 0.5 * np.log(1 - phi**2).sum() - len(x) * np.log(sigma).sum()
        fit = (xlogy(counts, self.rates) - self.rates - gammaln(counts + 1)).sum()
        return float(fit + prior - 0.5 * ((shocks**2).sum() + self.factor.log_determinant))

    def log_weights(self, noise: Floats) -> Floats:
        """The log importance weights (2, N) of antithetic pairs, from normal noise (T, m, N).

        A weight corrects for the terms of exp beyond the second, which the Gaussian leaves out.
        """
        changes = self._at.loadings @ tridiagonal.colour_many(self.factor, noise)
        rest = [np.expm1(each) - each - each**2 / 2 for each in (changes, -changes)]
        return self.laplace() - np.array([np.tensordot(self.rates, each) for each in rest])


def log_likelihood(data: Counts, at: Parameters, noise: Floats | None) -> float:
    """Simulate the log likelihood from normal noise (T, m, N). Without noise, use Laplace's."""
    gaussian = GaussianApproximation(data, at)
    if noise is None:
        return gaussian.laplace()
    return importance.log_mean_weight(gaussian.log_weights(noise))


def fit(data: Counts, factors: int, key: int) -> importance.Maximum:
    """Maximise the simulated likelihood over the point that `Parameters.at` unpacks."""
    length, series = data.counts.shape
    pairs = min(_PAIRS, max(_MOST_VALUES // data.counts.size, _FEWEST_PAIRS))
    noise = np.random.default_rng(key).standard_normal((length, factors, pairs))
    levels = np.log(data.counts.sum(axis=0) / data.exposure.sum(axis=0))
    free = np.where(np.tril_indices(series, -1, factors)[1] == 0, 1.0, 0.3)
    start = np.concatenate([levels, np.full(factors, 0.8), np.full(factors, -1.2), free])
    reach = np.repeat([60.0, 4.5, 6.0, 30.0], [series, factors, factors, len(free)])

    def objective(noise: Floats | None, point: Floats) -> float:
        return log_likelihood(data, Parameters.at(point, series, factors), noise)

    with np.errstate(all="ignore"):
        return importance.maximise(
            partial(objective, None), partial(objective, noise), start, np.array([-reach, reach])
        )
