"""Joint-distribution tests of the chain, against the model simulated in plain NumPy."""

import numpy as np
import pytest

from tests.geweke import LIMIT, z_scores
from volmon.engine.rng import new_rng
from volmon.engine.sv.chain import State, Trace, Tuning, run_sweeps
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.priors import Priors
from volmon.engine.sv.target import empty_point, make_target, set_noise, set_parameters

LENGTH, STEPS = 5, 8000
PRIORS = Priors(
    phi=((20.0, 3.0), (10.0, 4.0), (5.0, 5.0)),
    sigma=((3.0, 12.0),) * 3,
    mu_sd=0.7,
    nu=(3.0, 0.8),
    a=(0.2, 0.4),
    c=(0.9, 0.3),
    tau=(4.0, 6.0),
)


class Model:
    """A state is the sampler's coordinates and the path: h, then each x."""

    def __init__(self, spec, sampler_priors=PRIORS):
        self.spec, self.priors = spec, sampler_priors
        self.random, self.rng = np.random.default_rng(1), new_rng(1)
        positions = np.array([self.draw_prior()[0] for _ in range(300)])
        self.tuning = Tuning(positions.mean(axis=0), np.linalg.cholesky(np.cov(positions.T)), 2)

    def draw_prior(self):
        random, (k, student, j) = self.random, self.spec[:3]
        phi = 2 * random.beta(*np.transpose(PRIORS.phi[:k])) - 1
        if (np.diff(phi) >= 0).any():
            return self.draw_prior()
        sigma = np.sqrt(random.gamma(PRIORS.sigma[0][0], 1 / PRIORS.sigma[0][1], k))
        excess = random.gamma(PRIORS.nu[0], 1 / PRIORS.nu[1], int(student))
        a, c = random.normal(*PRIORS.a, j), random.normal(*PRIORS.c, j)
        tau = np.sqrt(random.gamma(PRIORS.tau[0], 1 / PRIORS.tau[1], j))
        x = sigma * random.normal(size=(LENGTH, k))
        x[0] /= np.sqrt(1 - phi**2)
        for t in range(1, LENGTH):
            x[t] += phi * x[t - 1]
        shifted = a - c * np.log(excess / (excess + 2)).sum()
        position = np.r_[np.arctanh(phi), np.log(sigma), np.log(excess), shifted, c, np.log(tau)]
        return position, np.vstack([random.normal(0, PRIORS.mu_sd) + x.sum(axis=1), x.T])

    def draw_data(self, position, h):
        random, (k, student, j) = self.random, self.spec[:3]
        nu = 2 + np.exp(position[2 * k]) if student else np.inf
        errors = random.standard_t(nu, LENGTH) if student else random.normal(size=LENGTH)
        returns = np.exp(h / 2) * errors * np.sqrt(1 - 2 / nu)
        shifted, c, log_tau = position[2 * k + student :].reshape(3, j)
        known = np.linspace(0, 0.5, LENGTH * j).reshape(LENGTH, j)
        noise = random.normal(0, np.sqrt(np.exp(2 * log_tau) + known))
        logs = shifted + c * np.log(1 - 2 / nu) + c * h[:, None] + noise
        returns[1], logs[2, :1] = np.nan, np.nan
        return Observations(returns, logs, known)

    def step(self, state):
        position, path = state
        target = make_target(self.spec, self.priors, self.draw_data(position, path[0]))
        # Any anchor that depends on the data alone is valid.
        target.anchor[0] = np.log(0.5 + target.returns[0].mean())
        target.anchor[1] = 1.1 * np.exp(-target.anchor[0])
        points = empty_point(target), empty_point(target)
        offset = np.linalg.solve(self.tuning.root, position - self.tuning.centre)
        chain = State(offset, find_noise(target, position, path, points[0]), self.rng)
        size = len(position)
        trace = Trace(np.zeros((3, size)), np.zeros((3, size + len(path))), np.zeros((2, LENGTH)))
        run_sweeps(target, self.tuning, chain, points, trace)
        set_parameters(target, trace.positions[-1], points[0])
        path = path_of(target, chain.noise, points[0])
        np.testing.assert_allclose(trace.values[-1, size + 1 :], path[1:, -1], atol=1e-9)
        return trace.positions[-1], path


def path_of(target, noise, point):
    set_noise(target, noise, point)
    return point.path.copy()


def find_noise(target, position, path, point):
    """Invert the smoother's affine map from noise to the last h and all the states."""
    set_parameters(target, position, point)
    size = path[1:].size + 1
    origin = path_of(target, np.zeros(size), point)
    root = np.array([(path_of(target, z, point) - origin).ravel()[-size:] for z in np.eye(size)])
    return np.linalg.solve(root.T, (path - origin).ravel()[-size:])


def statistics(state):
    position, path = state
    mu = path[0, 0] - path[1:, 0].sum()
    return np.r_[position, mu, np.tanh(path[:, [0, -1]]).ravel(), path[0, 3] - path[0, 2]]


def largest_gap(model):
    return np.abs(z_scores(model.draw_prior, model.step, statistics, STEPS)).max()


@pytest.mark.parametrize(
    "spec",
    [Spec(), Spec(1, True), Spec(1, False, 1), Spec(2, True, 1), Spec(3, True, 2)],
    ids=str,
)
def test_the_chain_keeps_the_joint_distribution(spec):
    assert largest_gap(Model(spec)) < LIMIT


def test_a_slightly_wrong_prior_is_caught():
    assert largest_gap(Model(Spec(1, True), PRIORS._replace(nu=(3.3, 0.8)))) > LIMIT
