"""The error of a log measure: a centred log chi-square, as a mixture of five normals.

The mixture makes the model Gaussian once its components are known (Kim, Shephard and Chib 1998).
A measure comes with the variance of its log. That variance sets the mixture's width, and picks its
shape among those of a few degrees of freedom.
"""

import numpy as np

from volmon.engine.numerics.jit import inline_kernel
from volmon.engine.realized.log_moments import log_chi_square_moments

PARTS = 5
DEGREES = (1, 2, 3, 5, 9, 20, 100)

# For each of DEGREES, the chances, means and variances of the standardized error's components.
# `python -m benchmarks.chi_square_mixtures` prints the table.
_TABLE = np.array(
    [
        [
            [0.02313, 0.13169, 0.29852, 0.36524, 0.18142],
            [-2.82382, -1.32988, -0.2925, 0.42507, 0.95092],
            [2.36601, 0.8011, 0.32889, 0.15022, 0.07605],
        ],
        [
            [0.01633, 0.12194, 0.3252, 0.38058, 0.15595],
            [-2.68481, -1.34394, -0.34065, 0.41499, 1.02965],
            [2.25021, 0.89361, 0.42989, 0.22849, 0.1344],
        ],
        [
            [0.01455, 0.12869, 0.34283, 0.35871, 0.15523],
            [-2.49004, -1.25985, -0.32764, 0.40686, 1.06129],
            [2.08187, 0.92073, 0.47465, 0.26538, 0.17924],
        ],
        [
            [0.01566, 0.15307, 0.33492, 0.32424, 0.17211],
            [-2.13369, -1.09152, -0.32014, 0.38218, 1.06787],
            [1.83361, 0.91092, 0.48451, 0.29648, 0.24308],
        ],
        [
            [0.02732, 0.15792, 0.32216, 0.31024, 0.18236],
            [-1.59677, -1.03688, -0.32363, 0.37785, 1.06609],
            [1.58234, 0.77616, 0.46545, 0.32971, 0.31372],
        ],
        [
            [0.04274, 0.15454, 0.31616, 0.30369, 0.18287],
            [-1.28569, -1.0157, -0.3147, 0.39317, 1.04994],
            [1.29334, 0.66024, 0.45511, 0.37825, 0.40468],
        ],
        [
            [0.0509, 0.15807, 0.32298, 0.29821, 0.16984],
            [-0.66806, -0.94996, -0.32791, 0.39839, 1.00848],
            [1.31959, 0.71442, 0.51764, 0.46872, 0.54632],
        ],
    ]
)
CHANCES = _TABLE[:, 0] / _TABLE[:, 0].sum(axis=1, keepdims=True)
MEANS = _TABLE[:, 1].copy()
VARIANCES = _TABLE[:, 2].copy()

_LOG_MEANS, _LOG_VARIANCES = np.array([log_chi_square_moments(n) for n in DEGREES]).T.copy()
_BOUNDARIES = np.sqrt(_LOG_VARIANCES[:-1] * _LOG_VARIANCES[1:])


@inline_kernel
def shape_of(variance: float) -> int:
    """The row of the tables for a log measure of this variance."""
    row = 0
    while row < len(_BOUNDARIES) and variance < _BOUNDARIES[row]:
        row += 1
    return row


@inline_kernel
def log_mean_of(variance: float) -> float:
    """The mean log of a chi-square over its degrees of freedom, given that log's variance."""
    row = shape_of(variance)
    return float(_LOG_MEANS[row] * variance / _LOG_VARIANCES[row])
