"""The exact posterior, in coordinates where it is nearly a product of simple parts.

Each return's log density in h_t is split into a quadratic, fitted around an anchor, and a
remainder. The quadratics and the measures make a linear Gaussian model, whose smoother maps
standard normal noise z to mu and the states. In the parameters theta and that noise,

    p(theta, z | data)  is proportional to  p(theta) evidence(theta) N(z; 0, I) exp(remainder(h)).

This holds for any anchor. A good one makes the remainder small, so that theta moves as if the
states were integrated out. Student-t errors enter by their density, with no mixing variables.
Leverage, jumps and regressors are the `Extras` of `leverage_jumps`. A model without them has None
there, and compiles none of their code. numba can tell that only of an argument, which is why the
kernels take a point's extras beside the point.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import exp64, sum_of_logs
from volmon.engine.numerics.jit import fast_kernel, inline_kernel
from volmon.engine.sv.leverage_jumps import (
    Extras,
    add_drift,
    add_extra_sites,
    add_mixing_gradient,
    extra_remainder,
    has_mixing,
    make_extras,
    remove_drift,
    set_extras,
)
from volmon.engine.sv.model import Observations, Spec
from volmon.engine.sv.priors import Priors, parameter_names, to_extra_parameters, to_parameters
from volmon.engine.sv.series import (
    Anchor,
    MeasureSeries,
    ReturnSeries,
    measure_series,
    regressor_series,
    return_series,
)
from volmon.engine.sv.smoother import (
    BlockFactor,
    Quadratics,
    add_gradient,
    colour,
    empty_factor,
    empty_quadratics,
    factorise,
)


class Target(NamedTuple):
    """A model and its data."""

    spec: Spec
    priors: Priors
    returns: ReturnSeries
    measures: MeasureSeries
    anchor: Anchor
    regressors: Floats  # (R, T)

    @property
    def length(self) -> int:
        return len(self.returns.values)


class Point(NamedTuple):
    """What follows from one value of the parameters and of the noise."""

    parameters: Floats  # (P,), in the order of `priors`
    return_sites: Quadratics  # of the returns alone
    sites: Quadratics  # of all the data
    factor: BlockFactor
    h: Floats  # (T,)
    states: Floats  # (K, T): x
    slopes: Floats  # (T,): of the remainder, in h
    extras: Extras | None


def make_target(spec: Spec, priors: Priors, data: Observations) -> Target:
    """Lay out data in standard units for the kernels, anchored at h = 0."""
    length = len(data.returns)
    anchor = Anchor(np.zeros(length), np.ones(length), np.ones(length))
    regressors = regressor_series(data, spec.regressors)
    return Target(spec, priors, return_series(data), measure_series(data), anchor, regressors)


def set_anchor(target: Target, mean: Floats, variance: Floats | float = 0.0) -> None:
    """Fit the quadratics over a normal law of each h_t."""
    target.anchor.h[:] = mean
    target.anchor.inverse_variance[:] = np.exp(variance / 2 - mean)
    target.anchor.inverse_sd[:] = np.exp(variance / 8 - mean / 2)


def noise_size(target: Target) -> int:
    """The states' noise, then mu's, then that of the mixing variables if there are any."""
    return (target.spec.scales + has_mixing(target.spec)) * target.length + 1


def empty_point(target: Target) -> Point:
    spec = target.spec
    length = target.length
    return Point(
        parameters=np.zeros(len(parameter_names(spec))),
        return_sites=empty_quadratics(length),
        sites=empty_quadratics(length),
        factor=empty_factor(spec.scales, length),
        h=np.zeros(length),
        states=np.zeros((spec.scales, length)),
        slopes=np.zeros(length),
        extras=make_extras(spec, length),
    )


@fast_kernel
def set_parameters(target: Target, position: Floats, point: Point, extras: Extras | None) -> float:
    """Move `point` to the coordinates `position` (P,). Returns log p(theta) + log evidence."""
    spec = target.spec
    parameters = point.parameters
    total = to_parameters(spec, target.priors, position, parameters)
    if extras is not None:
        total += to_extra_parameters(spec, target.priors, position, parameters)
    if not total > -math.inf:
        return -math.inf
    nu = _nu(spec, parameters)
    total += _set_return_sites(target.returns, target.anchor, nu, point.return_sites)
    if extras is not None:
        set_extras(spec, parameters, target.regressors, extras)
        add_extra_sites(spec, target.returns, target.anchor, point.return_sites, extras)
    _copy_sites(point.return_sites, point.sites)
    for j in range(spec.measures):
        a, c, tau = _measure_parameters(spec, parameters, j)
        total += _add_measure(target.measures, j, a, c, tau, point.sites)
    phi = parameters[: spec.scales]
    sigma = parameters[spec.scales : 2 * spec.scales]
    mu_sd = target.priors.mu_sd
    if extras is None:
        return total + factorise(point.sites, phi, sigma, mu_sd, point.factor, None)
    if spec.regressors:
        total += remove_drift(point.sites, extras.link, extras.drift)
    return total + factorise(point.sites, phi, sigma, mu_sd, point.factor, extras.link)


@fast_kernel
def set_noise(target: Target, noise: Floats, point: Point, extras: Extras | None) -> float:
    """Draw the path of `point` from this noise. Returns the remainder, and sets its slopes."""
    h = point.h
    nu = _nu(target.spec, point.parameters)
    if extras is None:
        colour(point.factor, noise, h, point.states, None)
        return _return_remainder(target.returns, nu, point.return_sites, h, point.slopes)
    colour(point.factor, noise, h, point.states, extras.link)
    if target.spec.regressors:
        add_drift(h, point.states[0], extras.drift)
    total = _return_remainder(target.returns, nu, point.return_sites, h, point.slopes)
    return total + extra_remainder(target.spec, target.returns, h, noise, point.slopes, extras)


@fast_kernel
def kick(point: Point, step: float, momentum: Floats, extras: Extras | None) -> None:
    """Add to `momentum` `step` times the remainder's gradient in the noise."""
    if extras is None:
        add_gradient(point.factor, point.slopes, step, momentum, None)
    else:
        add_gradient(point.factor, point.slopes, step, momentum, extras.link)
        add_mixing_gradient(step, momentum[point.states.size + 1 :], extras.mixing, extras.ratio)


