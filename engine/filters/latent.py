"""What lies hidden in a return besides h: its jump, its t scale lambda and its Gaussian error e.

Given lambda, a return with a jump is N(0, exp(h) lambda + delta^2). That density has no closed form
over lambda, so each particle draws one from the prior: its weight is random but unbiased.
"""

import math

import numpy as np

from volmon.engine.filters.parameters import DRAWS, LOG_NORMALISER, NU
from volmon.engine.filters.proposal import see_return
from volmon.engine.numerics.arrays import Floats, Floats32
from volmon.engine.numerics.fastmath import exp32, log32, single
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, gamma, normal, uniform

_MAX_ERROR = 100.0  # An absurd return must not carry the next h out of floating point's range.


@inline_kernel
def log_sum32(one: float, other: float) -> float:
    """log(exp(one) + exp(other))."""
    return (one if one > other else other) + log32(single(1.0) + exp32(-abs(one - other)))


@fast_kernel
def see_return_or_jump(
    h: Floats32, table: Floats, jumps: Floats, log_square: float, rng: Rng, log_weights: Floats32
) -> Floats32:
    """As `see_return`. Returns (2, N): the chance of a jump, and its share of the variance."""
    found = np.zeros((2, len(h)), np.float32)
    terms = np.zeros((3, DRAWS), np.float32)
    densities = found[0]
    mixing = found[1]
    see_return(h, table, log_square, densities)
    for d in range(DRAWS):
        terms[0, d] = math.log1p(-jumps[0, d])
        terms[1, d] = math.log((jumps[0, d] + 1e-300) / math.sqrt(2.0 * math.pi))
        terms[1, d] -= table[LOG_NORMALISER, d]
        terms[2, d] = jumps[1, d]
        nu = table[NU, d]
        for at in range(d, len(h), DRAWS):
            mixing[at] = 1.0 if math.isinf(nu) else (0.5 * nu - 1.0) / gamma(rng, 0.5 * nu)
    y = single(log_square)
    for run in range(0, len(h), DRAWS):
        for d in range(DRAWS):
            i = np.uint64(run + d)
            spread = log_sum32(h[i] + log32(found[1, i]), terms[2, d])
            jump = terms[1, d] - single(0.5) * (spread + exp32(y - spread))
            either = log_sum32(terms[0, d] + found[0, i], jump)
            log_weights[i] += either
            found[0, i] = exp32(jump - either)
            found[1, i] = exp32(terms[2, d] - spread)
    return found


@kernel
def draw_errors(
    h: Floats32, table: Floats, log_square: float, sign: float, rng: Rng, errors: Floats32
) -> None:
    """e given h and a return without a jump, or from its prior if there is no return."""
    for i in range(len(h)):
        nu = table[NU, i % DRAWS]
        square = float(exp32(single(log_square) - h[i]))
        if math.isnan(log_square):
            errors[i] = normal(rng)
            continue
        if not math.isinf(nu):
            square *= 2.0 * gamma(rng, 0.5 * (nu + 1.0)) / (nu - 2.0 + square)
        errors[i] = math.copysign(min(math.sqrt(square), _MAX_ERROR), sign)


@kernel
def draw_jump_errors(
    found: Floats32, jumps: Floats, log_square: float, sign: float, rng: Rng, errors: Floats32
) -> None:
    """Let each particle jump with its chance in `found`, and redraw e where it does."""
    for i in range(len(errors)):
        if uniform(rng) < found[0, i]:
            share = min(float(found[1, i]), 1.0)
            square = math.exp(min(log_square - jumps[1, i % DRAWS], 80.0)) * share * (1.0 - share)
            mean = math.copysign(min(math.sqrt(square), _MAX_ERROR), sign)
            errors[i] = mean + math.sqrt(share) * normal(rng)
