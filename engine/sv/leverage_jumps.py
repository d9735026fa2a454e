"""Leverage, jumps and regressors in the sampler's target.

Regressors add a known drift to the slowest state, so they only shift the quadratics.

With leverage, e_t is N(g_t, s) given the next shocks, where g_t = rho'v_t and s = 1 - rho'rho. That
multiplies the return's density by N(e_t; g_t, s) / N(e_t; 0, 1). The Gaussian model has this factor
with e_t linear in h_t around the anchor, and the remainder has the difference.

Jumps are summed and integrated out, so kappa and delta move free of any latent variable.

Student-t errors with either need lambda_t. Write u = r exp(-h / 2), and let W (nu - 2) / 2 be
Gamma((nu + 1) / 2). Without a jump 1 / lambda = W / (1 + u^2 / (nu - 2)), which is its law given
the return. With a jump 1 / lambda = W, reweighted to its prior. W is a function of noise that is
almost standard normal (Wilson and Hilferty 1931), so nu moves as if lambda were integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import fast_exp, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.sv.model import Spec
from volmon.engine.sv.priors import offsets
from volmon.engine.sv.smoother import Link, empty_link

# Entries of Extras.values.
_NU, _S, _KAPPA, _DELTA = range(4)
# Rows of Extras.rows: the drift, u, W, the slope of log W in its noise, e without a jump and the
# probability of a jump; then the log of the factor on the return's density, and its slopes.
_DRIFT, _U, _W, _GROWTH, _ERROR, _CHANCE, _FACTOR, _IN_H, _IN_G, _IN_W, _IN_NOISE = range(11)
# The cube root of W is linear in its noise down to here, and then bends so as to stay positive.
_BEND = 0.4


class Extras(NamedTuple):
    values: Floats  # (4,)
    rows: Floats  # (11, T)
    link: Link


def make_extras(spec: Spec, length: int) -> Extras | None:
    if not (spec.leverage or spec.jumps or spec.regressors):
        return None
    rows = np.zeros((_IN_NOISE + 1, length))
    rows[_W] = 1.0
    return Extras(np.array([math.inf, 1.0, 0.0, 0.0]), rows, empty_link(spec.scales, length))


def has_mixing(spec: Spec) -> bool:
    """Whether the noise includes that of W."""
    return bool(spec.student_t and (spec.leverage or spec.jumps))


def mixing_excess(nu: float) -> float:
    """How far the log density of W's noise at zero lies above a standard normal's."""
    return 1 / (18 * nu + 6)


@kernel
def set_extras(spec: Spec, parameters: Floats, regressors: Floats, extras: Extras) -> None:
    """Take in new parameters."""
    k = spec.scales
    values = extras.values
    weights = extras.link.weights
    drift = extras.rows[_DRIFT]
    rho, kappa, b = offsets(spec)
    values[_NU] = parameters[2 * k] if spec.student_t else math.inf
    values[_S] = 1.0
    for i in range(kappa - rho):
        weights[0, i] = parameters[rho + i] / parameters[k + i]
        weights[1, i] = weights[0, i] * parameters[i]
        values[_S] -= parameters[rho + i] ** 2
    if spec.jumps:
        values[_KAPPA] = parameters[kappa]
        values[_DELTA] = parameters[kappa + 1]
    level = 0.0
    for t in range(len(drift) if spec.regressors else 0):
        drift[t] = level
        push = 0.0
        for i in range(spec.regressors):
            push += parameters[b + i] * regressors[i, t]
        level = parameters[0] * level + push


@inline_kernel
def _penalty(square: float, nu: float) -> tuple[float, float]:
    """Minus the log of the errors' density at u^2 over that at zero, and its slope in h."""
    if nu == math.inf:
        return 0.5 * square, -0.5 * square
    gain = 0.5 * (nu + 1.0)
    return gain * math.log(1.0 + square / (nu - 2.0)), -gain * square / (nu - 2.0 + square)


@inline_kernel
def _typical_w(nu: float) -> float:
    return 1.0 + 2.5 / (nu - 2.0)


@fast_kernel
def _discount_jumps(returns: Floats, anchor: Floats, sites: Floats, extras: Extras) -> None:
    """Weigh each return's quadratic by the probability, at the anchor, that it is no jump."""
    nu = extras.values[_NU]
    kappa = extras.values[_KAPPA]
    delta = extras.values[_DELTA]
    chances = extras.rows[_CHANCE]
    w = _typical_w(nu)
    for t in range(len(chances)):
        square = returns[0, t] * anchor[1, t]
        spread = 1.0 + delta * delta * anchor[1, t] * w
        chances[t] = _penalty(square, nu)[0] - 0.5 * square * w / spread
    for t in range(len(chances)):
        spread = 1.0 + delta * delta * anchor[1, t] * w
        odds = kappa * fast_exp(max(min(chances[t], 30.0), -30.0)) / math.sqrt(spread)
        chances[t] = odds / (1.0 - kappa + odds)
    for t in range(len(chances)):
        sites[2, t] *= 1.0 - chances[t]
        sites[3, t] *= 1.0 - chances[t]


