"""The mean and variance of the log of a realized variance, around the log of the true one."""

import math

from volmon.engine.numerics.jit import shared_with_python


@shared_with_python
def log_chi_square_moments(degrees: float) -> tuple[float, float]:
    """The mean and variance of log(chi-square(n) / n): digamma(n/2) - log(n/2), trigamma(n/2).

    Both come from their recurrences and asymptotic series (Abramowitz and Stegun, 6.3 and 6.4).
    """
    x = degrees / 2
    mean = -math.log(x)
    variance = 0.0
    while x < 8.0:
        mean -= 1 / x
        variance += 1 / x**2
        x += 1.0
    mean += math.log(x) - 1 / (2 * x) - 1 / (12 * x**2) + 1 / (120 * x**4) - 1 / (252 * x**6)
    variance += 1 / x + 1 / (2 * x**2) + 1 / (6 * x**3) - 1 / (30 * x**5) + 1 / (42 * x**7)
    return mean, variance
