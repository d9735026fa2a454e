"""The parameters of AR(1) paths: given the paths, and again with the paths' shapes held.

The second move interweaves the two parameterisations (Kastner and Fruehwirth-Schnatter 2014).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from volmon.engine.multivariate.paths import Autoregressions, Density
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.priors import Priors

# The log prior density of mu, phi and log sigma, for each series.
LogPrior = Callable[[Floats, Floats, Floats], Floats]


def family_prior(priors: Priors) -> LogPrior:
    """The prior of the univariate family's first time scale."""
    up, down = priors.phi[0]
    shape, rate = priors.sigma[0]

    def log_prior(mu: Floats, phi: Floats, sigma: Floats) -> Floats:
        persistence = (up - 1) * np.log1p(phi) + (down - 1) * np.log1p(-phi)
        total = persistence + 2 * shape * np.log(sigma) - rate * sigma**2
        return np.asarray(total - 0.5 * (mu / priors.mu_sd) ** 2)

    return log_prior


def accept(random: np.random.Generator, log_ratio: Floats) -> np.ndarray:
    """Which of the Metropolis-Hastings proposals are accepted. A ratio of NaN is refused."""
    return np.asarray(-log_ratio < random.exponential(size=np.shape(log_ratio)))


def draw_dynamics(
    random: np.random.Generator, model: Autoregressions, paths: Floats, log_prior: LogPrior
) -> None:
    """Move phi, sigma and mu in place, each proposed by its regression. A phi of 1 stays."""
    length, count = paths.shape
    x = paths - model.mu
    squares = np.einsum("tj,tj->j", x[:-1], x[:-1])
    products = np.einsum("tj,tj->j", x[:-1], x[1:])

    now = {"mu": model.mu, "phi": model.phi, "sigma": model.sigma}
    height = log_prior(*now.values())

    def keep(name: str, trial: Floats, extra: Floats | float = 0.0) -> None:
        after = log_prior(*(now | {name: trial}).values())
        taken = accept(random, after - height + extra)
        height[taken] = after[taken]
        now[name] = np.where(taken, trial, now[name])
        setattr(model, name, now[name])

    def start(phi: Floats) -> Floats:
        share = model.first_share(phi)
        return np.asarray(0.5 * (np.log(share) - share * (x[0] / model.sigma) ** 2))

    phi = products / squares + model.sigma / np.sqrt(squares) * random.standard_normal(count)
    phi = np.where((np.abs(phi) < 1) & (model.phi < 1), phi, model.phi)
    keep("phi", phi, start(phi) - start(model.phi))

    phi = model.phi
    share = model.first_share()
    shocks = squares * (1 + phi**2) - 2 * phi * products + x[-1] ** 2 + (share - 1) * x[0] ** 2
    keep("sigma", np.sqrt(shocks / random.chisquare(length, count)))

    total = x.sum(axis=0)
    weight = share + (length - 1) * (1 - phi) ** 2
    shift = (share * x[0] + (1 - phi) * (total - x[0] - phi * (total - x[-1]))) / weight
    keep("mu", model.mu + shift + model.sigma / np.sqrt(weight) * random.standard_normal(count))


def stretch_paths(
    random: np.random.Generator,
    model: Autoregressions,
    paths: Floats,
    log_prior: LogPrior,
    likelihood: Density,
    chosen: Floats | float = 1.0,
) -> Floats:
    """Move mu and sigma of the `chosen` series, and the paths with them. Returns the paths."""
    length, count = paths.shape
    shift, log_stretch = chosen * 2 / length**0.5 * random.standard_normal((2, count))
    stretch = np.exp(1.5 * log_stretch)
    trial = replace(model, mu=model.mu + shift, sigma=model.sigma * stretch)
    moved = trial.mu + stretch * (paths - model.mu)
    gain = likelihood(moved)[0] - likelihood(paths)[0]
    prior = log_prior(trial.mu, trial.phi, trial.sigma) - log_prior(
        model.mu, model.phi, model.sigma
    )
    taken = accept(random, gain + (prior if len(gain) > 1 else prior.sum()))
    model.mu = np.where(taken, trial.mu, model.mu)
    model.sigma = np.where(taken, trial.sigma, model.sigma)
    return np.where(taken, moved, paths)
