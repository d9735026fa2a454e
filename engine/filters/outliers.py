"""Redraw the particles when the data land where almost none of them are.

After a 50-sigma return the posterior lies many standard deviations outside the cloud, and no
weighting can reach it. The predicted cloud is then replaced by the Gaussian with its moments. For
each draw of the parameters, h is sampled around the posterior's mode (a Laplace approximation) and
weighted exactly against that Gaussian. The time scales follow h by their regression on it.

A jump may explain the return and leave h where it was. With jumps, half the particles are therefore
drawn without regard to the return, and all are weighted against the mixture of the two proposals.
"""

import math

import numpy as np

from volmon.engine.filters.evidence import Evidence
from volmon.engine.filters.parameters import DRAWS, NU
from volmon.engine.filters.proposal import Proposal
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.rng import Rng, normal, uniform

_WIDENING = 1.2  # The posterior's right tail is heavier than its curvature at the mode suggests.


@kernel
def _return_slopes(log_square: float, nu: float, h: float) -> tuple[float, float]:
    """The slope in h of the return's log density, and minus its curvature."""
    if math.isnan(log_square):
        return 0.0, 0.0
    square = math.exp(min(log_square - h, 600.0))
    if math.isinf(nu):
        return 0.5 * (square - 1.0), 0.5 * square
    power = 0.5 * (nu + 1.0)
    share = square / (nu - 2.0 + square)
    return power * share - 0.5, power * share * (1.0 - share)


@kernel
def _laplace(mean: float, precision: float, log_square: float, nu: float) -> tuple[float, float]:
    """Mode and sd of a Gaussian times the return's density, by Newton's method in a bracket."""
    low = mean - 0.5 / precision
    high = log_square + math.log(3.0 + 3.0 / (nu - 2.0))
    high = high if high > mean else mean
    h = high
    curvature = precision
    last_step = math.inf
    for _ in range(100):
        slope, curvature = _return_slopes(log_square, nu, h)
        slope -= precision * (h - mean)
        curvature += precision
        if slope > 0.0:
            low = h
        else:
            high = h
        step = slope / curvature
        if abs(step) < 1e-3:
            break
        if not low < h + step < high or abs(step) > 0.5 * last_step:
            step = 0.5 * (low + high) - h
        h = h + step
        last_step = abs(step)
    return h, 1.0 / math.sqrt(curvature)


@kernel
def _regress(moved: Floats32, h: Floats32) -> tuple[float, float, Floats]:
    """The mean and variance of h, and the slope of each time scale on it. Shapes (K, N), (N,)."""
    mean = 0.0
    for i in range(len(h)):
        mean += h[i] / len(h)
    slopes = np.zeros(len(moved))
    variance = 0.0
    for k in range(len(moved)):
        covariance = 1e-8
        for i in range(len(h)):
            covariance += moved[k, i] * (h[i] - mean) / len(h)
        slopes[k] = covariance
        variance += covariance
    variance = max(variance, 1e-8)
    for k in range(len(moved)):
        slopes[k] /= variance
    return mean, variance, slopes


@kernel
def redraw(
    proposal: Proposal,
    table: Floats,
    evidence: Evidence,
    jumps: Floats | None,
    rng: Rng,
) -> float:
    """Move particles that were drawn from the transition to the posterior, in place.

        log weight = log N(h; predicted mean, variance) + log p(measures | h) - log q(h)

    q is the density that the new h was drawn from. The caller adds the return's density. The log
    weights are stored less their maximum, which is returned.
    """
    moved = proposal.x
    h = proposal.h
    mean, variance, slopes = _regress(moved, h)
    log_weights = np.zeros(len(h))
    top = -math.inf
    for d in range(DRAWS):
        observed_h = evidence.observed_h[d]
        measure_precision = evidence.precision[d]
        nu = table[NU, d]
        precision = 1.0 / variance + measure_precision
        centre = (mean / variance + measure_precision * observed_h) / precision
        mode, sd = _laplace(centre, precision, evidence.log_square, nu)
        sd *= _WIDENING
        constant = evidence.constant[d] - 0.5 * math.log(variance)
        log_sd = math.log(sd)
        jump_sd = 1.0 / math.sqrt(precision)
        for i in range(d, len(h), DRAWS):
            z = normal(rng)
            new = mode + sd * z
            log_proposal = -0.5 * z * z - log_sd
            if jumps is not None:
                new = new if uniform(rng) < 0.5 else centre + jump_sd * z
                log_proposal = math.log(0.5) + np.logaddexp(
                    -0.5 * ((new - mode) / sd) ** 2 - log_sd,
                    -0.5 * ((new - centre) / jump_sd) ** 2 - math.log(jump_sd),
                )
            squares = (new - mean) ** 2 / variance + measure_precision * (new - observed_h) ** 2
            log_weights[i] = constant - 0.5 * squares - log_proposal
            top = max(top, log_weights[i])
            for k in range(len(moved)):
                moved[k, i] += slopes[k] * (new - h[i])
            h[i] = new
    for i in range(len(h)):
        proposal.weights[i] = log_weights[i] - top
    return top
