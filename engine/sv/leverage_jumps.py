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

The kernels take several short loops over the T intervals where one would do, so that each loop
vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats, Scalars, new_scalars, scalars_dtype
from volmon.engine.numerics.fastmath import exp64, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, inline_kernel, kernel
from volmon.engine.numerics.rng import Rng, normal, uniform
from volmon.engine.sv.model import Spec
from volmon.engine.sv.priors import offsets
from volmon.engine.sv.series import Anchor, ReturnSeries
from volmon.engine.sv.smoother import Link, Quadratics, empty_link

_PARAMETERS = scalars_dtype("nu", "s", "kappa", "delta")
# The cube root of W is linear in its noise down to here, and then bends so as to stay positive.
_BEND = 0.4


class Mixing(NamedTuple):
    """The mixing variables of Student-t errors."""

    w: Floats  # (T,): W, which is 1 for Gaussian errors
    growth: Floats  # (T,): the slope of log W in its noise
    slopes: Floats  # (T,): in the noise, of its log density over a standard normal's


class DensityRatio(NamedTuple):
    """Each return's density with leverage and jumps, over its density without them."""

    logs: Floats  # (T,)
    in_h: Floats  # (T,): the slope of the log in h
    in_g: Floats  # (T,): in g
    in_w: Floats  # (T,): in log W


class Extras(NamedTuple):
    """What leverage, jumps and regressors add to a point of the target."""

    parameters: Scalars  # nu, s, kappa and delta
    drift: Floats  # (T,): what the regressors add to the slowest state
    standardised: Floats  # (T,): u
    errors: Floats  # (T,): e, if there is no jump
    chances: Floats  # (T,): the probability of a jump
    mixing: Mixing
    ratio: DensityRatio
    link: Link


def make_extras(spec: Spec, length: int) -> Extras | None:
    if not (spec.leverage or spec.jumps or spec.regressors):
        return None
    return Extras(
        parameters=new_scalars(_PARAMETERS, nu=math.inf, s=1.0),
        drift=np.zeros(length),
        standardised=np.zeros(length),
        errors=np.zeros(length),
        chances=np.zeros(length),
        mixing=Mixing(np.ones(length), np.zeros(length), np.zeros(length)),
        ratio=DensityRatio(*np.zeros((4, length))),
        link=empty_link(spec.scales, length),
    )


def has_mixing(spec: Spec) -> bool:
    """Whether the noise includes that of W."""
    return bool(spec.student_t and (spec.leverage or spec.jumps))


def mixing_excess(nu: float) -> float:
    """How far the log density of W's noise at zero lies above a standard normal's."""
    return 1 / (18 * nu + 6)


@kernel
def set_extras(spec: Spec, parameters: Floats, regressors: Floats, extras: Extras) -> None:
    """Take in new `parameters` (P,). `regressors` is (R, T).

    g_t = rho'v_t, and v_kt = (x_k,t+1 - phi_k x_kt) / sigma_k, which gives the link's weights.
    """
    k = spec.scales
    first_rho, first_kappa, first_b = offsets(spec)
    phi = parameters[:k]
    sigma = parameters[k : 2 * k]
    rho = parameters[first_rho:first_kappa]
    own = extras.parameters
    own["nu"] = parameters[2 * k] if spec.student_t else math.inf
    own["s"] = 1.0
    for i in range(len(rho)):
        extras.link.ahead[i] = rho[i] / sigma[i]
        extras.link.behind[i] = extras.link.ahead[i] * phi[i]
        own["s"] -= rho[i] ** 2
    if spec.jumps:
        own["kappa"] = parameters[first_kappa]
        own["delta"] = parameters[first_kappa + 1]
    if spec.regressors:
        _set_drift(phi[0], parameters[first_b:], regressors, extras.drift)


@kernel
def _set_drift(phi: float, b: Floats, regressors: Floats, drift: Floats) -> None:
    """drift_t+1 = phi drift_t + b'z_t, from zero (Miller Lira 2012, ch. 3, Model 1)."""
    level = 0.0
    for t in range(len(drift)):
        drift[t] = level
        push = 0.0
        for i in range(len(regressors)):
            push += b[i] * regressors[i, t]
        level = phi * level + push


@fast_kernel
def remove_drift(sites: Quadratics, link: Link, drift: Floats) -> float:
    """Restate the quadratics in h less its drift. Returns the constant that this sets free."""
    precision, covector = sites
    link_cross = link.cross
    link_covector = link.covector
    total = 0.0
    for t in range(len(drift)):
        total += (covector[t] - 0.5 * precision[t] * drift[t]) * drift[t]
        covector[t] -= precision[t] * drift[t]
        link_covector[t] -= link_cross[t] * drift[t]
    return total


@fast_kernel
def add_drift(h: Floats, slowest_state: Floats, drift: Floats) -> None:
    for t in range(len(drift)):
        h[t] += drift[t]
        slowest_state[t] += drift[t]