@fast_kernel
def _link_returns(returns: Floats, anchor: Floats, sites: Floats, extras: Extras) -> None:
    """Add the quadratic in h and g that leverage makes of e = level - slope h."""
    nu = extras.values[_NU]
    precision = 1.0 / extras.values[_S]
    links = extras.link.sites
    damping = 1.0 / (nu - 2.0)
    w = _typical_w(nu)
    chances = extras.rows[_CHANCE]
    levels = extras.rows[_IN_G]
    slopes = extras.rows[_IN_H]
    last = len(chances) - 1
    for t in range(last):
        u = returns[2, t] * anchor[2, t]
        shrink = 1.0 / (1.0 + damping * u * u)
        error = u * math.sqrt(w * shrink)
        slopes[t] = 0.5 * error * shrink
        levels[t] = error + slopes[t] * anchor[0, t]
    for t in range(last):
        links[1, t] = returns[1, t] * (1.0 - chances[t]) * precision
    for t in range(last):
        links[0, t], links[2, t] = links[1, t] * slopes[t], links[1, t] * levels[t]
    share = 1.0 - extras.values[_S]
    for t in range(last):
        sites[2, t] += share * links[0, t] * slopes[t]
        sites[3, t] += share * links[0, t] * levels[t]


@kernel
def add_extra_sites(
    spec: Spec, returns: Floats, anchor: Floats, sites: Floats, extras: Extras
) -> None:
    """Adapt the returns' quadratics, in the last two rows of `sites`."""
    if spec.jumps:
        _discount_jumps(returns, anchor, sites, extras)
    if spec.leverage:
        _link_returns(returns, anchor, sites, extras)


@fast_kernel
def remove_drift(sites: Floats, extras: Extras) -> float:
    """Restate the quadratics in h less its drift. Returns the constant that this sets free."""
    drift = extras.rows[_DRIFT]
    links = extras.link.sites
    total = 0.0
    for t in range(len(drift)):
        total += (sites[1, t] - 0.5 * sites[0, t] * drift[t]) * drift[t]
        sites[1, t] -= sites[0, t] * drift[t]
        links[2, t] -= links[0, t] * drift[t]
    return total


@fast_kernel
def add_drift(path: Floats, extras: Extras) -> None:
    drift = extras.rows[_DRIFT]
    for t in range(len(drift)):
        path[0, t] += drift[t]
        path[1, t] += drift[t]


@fast_kernel
def _set_mixing(noise: Floats, extras: Extras) -> float:
    """Set W. Returns the log density of its noise over that of standard normals."""
    nu = extras.values[_NU]
    rows = extras.rows
    shape = 0.5 * (nu + 1.0)
    mode = shape - 1.0 / 3.0
    roots = rows[_IN_H]
    bends = rows[_IN_G]
    step = 1.0 / math.sqrt(9.0 * mode)
    scale = 2.0 * mode / (nu - 2.0)
    total = 0.0
    w = rows[_W]
    growth = rows[_GROWTH]
    slopes = rows[_IN_NOISE]
    for t in range(len(noise)):
        line = 1.0 + step * noise[t]
        bends[t] = _BEND / (2.0 * _BEND - min(line, _BEND))
        roots[t] = max(line, _BEND) * bends[t]
    for t in range(len(noise)):
        cube = roots[t] * roots[t] * roots[t]
        w[t] = scale * cube
        growth[t] = 3.0 * step * bends[t] * bends[t] / roots[t]
        total += 0.5 * noise[t] * noise[t] - mode * cube
    for t in range(len(noise)):
        bent = 2.0 / 3.0 if bends[t] < 1.0 else 0.0
        slopes[t] = noise[t] + growth[t] * (mode + bent - 0.5 * (nu - 2.0) * w[t])
    total += 3.0 * mode * sum_of_logs(roots) + 2.0 * sum_of_logs(bends)
    return float(total + len(noise) * ((shape - 0.5) * math.log(mode) - math.lgamma(shape)))


@fast_kernel
def _set_leverage(returns: Floats, h: Floats, extras: Extras) -> None:
    """Set the factor N(e; g, s) / N(e; 0, 1), which is 1 for a missing return and for the last."""
    rows = extras.rows
    shocks = extras.link.shocks
    s = extras.values[_S]
    damping = 1.0 / (extras.values[_NU] - 2.0)
    constant = -0.5 * math.log(s)
    u = rows[_U]
    w = rows[_W]
    errors = rows[_ERROR]
    factor = rows[_FACTOR]
    in_h = rows[_IN_H]
    in_g = rows[_IN_G]
    in_w = rows[_IN_W]
    for t in range(len(h)):
        u[t] = returns[2, t] * fast_exp(-0.5 * h[t])
    if damping > 0.0:
        for t in range(len(h)):
            in_h[t] = 1.0 / (1.0 + damping * u[t] * u[t])
            errors[t] = u[t] * math.sqrt(w[t] * in_h[t])
    else:
        for t in range(len(h)):
            in_h[t] = 1.0
            errors[t] = u[t]
    for t in range(len(h)):
        gap = errors[t] - shocks[t]
        in_g[t] = returns[1, t] * gap / s
        factor[t] = returns[1, t] * (constant + 0.5 * (errors[t] * errors[t] - gap * gap / s))
    for t in range(len(h)):
        in_w[t] = 0.5 * errors[t] * (errors[t] - in_g[t])
        in_h[t] *= -in_w[t]
    factor[-1] = 0.0
    in_h[-1] = 0.0
    in_g[-1] = 0.0
    in_w[-1] = 0.0


