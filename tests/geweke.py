"""Geweke's (2004) joint-distribution test of a sampler.

A chain that alternates the sampler's update with fresh data from the model has the prior as its
law only if the update is right. So its averages must match those of independent prior draws.
"""

import numpy as np

from volmon.engine.inference.diagnostics import effective_size

# A right sampler fails one of 50 such comparisons about once in 3,000 seeds.
LIMIT = 4.5


def z_scores(draw_prior, step, statistics, count):
    """Standardised gaps between the chain's and the prior's means and mean squared deviations.

    `draw_prior()` gives a state, `step(state)` draws data given it and returns the updated state,
    and `statistics(state)` gives a vector of numbers with light tails.
    """
    direct = np.array([statistics(draw_prior()) for _ in range(count)])
    state = draw_prior()
    rows = []
    for _ in range(count):
        state = step(state)
        rows.append(statistics(state))
    centre = direct.mean(axis=0)
    direct, chain = (np.hstack([x, (x - centre) ** 2]) for x in (direct, np.array(rows)))
    sizes = np.array([effective_size(column) for column in chain.T])
    assert sizes.min() > 100, "the chain mixes too slowly for the test to have power"
    error = np.sqrt(direct.var(axis=0) / count + chain.var(axis=0) / sizes)
    return (chain.mean(axis=0) - direct.mean(axis=0)) / error
