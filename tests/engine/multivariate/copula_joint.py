"""The copula model on a few rows, in plain NumPy, alternating with a sampler's sweeps."""

from unittest.mock import patch

import numpy as np
from scipy import special

from tests.geweke import z_scores
from volmon.engine.multivariate import copula_model
from volmon.engine.multivariate.copula_hessian import HessianCopulaChain, ShapedWalk
from volmon.engine.multivariate.copula_model import OWN, SIGMA
from volmon.engine.multivariate.scores import tabulate

LENGTH = 5
# Tighter and less persistent than the real priors, so that five rows mix.
MEANS = np.array([0, 0.6, 0.8, -0.7, 0.3])
SDS = np.sqrt([0.3, 0.05, 0.05, 0.05, 0.2])
LOG_NU_MEAN = 1.7


def run_copula_joint(sweeps):
    """Geweke's z-scores, and each sweep's `standard_parameters`."""
    priors = {"THETA_MEAN": MEANS, "THETA_PRECISION": np.diag(SDS**-2), "LOG_NU_MEAN": LOG_NU_MEAN}
    with patch.multiple(copula_model, **priors), np.errstate(all="ignore"):
        joint = CopulaJoint()
        rows = []

        def step(_):
            joint.step()
            rows.append(joint.standard_parameters())

        return z_scores(joint.draw_prior, step, joint.statistics, sweeps), np.array(rows)


class CopulaJoint:
    """Two returns and a factor. The chain is its own state, so each draw overwrites it."""

    def __init__(self):
        self.random = np.random.default_rng(0)
        self.chain = HessianCopulaChain(self.random.normal(size=(LENGTH, 2)), 1, 1)
        sds = np.r_[SDS, copula_model.LOG_NU_SD, 0.6]
        self.chain._block_walks = [
            ShapedWalk(sds * (self.chain._first_sds(series) > 0)) for series in range(3)
        ]

    def draw_prior(self):
        chain = self.chain
        chain.theta = self.random.normal(MEANS, SDS, (3, 5))
        chain.paths = self._draw_paths(*chain.theta.T)
        chain.nu = self.random.lognormal(LOG_NU_MEAN, copula_model.LOG_NU_SD, 3)
        chain.tables = None
        chain.vectors = self.random.normal(size=(2, 4))
        chain.loadings = self.random.normal(size=(2, 1))

    def _draw_paths(self, level, own, summed, log_sigma, shared):
        sigma = np.exp(log_sigma)
        transition = np.diag(np.tanh(own))
        transition[:2, :2] += (np.tanh(summed) - np.tanh(own))[:2, None] / 2
        shocks = np.diag(sigma**2)
        shocks[:2, :2] += np.outer(shared * sigma, shared * sigma)[:2, :2]
        start = np.linalg.solve(np.eye(9) - np.kron(transition, transition), shocks.ravel())
        states = [np.linalg.cholesky(start.reshape(3, 3)) @ self.random.normal(size=3)]
        for shock in self.random.normal(size=(LENGTH - 1, 3)) @ np.linalg.cholesky(shocks).T:
            states.append(transition @ states[-1] + shock)
        return states + level * [1, 1, 0]

    def step(self):
        chain = self.chain
        chain.tables = tabulate(chain.nu) if chain.tables is None else chain.tables
        scores = self.random.normal(size=(LENGTH, 3))
        scores[:, :2] = self.random.normal(size=(LENGTH, 4)) @ chain.vectors.T
        scores[:, :2] /= np.linalg.norm(chain.vectors, axis=1)
        errors = np.exp(chain.paths / 2) * special.stdtrit(chain.nu, special.ndtr(scores))
        chain.factors = errors[:, 2:]
        chain.returns = errors[:, :2] + errors[:, 2:] @ chain.loadings.T
        chain.sweep()

    def standard_parameters(self):
        """Each series' block, scaled so that under the prior all are standard normal."""
        chain = self.chain
        theta = (chain.theta - MEANS) / SDS
        tails = (np.log(chain.nu) - LOG_NU_MEAN) / copula_model.LOG_NU_SD
        returns = np.column_stack([theta[:2], tails[:2], chain.loadings])
        return np.r_[returns.ravel(), theta[2, [OWN, SIGMA]], tails[2]]

    def statistics(self, _):
        paths = self.chain.paths
        correlation = copula_model.correlations_of(self.chain.vectors)[0, 1]
        shapes = np.r_[paths[0], paths[-1], paths[2] - paths[1], paths[2, 0] - paths[2, 1]]
        return np.r_[self.standard_parameters(), correlation, np.tanh(shapes)]
