"""A starting point for the chain: the peak of the Laplace approximation, and its curvature."""

import itertools
import math

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.leverage_jumps import has_mixing, mixing_excess
from volmon.engine.sv.target import Point, Target, noise_size, set_anchor, set_noise, set_parameters

_DIFFERENCE = 0.02
_LONGEST_STEP = 1.0
_LEAST_CURVATURE = 0.7
_MOST_STEPS = 20


def find_mode(target: Target, point: Point, start: Floats) -> tuple[Floats, Floats]:
    """Newton's method, moving the anchor along. Returns coordinates and their covariance."""
    # Newton's method on exp(-h) creeps when it starts far below a large return.
    set_anchor(target, np.log(np.maximum(target.returns.squares / 4, 1.0)))
    position = start
    covariance = np.eye(len(start))
    for _ in range(_MOST_STEPS):
        _anchor_at_mode(target, point, position)
        height, gradient, hessian = _differentiate(target, point, position)
        if not np.isfinite(hessian).all():
            break
        curvatures, axes = np.linalg.eigh(-hessian)
        covariance = (axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)) @ axes.T
        step = covariance @ gradient
        if step @ gradient < 0.5:
            break
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        trials = (position + step * 0.5**i for i in range(8))
        better = next((x for x in trials if _height(target, point, x) > height), None)
        if better is None:
            break
        position = better
    return position, covariance


def _anchor_at_mode(target: Target, point: Point, position: Floats) -> None:
    for _ in range(_MOST_STEPS):
        _height(target, point, position)
        step = np.clip(point.h - target.anchor.h, -1.0, 1.0)
        set_anchor(target, target.anchor.h + step)
        if np.abs(step).max() < 0.1:
            return


def _height(target: Target, point: Point, position: Floats) -> float:
    """The log posterior with the noise at zero."""
    evidence = set_parameters(target, position, point, point.extras)
    if not math.isfinite(evidence):
        return math.nan
    if has_mixing(target.spec):
        evidence -= target.length * mixing_excess(point.parameters[2 * target.spec.scales])
    return evidence + set_noise(target, np.zeros(noise_size(target)), point, point.extras)


def _differentiate(target: Target, point: Point, at: Floats) -> tuple[float, Floats, Floats]:
    steps = _DIFFERENCE * np.eye(len(at))
    height = _height(target, point, at)
    up = np.array([_height(target, point, at + step) for step in steps])
    down = np.array([_height(target, point, at - step) for step in steps])
    hessian = np.diag(up + down - 2 * height)
    for i, j in itertools.combinations(range(len(at)), 2):
        both = _height(target, point, at + steps[i] + steps[j])
        hessian[i, j] = both - up[i] - up[j] + height
        hessian[j, i] = hessian[i, j]
    return height, (up - down) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2
