"""A Dirichlet-process mixture of centred normals in d dimensions (Neal 2000, algorithm 2).

The base measure is inverse Wishart. Precisions are held by their lower Cholesky roots.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.dpm.model import MAX_CLUSTERS
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.jit import fast_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform


class Base(NamedTuple):
    """The base measure, InverseWishart(Psi, nu)."""

    scale: Floats  # (d, d): Psi
    degrees: float  # nu


class Clusters(NamedTuple):
    """A cluster with a count of zero is free."""

    labels: Ints  # (n,)
    counts: Ints  # (MAX_CLUSTERS,)
    roots: Floats  # (MAX_CLUSTERS, d, d)


def one_cluster(size: int, base: Base) -> Clusters:
    roots = np.tile(
        np.linalg.cholesky(base.degrees * np.linalg.inv(base.scale)), (MAX_CLUSTERS, 1, 1)
    )
    return Clusters(
        np.zeros(size, np.int64), np.bincount([0] * size, minlength=MAX_CLUSTERS), roots
    )


@kernel
def _draw_root(rng: Rng, scale: Floats, degrees: float) -> Floats:
    """Draw the root (d, d) of a Wishart(scale^-1, degrees) precision, by Bartlett's method."""
    factor = np.zeros(scale.shape)
    for i in range(len(scale)):
        factor[i, i] = math.sqrt(2 * gamma(rng, 0.5 * (degrees - i)))
        for j in range(i):
            factor[i, j] = normal(rng)
    return np.linalg.cholesky(np.linalg.inv(scale)) @ factor


@fast_kernel
def _quadratic_form(root: Floats, x: Floats) -> float:
    """x' L L' x, for a lower triangular root L (d, d) and x (d,)."""
    total = 0.0
    for j in range(len(x)):
        part = 0.0
        for i in range(j, len(x)):
            part += root[i, j] * x[i]
        total += part * part
    return total


@kernel
def _log_determinant(root: Floats) -> float:
    """log |L| of a triangular root L (d, d), which is half that of its precision."""
    total = 0.0
    for i in range(len(root)):
        total += math.log(root[i, i])
    return total


@kernel
def draw_labels(rng: Rng, clusters: Clusters, errors: Floats, base: Base, alpha: float) -> None:
    """Draw the cluster of each of the errors (n, d) in turn, in place.

    An error e joins cluster k in proportion to count_k N(e; 0, Delta_k). It starts a new cluster in
    proportion to alpha times its density under the base measure.
    """
    labels, counts, roots = clusters
    shape = 0.5 * (base.degrees + 1)
    dimensions = errors.shape[1]
    base_root = np.linalg.cholesky(np.linalg.inv(base.scale))
    # A new cluster's density is a Student-t. All densities lack the factor (2 pi)^(-d/2).
    peak = math.log(alpha * 2 ** (dimensions / 2)) + _log_determinant(base_root)
    peak += math.lgamma(shape) - math.lgamma(shape - dimensions / 2)
    log_determinants = np.array([_log_determinant(root) for root in roots])
    weights = np.zeros(MAX_CLUSTERS)
    used = np.flatnonzero(counts)[-1] + 1
    for i in range(len(labels)):
        counts[labels[i]] -= 1
        free = used
        total = 0.0
        log_new = peak - shape * math.log1p(_quadratic_form(base_root, errors[i]))
        for k in range(used):
            if counts[k]:
                total += counts[k] * math.exp(
                    log_determinants[k] - 0.5 * _quadratic_form(roots[k], errors[i]) - log_new
                )
            else:
                free = k
            weights[k] = total
        target = uniform(rng) * (total + (free < MAX_CLUSTERS))
        label = 0
        while label < used and weights[label] <= target:
            label += 1
        if label == used:
            label = min(free, MAX_CLUSTERS - 1)
            used = min(max(used, free + 1), MAX_CLUSTERS)
            roots[label] = _draw_root(rng, base.scale + np.outer(errors[i], errors[i]), 2 * shape)
            log_determinants[label] = _log_determinant(roots[label])
        labels[i] = label
        counts[label] += 1


@kernel
def draw_precisions(rng: Rng, clusters: Clusters, errors: Floats, base: Base) -> Floats:
    """Draw each cluster's precision in place. Return the sum (d, d) of the errors' covariances.

    Delta_k ~ InverseWishart(Psi + the sum of its errors' e e', nu + count_k)
    """
    total = np.zeros(base.scale.shape)
    for k in np.flatnonzero(clusters.counts):
        own = errors[clusters.labels == k]
        count = clusters.counts[k]
        root = _draw_root(rng, base.scale + own.T @ own, base.degrees + count)
        clusters.roots[k] = root
        total += count * np.linalg.inv(root @ root.T)
    return total
