"""Joint-distribution tests of both samplers, against the model simulated in plain NumPy."""

import numpy as np
import pytest

from tests.engine.sv.simulation import LENGTH, PRIORS, Simulation, statistics
from tests.geweke import LIMIT, z_scores
from tests.marks import slow
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv import chain
from volmon.engine.sv.leverage_jumps import _BEND, has_mixing
from volmon.engine.sv.mixture import components, steps
from volmon.engine.sv.mixture.theta import MixtureTheta
from volmon.engine.sv.model import Spec
from volmon.engine.sv.target import (
    empty_point,
    make_target,
    noise_size,
    set_anchor,
    set_noise,
    set_parameters,
)

STEPS = 6000
SPECS = [
    Spec(),
    Spec(2, True, 1),
    Spec(leverage=True),
    Spec(measures=1, jumps=True, regressors=1),
    Spec(1, True, leverage=True),
    Spec(3, True, 2, True, True, 2),
]


def coordinates(spec, p):
    """The default sampler's."""
    tails = [np.log(p.nu - 2)] * spec.student_t
    rho = np.arctanh(p.rho)[: spec.scales * spec.leverage]
    jumps = [np.log(p.kappa / (1 - p.kappa)), np.log(p.delta)] if spec.jumps else []
    shifted = p.a - p.c * np.log(1 - 2 / p.nu)
    return np.r_[
        np.arctanh(p.phi), np.log(p.sigma), tails, rho, jumps, p.b, shifted, p.c, np.log(p.tau)
    ]


class Joint(Simulation):
    def __init__(self, spec, priors=PRIORS):
        super().__init__(spec)
        self.priors = priors
        self.rng = new_rng(1)
        positions = np.array([coordinates(spec, self.draw_prior()) for _ in range(300)])
        root = np.linalg.cholesky(np.cov(positions.T))
        self.tuning = chain.Tuning(positions.mean(axis=0), root, 2)

    def step(self, p):
        data, mixing, jumps = self.draw_data(p)
        target = make_target(self.spec, self.priors, data)
        # Any anchor that depends on the data alone is valid.
        set_anchor(target, np.full(LENGTH, np.log(0.5 + target.returns.squares.mean())), 0.2)
        position = coordinates(self.spec, p)
        point = empty_point(target)
        noise = find_noise(target, position, p, point)
        if has_mixing(self.spec):
            noise[-LENGTH:] = self.mixing_noise(p, data, mixing, jumps)
        offset = np.linalg.solve(self.tuning.root, position - self.tuning.centre)
        state = chain.State(offset, noise, self.rng)
        trace = chain.empty_trace(target, np.full(3, -1), np.zeros((0, 0)))
        chain.run_sweeps(target, self.tuning, state, (point, empty_point(target)), trace)
        set_parameters(target, trace.positions[-1], point, point.extras)
        path = path_of(target, state.noise, point)
        np.testing.assert_allclose(
            trace.values[-1, len(position) + 1 : -1], path[1:, -1], atol=1e-9
        )
        return self.from_values(trace.values[-1], path[1:].T)

    def mixing_noise(self, p, data, mixing, jumps):
        """Inverts the map from noise to W. With a jump, or no return, W tells nothing of lambda."""
        squares = data.returns**2 * np.exp(-p.h) / (p.nu - 2)
        w = np.where(jumps == 0, 1 + squares, 1.0) / mixing
        w = np.where(
            np.isnan(data.returns), self.random.chisquare(p.nu + 1, LENGTH) / (p.nu - 2), w
        )
        mode = (p.nu + 1) / 2 - 1 / 3
        root = np.cbrt(w * (p.nu - 2) / (2 * mode))
        return (np.where(root > _BEND, root, 2 * _BEND - _BEND**2 / root) - 1) * np.sqrt(9 * mode)


def path_of(target, noise, point):
    set_noise(target, noise, point, point.extras)
    return np.vstack([point.h, point.states])