@kernel
def add_extra_sites(
    spec: Spec, returns: ReturnSeries, anchor: Anchor, sites: Quadratics, extras: Extras
) -> None:
    """Adapt the returns' quadratics to jumps and leverage."""
    if spec.jumps:
        _discount_jumps(returns.squares, anchor, sites, extras.parameters, extras.chances)
    if spec.leverage:
        _link_returns(returns, anchor, sites, extras)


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
def _discount_jumps(
    squares: Floats, anchor: Anchor, sites: Quadratics, parameters: Scalars, chances: Floats
) -> None:
    """Weigh each return's quadratic by the probability, at the anchor, that it is no jump.

    A jump multiplies the return's variance by 1 + delta^2 W exp(-h). Sets `chances` (T,).
    """
    nu = parameters["nu"]
    kappa = parameters["kappa"]
    delta = parameters["delta"]
    inverse_variance = anchor.inverse_variance
    precision, covector = sites
    exponents = np.empty(len(chances))
    w = _typical_w(nu)
    for t in range(len(chances)):
        square = squares[t] * inverse_variance[t]
        spread = 1.0 + delta * delta * inverse_variance[t] * w
        exponents[t] = _penalty(square, nu)[0] - 0.5 * square * w / spread
    for t in range(len(chances)):
        spread = 1.0 + delta * delta * inverse_variance[t] * w
        odds = kappa * exp64(max(min(exponents[t], 30.0), -30.0)) / math.sqrt(spread)
        chances[t] = odds / (1.0 - kappa + odds)
    for t in range(len(chances)):
        precision[t] *= 1.0 - chances[t]
        covector[t] *= 1.0 - chances[t]


@fast_kernel
def _link_returns(returns: ReturnSeries, anchor: Anchor, sites: Quadratics, extras: Extras) -> None:
    """Add the quadratic in h and g that leverage makes of e = level - slope h.

    log N(e; g, s) - log N(e; 0, 1) = (2 e g - g^2 - (1 - s) e^2) / (2 s) + a constant.
    """
    values, _, seen = returns
    typical_h, _, inverse_sd = anchor
    site_precision, site_covector = sites
    _, _, link_cross, link_precision, link_covector, _, _ = extras.link
    chances = extras.chances
    nu = extras.parameters["nu"]
    precision = 1.0 / extras.parameters["s"]
    damping = 1.0 / (nu - 2.0)
    w = _typical_w(nu)
    last = len(chances) - 1
    levels = np.empty(last)
    slopes = np.empty(last)
    for t in range(last):
        u = values[t] * inverse_sd[t]
        shrink = 1.0 / (1.0 + damping * u * u)
        error = u * math.sqrt(w * shrink)
        slopes[t] = 0.5 * error * shrink
        levels[t] = error + slopes[t] * typical_h[t]
    for t in range(last):
        link_precision[t] = seen[t] * (1.0 - chances[t]) * precision
    for t in range(last):
        weight = link_precision[t]
        link_cross[t] = weight * slopes[t]
        link_covector[t] = weight * levels[t]
    share = 1.0 - extras.parameters["s"]
    for t in range(last):
        site_precision[t] += share * link_cross[t] * slopes[t]
        site_covector[t] += share * link_cross[t] * levels[t]


@kernel
def extra_remainder(
    spec: Spec, returns: ReturnSeries, h: Floats, noise: Floats, slopes: Floats, extras: Extras
) -> float:
    """What leverage and jumps add to the remainder. Adds to its `slopes` (T,) in h."""
    if not (spec.leverage or spec.jumps):
        return 0.0
    total = 0.0
    if spec.student_t:
        total = _set_mixing(noise[len(noise) - len(h) :], extras.parameters["nu"], extras.mixing)
    _set_leverage(returns, h, extras)
    if spec.jumps:
        _mix_in_jumps(returns.seen, h, extras)
    return total + _subtract_link(h, extras.drift, extras.ratio, extras.link, slopes)


@fast_kernel
def _set_mixing(noise: Floats, nu: float, mixing: Mixing) -> float:
    """Set W from its noise z (T,). Returns the log density of z over that of standard normals.

    With d = (nu + 1) / 2 - 1 / 3, W (nu - 2) / 2 = d (1 + z / sqrt(9 d))^3 above the bend.
    """
    w, growth, slopes = mixing
    shape = 0.5 * (nu + 1.0)
    mode = shape - 1.0 / 3.0
    roots = np.empty(len(noise))
    bends = np.empty(len(noise))
    step = 1.0 / math.sqrt(9.0 * mode)
    scale = 2.0 * mode / (nu - 2.0)
    total = 0.0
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
def _set_leverage(returns: ReturnSeries, h: Floats, extras: Extras) -> None:
    """Set the ratio to N(e; g, s) / N(e; 0, 1), or to 1 for a missing return and for the last.

    Here e = u sqrt(W / (1 + u^2 / (nu - 2))).
    """
    values, _, seen = returns
    logs, in_h, in_g, in_w = extras.ratio
    u = extras.standardised
    w = extras.mixing.w
    errors = extras.errors
    shocks = extras.link.shocks
    s = extras.parameters["s"]
    damping = 1.0 / (extras.parameters["nu"] - 2.0)
    constant = -0.5 * math.log(s)
    shrinks = np.empty(len(h))
    for t in range(len(h)):
        u[t] = values[t] * exp64(-0.5 * h[t])
    if damping > 0.0:
        for t in range(len(h)):
            shrinks[t] = 1.0 / (1.0 + damping * u[t] * u[t])
            errors[t] = u[t] * math.sqrt(w[t] * shrinks[t])
    else:
        for t in range(len(h)):
            shrinks[t] = 1.0
            errors[t] = u[t]
    for t in range(len(h)):
        gap = errors[t] - shocks[t]
        in_g[t] = seen[t] * gap / s
        logs[t] = seen[t] * (constant + 0.5 * (errors[t] * errors[t] - gap * gap / s))
    for t in range(len(h)):
        in_w[t] = 0.5 * errors[t] * (errors[t] - in_g[t])
        in_h[t] = shrinks[t] * -in_w[t]
    logs[-1] = 0.0
    in_h[-1] = 0.0
    in_g[-1] = 0.0
    in_w[-1] = 0.0


