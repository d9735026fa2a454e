"""Prints the table of engine/multiscale/chi_square.py: python -m benchmarks.chi_square_mixtures

Each row is the mixture of five normals that is closest, by Kullback-Leibler divergence, to a
standardized log chi-square. It is found by EM on a fine grid.
"""

import numpy as np
from scipy import special, stats

from volmon.engine.multiscale.chi_square import DEGREES


def closest_mixture(degrees: int) -> np.ndarray:
    mean = special.digamma(degrees / 2) - np.log(degrees / 2)
    sd = special.polygamma(1, degrees / 2) ** 0.5
    scores = np.linspace(-14, 6, 800)
    masses = np.exp(stats.loggamma.logpdf(mean + sd * scores + np.log(degrees / 2), degrees / 2))
    masses /= masses.sum()
    chances = np.array([0.05, 0.15, 0.3, 0.3, 0.2])
    means = np.array([-2.5, -1.2, -0.3, 0.4, 1.0])
    variances = np.array([1.5, 0.6, 0.3, 0.2, 0.1])
    for _ in range(3000):
        squares = (scores[:, None] - means) ** 2
        shares = chances * np.exp(-0.5 * squares / variances) / variances**0.5
        shares *= (masses / shares.sum(axis=1))[:, None]
        chances = shares.sum(axis=0)
        means = scores @ shares / chances
        variances = ((scores[:, None] - means) ** 2 * shares).sum(axis=0) / chances
    return np.array([chances, means, variances])


if __name__ == "__main__":
    for count in DEGREES:
        print(f"{closest_mixture(count).round(5).tolist()},")
