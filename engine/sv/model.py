"""The one stochastic-volatility family that samplers and filters share.

    r_t          = exp(h_t / 2) sqrt(lambda_t) e_t      e_t ~ N(0, 1)
    h_t          = mu + sum_k x_kt                      K time scales, slowest first
    x_k,t+1      = phi_k x_kt + sigma_k v_kt            v_kt ~ N(0, 1)
    log m_jt     = a_j + c_j h_t + u_jt                 u_jt ~ N(0, tau_j^2 + known variance_jt)

lambda_t is inverse gamma with shape nu / 2 and scale (nu - 2) / 2, so the Student-t error has unit
variance and exp(h_t) is the variance of r_t. Returns and measures arrive already divided by their
time-of-day scale. With measures this is Model 2 of Miller Lira (2012, ch. 3).
"""

from typing import NamedTuple

from volmon.engine.arrays import Floats


class Spec(NamedTuple):
    """Which parts of the family a model uses."""

    scales: int = 1
    student_t: bool = False
    measures: int = 0


MODELS = {
    "sv": Spec(),
    "sv-t": Spec(student_t=True),
    "realized-sv": Spec(measures=1),
    "realized-sv-t": Spec(student_t=True, measures=1),
}


class Observations(NamedTuple):
    """T intervals of data with J measures. NaN is a missing value."""

    returns: Floats  # (T,)
    log_measures: Floats  # (T, J)
    measure_variances: Floats  # (T, J): the known part of the variance of each log measure


class Draws(NamedTuple):
    """D joint draws of the parameters and of the states at the last observation."""

    mu: Floats  # (D,)
    phi: Floats  # (D, K)
    sigma: Floats  # (D, K)
    nu: Floats  # (D,), infinite for Gaussian errors
    a: Floats  # (D, J)
    c: Floats  # (D, J)
    tau: Floats  # (D, J)
    state: Floats  # (D, K): x_T
