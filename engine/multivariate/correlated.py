"""Two series with stochastic volatilities and a stochastic correlation (Bos 2011, 4.4).

The paths are h_1, h_2 and q. The correlation is tanh(q / 2), and q is a random walk. As in Bos,
each path starts at its mu, and the priors are his, which are for returns in percent.
"""

import numpy as np

from volmon.engine.multivariate import paths
from volmon.engine.multivariate.dynamics import LogPrior, draw_dynamics, stretch_paths
from volmon.engine.numerics.arrays import Floats

# sigma^2 is inverse gamma. For q, the mean and the sd of sigma are 0.05.
_SHAPES = np.full(3, 1.3)
_SCALES = np.array([0.006, 0.006, 0.0015])
_INFORMATION = np.array([0.55, 0.55, 0.3])


def bos_prior(mu: Floats, phi: Floats, sigma: Floats) -> Floats:
    level = np.append(-2 * mu[:2] - 1.5 * np.exp(-mu[:2]), -0.5 * (mu[2] / 2) ** 2)
    return np.asarray(
        level - 50 * (phi - 0.9) ** 2 - 2 * _SHAPES * np.log(sigma) - _SCALES / sigma**2
    )


class CorrelatedChain:
    """`returns` is (T, 2), with NaN for a missing one."""

    def __init__(self, returns: Floats, key: int, log_prior: LogPrior = bos_prior) -> None:
        self.random = np.random.default_rng(key)
        self._log_prior = log_prior
        self.set_returns(returns)
        start, logs = paths.start_paths(self.random, self.returns**2, self.seen)
        q = 2 * np.arctanh(np.clip(np.min(np.corrcoef(self.returns.T)), -0.99, 0.99))
        values = (np.append(logs[0], q), np.append(start.phi, 1.0), np.append(start.sigma, 0.03))
        self.dynamics = paths.Autoregressions(*values, pinned=True)
        noise = self.dynamics.mass(len(logs), _INFORMATION).colour(
            self.random.normal(size=(len(logs), 3))
        )
        self.paths = np.column_stack([logs, q + noise[:, 2]])

    def set_returns(self, returns: Floats) -> None:
        self.returns = np.nan_to_num(returns)
        self.seen = np.isfinite(returns).astype(np.float64)
        self._both = self.seen.prod(axis=1)

    def likelihood(self, at: Floats) -> tuple[Floats, Floats]:
        """The returns' bivariate normal log density at the paths (T, 3), and its gradient."""
        u = self.returns * np.exp(-at[:, :2] / 2)
        rho = np.tanh(at[:, 2] / 2) * self._both
        rest = 1 - rho**2
        cross = u[:, 0] * u[:, 1]
        form = (u[:, 0] ** 2 + u[:, 1] ** 2 - 2 * rho * cross) / rest
        slope = np.empty(at.shape)
        slope[:, :2] = 0.5 * ((u**2 - (rho * cross)[:, None]) / rest[:, None] - self.seen)
        slope[:, 2] = 0.5 * (rho + cross - rho * form)
        total = np.vdot(self.seen, at[:, :2]) + np.log(rest).sum() + form.sum()
        return np.array([-0.5 * total]), slope

    def sweep(self) -> None:
        random = self.random
        model = self.dynamics
        # Strong correlation makes each return say more about the difference of the two h.
        information = _INFORMATION * np.array([*[1 + np.sinh(model.mu[2] / 2) ** 2 / 2] * 2, 1])
        mass = model.mass(len(self.paths), information)
        density = paths.with_prior(model, self.likelihood)
        step = paths.usual_step(self.paths.size)
        self.paths = paths.move_paths(random, self.paths, mass, density, step)
        draw_dynamics(random, model, self.paths, self._log_prior)
        for chosen in np.diag([1.0, 1.0, 4.0]):
            self.paths = stretch_paths(
                random, model, self.paths, self._log_prior, self.likelihood, chosen
            )
