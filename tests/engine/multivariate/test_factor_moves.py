"""Joint-distribution tests of single moves of the factor model.

One move alone is not ergodic, so each step starts from a new draw of the whole model.
"""

from collections import namedtuple
from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests.geweke import LIMIT, z_scores
from volmon.engine.multivariate import marginal_loadings
from volmon.engine.multivariate.loadings import draw_factors
from volmon.engine.multivariate.paths import Autoregressions
from volmon.engine.numerics.rng import new_rng

LENGTH = 6
SERIES = 4
FACTORS = 3
LOADING_SD = 0.8
FREE = np.tril_indices(SERIES, -1, FACTORS)
State = namedtuple("State", "loadings factors paths dynamics")


def draw_model(random):
    count = SERIES + FACTORS
    phi, sigma = random.uniform(0.2, 0.8, (2, count))
    dynamics = Autoregressions(random.normal(size=count), phi, sigma)
    paths = dynamics.simulate(random, LENGTH)
    loadings = np.eye(SERIES, FACTORS)
    loadings[FREE] = random.normal(0, LOADING_SD, len(FREE[0]))
    draws = np.exp(paths / 2) * random.normal(size=paths.shape)
    returns = draws[:, :SERIES] + draws[:, SERIES:] @ loadings.T
    returns[2, 1] = 0.0  # missing
    return State(loadings, draws[:, SERIES:], paths, dynamics), returns


def weights(state, returns):
    return np.exp(-state.paths[:, :SERIES]) * (returns != 0)


def statistics(model):
    (loadings, factors, paths, _), returns = model
    errors = np.hstack([(returns - factors @ loadings.T) * (returns != 0), factors])
    fit = np.log((errors**2 * np.exp(-paths)).mean(axis=0))
    return np.concatenate([loadings[FREE], loadings[FREE] ** 2, fit])


def draw_marginally(random, state, returns, prior_sd=LOADING_SD):
    data = new_rng(random.integers(2**62)), returns, weights(state, returns)
    own = np.exp(-state.paths[:, SERIES:])
    loadings = marginal_loadings.draw_marginal_loadings(*data, state.loadings, own, prior_sd)
    return state._replace(loadings=loadings, factors=draw_factors(*data, loadings, own))


def gap_and_share_moved(move, repeats, steps=2000):
    random = np.random.default_rng(0)
    moved = []

    def step(_):
        start, returns = draw_model(random)
        state = start
        for _ in range(repeats):
            state = move(random, state, returns)
        moved.append((state.loadings != start.loadings)[FREE].mean())
        return state, returns

    scores = z_scores(lambda: draw_model(random), step, statistics, steps)
    return np.abs(scores).max(), np.mean(moved)


def test_drawing_the_loadings_without_the_factors_keeps_the_joint_distribution():
    gap, moved = gap_and_share_moved(draw_marginally, 5)
    assert gap < LIMIT
    assert moved > 0.2  # A move that is always refused would keep it too.


@pytest.mark.slow
def test_a_move_with_the_wrong_prior_is_caught():
    assert gap_and_share_moved(partial(draw_marginally, prior_sd=2 * LOADING_SD), 5)[0] > LIMIT


@pytest.mark.slow
def test_a_rows_score_is_that_of_the_whole_covariance_matrix():
    random = np.random.default_rng(0)
    length = 70
    returns = random.normal(size=(SERIES, length))
    precisions = random.uniform(0.5, 2, (SERIES, length))
    variances = random.uniform(0.5, 2, (FACTORS, length))
    others = random.normal(size=(SERIES - 1, FACTORS))
    law = marginal_loadings._FactorLaw(0 * variances, np.eye(FACTORS)[:, :, None] * variances)
    for series, row in enumerate(others):
        marginal_loadings._observe(law, returns[series], precisions[series], row)

    def score(row):
        return marginal_loadings._score(law, returns[-1], precisions[-1], row, FACTORS, LOADING_SD)

    def plain(row):
        loadings = np.vstack([others, row])
        return stats.norm.logpdf(row, scale=LOADING_SD).sum() + sum(
            stats.multivariate_normal.logpdf(y, cov=loadings * v @ loadings.T + np.diag(1 / w))
            for y, v, w in zip(returns.T, variances.T, precisions.T, strict=True)
        )

    here, there = random.normal(size=(2, FACTORS))
    found = score(here)
    assert score(there).height - found.height == pytest.approx(plain(there) - plain(here))
    root = np.tril(found.root, -1) + np.diag(1 / found.root.diagonal())
    slopes = [(plain(here + step) - plain(here - step)) / 2e-5 for step in 1e-5 * np.eye(FACTORS)]
    assert root @ found.white == pytest.approx(slopes, abs=1e-5)
