"""The exact posterior, in coordinates where it is nearly a product of simple parts.

Each return's log density in h_t is split into a quadratic, fitted around an anchor, and a
remainder. The quadratics and the measures make a linear Gaussian model, whose smoother maps
standard normal noise z to mu and the states. In the parameters theta and that noise,

    p(theta, z | data)  is proportional to  p(theta) evidence(theta) N(z; 0, I) exp(remainder(h)).

This holds for any anchor. A good one makes the remainder small, so that theta moves as if the
states were integrated out. Student-t errors enter by their density, with no mixing variables.
Leverage, jumps and regressors are `extras`. A model without them has None there, and compiles none
of their code.
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.fastmath import fast_exp, sum_of_logs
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
from volmon.engine.sv.smoother import BlockFactor, add_gradient, colour, empty_factor, factorise


class Target(NamedTuple):
    """A model and its data. A missing value is zero, and so is its flag."""

    spec: Spec
    priors: Priors
    returns: Floats  # (3, T): squares, flags and the returns themselves
    measures: Floats  # (J, 3, T): logs, flags and known variances
    anchor: Floats  # (3, T): typical values of h_t, exp(-h_t) and exp(-h_t / 2)
    regressors: Floats  # (R, T)


class Point(NamedTuple):
    """What follows from one value of the parameters and of the noise."""

    parameters: Floats
    sites: Floats  # (4, T): w and b of all the data, then of the returns alone
    factor: BlockFactor
    path: Floats  # (1 + K, T): h and the states
    slopes: Floats  # (T,): of the remainder, in h
    extras: Extras | None


def make_target(spec: Spec, priors: Priors, data: Observations) -> Target:
    """Lay out data in standard units for the kernels, anchored at h = 0."""
    seen = np.isfinite(data.returns)
    values = np.where(seen, data.returns, 0.0)
    returns = np.array([values**2, seen, values])
    logs = data.log_measures.T
    variances = data.measure_variances.T
    known = np.isfinite(logs) & np.isfinite(variances)
    measures = np.stack([np.where(known, logs, 0.0), known, np.where(known, variances, 0.0)], 1)
    anchor = np.array([np.zeros(len(seen)), np.ones(len(seen)), np.ones(len(seen))])
    regressors = np.zeros((spec.regressors, len(seen)))
    if spec.regressors and data.regressors is not None:
        regressors[:] = np.where(np.isfinite(data.regressors), data.regressors, 0.0).T
    return Target(spec, priors, returns, np.ascontiguousarray(measures), anchor, regressors)


def set_anchor(target: Target, mean: Floats, variance: Floats | float = 0.0) -> None:
    """Fit the quadratics over a normal law of each h_t."""
    target.anchor[:] = mean, np.exp(variance / 2 - mean), np.exp(variance / 8 - mean / 2)


def noise_size(target: Target) -> int:
    """The states' noise, then mu's, then that of the mixing variables if there are any."""
    return (target.spec.scales + has_mixing(target.spec)) * int(target.returns.shape[1]) + 1


def empty_point(target: Target) -> Point:
    scales = target.spec.scales
    length = target.returns.shape[1]
    return Point(
        np.zeros(len(parameter_names(target.spec))),
        np.zeros((4, length)),
        empty_factor(scales, length),
        np.zeros((1 + scales, length)),
        np.zeros(length),
        make_extras(target.spec, length),
    )


@fast_kernel
def _set_return_sites(returns: Floats, anchor: Floats, nu: float, sites: Floats) -> float:
    """Fit the quadratics. Returns the log of the densities' normalising constants."""
    student = nu < math.inf
    gain, damping = (0.5 * (nu + 1.0) / (nu - 2.0), 1.0 / (nu - 2.0)) if student else (0.5, 0.0)
    count = 0.0
    for t in range(returns.shape[1]):
        square = returns[0, t] * anchor[1, t]
        shrink = 1.0 / (1.0 + damping * square)
        sites[2, t] = gain * square * shrink * shrink
        sites[3, t] = gain * square * shrink - 0.5 * returns[1, t] + sites[2, t] * anchor[0, t]
        count += returns[1, t]
    if not student:
        return 0.0
    return count * (math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu - 2.0))


