import numpy as np
import pytest
from scipy import linalg

from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.rng import new_rng, normal


def state_space(m, length=25):
    """x_t+1 = A x_t + N(0, Q), x_1 ~ N(0, Q), y_t = x_t + N(0, I); and its precision's blocks."""
    random = np.random.default_rng(m)
    a, root = random.normal(0, 0.4, (2, m, m))
    q = root @ root.T + 0.3 * np.eye(m)
    y = random.normal(size=(length, m))
    diagonal = np.tile(np.eye(m) + np.linalg.inv(q), (length, 1, 1))
    diagonal[:-1] += a.T @ np.linalg.solve(q, a)
    return a, q, y, diagonal, np.tile(-a.T @ np.linalg.inv(q), (length, 1, 1))


@pytest.mark.parametrize("m", [1, 2, 5])
def test_draws_and_determinant_match_a_banded_cholesky(m):
    _, _, y, diagonal, upper = state_space(m)
    dense = linalg.block_diag(*diagonal)
    dense[:-m, m:] += linalg.block_diag(*upper[:-1])
    bands = np.array([np.pad(np.diag(dense, k), (k, 0)) for k in reversed(range(2 * m))])
    root = linalg.cholesky_banded(bands)
    noise = np.random.default_rng(0).normal(size=y.shape)
    expected = linalg.cho_solve_banded((root, False), y.ravel())
    expected += linalg.solve_banded((0, 2 * m - 1), root, noise.ravel())
    factor = tridiagonal.factorise(diagonal, upper)
    np.testing.assert_allclose(
        tridiagonal.colour(factor, tridiagonal.whiten(factor, y) + noise).ravel(), expected
    )
    assert factor.log_determinant == pytest.approx(2 * np.log(root[-1]).sum())


@pytest.mark.parametrize("m", [1, 2, 5])
def test_means_and_covariances_match_a_kalman_smoother(m):
    a, q, y, diagonal, upper = state_space(m)
    mean = np.zeros(m)
    spread = q
    means = []
    spreads = []
    for seen in y:
        gain = spread @ np.linalg.inv(spread + np.eye(m))
        means.append(mean + gain @ (seen - mean))
        spreads.append(spread - gain @ spread)
        mean = a @ means[-1]
        spread = a @ spreads[-1] @ a.T + q
    for t in reversed(range(len(y) - 1)):
        ahead = a @ spreads[t] @ a.T + q
        gain = spreads[t] @ a.T @ np.linalg.inv(ahead)
        means[t] = means[t] + gain @ (means[t + 1] - a @ means[t])
        spreads[t] = spreads[t] + gain @ (spreads[t + 1] - ahead) @ gain.T
    factor = tridiagonal.factorise(diagonal, upper)
    np.testing.assert_allclose(tridiagonal.colour(factor, tridiagonal.whiten(factor, y)), means)
    np.testing.assert_allclose(tridiagonal.covariances(factor), spreads)


@pytest.mark.parametrize("length", [1, 2, 25])
def test_the_scalar_and_series_forms_match_the_block_form(length):
    random = np.random.default_rng(0)
    diagonal = 2 + random.random((length, 3))
    upper = np.array([-0.9, 0.0, 0.5])
    covector = random.normal(size=(length, 3))
    series = tridiagonal.factorise_series(diagonal, upper)
    white = np.zeros((length, 3))
    tridiagonal.whiten_series(series, covector, np.ones(3), white)
    total = np.ones((length, 3))
    tridiagonal.colour_series(series, white, np.full(3, 2.0), total)
    for j in range(3):
        uppers = np.full((length, 1, 1), upper[j])
        block = tridiagonal.factorise(diagonal[:, j, None, None].copy(), uppers)
        block_white = tridiagonal.whiten(block, covector[:, j, None].copy())
        mean = tridiagonal.colour(block, block_white)[:, 0]
        np.testing.assert_allclose(total[:, j], 1 + 2 * mean)

        scalar = tridiagonal.forward_scalar(diagonal[:, j].copy(), upper[j], covector[:, j].copy())
        np.testing.assert_allclose(tridiagonal.backward_scalar(scalar, None), mean)
        rng = new_rng(j)
        noise = np.array([[normal(rng)] for _ in range(length)])[::-1]
        draw = tridiagonal.colour(block, block_white + noise)[:, 0]
        np.testing.assert_allclose(tridiagonal.backward_scalar(scalar, new_rng(j)), draw)