@fast_kernel
def _mix_in_jumps(returns: Floats, h: Floats, extras: Extras) -> None:
    """Make the factor the mixture of itself and that of a jump."""
    nu = extras.values[_NU]
    kappa = extras.values[_KAPPA]
    delta = extras.values[_DELTA]
    rows = extras.rows
    shocks = extras.link.shocks
    last = len(h) - 1
    log_calm = math.log1p(-kappa)
    log_kappa = math.log(kappa)
    for t in range(len(h)):
        if returns[1, t] == 0.0:
            rows[_CHANCE, t] = kappa
            continue
        s, g = (extras.values[_S], shocks[t]) if t < last else (1.0, 0.0)
        u = rows[_U, t]
        size = delta * delta * rows[_W, t] * fast_exp(-h[t])
        y = u * math.sqrt(rows[_W, t])
        precision = 1.0 / (s + size)
        pull = (y - g) * precision
        penalty, penalty_slope = _penalty(u * u, nu)
        calm = log_calm + rows[_FACTOR, t]
        jump = log_kappa + penalty - 0.5 * pull * (y - g)
        top = max(calm, jump)
        lesser = math.exp(-abs(calm - jump))
        calm, jump = (1.0, lesser) if calm > jump else (lesser, 1.0)
        jump *= math.sqrt(precision)
        chance = jump / (calm + jump)
        in_w = 0.5 * (size * (pull * pull - precision) - pull * y)
        rows[_CHANCE, t] = chance
        rows[_FACTOR, t] = top + math.log(calm + jump)
        rows[_IN_H, t] += chance * (penalty_slope - in_w - rows[_IN_H, t])
        rows[_IN_G, t] += chance * (pull - rows[_IN_G, t])
        rows[_IN_W, t] += chance * (in_w - rows[_IN_W, t])


@fast_kernel
def _less_links(h: Floats, slopes: Floats, extras: Extras) -> float:
    """The factors' logs less the quadratics in g. Adds their slopes in h, and sets those in g."""
    rows = extras.rows
    links = extras.link.sites
    shocks = extras.link.shocks
    total = 0.0
    drift = rows[_DRIFT]
    factor = rows[_FACTOR]
    in_h = rows[_IN_H]
    in_g = rows[_IN_G]
    shock_slopes = extras.link.slopes
    for t in range(len(h)):
        linear = links[2, t] - links[0, t] * (h[t] - drift[t])
        total += factor[t] - (linear - 0.5 * links[1, t] * shocks[t]) * shocks[t]
        shock_slopes[t] = in_g[t] - linear + links[1, t] * shocks[t]
    for t in range(len(h)):
        slopes[t] += in_h[t] + links[0, t] * shocks[t]
    return total


@kernel
def extra_remainder(
    spec: Spec, returns: Floats, h: Floats, noise: Floats, slopes: Floats, extras: Extras
) -> float:
    """What leverage and jumps add to the remainder. Adds to its `slopes` in h."""
    if not (spec.leverage or spec.jumps):
        return 0.0
    total = _set_mixing(noise[len(noise) - len(h) :], extras) if spec.student_t else 0.0
    _set_leverage(returns, h, extras)
    if spec.jumps:
        _mix_in_jumps(returns, h, extras)
    return total + _less_links(h, slopes, extras)


@fast_kernel
def add_mixing_gradient(step: float, total: Floats, extras: Extras) -> None:
    """Add to `total` `step` times the remainder's gradient in the noise of W."""
    rows = extras.rows
    for t in range(len(total)):
        total[t] += step * (rows[_IN_NOISE, t] + rows[_IN_W, t] * rows[_GROWTH, t])


@kernel
def record_extras(h: Floats, returns: Floats, chances: Floats, rng: Rng, extras: Extras) -> float:
    """Add each interval's probability of a jump to `chances`. Returns a draw of e_T."""
    rows = extras.rows
    for t in range(len(chances)):
        chances[t] += rows[_CHANCE, t]
    if returns[1, -1] == 0.0:
        return normal(rng)
    if uniform(rng) >= rows[_CHANCE, -1]:
        return float(rows[_ERROR, -1])
    share = 1.0 / (1.0 + extras.values[_DELTA] ** 2 * rows[_W, -1] * math.exp(-h[-1]))
    mean = share * rows[_U, -1] * math.sqrt(rows[_W, -1])
    return float(mean + math.sqrt(1.0 - share) * normal(rng))
