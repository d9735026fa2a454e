"""Runs the HESSIAN sampler: tunes its proposal of positions in burn-in, and then freezes it."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import new_rng
from volmon.engine.sv.hessian.block import Block, BlockTarget
from volmon.engine.sv.mode import find_mode
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.plan import Plan, Sampled, path_slots
from volmon.engine.sv.priors import Priors, first_guess
from volmon.engine.sv.target import empty_point, make_target

_DEGREES = 8.0
_WALK_SHARE = 0.2  # A random walk gets the chain out of corners that the t law covers badly.
_WALK_LENGTH = 2.0
_START_WEIGHT = 30.0  # The first guess at the proposal's moments counts as this many sweeps.


class BlockChain:
    """Positions come from a Student-t law with this centre and scale matrix, or by a walk."""

    def __init__(self, centre: Floats, covariance: Floats, key: int) -> None:
        self._random = np.random.default_rng(key)
        self._rng = new_rng(key)
        self._set_proposal(centre, covariance)

    def sweep(self, target: BlockTarget, block: Block) -> Block:
        """More parameters get more moves, since fewer of them are accepted."""
        for _ in range(max(2, len(block.position) - 3)):
            position, log_ratio = self._propose(block.position)
            posterior = target.given(position)
            if posterior is None:
                continue
            trial = posterior.draw(self._rng)
            log_ratio += trial.log_weight - block.log_weight
            if math.isfinite(log_ratio) and -log_ratio < self._random.exponential():
                block = trial
        return block

    def burn_in(self, target: BlockTarget, stages: Sequence[int]) -> Block:
        """Run stages of so many sweeps, and blend each one's moments into the proposal's."""
        posterior = target.given(self.centre)
        assert posterior is not None
        block = posterior.draw(self._rng)
        weight = _START_WEIGHT
        for sweeps in stages:
            positions = np.empty((sweeps, len(self.centre)))
            for row in positions:
                block = self.sweep(target, block)
                row[:] = block.position
            weight += sweeps
            centre = self.centre + (positions - self.centre).sum(axis=0) / weight
            spread = (positions - centre).T @ (positions - centre)
            self._set_proposal(centre, ((weight - sweeps) * self.covariance + spread) / weight)
        return block

    def _set_proposal(self, centre: Floats, covariance: Floats) -> None:
        self.centre = centre
        self.covariance = covariance
        self._root = np.linalg.cholesky(covariance)
        self._inverse_root = np.linalg.inv(self._root)

    def _propose(self, position: Floats) -> tuple[Floats, float]:
        """A position, and the log ratio of the proposal's densities, backward over forward."""
        size = len(position)
        noise = self._random.standard_normal(size)
        if self._random.random() < _WALK_SHARE:
            return position + _WALK_LENGTH / math.sqrt(size) * (self._root @ noise), 0.0
        after = noise * math.sqrt(_DEGREES / self._random.chisquare(_DEGREES))
        before = self._inverse_root @ (position - self.centre)
        ratio = (_DEGREES + after @ after) / (_DEGREES + before @ before)
        return self.centre + self._root @ after, 0.5 * (_DEGREES + size) * math.log(ratio)


def tuned_chain(
    spec: Spec, priors: Priors, data: Observations, plan: Plan
) -> tuple[BlockChain, BlockTarget, Block]:
    """A chain that has burnt in from the Laplace approximation, its target, and where it is."""
    if spec.scales > 1 or spec.leverage or spec.jumps:
        raise ValueError(
            "The hessian method fits one time scale, without leverage or jumps: for this model"
            " use the joint sampler."
        )
    laplace = make_target(spec, priors, data)
    start = first_guess(spec) if plan.start is None else plan.start
    centre, covariance = find_mode(laplace, empty_point(laplace), start)
    target = BlockTarget(spec, priors, data, laplace.anchor.h)
    chain = BlockChain(np.append(centre, 0.0), block_diag(covariance, np.eye(1)), plan.key)
    return chain, target, chain.burn_in(target, plan.stages)


def sample_hessian(
    spec: Spec, priors: Priors, data: Observations, plan: Plan, progress: Callable[[int], None]
) -> Sampled:
    chain, target, block = tuned_chain(spec, priors, data, plan)
    count = len(block.parameters)
    values = np.zeros((plan.sweeps, count + 3))  # e_T stays zero, as only leverage reads it.
    paths = np.zeros((plan.paths, len(data.returns)))
    total = np.zeros(count)
    for row, slot in zip(values, path_slots(plan), strict=True):
        block = chain.sweep(target, block)
        row[:-1] = *block.parameters, block.mu, block.h[-1] - block.mu
        total += block.position[:-1]
        if slot >= 0:
            paths[slot] = block.h
        progress(1)
    return Sampled(values, paths, np.zeros(len(data.returns)), total / plan.sweeps)
