"""Joint-distribution tests of single moves of the factor model.

One move alone is not ergodic, so each step starts from a new draw of the whole model.
"""

from collections import namedtuple

import numpy as np

from tests.geweke import LIMIT, z_scores
from volmon.engine.multivariate import marginal_loadings
from volmon.engine.multivariate.loadings import draw_factors
from volmon.engine.multivariate.paths import Autoregressions
from volmon.engine.numerics.rng import new_rng

LENGTH = 6
SERIES = 4
FACTORS = 3
SDS = (0.8, 1.0)  # of a loading and of a mu
FREE = np.tril_indices(SERIES, -1, FACTORS)
State = namedtuple("State", "loadings factors paths dynamics")


def draw_model(random):
    count = SERIES + FACTORS
    phi, sigma = random.uniform(0.2, 0.8, (2, count))
    dynamics = Autoregressions(random.normal(0, SDS[1], count), phi, sigma)
    paths = dynamics.simulate(random, LENGTH)
    loadings = np.eye(SERIES, FACTORS)
    loadings[FREE] = random.normal(0, SDS[0], len(FREE[0]))
    draws = np.exp(paths / 2) * random.normal(size=paths.shape)
    returns = draws[:, :SERIES] + draws[:, SERIES:] @ loadings.T
    returns[2, 1] = 0.0  # missing
    return State(loadings, draws[:, SERIES:], paths, dynamics), returns


def weights(state, returns):
    return np.exp(-state.paths[:, :SERIES]) * (returns != 0)


def statistics(model):
    (loadings, factors, paths, dynamics), returns = model
    errors = np.hstack([(returns - factors @ loadings.T) * (returns != 0), factors])
    fit = np.log((errors**2 * np.exp(-paths)).mean(axis=0))
    shapes = np.log(((paths - dynamics.mu) ** 2).mean(axis=0) / dynamics.sigma**2)
    order = [dynamics.mu[SERIES] - dynamics.mu[-1]]
    return np.concatenate([loadings[FREE], dynamics.mu, order, fit, shapes])


def draw_marginally(random, state, returns):
    data = new_rng(random.integers(2**62)), returns, weights(state, returns)
    own = np.exp(-state.paths[:, SERIES:])
    loadings = marginal_loadings.draw_marginal_loadings(*data, state.loadings, own, SDS[0])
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
