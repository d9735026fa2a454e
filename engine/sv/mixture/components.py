"""The ten normals of Omori, Chib, Shephard and Nakajima (2007) for xi = log e^2.

Within component j, |e| = exp(xi / 2) is taken as LEVELS[j] (1 + (xi - MEANS[j]) / 2).
"""

import numpy as np

WEIGHTS = np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
VARIANCES = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
LEVELS = np.exp(MEANS / 2 + VARIANCES / 8)

# Added to a square before its log is taken, for the sake of zeros. The correction undoes it.
OFFSET = 1e-8
