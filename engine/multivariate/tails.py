"""Student-t errors and jumps of many series. Arrays are (T, p), and `seen` is 1 or 0."""

import numpy as np
from scipy.special import expit, gammaln

from volmon.engine.multivariate.dynamics import accept
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.priors import Priors


def log_student(squares: Floats, seen: Floats, nu: Floats) -> Floats:
    """Each series' Student-t log density, for errors with unit variance."""
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
    return np.asarray(
        seen.sum(axis=0) * constant - (nu + 1) / 2 * np.log1p(squares / (nu - 2)).sum(axis=0)
    )


def log_nu_prior(nu: Floats, priors: Priors) -> Floats:
    """The log prior density of log(nu - 2)."""
    return priors.nu[0] * np.log(nu - 2) - priors.nu[1] * (nu - 2)


def draw_mixing(
    random: np.random.Generator, squares: Floats, seen: Floats, nu: Floats, priors: Priors
) -> tuple[Floats, Floats]:
    """nu with the lambdas integrated out, and then the lambdas, which multiply the variances."""
    trial = 2 + (nu - 2) * np.exp(
        random.choice([0.2, 0.7], len(nu)) * random.standard_normal(len(nu))
    )
    after, before = (log_student(squares, seen, x) + log_nu_prior(x, priors) for x in (trial, nu))
    nu = np.where(accept(random, after - before), trial, nu)
    return nu, (nu - 2 + squares) / random.chisquare(nu + seen)


def draw_jumps(
    random: np.random.Generator,
    errors: Floats,
    variances: Floats,
    seen: Floats,
    parameters: tuple[Floats, Floats],
    priors: Priors,
) -> tuple[Floats, Floats, Floats]:
    """kappa and delta with the jumps integrated out, then the jumps. Returns all three."""

    def weigh(kappa: Floats, delta: Floats) -> tuple[Floats, Floats]:
        share = delta**2 / (variances + delta**2)
        odds = 0.5 * seen * (np.log1p(-share) + share * errors**2 / variances) + np.log(
            kappa / (1 - kappa)
        )
        height = np.logaddexp(0, odds).sum(axis=0) + len(errors) * np.log1p(-kappa)
        height += priors.kappa[0] * np.log(kappa) + priors.kappa[1] * np.log1p(-kappa)
        return odds, height + 2 * priors.delta[0] * np.log(delta) - priors.delta[1] * delta**2

    kappa, delta = parameters
    steps = random.standard_normal((2, errors.shape[1]))
    trial = expit(np.log(kappa / (1 - kappa)) + 0.5 * steps[0]), delta * np.exp(0.25 * steps[1])
    odds, before = weigh(kappa, delta)
    new_odds, after = weigh(*trial)
    taken = accept(random, after - before)
    kappa, delta = np.where(taken, trial, parameters)
    jumped = (random.random(errors.shape) < expit(np.where(taken, new_odds, odds))) & (seen > 0)
    share = (delta**2 / (variances + delta**2))[jumped]
    jumps = np.zeros(errors.shape)
    jumps[jumped] = random.normal(share * errors[jumped], np.sqrt(share * variances[jumped]))
    return kappa, delta, jumps
