"""A factor on a forecast's volatility, exp(w'x), with w learned by an extended Kalman filter.

Realized volatility over its forecast is the response. It is far less noisy than a return, so a few
thousand intervals teach some thirty weights. It is divided by its running mean, which takes out the
bias of the measure, and leaves the average level to the filter and to `tails`.
"""

import math

import numpy as np

from volmon.engine.calibration.signals import SIZE
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import fast_kernel, kernel

_PRIOR_SD = 0.15
_DRIFT = 2e-8  # the variance that each weight gains in an interval
_LARGEST = 1.0
_LARGEST_ERROR = 2.0
_LONGEST_MEAN = 5000.0
# A regression is the weights, the upper triangle of their covariance, and these three.
_COUNT = -3
_MEAN = -2
_NOISE = -1


def new_regression() -> Floats:
    covariance = _PRIOR_SD**2 * np.eye(SIZE)[np.triu_indices(SIZE)]
    return np.concatenate([np.zeros(SIZE), covariance, [0.0, 1.0, 0.3]])


@fast_kernel
def log_factor(regression: Floats, signals: Floats) -> float:
    total = 0.0
    for i in range(SIZE):
        total += regression[i] * signals[i]
    return min(max(total, -_LARGEST), _LARGEST)


@kernel
def relative_error(regression: Floats, ratio: float) -> float:
    return float(ratio / regression[_MEAN] - 1)


@fast_kernel
def learn(
    regression: Floats, signals: Floats, ratio: float, overlap: float, stride: int, is_sum: bool
) -> None:
    """`ratio` is realized over forecast volatility. `overlap` outcomes share each interval."""
    regression[_COUNT] += 1 / overlap
    rate = 1 / (overlap * min(regression[_COUNT] + 3, _LONGEST_MEAN))
    # A gap's single square would bias a sum's root, so sums are judged by their variance.
    power = 2.0 if is_sum else 1.0
    corrected = (ratio * math.exp(-log_factor(regression, signals))) ** power
    error = min(relative_error(regression, corrected) / power, _LARGEST_ERROR * power)
    regression[_MEAN] += (min(ratio**power, 25 * regression[_MEAN]) - regression[_MEAN]) * rate
    regression[_NOISE] += (error * error - regression[_NOISE]) * min(rate, 0.05)

    gain = np.zeros(SIZE)
    at = SIZE
    for i in range(SIZE):
        gain[i] += regression[at] * signals[i]
        for j in range(i + 1, SIZE):
            gain[i] += regression[at + j - i] * signals[j]
            gain[j] += regression[at + j - i] * signals[i]
        at += SIZE - i
    spread = overlap * max(regression[_NOISE], 0.02) + (gain * signals).sum()
    at = SIZE
    for i in range(SIZE):
        regression[i] += gain[i] * error / spread
        for j in range(i, SIZE):
            regression[at + j - i] -= gain[i] * gain[j] / spread
        if regression[at] < _PRIOR_SD**2:
            regression[at] += _DRIFT * stride
        at += SIZE - i
