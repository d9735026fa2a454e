"""Miller Lira's (2012, ch. 2) multivariate model, and its densities.

    r_t = B f_t + exp(alpha_t / 2) e_t          e_t: t marginals under a Gaussian copula R
    f_t = exp(alpha_t / 2) e_t                  independent t errors, and alpha has mean zero
    alpha_t+1 - mean = A (alpha_t - mean) + N(0, Sigma)
    A = diag(lambda) + delta 1' / p,    Sigma = diag(sigma^2) + beta beta'     (for the p returns)

The priors are hers, for returns divided by their typical size, but for R's: that is the law of V V'
with unit rows of V uniform in p + 2 dimensions, in place of her prior on their angles.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from volmon.engine.multivariate.scores import log_constant, normal_scores
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.hessian.approximation import PathPrior

# A row of theta for each series: the mean, atanh lambda, atanh(lambda + delta), log sigma, beta /
# sigma. Of a factor's row only the second and the fourth are used.
MEAN, OWN, SUMMED, SIGMA, SHARED = range(5)
THETA_MEAN = np.array([0.0, 2.1, 2.3, -2.0, 0.0])
THETA_COVARIANCE = np.diag([4.0, 0.0625, 0.0625, 0.25, 0.25])
THETA_COVARIANCE[OWN, SIGMA] = -0.8 * 0.25 * 0.5
THETA_COVARIANCE[SIGMA, OWN] = THETA_COVARIANCE[OWN, SIGMA]
THETA_PRECISION = np.linalg.inv(THETA_COVARIANCE)
LOG_NU_MEAN = 3.0
LOG_NU_SD = 0.5
LOADING_SD = 1.0
SPARE_DIMENSIONS = 2


class Var(NamedTuple):
    """The vector autoregression of the m log variances."""

    mean: Floats  # (m,)
    transition: Floats  # (m, m): A
    shocks: Floats  # (m, m): Sigma
    start: Floats  # (m, m): the stationary covariance

    @classmethod
    def of(cls, theta: Floats, count: int) -> "Var | None":
        """From theta (m, 5), whose first `count` series are returns. None if not stationary."""
        is_return = np.arange(len(theta)) < count
        own = np.tanh(theta[:, OWN])
        sigma = np.exp(theta[:, SIGMA])
        delta = is_return * (np.tanh(theta[:, SUMMED]) - own)
        beta = is_return * theta[:, SHARED] * sigma
        if delta @ (1 / (1 - own)) >= count:  # Then an eigenvalue has passed 1.
            return None
        transition = np.diag(own) + np.outer(delta, is_return) / count
        shocks = np.diag(sigma**2) + np.outer(beta, beta)
        start = solve_discrete_lyapunov(
            transition, shocks, "bilinear" if len(own) > 5 else "direct"
        )
        return cls(theta[:, MEAN] * is_return, transition, shocks, np.asarray(start, np.float64))

    def density(self, paths: Floats) -> tuple[float, Floats]:
        """The log density of the paths (T, m), and its gradient."""
        x = paths - self.mean
        shocks = x[1:] - x[:-1] @ self.transition.T
        pulls = shocks @ np.linalg.inv(self.shocks)
        first = np.linalg.solve(self.start, x[0])
        slope = -np.vstack([first, pulls])
        slope[:-1] += pulls @ self.transition
        sign, start = np.linalg.slogdet(self.start)
        rest = np.linalg.slogdet(self.shocks)[1]
        total = np.vdot(shocks, pulls) + x[0] @ first + start + len(shocks) * rest
        return -0.5 * float(total) if sign > 0 else -np.inf, slope

    def given_others(self, paths: Floats, series: int) -> tuple[PathPrior, float]:
        """The law of one series' path given the other columns of `paths` (2.7.1).

        The number returned is what `density` exceeds that law's `height` by.
        """
        others = paths.copy()
        others[:, series] = 0.0
        height, slope = self.density(others)
        precision = np.linalg.inv(self.shocks)
        effects = self.transition[:, series]
        onward = effects @ precision @ effects
        diagonal = np.full(len(paths), precision[series, series] + onward)
        diagonal[0] = np.linalg.inv(self.start)[series, series] + onward
        diagonal[-1] -= onward
        upper = -float(precision[series] @ effects)
        return PathPrior(diagonal, upper, slope[:, series].copy()), height


def log_theta_prior(theta: Floats) -> float:
    centred = theta - THETA_MEAN
    return -0.5 * float(np.vdot(centred @ THETA_PRECISION, centred))


def correlations_of(vectors: Floats) -> Floats:
    unit = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(unit @ unit.swapaxes(-1, -2))


def error_density(
    errors: Floats, nu: Floats, tables: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """Each row's log density of errors (T, m), without R's determinant, and its gradient.

    `excess` is the inverse of R less the identity, with zeros for the factors.
    """
    scores, slopes = normal_scores(errors, tables)
    pulls = scores @ excess
    each = log_constant(nu) - (nu + 1) / 2 * np.log1p(errors**2 / nu) - 0.5 * scores * pulls
    return each.sum(axis=1), -(nu + 1) * errors / (nu + errors**2) - pulls * slopes
