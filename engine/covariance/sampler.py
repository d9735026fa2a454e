"""The multivariate DPM and DPM-VMA(1), with missing prices drawn (Liu 2017, 4.2 to 4.4).

    R_i = eta_i + Theta eta_(i-1),    eta_i ~ N(0, Delta_i),    eta_0 = 0
    Delta_i ~ G,    G ~ DP(alpha, InverseWishart(Psi, nu))
    V = (I + Theta) (Delta_1 + ... + Delta_n) (I + Theta)'

The drift is zero, where the thesis's prior all but makes it so. All missing prices are drawn at
once: with S the running sum of eta, a price is S_i + Theta S_(i-1), so S has a block-tridiagonal
precision.
"""

import math

import numpy as np

from volmon.engine.covariance.classical import previous_ticks
from volmon.engine.covariance.mixture import Base, draw_labels, draw_precisions, one_cluster
from volmon.engine.dpm.mixture import draw_concentration
from volmon.engine.dpm.model import Prior
from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel
from volmon.engine.numerics.rng import new_rng

THETA_SD = math.sqrt(0.5)
CONCENTRATION = Prior(0.0, 0.0, concentration_shape=2.0, concentration_rate=4.0)
_CERTAINTY = 1e8  # the precision of an observed price, where a return's variance is about 1
_LEAPS = 5


def matched_base(returns: Floats) -> Base:
    """A base measure with the returns' covariance as mean, and their squares' spread (4.91)."""
    size = returns.shape[1]
    squares = returns**2
    covariance = returns.T @ returns / len(returns)
    excess = float(np.mean(2 * squares.mean(axis=0) ** 2 / (squares.var(axis=0) + 1e-9)))
    ridge = np.diag(covariance.diagonal()) / len(returns)  # for fewer returns than instruments
    return Base((min(excess, 100) + 2) * (covariance + ridge), min(excess, 100) + size + 3)


class CovarianceChain:
    """A Gibbs sampler over the missing prices, Theta, the clusters and alpha.

    `log_prices` is (n + 1, d), in units that give returns a variance near 1. Its first row must
    have no missing price.
    """

    def __init__(self, log_prices: Floats, base: Base, moving_average: bool, key: int) -> None:
        self.base = base
        self.moving_average = moving_average
        self.random = np.random.default_rng(key)
        self._rng = new_rng(key)
        self.observed = np.isfinite(log_prices[1:])
        self.prices = previous_ticks(log_prices)[1:] - log_prices[0]
        self.theta = np.zeros_like(base.scale)
        self.clusters = one_cluster(len(self.prices), base)
        self.alpha = 0.5
        self._step = 0.5 / len(base.scale) ** 0.5

    def sweep(self, tuning: bool = False) -> Floats:
        """Draw every unknown once, and return the draw of V (d, d)."""
        roots = self.clusters.roots[: self.clusters.labels.max() + 1]
        precisions = roots @ roots.transpose(0, 2, 1)
        if not self.observed.all():
            self._draw_prices(precisions[self.clusters.labels])
        returns = np.diff(self.prices, axis=0, prepend=0.0)
        if self.moving_average:
            accepted = self._move_theta(returns, precisions)
            self._step *= math.exp(0.1 * (accepted - 0.8) * tuning)
        errors = innovations(returns, self.theta)
        draw_labels(self._rng, self.clusters, errors, self.base, self.alpha)
        total = draw_precisions(self._rng, self.clusters, errors, self.base)
        occupied = int(np.count_nonzero(self.clusters.counts))
        self.alpha = draw_concentration(self._rng, self.alpha, CONCENTRATION, occupied, len(errors))
        summed = np.eye(len(total)) + self.theta
        return np.asarray(summed @ total @ summed.T)

    def _draw_prices(self, precisions: Floats) -> None:
        certainty = _CERTAINTY * self.observed
        theta = self.theta
        known = certainty * self.prices
        diagonal, upper = _precision_blocks(precisions, certainty, theta)
        known[:-1] += known[1:] @ theta
        factor = tridiagonal.factorise(diagonal, upper)
        sums = tridiagonal.colour(
            factor, tridiagonal.whiten(factor, known) + self.random.normal(size=known.shape)
        )
        sums[1:] += sums[:-1] @ theta.T
        self.prices = np.where(self.observed, self.prices, sums)

    def _move_theta(self, returns: Floats, precisions: Floats) -> bool:
        """Take a Hamiltonian step, whose mass is the curvature if the errors were the returns."""
        size = len(self.theta)
        labels = self.clusters.labels
        rows = np.linalg.cholesky(np.linalg.inv(precisions[labels].mean(axis=0)))
        columns = np.linalg.cholesky(np.linalg.inv(returns.T @ returns + np.eye(size))).T

        def energy(theta: Floats) -> tuple[float, Floats]:
            value, slope = _loss_and_gradient(returns, theta, precisions, labels)
            value += 0.5 * (theta**2).sum() / THETA_SD**2
            return value, rows.T @ (slope + theta / THETA_SD**2) @ columns.T

        theta = self.theta
        momentum = self.random.normal(size=(size, size))
        step = self._step * self.random.uniform(0.5, 1.5)
        before, slope = energy(theta)
        before += 0.5 * (momentum**2).sum()
        for _ in range(_LEAPS):
            momentum = momentum - 0.5 * step * slope
            theta = theta + step * rows @ momentum @ columns
            after, slope = energy(theta)
            momentum = momentum - 0.5 * step * slope
        accepted = bool(after + 0.5 * (momentum**2).sum() - before < self.random.exponential())
        self.theta = theta if accepted else self.theta
        return accepted


