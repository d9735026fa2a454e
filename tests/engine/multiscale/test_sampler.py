"""The refit's sampler against the model simulated in plain NumPy."""

import pickle

import numpy as np
import pytest

from tests.engine.multiscale.simulation import LAWS, design, market, observe
from tests.geweke import LIMIT, z_scores
from volmon.engine.multiscale.likelihood import LANES, LEVEL_SD
from volmon.engine.multiscale.model import COORDINATES, to_draws
from volmon.engine.multiscale.observation import LOG_MEASURE, RETURN
from volmon.engine.multiscale.pooled import POOLED
from volmon.engine.multiscale.refit import pooled_draws, refit
from volmon.engine.multiscale.sampler import StudentProposal, WindowPosterior, laws_of, run_chain

SPREADS = np.array(POOLED.spreads)


def laws_at(point):
    return laws_of(LAWS, to_draws(point[None], np.ones(1)))[0]


def geweke(degrees, count, posterior=WindowPosterior):
    random = np.random.default_rng(degrees)
    plan = design(60, degrees, random)
    plan["inputs"] *= 3  # so that so short a window says something of their factors
    proposal = StudentProposal(np.full(COORDINATES, 0.05), np.diag(SPREADS))

    def draw_prior():
        point = random.normal(0, SPREADS)
        return point, observe(laws_at(point), plan, LEVEL_SD, random)

    def step(state):
        seen = observe(laws_at(state[0]), plan, LEVEL_SD, random)
        run = run_chain(posterior(LAWS, SPREADS, seen), proposal, state[0], LANES - 1, random)
        return run.chain[-1], seen

    def statistics(state):
        """The coordinates, and their products with what the data say of them."""
        point, seen = state
        changes = np.diff(seen["y"][seen["kind"] == 0])
        roughness = np.log(np.abs(changes).mean())
        responses = np.tanh(changes @ seen["inputs"][seen["kind"] == 0][:-1] / 30)
        return np.r_[point, point[:6] * roughness, point[6:] * responses[[0, 2]]]

    return z_scores(draw_prior, step, statistics, count)


@pytest.mark.parametrize("degrees", [1, 100])
def test_the_sampler_keeps_the_joint_distribution(degrees):
    assert np.abs(geweke(degrees, 3000)).max() < LIMIT


def test_the_joint_distribution_test_catches_a_likelihood_without_leverage():
    class Blind(WindowPosterior):
        def log_density(self, points):
            self.seen["inputs"][:, 0] *= -1
            found = super().log_density(points)
            self.seen["inputs"][:, 0] *= -1
            return found

    assert np.abs(geweke(100, 1500, Blind)).max() > LIMIT


def test_a_refit_finds_a_market_unlike_the_pooled_one():
    truth = np.array([0.0, 0.0, 0.0, 0.0, -0.5, 0.0, -2.0, -1.0])
    rows, _ = market(2000, 100, np.random.default_rng(0), laws_at(truth))
    rows[:, RETURN] *= 1.2
    found = refit(LAWS, SPREADS, rows, pooled_draws(), 0)
    assert found.problem is None
    for name, true in ("burst_factor", np.exp(-0.5)), ("trend_factor", 0.0), ("ratio", 1.44):
        mean, sd, _ = found.parameters[name]
        assert abs(mean - true) < 3.5 * sd < 0.7 * abs(true - 1)
    assert found.parameters["leverage_factor"][0] < -0.5
    assert 0.9 < found.parameters["phi"][0] < 1


def test_a_refit_depends_on_its_arguments_alone_and_can_be_sent_elsewhere():
    rows, _ = market(300, 5, np.random.default_rng(0))
    arguments = LAWS, SPREADS, rows, pooled_draws(), 3
    again = refit(*pickle.loads(pickle.dumps(arguments)))
    assert refit(*arguments).draws.tobytes() == again.draws.tobytes()


def test_rounded_returns_leave_the_bursts_as_they_are():
    rows, _ = market(2000, 1, np.random.default_rng(0))
    tick = 2 * np.quantile(np.abs(rows[:, RETURN]), 0.3)
    rows[:, RETURN] = np.round(rows[:, RETURN] / tick) * tick
    found = refit(LAWS, SPREADS, rows, pooled_draws(), 0)
    assert found.problem is None
    mean, sd, _ = found.parameters["burst_factor"]
    assert abs(mean - 1) < 2.5 * sd < 0.5


def test_a_window_with_wild_returns_still_fits():
    rows, _ = market(500, 1, np.random.default_rng(0))
    rows[::100, RETURN] = 1e9
    assert refit(LAWS, SPREADS, rows, pooled_draws(), 0).problem is None


def test_a_window_without_data_is_a_problem_not_an_error():
    rows = np.zeros((100, 4))
    rows[:, [RETURN, LOG_MEASURE]] = np.nan
    assert refit(LAWS, SPREADS, rows, pooled_draws(), 0).problem == "The window holds no returns."
