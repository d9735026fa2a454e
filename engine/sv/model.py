"""The one stochastic-volatility family that samplers and filters share.

    r_t          = exp(h_t / 2) sqrt(lambda_t) e_t + q_t k_t    e_t ~ N(0, 1)
    h_t          = mu + sum_k x_kt                              K time scales, slowest first
    x_k,t+1      = phi_k x_kt + sigma_k v_kt                    v_kt ~ N(0, 1), independent over k
    log m_jt     = a_j + c_j h_t + u_jt                         u_jt ~ N(0, tau_j^2 + known_jt)

- Student-t errors: lambda_t is inverse gamma with shape nu / 2 and scale (nu - 2) / 2, so the error
  has unit variance and exp(h_t) is the variance of r_t without its jump.
- Leverage: corr(e_t, v_kt) = rho_k, and the squares of rho sum to less than 1.
- Jumps: q_t is 1 with probability kappa, and k_t ~ N(0, delta^2).
- Regressors: x_1,t+1 also gains b'(z_t - centre). This is Model 1 of Miller Lira (2012, ch. 3), and
  measures make her Model 2.

x_k1 is drawn from N(0, sigma_k^2 / (1 - phi_k^2)). Returns and measures arrive already divided by
their time-of-day scale.
"""

from itertools import product
from typing import NamedTuple

from volmon.engine.numerics.arrays import Floats, Ints


class Spec(NamedTuple):
    """Which parts of the family a model uses."""

    scales: int = 1
    student_t: bool = False
    measures: int = 0
    leverage: bool = False
    jumps: bool = False
    regressors: int = 0


# From "sv" to "realized-sv-t-leverage-jumps".
MODELS = {
    f"{'realized-' * measures}sv{'-t' * student_t}{'-leverage' * leverage}{'-jumps' * jumps}": Spec(
        1, student_t, measures, leverage, jumps
    )
    for measures in (0, 1)
    for jumps, leverage, student_t in product((False, True), repeat=3)
}


class Observations(NamedTuple):
    """T intervals of data with J measures and R regressors. NaN is a missing value."""

    returns: Floats  # (T,)
    log_measures: Floats  # (T, J)
    measure_variances: Floats  # (T, J): the known part of the variance of each log measure
    regressors: Floats | None = None  # (T, R): row t moves x_1,t+1; missing counts as the centre


class Draws(NamedTuple):
    """D joint draws of the parameters and of the states at the last observation.

    The optional fields are None unless the model has their part.
    """

    mu: Floats  # (D,)
    phi: Floats  # (D, K)
    sigma: Floats  # (D, K)
    nu: Floats  # (D,), infinite for Gaussian errors
    a: Floats  # (D, J)
    c: Floats  # (D, J)
    tau: Floats  # (D, J)
    state: Floats  # (D, K): x_T
    rho: Floats | None = None  # (D, K)
    error: Floats | None = None  # (D,), with leverage: e_T, from its prior if r_T is missing
    kappa: Floats | None = None  # (D,)
    delta: Floats | None = None  # (D,), in the units of the returns
    b: Floats | None = None  # (D, R)
    centre: Floats | None = None  # (D, R), the same in every draw: the regressors' means
    push: Floats | None = None  # (D,), with regressors: b'(z_T - centre)

    def take(self, rows: Ints) -> "Draws":
        return Draws._make(None if field is None else field[rows] for field in self)