def covariance_draws(
    log_prices: Floats, moving_average: bool, burn_in: int, draws: int, key: int
) -> Floats:
    """Draw V (draws, d, d), in the units of the prices (n + 1, d), which lie on an even grid."""
    returns = np.diff(previous_ticks(log_prices), axis=0)
    units = np.sqrt((returns**2).mean(axis=0))
    chain = CovarianceChain(log_prices / units, matched_base(returns / units), moving_average, key)
    with np.errstate(all="ignore"):  # An explosive Theta overflows, and is refused.
        found = [chain.sweep(tuning=number < burn_in) for number in range(burn_in + draws)]
    return np.array(found[burn_in:]) * np.outer(units, units)


@fast_kernel
def innovations(returns: Floats, theta: Floats) -> Floats:
    """The errors eta_i = R_i - Theta eta_(i-1), (n, d), of the returns (n, d)."""
    errors = returns.copy()
    for t in range(1, len(errors)):
        for i in range(len(theta)):
            for j in range(len(theta)):
                errors[t, i] -= theta[i, j] * errors[t - 1, j]
    return errors


@fast_kernel
def _loss_and_gradient(
    returns: Floats, theta: Floats, precisions: Floats, labels: Ints
) -> tuple[float, Floats]:
    """sum_i eta_i' Delta_i^-1 eta_i / 2, and its gradient (d, d) in Theta.

    The gradient runs back through the whole recursion for eta:

        adjoint_i = Delta_i^-1 eta_i - Theta' adjoint_(i+1),
        gradient = -sum_i adjoint_(i+1) eta_i'

    `returns` is (n, d), and `labels` (n,) picks each one's matrix from `precisions`.
    """
    errors = innovations(returns, theta)
    size = len(theta)
    value = 0.0
    slope = np.zeros(theta.shape)
    adjoint = np.zeros((len(errors) + 1, size))
    for t in range(len(errors) - 1, -1, -1):
        for i in range(size):
            for j in range(size):
                pull = precisions[labels[t], i, j] * errors[t, j]
                value += 0.5 * errors[t, i] * pull
                adjoint[t, i] += pull - theta[j, i] * adjoint[t + 1, j]
                slope[j, i] -= adjoint[t + 1, j] * errors[t, i]
    return value, slope


@fast_kernel
def _precision_blocks(
    precisions: Floats, certainty: Floats, theta: Floats
) -> tuple[Floats, Floats]:
    """The diagonal and upper blocks (n, d, d) of the precision of the running sums S.

    With P_i the errors' `precisions` (n, d, d), and C_i the diagonal matrix of `certainty` (n, d),

        diagonal_i = P_i + P_(i+1) + C_i + Theta' C_(i+1) Theta,
        upper_i = Theta' C_(i+1) - P_(i+1).
    """
    diagonal = precisions.copy()
    upper = np.zeros(precisions.shape)
    for t in range(len(precisions)):
        for i in range(len(theta)):
            diagonal[t, i, i] += certainty[t, i]
            for j in range(len(theta) if t + 1 < len(precisions) else 0):
                upper[t, i, j] = theta[j, i] * certainty[t + 1, j] - precisions[t + 1, i, j]
                diagonal[t, i, j] += precisions[t + 1, i, j]
                for k in range(len(theta)):
                    diagonal[t, i, j] += theta[k, i] * certainty[t + 1, k] * theta[k, j]
    return diagonal, upper
