"""The smoother against dense Gaussian conditioning, which uses covariances, not precisions."""

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from volmon.engine.sv.smoother import Quadratics, add_gradient, colour, empty_factor, factorise

PHI = np.array([0.99, 0.8, -0.3])
SIGMA = np.array([0.1, 0.3, 0.5])
MU_SD = 2.0


def draw(factor, noise):
    path = np.zeros((1 + len(factor.coupling), factor.means.shape[1]))
    colour(factor, noise, path[0], path[1:], None)
    return path.ravel()


def dense_posterior(sites, scales):
    """Mean and covariance of (h, x), and the log evidence."""
    length = sites.shape[1]
    lags = np.arange(length)
    states = [toeplitz(p**lags) * s**2 / (1 - p**2) for p, s in zip(PHI, SIGMA, strict=True)]
    prior = block_diag(*states[:scales], MU_SD**2)
    to_h = np.hstack([np.eye(length)] * scales + [np.ones((length, 1))])
    growth = np.eye(len(prior)) + prior @ to_h.T @ (sites[0][:, None] * to_h)
    covariance = np.linalg.solve(growth, prior)
    covector = to_h.T @ sites[1]
    evidence = 0.5 * (covector @ covariance @ covector - np.linalg.slogdet(growth)[1])
    to_path = np.vstack([to_h, np.eye(len(prior))[:-1]])
    return to_path @ covariance @ covector, to_path @ covariance @ to_path.T, evidence


@pytest.mark.parametrize("scales", [1, 2, 3])
@pytest.mark.parametrize(("length", "precision"), [(1, 1.0), (2, 1.0), (30, 1.0), (150, 3000.0)])
def test_evidence_draws_and_gradient_match_dense_algebra(scales, length, precision):
    random = np.random.default_rng(length)
    sites = np.array([random.exponential(precision, length), random.normal(size=length)])
    sites[:, 5:9] = 0
    factor = empty_factor(scales, length)
    size = scales * length + 1
    evidence = factorise(Quadratics(*sites), PHI[:scales], SIGMA[:scales], MU_SD, factor, None)
    mean = draw(factor, np.zeros(size))
    root = np.array([draw(factor, unit) - mean for unit in np.eye(size)]).T
    slopes = random.normal(size=length)
    gradient = np.zeros(size)
    add_gradient(factor, slopes, 0.5, gradient, None)

    expected = dense_posterior(sites, scales)
    np.testing.assert_allclose(mean, expected[0], atol=1e-7)
    np.testing.assert_allclose(root @ root.T, expected[1], atol=1e-7)
    assert evidence == pytest.approx(expected[2], abs=1e-6)
    np.testing.assert_allclose(gradient, 0.5 * slopes @ root[:length], atol=1e-9)