@inline_kernel
def _nu(spec: Spec, parameters: Floats) -> float:
    return parameters[2 * spec.scales] if spec.student_t else math.inf


@inline_kernel
def _measure_parameters(spec: Spec, parameters: Floats, j: int) -> tuple[float, float, float]:
    """a, c and tau of measure j."""
    count = spec.measures
    at = len(parameters) - 3 * count + j
    return parameters[at], parameters[at + count], parameters[at + 2 * count]


@fast_kernel
def _set_return_sites(returns: ReturnSeries, anchor: Anchor, nu: float, sites: Quadratics) -> float:
    """Match each quadratic to the slope and curvature of the return's log density at the anchor.

    That density is -h / 2 - (nu + 1) / 2 log(1 + r^2 exp(-h) / (nu - 2)), or its Gaussian limit.
    Returns the log of the densities' normalising constants.
    """
    _, squares, seen = returns
    typical_h, inverse_variance, _ = anchor
    precision, covector = sites
    student = nu < math.inf
    gain = 0.5 * (nu + 1.0) / (nu - 2.0) if student else 0.5
    damping = 1.0 / (nu - 2.0) if student else 0.0
    count = 0.0
    for t in range(len(squares)):
        square = squares[t] * inverse_variance[t]
        shrink = 1.0 / (1.0 + damping * square)
        precision[t] = gain * square * shrink * shrink
        covector[t] = gain * square * shrink - 0.5 * seen[t] + precision[t] * typical_h[t]
        count += seen[t]
    if not student:
        return 0.0
    return count * (math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu - 2.0))


@inline_kernel
def _copy_sites(source: Quadratics, out: Quadratics) -> None:
    for t in range(len(source.precision)):
        out.precision[t] = source.precision[t]
        out.covector[t] = source.covector[t]


@fast_kernel
def _add_measure(
    measures: MeasureSeries, j: int, a: float, c: float, tau: float, sites: Quadratics
) -> float:
    """Add measure j, log m_t ~ N(a + c h_t, tau^2 + known_t), to the sites.

    Returns the part of its log density that is free of h.
    """
    logs = measures.logs[j]
    known = measures.variances[j]
    seen = measures.seen[j]
    site_precision, site_covector = sites
    variances = np.empty(len(logs))
    quadratic = 0.0
    for t in range(len(logs)):
        variances[t] = seen[t] * (tau * tau + known[t]) + (1.0 - seen[t])
    for t in range(len(logs)):
        precision = seen[t] / variances[t]
        error = logs[t] - a
        site_precision[t] += c * c * precision
        site_covector[t] += c * error * precision
        quadratic += error * error * precision
    return -0.5 * (quadratic + sum_of_logs(variances))


@fast_kernel
def _return_remainder(
    returns: ReturnSeries, nu: float, sites: Quadratics, h: Floats, slopes: Floats
) -> float:
    """The log density of the returns without jumps or leverage, less their quadratics in h.

    Sets `slopes` (T,) to its gradient in h.
    """
    _, squares, seen = returns
    precision, covector = sites
    pulls = np.empty(len(h))  # The density's slope in h is gain * pull - 1 / 2.
    total = 0.0
    gain = 0.5
    if nu < math.inf:
        gain = 0.5 * (nu + 1.0)
        damping = 1.0 / (nu - 2.0)
        bases = np.empty(len(h))
        for t in range(len(h)):
            bases[t] = 1.0 + damping * squares[t] * exp64(-h[t])
        total -= gain * sum_of_logs(bases)
        for t in range(len(h)):
            pulls[t] = 1.0 - 1.0 / bases[t]
    else:
        for t in range(len(h)):
            pulls[t] = squares[t] * exp64(-h[t])
            total -= gain * pulls[t]
    for t in range(len(h)):
        linear = 0.5 * seen[t] + covector[t]
        total += (0.5 * precision[t] * h[t] - linear) * h[t]
        slopes[t] = gain * pulls[t] - linear + precision[t] * h[t]
    return total
