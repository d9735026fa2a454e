"""Gibbs steps for the mixture, with G integrated out (Neal 2000, algorithm 2).

Without sticks to keep in order, Escobar and West's (1995) update of the concentration is exact.
"""

import math

import numpy as np

from volmon.engine.dpm.model import MAX_CLUSTERS, Chain, Mixture, Prior
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp64
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, uniform


@fast_kernel
def fill_densities(densities: Floats, cluster: int, innovations: Floats, precision: float) -> None:
    """Set row `cluster` of `densities` (MAX_CLUSTERS, q + n) to normal densities times sqrt(2 pi).

    It divides by exp(x) because the series for exp(-x) would grow again far out in the tails.
    """
    height = math.sqrt(precision)
    rate = 0.5 * precision
    for i in range(innovations.size):
        densities[cluster, i] = height / exp64(rate * innovations[i] * innovations[i])


@kernel
def draw_labels(rng: Rng, chain: Chain, base_shape: float, densities: Floats) -> int:
    """Reassign each innovation in turn, and return the number of clusters.

    Cluster k has weight n_k N(eta_i; 0, 1 / precision_k), where n_k counts its other members.
    A new cluster's is alpha times a Student-t density, dear to compute and seldom chosen. Its peak
    stands in for it, and a draw that lands there is thinned by rejection. The choices lie on a
    circle that starts at the present cluster, so that staying put takes one comparison.
    """
    labels, counts, precisions = chain.mixture
    innovations = chain.innovations
    scale = chain.scalars["base_scale"]
    shape = base_shape + 0.5
    peak = chain.scalars["concentration"] / math.sqrt(scale)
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
    """Draw each cluster's precision, then the base measure's scale s.

    precision_k ~ Gamma(v + n_k / 2, s + the sum of its members' eta^2 / 2).
    """
    labels, counts, precisions = chain.mixture
    innovations = chain.innovations
    total = 0.0
    for k in range(clusters):
        squares = 0.0
        for i in range(labels.size):
            squares += (labels[i] == k) * innovations[i] * innovations[i]
        rate = chain.scalars["base_scale"] + 0.5 * squares
        precisions[k] = gamma(rng, prior.base_shape + 0.5 * counts[k]) / rate
        total += precisions[k]
    if prior.base_scale_shape < math.inf:
        draw = gamma(rng, prior.base_scale_shape + clusters * prior.base_shape)
        chain.scalars["base_scale"] = draw / (prior.base_scale_shape / prior.base_scale + total)


@kernel
def draw_concentration(rng: Rng, alpha: float, prior: Prior, clusters: int, size: int) -> float:
    """The next concentration, given that `size` innovations fall in `clusters` clusters."""
    part = gamma(rng, alpha + 1.0)
    rate = prior.concentration_rate + math.log1p(gamma(rng, float(size)) / part)
    shape = prior.concentration_shape + clusters - 1.0
    if uniform(rng) * (shape + size * rate) < shape:
        shape += 1.0
    return gamma(rng, shape) / rate
