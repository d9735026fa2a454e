"""The samplers of the regime models.

A finite model is drawn by Gibbs sampling (Chib 1996), and an infinite one by the beam sampler (Van
Gael et al. 2008).
"""

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.rng import new_rng
from volmon.engine.regimes import hierarchy, model, parameters
from volmon.engine.regimes.model import Regimes, RegimeSpec
from volmon.engine.regimes.states import draw_states, sufficient_statistics

_FIRST_STATES = 6  # the states that an infinite model starts with


class RegimeChain:
    """A Markov chain over the path of states, the regimes' parameters and the transitions.

    The last row of `transition` is the distribution of the first state. In an infinite model, its
    last column is the probability of moving to any state that the chain does not hold.
    """

    def __init__(self, spec: RegimeSpec, features: Floats, size: int, key: int) -> None:
        self.spec = spec
        self.features = features
        self.random = np.random.default_rng(key)
        self._rng = new_rng(key)
        count = _FIRST_STATES if spec.infinite else spec.regimes
        self.states, self.regimes = _start(spec, features, size, count)
        self.transition = np.full((count + 1, count + spec.infinite), 1 / (count + spec.infinite))
        self.alpha = 1.0
        self.eta = 1.0
        for _ in range(10):
            self._draw_parameters()

    def sweep(self) -> None:
        if self.spec.infinite:
            self._draw_beam()
        count = len(self.regimes.shape)
        trial = self._draw_states(np.full(len(self.states), -1.0))
        # Slices keep the path near the old one. A draw without them mixes faster, and is valid
        # if it uses every state that the chain holds.
        if not self.spec.infinite or np.bincount(trial, minlength=count).all():
            self.states = trial
        self._draw_parameters()

    def new_regimes(self, count: int) -> Regimes:
        size = self.regimes.mean.shape[1]
        degrees = self.regimes.shape[0]
        return parameters.draw_prior(self.random, self.spec, count, size, degrees)

    def _draw_states(self, slices: Floats) -> Ints:
        coefficients = model.coefficients(self.spec, self.regimes)
        return draw_states(self._rng, self.features, coefficients, self.transition, slices)

    def _draw_beam(self) -> None:
        """Draw the slices, add the states that they can reach, draw a path, drop unused states."""
        taken = self.transition[np.append(-1, self.states[:-1]), self.states]
        slices = taken * self.random.random(len(taken))
        wider = hierarchy.extend(self._rng, self.transition, self.alpha, self.eta, slices.min())
        self.regimes = self.regimes.joined(self.new_regimes(len(wider) - len(self.transition)))
        self.transition = wider
        states = self._draw_states(slices)
        used = np.bincount(states, minlength=len(wider)) > 0
        self.states = (used.cumsum() - 1)[states]
        self.regimes = self.regimes.take(used[:-1])
        rows = wider[np.append(used[:-1], True)]
        self.transition = np.hstack([rows[:, used], rows[:, ~used].sum(axis=1, keepdims=True)])

    def _draw_parameters(self) -> None:
        count = len(self.regimes.shape)
        rng = self._rng
        moves, sums = sufficient_statistics(self.states, self.features, count)
        self.regimes = parameters.draw_regimes(self.random, rng, self.spec, self.regimes, sums)
        if self.spec.infinite:
            self.transition, self.alpha, self.eta = hierarchy.draw_transition(
                rng, moves, self.transition[-1, :-1], self.alpha, self.eta
            )
        else:
            for row, shapes in enumerate(moves[:-1] + 1 + self.spec.stickiness * np.eye(count)):
                self.transition[row] = hierarchy.dirichlet(rng, shapes)


def _start(spec: RegimeSpec, features: Floats, size: int, count: int) -> tuple[Ints, Regimes]:
    """Start each state with an equal share of the rows, sorted by their local variance."""
    columns = model.feature_columns(size)
    squares = features[:, columns.squares].reshape(-1, size, size)
    local = np.convolve(
        np.pad(squares.trace(axis1=1, axis2=2), 10, "symmetric"), np.ones(21), "valid"
    )
    states = local.argsort(kind="stable").argsort() * count // len(local)
    has_return = features[:, columns.has_return]
    covariance = [
        (squares[states == k].sum(axis=0) + np.eye(size)) / (has_return[states == k].sum() + 1)
        for k in range(count)
    ]
    shape = np.full(count, 0.4 if spec.in_logs else size + 6.0)
    return states, Regimes(np.zeros((count, size)), np.array(covariance), shape)
