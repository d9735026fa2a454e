"""What lies hidden in a return besides h: its jump, its t scale lambda and its Gaussian error e.

Given lambda, a return with a jump is N(0, exp(h) lambda + delta^2). That density has no closed form
over lambda, so each particle draws one from the prior: its weight is random but unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.evidence import ObservedReturn
from volmon.engine.filters.parameters import DRAWS, KAPPA, LOG_JUMP_VARIANCE, LOG_NORMALISER, NU
from volmon.engine.filters.proposal import add_return_density
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, log32, single
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform

_MAX_ERROR = 100.0  # An absurd return must not carry the next h out of floating point's range.


class JumpPosterior(NamedTuple):
    """What the return says about a jump, for each of N particles."""

    chance: Floats32  # (N,): the probability that there was one
    share: Floats32  # (N,): delta^2 over the return's whole variance, if there was one


@inline_kernel
def log_sum32(one: float, other: float) -> float:
    """log(exp(one) + exp(other))."""
    return (one if one > other else other) + log32(single(1.0) + exp32(-abs(one - other)))


@fast_kernel
def add_density_with_jumps(
    h: Floats32, table: Floats, jumps: Floats, log_square: float, rng: Rng, log_weights: Floats32
) -> JumpPosterior:
    """As `add_return_density`, for a return that may hold a jump.

    p(r | h) = (1 - kappa) p(r | h, no jump) + kappa N(r; 0, exp(h) lambda + delta^2)
    """
    without_jump = np.zeros(len(h), np.float32)
    add_return_density(h, table, log_square, without_jump)

    log_no_jump = np.zeros(DRAWS, np.float32)
    jump_constant = np.zeros(DRAWS, np.float32)
    log_jump_variance = np.zeros(DRAWS, np.float32)
    lambdas = np.zeros(len(h), np.float32)
    for d in range(DRAWS):
        log_no_jump[d] = math.log1p(-jumps[KAPPA, d])
        jump_constant[d] = math.log((jumps[KAPPA, d] + 1e-300) / math.sqrt(2.0 * math.pi))
        jump_constant[d] -= table[LOG_NORMALISER, d]
        log_jump_variance[d] = jumps[LOG_JUMP_VARIANCE, d]
        nu = table[NU, d]
        for at in range(d, len(h), DRAWS):
            lambdas[at] = 1.0 if math.isinf(nu) else (0.5 * nu - 1.0) / gamma(rng, 0.5 * nu)

    y = single(log_square)
    chance = np.empty(len(h), np.float32)
    share = np.empty(len(h), np.float32)
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            log_variance = log_sum32(h[i] + log32(lambdas[i]), log_jump_variance[d])
            with_jump = jump_constant[d] - single(0.5) * (log_variance + exp32(y - log_variance))
            either = log_sum32(log_no_jump[d] + without_jump[i], with_jump)
            log_weights[i] += either
            chance[i] = exp32(with_jump - either)
            share[i] = exp32(log_jump_variance[d] - log_variance)
    return JumpPosterior(chance, share)


@kernel
def draw_errors(
    h: Floats32, table: Floats, observed: ObservedReturn, rng: Rng, errors: Floats32
) -> None:
    """Fill `errors` (N,) with e given h (N,) and a return without a jump.

        e = r exp(-h / 2) / sqrt(lambda),    lambda = (nu - 2 + r^2 exp(-h)) / chi^2(nu + 1)

    Gaussian errors have lambda = 1. If there is no return, e comes from its prior.
    """
    for i in range(len(h)):
        if math.isnan(observed.log_square):
            errors[i] = normal(rng)
            continue
        nu = table[NU, i % DRAWS]
        square = float(exp32(single(observed.log_square) - h[i]))
        if not math.isinf(nu):
            square *= 2.0 * gamma(rng, 0.5 * (nu + 1.0)) / (nu - 2.0 + square)
        errors[i] = math.copysign(min(math.sqrt(square), _MAX_ERROR), observed.sign)


@kernel
def draw_jump_errors(
    posterior: JumpPosterior, jumps: Floats, observed: ObservedReturn, rng: Rng, errors: Floats32
) -> None:
    """Draw whether each particle jumped, and redraw its e in `errors` (N,) if it did.

    e | r, jump ~ N(r sqrt(share (1 - share)) / delta, share)
    """
    for i in range(len(errors)):
        if uniform(rng) < posterior.chance[i]:
            share = min(float(posterior.share[i]), 1.0)
            log_ratio = observed.log_square - jumps[LOG_JUMP_VARIANCE, i % DRAWS]
            square = math.exp(min(log_ratio, 80.0)) * share * (1.0 - share)
            mean = math.copysign(min(math.sqrt(square), _MAX_ERROR), observed.sign)
            errors[i] = mean + math.sqrt(share) * normal(rng)
