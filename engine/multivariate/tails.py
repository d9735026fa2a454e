"""Student-t errors and jumps of many series. Arrays are (p, T), and `seen` is 1 or 0.

The parameters of a series that is `held` stay as they are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln

from volmon.engine.multivariate.dynamics import accept
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.priors import Priors

# At a given variance, a t law's scale vanishes as nu falls to 2. A series that others fix exactly
# would take that way round the least variance. Its prior leaves a thousandth below this.
LEAST_NU = 2.01


class StudentErrors(NamedTuple):
    nu: Floats  # (p,)
    mixing: Floats  # (p, T): the lambdas, which multiply the variances


class ErrorJumps(NamedTuple):
    kappa: Floats  # (p,)
    delta: Floats  # (p,)
    sizes: Floats  # (p, T)


def draw_mixing(
    random: np.random.Generator,
    squares: Floats,
    seen: Floats,
    nu: Floats,
    priors: Priors,
    held: NDArray[np.bool_],
) -> StudentErrors:
    """nu with the lambdas integrated out, and then the lambdas."""

    def height(nu: Floats) -> Floats:
        """The log posterior density of log(nu - 2), for errors with unit variance."""
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu - 2)
        logs = np.log1p(squares / (nu - 2)[:, None]).sum(axis=1)
        prior = priors.nu[0] * np.log(nu - 2) - priors.nu[1] * (nu - 2)
        return np.asarray(counts * constant - (nu + 1) / 2 * logs + prior)

    counts = seen.sum(axis=1)
    steps = random.choice([0.2, 0.7], len(nu)) * random.standard_normal(len(nu))
    trial = 2 + (nu - 2) * np.exp(steps)
    allowed = (trial > LEAST_NU) & ~held
    nu = np.where(accept(random, height(trial) - height(nu)) & allowed, trial, nu)
    return StudentErrors(nu, (nu[:, None] - 2 + squares) / random.chisquare(nu[:, None] + seen))


def draw_jumps(
    random: np.random.Generator,
    errors: Floats,
    variances: Floats,
    seen: Floats,
    jumps: ErrorJumps,
    priors: Priors,
    held: NDArray[np.bool_],
) -> ErrorJumps:
    """kappa and delta with the jumps integrated out, and then the jumps."""

    def shares(delta: Floats) -> Floats:
        return np.asarray(delta[:, None] ** 2 / (variances + delta[:, None] ** 2))

    def weigh(kappa: Floats, delta: Floats) -> tuple[Floats, Floats]:
        share = shares(delta)
        odds = 0.5 * seen * (np.log1p(-share) + share * errors**2 / variances)
        odds += np.log(kappa / (1 - kappa))[:, None]
        height = np.logaddexp(0, odds).sum(axis=1) + errors.shape[1] * np.log1p(-kappa)
        height += priors.kappa[0] * np.log(kappa) + priors.kappa[1] * np.log1p(-kappa)
        return odds, height + 2 * priors.delta[0] * np.log(delta) - priors.delta[1] * delta**2

    kappa, delta, _ = jumps
    steps = random.standard_normal((2, len(errors)))
    trial = expit(np.log(kappa / (1 - kappa)) + 0.5 * steps[0]), delta * np.exp(0.25 * steps[1])
    odds, before = weigh(kappa, delta)
    new_odds, after = weigh(*trial)
    taken = accept(random, after - before) & ~held
    kappa, delta = np.where(taken, trial, (kappa, delta))
    chances = expit(np.where(taken[:, None], new_odds, odds))
    jumped = (random.random(errors.shape) < chances) & (seen > 0)
    share = shares(delta)[jumped]
    sizes = np.zeros(errors.shape)
    sizes[jumped] = random.normal(share * errors[jumped], np.sqrt(share * variances[jumped]))
    return ErrorJumps(kappa, delta, sizes)