def find_noise(target, position, p, point):
    """Invert the smoother's affine map from noise to the last h and all the states."""
    set_parameters(target, position, point, point.extras)
    size = p.x.size + 1
    noise = np.zeros(noise_size(target))
    origin = path_of(target, noise, point)
    units = np.eye(len(noise))[:size]
    root = np.array([(path_of(target, z, point) - origin).ravel()[-size:] for z in units])
    noise[:size] = np.linalg.solve(root.T, (np.vstack([p.h, p.x.T]) - origin).ravel()[-size:])
    return noise


class Mixture(Simulation):
    correct = True
    priors = PRIORS

    def draw_prior(self):
        p = super().draw_prior()
        return p._replace(latent=self.latent(*self.draw_data(p)[1:]))

    def latent(self, mixing, jumps):
        lambdas = np.log(mixing[[0, -1]])
        sizes = np.tanh(jumps[[0, -1]])
        return [*lambdas] * self.spec.student_t + [*sizes] * self.spec.jumps

    def step(self, p):
        data, mixing, jumps = self.draw_data(p)
        rho = np.arctanh(p.rho)[: self.spec.scales * self.spec.leverage]
        position = np.r_[np.arctanh(p.phi), np.log(p.sigma), rho, p.b, p.a, p.c, np.log(p.tau)]
        theta = MixtureTheta.at(self.spec, position)
        state = steps.MixtureState(theta, p.mu, p.x, p.nu, mixing, p.kappa, p.delta, jumps)
        root = 0.55 * np.eye(len(position)) / np.sqrt(len(position))
        problem = steps.Problem(self.spec, self.priors, data, self.random)
        steps.sweep(problem, state, root, self.correct)
        moved = {name: getattr(state, name) for name in ("mu", "x", "nu", "kappa", "delta")}
        moved["latent"] = self.latent(state.mixing, state.jumps)
        return p._replace(
            **moved, **{n: v for n, v in state.theta._asdict().items() if n in p._fields}
        )


def largest_gap(model):
    return np.abs(z_scores(model.draw_prior, model.step, statistics(model.spec), STEPS)).max()


@pytest.mark.parametrize("sampler", [Joint, *slow(Mixture)])
@pytest.mark.parametrize("spec", [*SPECS[:2], *slow(*SPECS[2:])], ids=str)
def test_the_chain_keeps_the_joint_distribution(sampler, spec):
    assert largest_gap(sampler(spec)) < LIMIT


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(("sampler", "scales"), [(Joint, 3), (Mixture, 2)])
@pytest.mark.slow
def test_ordered_sigmas_are_kept_only_by_a_chain_that_is_told_of_them(sampler, scales, told):
    class Ordered(sampler):
        def draw_prior(self):
            while (np.diff((p := super().draw_prior()).sigma) <= 0).any():
                pass
            return p

    model = Ordered(Spec(scales))
    model.priors = PRIORS._replace(ordered_sigmas=told)
    assert (largest_gap(model) < LIMIT) == told


@pytest.mark.slow
def test_a_slightly_wrong_prior_is_caught():
    assert largest_gap(Joint(Spec(1, True), PRIORS._replace(nu=(3.4, 0.8)))) > LIMIT


@pytest.mark.parametrize("correct", [True, False])
@pytest.mark.slow
def test_only_the_correction_saves_a_wrong_mixture(monkeypatch, correct):
    monkeypatch.setattr(steps, "MEANS", components.MEANS + 0.25)
    model = Mixture(Spec())
    model.correct = correct
    assert (largest_gap(model) < LIMIT) == correct


def test_the_mixture_is_close_to_the_log_chi_square():
    xi = np.linspace(-12, 3, 200)[:, None]
    gaps = (xi - components.MEANS) ** 2 / components.VARIANCES
    mixed = np.exp(-gaps / 2) @ (components.WEIGHTS / np.sqrt(components.VARIANCES))
    np.testing.assert_allclose(mixed, np.exp((xi - np.exp(xi)) / 2)[:, 0], atol=2e-3)
