"""What one interval's data say about h, under each draw of the parameters.

The measures are linear and Gaussian in h, so together they act as one observation of it:

    log p(measures | h) = constant - precision (h - observed_h)^2 / 2
"""

import math
from typing import NamedTuple

import numpy as np

from volmon.engine.filters.parameters import DRAWS, LOG_NORMALISER, TAU, A, C, measure_row
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.jit import kernel

_MIN_NOISE = 1e-8


class ObservedReturn(NamedTuple):
    log_square: float  # log r^2, from the filter's level; NaN without a return
    sign: float  # any number with the sign of r


class Evidence(NamedTuple):
    log_square: float  # as in ObservedReturn
    observed_h: Floats  # (DRAWS,)
    precision: Floats  # (DRAWS,), zero without a measure
    constant: Floats  # (DRAWS,), with the normaliser of the return's density


@kernel
def gather_evidence(
    table: Floats, scales: int, log_square: float, log_measures: Floats, variances: Floats
) -> Evidence:
    """Combine J measures into one observation of h. Both inputs have shape (J,).

    With w_j = 1 / (tau_j^2 + known_j),

        precision = sum_j c_j^2 w_j,    observed_h = sum_j c_j w_j (log m_j - a_j) / precision.

    A measure that is not finite is left out. A known variance of NaN counts as zero.
    """
    sums = np.zeros((3, DRAWS))
    observed_h = sums[0]
    precision = sums[1]
    constant = sums[2]
    for j in range(len(log_measures)):
        known = variances[j] if variances[j] > 0.0 else 0.0
        if not math.isfinite(log_measures[j] + known):
            continue
        for d in range(DRAWS):
            excess = log_measures[j] - table[measure_row(A, scales, j), d]
            c = table[measure_row(C, scales, j), d]
            tau = table[measure_row(TAU, scales, j), d]
            weight = 1.0 / max(tau**2 + known, _MIN_NOISE)
            precision[d] += c * c * weight
            observed_h[d] += c * excess * weight
            constant[d] += 0.5 * (math.log(weight / (2.0 * math.pi)) - excess * excess * weight)
    for d in range(DRAWS):
        if precision[d] > 0.0:
            observed_h[d] /= precision[d]
            constant[d] += 0.5 * precision[d] * observed_h[d] * observed_h[d]
        if not math.isnan(log_square):
            constant[d] += table[LOG_NORMALISER, d]
    return Evidence(log_square, observed_h, precision, constant)