@fast_kernel
def _add_measure(measure: Floats, a: float, c: float, tau: float, point: Point) -> float:
    """Add a measure to the sites. Returns the part of its log density that is free of h."""
    sites = point.sites
    variances = point.slopes
    quadratic = 0.0
    for t in range(measure.shape[1]):
        variances[t] = measure[1, t] * (tau * tau + measure[2, t]) + (1.0 - measure[1, t])
    for t in range(measure.shape[1]):
        precision = measure[1, t] / variances[t]
        error = measure[0, t] - a
        sites[0, t] += c * c * precision
        sites[1, t] += c * error * precision
        quadratic += error * error * precision
    return -0.5 * (quadratic + sum_of_logs(variances))


@inline_kernel
def _nu(spec: Spec, parameters: Floats) -> float:
    return parameters[2 * spec.scales] if spec.student_t else math.inf


@fast_kernel
def set_parameters(target: Target, position: Floats, point: Point, extras: Extras | None) -> float:
    """Move `point`, which has these `extras`. Returns log p(theta) + log evidence(theta)."""
    k = target.spec.scales
    j = target.spec.measures
    values = point.parameters
    total = to_parameters(target.spec, target.priors, position, values)
    if extras is not None:
        total += to_extra_parameters(target.spec, target.priors, position, values)
    if not total > -math.inf:
        return -math.inf
    sites = point.sites
    total += _set_return_sites(target.returns, target.anchor, _nu(target.spec, values), sites)
    if extras is not None:
        set_extras(target.spec, values, target.regressors, extras)
        add_extra_sites(target.spec, target.returns, target.anchor, sites, extras)
    for t in range(sites.shape[1]):
        sites[0, t], sites[1, t] = sites[2, t], sites[3, t]
    for i in range(j):
        at = len(values) - 3 * j + i
        total += _add_measure(
            target.measures[i], values[at], values[at + j], values[at + 2 * j], point
        )
    phi = values[:k]
    sigma = values[k : 2 * k]
    if extras is None:
        return total + factorise(sites, phi, sigma, target.priors.mu_sd, point.factor, None)
    if target.spec.regressors:
        total += remove_drift(sites, extras)
    return total + factorise(sites, phi, sigma, target.priors.mu_sd, point.factor, extras.link)


@fast_kernel
def _return_remainder(target: Target, point: Point) -> float:
    """The log density of the returns without jumps or leverage, less their quadratics in h."""
    returns = target.returns
    sites = point.sites
    h = point.path[0]
    work = point.slopes
    nu = _nu(target.spec, point.parameters)
    total = 0.0
    gain = 0.5
    if nu < math.inf:
        gain = 0.5 * (nu + 1.0)
        damping = 1.0 / (nu - 2.0)
        for t in range(len(h)):
            work[t] = 1.0 + damping * returns[0, t] * fast_exp(-h[t])
        total -= gain * sum_of_logs(work)
        for t in range(len(h)):
            work[t] = 1.0 - 1.0 / work[t]
    else:
        for t in range(len(h)):
            work[t] = returns[0, t] * fast_exp(-h[t])
            total -= gain * work[t]
    for t in range(len(h)):
        linear = 0.5 * returns[1, t] + sites[3, t]
        total += (0.5 * sites[2, t] * h[t] - linear) * h[t]
        work[t] = gain * work[t] - linear + sites[2, t] * h[t]
    return total


@fast_kernel
def set_noise(target: Target, noise: Floats, point: Point, extras: Extras | None) -> float:
    """Draw the path of `point` from this noise. Returns the remainder, and sets its slopes."""
    if extras is None:
        colour(point.factor, noise, point.path, None)
        return _return_remainder(target, point)
    colour(point.factor, noise, point.path, extras.link)
    if target.spec.regressors:
        add_drift(point.path, extras)
    total = _return_remainder(target, point)
    h = point.path[0]
    return total + extra_remainder(target.spec, target.returns, h, noise, point.slopes, extras)


@fast_kernel
def kick(point: Point, step: float, momentum: Floats, extras: Extras | None) -> None:
    """Add to `momentum` `step` times the remainder's gradient in the noise."""
    if extras is None:
        add_gradient(point.factor, point.slopes, step, momentum, None)
    else:
        add_gradient(point.factor, point.slopes, step, momentum, extras.link)
        add_mixing_gradient(step, momentum[point.path[1:].size + 1 :], extras)
