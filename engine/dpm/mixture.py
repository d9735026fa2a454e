"""Gibbs steps for the mixture, with G integrated out (Neal 2000, algorithm 2).

Without sticks to keep in order, Escobar and West's (1995) update of the concentration is exact.
"""

import math

import numpy as np

from volmon.engine.dpm.model import (
    BASE_SCALE,
    CONCENTRATION,
    MAX_CLUSTERS,
    Chain,
    Mixture,
    Prior,
)
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, uniform


@fast_kernel
def fill_densities(densities: Floats, cluster: int, innovations: Floats, precision: float) -> None:
    """Normal densities times sqrt(2 pi), into row `cluster`.

    exp(-x) is taken as 1 / p(x / 64)^64, with p a Taylor polynomial of exp, because `math.exp`
    does not vectorise. The relative error is below 1e-7 out to six standard deviations.
    """
    height = math.sqrt(precision)
    rate = precision / 128.0
    for i in range(innovations.size):
        y = rate * innovations[i] * innovations[i]
        p = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))
        p = 1.0 + y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * p)))
        for _ in range(6):
            p *= p
        densities[cluster, i] = height / p


@kernel
def draw_labels(rng: Rng, chain: Chain, base_shape: float, densities: Floats) -> int:
    """Reassign each innovation in turn, and return the number of clusters.

    A new cluster's weight is a Student-t density, dear to compute and seldom chosen. Its peak
    stands in for it, and a draw that lands there is thinned by rejection. The choices lie on a
    circle that starts at the present cluster, so that staying put takes one comparison.
    """
    labels, counts, precisions = chain.mixture
    innovations = chain.innovations
    scale = chain.scalars[BASE_SCALE]
    shape = base_shape + 0.5
    peak = chain.scalars[CONCENTRATION] / math.sqrt(scale)
    peak *= math.exp(math.lgamma(shape) - math.lgamma(base_shape))
    clusters = 0
    while counts[clusters]:
        fill_densities(densities, clusters, innovations, precisions[clusters])
        clusters += 1
    for i in range(labels.size):
        old = np.uint64(labels[i])
        turn = uniform(rng)
        own = densities[old, i]
        total = -own
        for k in range(clusters):
            total += counts[k] * densities[k, i]
        if turn * (total + peak) < (counts[old] - 1) * own and counts[old] > 1:
            continue
        counts[old] -= 1
        if counts[old] == 0:
            clusters -= 1
            _move_cluster(chain.mixture, densities, clusters, labels[i])
        total = 0.0
        start = 0.0
        for k in range(clusters):
            start = total if k == labels[i] else start
            total += counts[k] * densities[k, i]
        target = start + turn * (total + peak)
        target -= (total + peak) * (target >= total + peak)
        if target >= total:
            rate = scale + 0.5 * innovations[i] * innovations[i]
            fresh = peak * (scale / rate) ** shape if clusters < MAX_CLUSTERS else 0.0
            if target >= total + fresh:
                target = uniform(rng) * (total + fresh)
            if target >= total and clusters < MAX_CLUSTERS:
                precisions[clusters] = gamma(rng, shape) / rate
                fill_densities(densities, clusters, innovations, precisions[clusters])
                labels[i] = clusters
                counts[clusters] = 1
                clusters += 1
                continue
        label = 0
        for k in range(clusters - 1):
            target -= counts[k] * densities[k, i]
            label += target >= 0.0
        labels[i] = label
        counts[label] += 1
    return clusters


@inline_kernel
def _move_cluster(mixture: Mixture, densities: Floats, source: int, gap: int) -> None:
    labels, counts, precisions = mixture
    counts[gap] = counts[source]
    precisions[gap] = precisions[source]
    counts[source] = 0
    for i in range(labels.size):
        densities[gap, i] = densities[source, i]
        labels[i] = gap if labels[i] == source else labels[i]


@fast_kernel
def draw_precisions(rng: Rng, chain: Chain, prior: Prior, clusters: int) -> None:
    """Draw each cluster's precision, then the base measure's scale."""
    labels, counts, precisions = chain.mixture
    innovations = chain.innovations
    total = 0.0
    for k in range(clusters):
        squares = 0.0
        for i in range(labels.size):
            squares += (labels[i] == k) * innovations[i] * innovations[i]
        rate = chain.scalars[BASE_SCALE] + 0.5 * squares
        precisions[k] = gamma(rng, prior.base_shape + 0.5 * counts[k]) / rate
        total += precisions[k]
    if prior.base_scale_shape < math.inf:
        draw = gamma(rng, prior.base_scale_shape + clusters * prior.base_shape)
        chain.scalars[BASE_SCALE] = draw / (prior.base_scale_shape / prior.base_scale + total)


@kernel
def draw_concentration(rng: Rng, alpha: float, prior: Prior, clusters: int, size: int) -> float:
    """The next concentration, given that `size` innovations fall in `clusters` clusters."""
    part = gamma(rng, alpha + 1.0)
    rate = prior.concentration_rate + math.log1p(gamma(rng, float(size)) / part)
    shape = prior.concentration_shape + clusters - 1.0
    if uniform(rng) * (shape + size * rate) < shape:
        shape += 1.0
    return gamma(rng, shape) / rate
