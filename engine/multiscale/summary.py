"""What one step of the filter says about the variance."""

import math

import numpy as np

from volmon.engine.multiscale import chi_square
from volmon.engine.multiscale.chi_square import PARTS
from volmon.engine.multiscale.kalman import NormalStates, error_moments
from volmon.engine.multiscale.model import BURSTS, LEVEL, OUTLIER, SLOWEST
from volmon.engine.multiscale.vectors import apply, dot, vector
from volmon.engine.numerics.arrays import Floats, StructRow
from volmon.engine.numerics.jit import kernel

SUMMARY = np.dtype(
    [
        ("variances", "f8", (4,)),  # the fields of `filter.Variances`
        ("expected", "f8"),  # the mean of exp(h_t), as predicted
        ("log_density", "f8"),  # of y_t, as predicted
        ("score", "f8"),  # the slope of that log density in the predicted h_t
        ("surprise", "f8"),  # h_t less the slowest time scale and the level, as predicted
        ("excess", "f8"),  # the two slow time scales: how far volatility is above its level
    ]
)

_BAND = 0.025
_WITHOUT_FASTEST = (0.0, 1.0, 1.0, 1.0, 1.0)


@kernel
def summarise(
    predicted: NormalStates,
    updated: NormalStates,
    law: StructRow,
    seen: StructRow,
    unit: float,
    out: StructRow,
) -> None:
    """Fill in a SUMMARY. `unit` is the variance at h = 0."""
    loading = vector(law.loading)
    signal = dot(loading, predicted.mean) - law.log_mean
    signal_variance = dot(loading, apply(predicted.covariance, loading))
    weights, means, sds, out.score = _posterior_of_h(signal, signal_variance, law, seen)
    mean = 0.0
    h = 0.0
    for i in range(len(weights)):
        mean += weights[i] * math.exp(means[i] + 0.5 * sds[i] ** 2)
        h += weights[i] * means[i]
    level_variance = dot(_WITHOUT_FASTEST, apply(updated.covariance, _WITHOUT_FASTEST))
    out.variances[0] = unit * mean
    out.variances[1] = unit * math.exp(_quantile(weights, means, sds, _BAND))
    out.variances[2] = unit * math.exp(_quantile(weights, means, sds, 1.0 - _BAND))
    level = dot(_WITHOUT_FASTEST, updated.mean) - law.log_mean
    out.variances[3] = unit * math.exp(level + 0.5 * level_variance)
    out.expected = unit * math.exp(signal + law.log_mean + 0.5 * signal_variance)
    out.surprise = h + law.log_mean - predicted.mean[SLOWEST] - predicted.mean[LEVEL]
    out.excess = updated.mean[SLOWEST - 1] + updated.mean[SLOWEST]


@kernel
def _posterior_of_h(
    signal: float, signal_variance: float, law: StructRow, seen: StructRow
) -> tuple[Floats, Floats, Floats, float]:
    """The weights, means and sds of the normals that make up p(h_t | y_t), and y_t's score."""
    if math.isnan(seen.y):
        chances = law.chances[:OUTLIER] / law.chances[:OUTLIER].sum()
        spreads = np.sqrt(signal_variance + law.variances[:OUTLIER])
        return chances, signal + law.means[:OUTLIER], spreads, 0.0
    weights = np.empty(BURSTS * PARTS)
    means = np.empty(BURSTS * PARTS)
    sds = np.empty(BURSTS * PARTS)
    total = 0.0
    score = 0.0
    for burst in range(BURSTS):
        prior_mean = signal + law.means[burst]
        prior_variance = signal_variance + law.variances[burst]
        for part in range(PARTS):
            error_mean, error_variance = error_moments(seen, part)
            variance = prior_variance + error_variance
            error = seen.y - error_mean - prior_mean
            chance = law.chances[burst] * chi_square.CHANCES[seen.shape, part]
            weight = chance * math.exp(-0.5 * error**2 / variance) / math.sqrt(variance)
            pair = burst * PARTS + part
            weights[pair] = weight
            means[pair] = prior_mean + prior_variance * error / variance
            sds[pair] = math.sqrt(prior_variance * error_variance / variance)
            total += weight
            score += weight * error / variance
    return weights / total, means, sds, score / total


@kernel
def _quantile(weights: Floats, means: Floats, sds: Floats, chance: float) -> float:
    """A quantile of a mixture of normals, by Newton's method within a bracket."""
    low = math.inf
    high = -math.inf
    x = 0.0
    for i in range(len(weights)):
        low = min(low, means[i] - 3.0 * sds[i])
        high = max(high, means[i] + 3.0 * sds[i])
        x += weights[i] * (means[i] + math.copysign(2.0, chance - 0.5) * sds[i])
    for _ in range(60):
        below = 0.0
        density = 0.0
        for i in range(len(weights)):
            z = (x - means[i]) / sds[i]
            below += weights[i] * 0.5 * math.erfc(-z / math.sqrt(2.0))
            density += weights[i] * math.exp(-0.5 * z * z) / (math.sqrt(2.0 * math.pi) * sds[i])
        if abs(below - chance) < 1e-4:
            break
        if below < chance:
            low = x
        else:
            high = x
        x -= (below - chance) / density
        x = x if low < x < high else 0.5 * (low + high)
    return x
