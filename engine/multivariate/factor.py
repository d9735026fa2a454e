"""Factor stochastic volatility with t errors and jumps (Chib, Nardari and Shephard 2006).

    y_t = B f_t + jumps_t + u_t,    u_jt ~ N(0, lambda_jt exp(h_jt)),    f_jt ~ N(0, exp(h_p+j,t))

Each h is an AR(1). Errors and jumps are those of the univariate family: t errors have unit
variance, and jumps are centred normals. `loading_prior` has the prior of B.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.sv.priors import Priors

# For returns divided by their typical size. mu is kept from minus infinity, where a factor that is
# not needed would take it. The data say nothing of such a factor's sigma, or of that of a series
# which the factors explain. So it is half-normal with a scale of 0.3, where one series alone has 1.
_SIGMA_SCALE = 0.3
PRIORS = Priors(mu_sd=5.0, sigma=((0.5, 0.5 / _SIGMA_SCALE**2),) * 3)
# A phi near 1 leaves a far forecast of exp(h) without a finite mean. So a simulated variance stays
# under this multiple of its peak in the data.
_HEADROOM = 20.0


class FactorSpec(NamedTuple):
    factors: int
    student_t: bool = False
    jumps: bool = False
    # Whether the first k series lead: each loads 1 on its factor, and 0 on later ones. If not, all
    # the loadings are free, and only the factors' changing variances tell them apart.
    led: bool = True


class FactorDraws(NamedTuple):
    """Each field's first axis is the draws, and m = p + k.

    Parts that a model lacks are constant.
    """

    loadings: Floats  # (p, k)
    mu: Floats  # (m,)
    phi: Floats
    sigma: Floats
    nu: Floats  # (p,)
    kappa: Floats
    delta: Floats
    last: Floats  # (m,): h_T

    @classmethod
    def stack(cls, draws: Iterable["FactorDraws"]) -> "FactorDraws":
        return cls._make(map(np.array, zip(*draws, strict=True)))

    def select(self, chosen: Ints | NDArray[np.bool_]) -> "FactorDraws":
        return FactorDraws._make(field[chosen] for field in self)


def with_drawn_tails(random: np.random.Generator, at: FactorDraws, variances: Floats) -> Floats:
    """The variances (N, m), given t scales and jumps that are drawn from their priors."""
    result = variances.copy()
    own = result[:, : at.nu.shape[-1]]
    if np.isfinite(at.nu).all():
        own *= (at.nu - 2) / random.chisquare(at.nu, own.shape)
    if at.kappa.any():
        own += at.delta**2 * (random.random(own.shape) < at.kappa)
    return result


def simulate(
    random: np.random.Generator, draws: FactorDraws, peaks: Floats, count: int, steps: int
) -> Floats:
    """(count, p): sums of the next returns, each path under a posterior draw.

    `peaks` (D, m) has the highest h of each path in each draw.
    """
    chosen = random.integers(len(draws.mu), size=count)
    at = draws.select(chosen)
    ceilings = peaks[chosen] + np.log(_HEADROOM)
    size = draws.nu.shape[1]
    logs = at.last
    total = np.zeros(at.last.shape)
    for _ in range(steps):
        logs = at.mu + at.phi * (logs - at.mu) + at.sigma * random.standard_normal(logs.shape)
        total += with_drawn_tails(random, at, np.exp(np.minimum(logs, ceilings)))
    sums = np.sqrt(total) * random.standard_normal(total.shape)
    return np.asarray(sums[:, :size] + np.einsum("nik,nk->ni", at.loadings, sums[:, size:]))
