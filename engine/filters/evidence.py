"""What one interval's data say about h, under each draw of the parameters.

The measures are linear and Gaussian in h, so together they act as one reading of it:

    log p(measures | h) = constant - precision (h - reading)^2 / 2
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.parameters import DRAWS, LOG_NORMALISER, measure_row
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

_MIN_NOISE = 1e-8


class Evidence(NamedTuple):
    log_square: float  # log r^2, from the filter's level; NaN without a return
    reading: Floats  # (DRAWS,)
    precision: Floats  # (DRAWS,), zero without a measure
    constant: Floats  # (DRAWS,), with the normaliser of the return's density


@kernel
def gather(
    table: Floats, scales: int, log_square: float, log_measures: Floats, variances: Floats
) -> Evidence:
    """A measure that is not finite is left out. A NaN variance counts as zero."""
    sums = np.zeros((3, DRAWS))
    reading = sums[0]
    precision = sums[1]
    constant = sums[2]
    for j in range(len(log_measures)):
        known = variances[j] if variances[j] > 0.0 else 0.0
        if not math.isfinite(log_measures[j] + known):
            continue
        row = measure_row(scales, j)
        for d in range(DRAWS):
            excess = log_measures[j] - table[row, d]
            c = table[row + 1, d]
            weight = 1.0 / max(table[row + 2, d] ** 2 + known, _MIN_NOISE)
            precision[d] += c * c * weight
            reading[d] += c * excess * weight
            constant[d] += 0.5 * (math.log(weight / (2.0 * math.pi)) - excess * excess * weight)
    for d in range(DRAWS):
        if precision[d] > 0.0:
            reading[d] /= precision[d]
            constant[d] += 0.5 * precision[d] * reading[d] * reading[d]
        if not math.isnan(log_square):
            constant[d] += table[LOG_NORMALISER, d]
    return Evidence(log_square, reading, precision, constant)