@fast_kernel
def _mix_in_jumps(seen: Floats, h: Floats, extras: Extras) -> None:
    """Make the ratio (1 - kappa) times itself plus kappa times that of a jump.

    With a jump, y = u sqrt(W) is N(g, s + size), where size = delta^2 W exp(-h).
    """
    nu = extras.parameters["nu"]
    kappa = extras.parameters["kappa"]
    delta = extras.parameters["delta"]
    logs, in_h, in_g, in_w = extras.ratio
    standardised = extras.standardised
    w = extras.mixing.w
    chances = extras.chances
    shocks = extras.link.shocks
    last = len(h) - 1
    log_no_jump = math.log1p(-kappa)
    log_kappa = math.log(kappa)
    for t in range(len(h)):
        if seen[t] == 0.0:
            chances[t] = kappa
            continue
        s = extras.parameters["s"] if t < last else 1.0
        g = shocks[t] if t < last else 0.0
        u = standardised[t]
        size = delta * delta * w[t] * exp64(-h[t])
        y = u * math.sqrt(w[t])
        precision = 1.0 / (s + size)
        pull = (y - g) * precision
        penalty, penalty_slope = _penalty(u * u, nu)
        log_calm = log_no_jump + logs[t]
        log_jump = log_kappa + penalty - 0.5 * pull * (y - g)
        top = max(log_calm, log_jump)
        lesser = math.exp(-abs(log_calm - log_jump))
        calm = 1.0 if log_calm > log_jump else lesser
        jump = lesser if log_calm > log_jump else 1.0
        jump *= math.sqrt(precision)
        chance = jump / (calm + jump)
        jump_in_w = 0.5 * (size * (pull * pull - precision) - pull * y)
        chances[t] = chance
        logs[t] = top + math.log(calm + jump)
        in_h[t] += chance * (penalty_slope - jump_in_w - in_h[t])
        in_g[t] += chance * (pull - in_g[t])
        in_w[t] += chance * (jump_in_w - in_w[t])


@fast_kernel
def _subtract_link(
    h: Floats, drift: Floats, ratio: DensityRatio, link: Link, slopes: Floats
) -> float:
    """The sum of the ratios' logs, less the link's d g - c h g - p g^2 / 2.

    Adds its gradient in h to `slopes` (T,), and leaves that in g in the link.
    """
    logs, in_h, in_g, _ = ratio
    _, _, cross, precision, covector, shocks, shock_slopes = link
    total = 0.0
    for t in range(len(h)):
        linear = covector[t] - cross[t] * (h[t] - drift[t])
        total += logs[t] - (linear - 0.5 * precision[t] * shocks[t]) * shocks[t]
        shock_slopes[t] = in_g[t] - linear + precision[t] * shocks[t]
    for t in range(len(h)):
        slopes[t] += in_h[t] + cross[t] * shocks[t]
    return total


@fast_kernel
def add_mixing_gradient(step: float, total: Floats, mixing: Mixing, ratio: DensityRatio) -> None:
    """Add `step` times the remainder's gradient in W's noise to `total`, (T,) or else empty."""
    _, growth, slopes = mixing
    in_w = ratio.in_w
    for t in range(len(total)):
        total[t] += step * (slopes[t] + in_w[t] * growth[t])


@kernel
def draw_last_error(rng: Rng, returns: ReturnSeries, h: Floats, extras: Extras) -> float:
    """A draw of e_T. With a jump, u sqrt(W) is the sum of e and an independent normal."""
    if returns.seen[-1] == 0.0:
        return normal(rng)
    if uniform(rng) >= extras.chances[-1]:
        return float(extras.errors[-1])
    w = extras.mixing.w[-1]
    share = 1.0 / (1.0 + extras.parameters["delta"] ** 2 * w * math.exp(-h[-1]))
    mean = share * extras.standardised[-1] * math.sqrt(w)
    return float(mean + math.sqrt(1.0 - share) * normal(rng))
