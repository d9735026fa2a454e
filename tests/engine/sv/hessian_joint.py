"""The HESSIAN sampler, alternating with fresh data from the model."""

import numpy as np
from scipy.linalg import block_diag

from tests.engine.sv.simulation import LENGTH, PRIORS, Simulation
from tests.engine.sv.test_chain import coordinates
from volmon.engine.sv.hessian.block import BlockTarget
from volmon.engine.sv.hessian.sampler import BlockChain


class HessianJoint(Simulation):
    def __init__(self, spec, priors=PRIORS):
        super().__init__(spec)
        self.priors = priors
        positions = np.array([coordinates(spec, self.draw_prior()) for _ in range(300)])
        centre = np.append(positions.mean(axis=0), 0.0)
        self.chain = BlockChain(centre, block_diag(np.cov(positions.T), 1.0), 1)

    def step(self, p):
        data = self.draw_data(p)[0]
        # Any typical path that depends on the data alone is valid.
        typical = np.full(LENGTH, np.log(0.5 + np.nanmean(data.returns**2)))
        target = BlockTarget(self.spec, self.priors, data, typical)
        position = coordinates(self.spec, p)
        origin, unit = (target.given(np.append(position, z)).mu for z in (0.0, 1.0))
        block = target.given(np.append(position, (p.mu - origin) / (unit - origin))).at(p.h)
        block = self.chain.sweep(target, block)
        values = np.append(block.parameters, block.mu)
        return self.from_values(values, (block.h - block.mu)[:, None])
