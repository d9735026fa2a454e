"""Refits the live factor model by the MCMC of `multivariate.factor_chain`.

The model has no leaders. Correlations don't need them, and the zeros in their loadings would turn
the factors away from the directions whose variances move independently.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.inference.diagnostics import Verdict, judge
from volmon.engine.multivariate import blur
from volmon.engine.multivariate.factor import FactorDraws, FactorSpec
from volmon.engine.multivariate.factor_chain import FactorChain
from volmon.engine.numerics.arrays import Floats
from volmon.engine.portfolio.factor_filter import FactorFilter, FactorParameters
from volmon.engine.portfolio.matrices import Places
from volmon.engine.sv.fit import without_stale_zeros

FEWEST_RETURNS = 30  # of a series that is fitted
MOST_FACTORS = 8

# A sweep costs in proportion to the returns. The more there are, the less the loadings depend on
# the slowly mixing rest, so that fewer sweeps serve.
_RETURNS_A_REFIT = 4e6
_FEWEST_SWEEPS = 40
_MOST_SWEEPS = 400
_LARGEST_PHI = 0.999
_EDGE_MARGIN = 1.15  # Heavy tails and a finite sample carry noise a little past the law's edge.
_SCALINGS = 3
_ALIGNMENTS = 3
_LEAST_OWN = 0.02  # of a series' variance


class FactorRefit(NamedTuple):
    running: FactorFilter  # ready for the row after the window
    verdict: Verdict


def refit_factors(rows: Floats, factors: int | None, key: int) -> FactorRefit:
    """Fit `rows` (T, n), with NaN for a missing return. The result depends on the arguments alone.

    A series with too few returns is like the mean of the others.
    """
    rows = np.apply_along_axis(without_stale_zeros, 0, rows)
    fitted = np.flatnonzero(np.isfinite(rows).sum(axis=0) >= FEWEST_RETURNS)
    if len(fitted) < 2:
        raise ValueError(f"fewer than two holdings have {FEWEST_RETURNS} returns")
    count = min(factors or count_factors(rows[:, fitted]), max((len(fitted) - 1) // 2, 1))
    returns = rows[:, fitted]
    if blur.may_be_exact(returns):
        returns = returns + blur.noise(returns.shape)
    spec = FactorSpec(count, student_t=True, led=False)
    sweeps = int(np.clip(_RETURNS_A_REFIT / returns.size, _FEWEST_SWEEPS, _MOST_SWEEPS))
    with np.errstate(all="ignore"):  # A proposal that overflows is refused.
        chain = FactorChain(spec, returns, key, marginal_cost=0.0)
        chain.burn_in(sweeps // 3)
        draws = FactorDraws.stack(_standard_sweep(chain) for _ in range(sweeps - sweeps // 3))
    if not all(np.isfinite(field).all() for field in draws):
        raise ValueError("its draws are not finite")
    places = Places(np.arange(len(fitted)), fitted)
    running = _at_posterior_mean(draws).resized(len(rows.T), places)
    return FactorRefit(running, _summarise(draws, len(fitted)))


def count_factors(rows: Floats) -> int:
    """Add factors until the next eigenvalue is one that noise reaches (Marchenko-Pastur).

    That law is for noise of equal variance, so each series is scaled by what the factors so far
    leave of it.
    """
    length, size = rows.shape
    standard = np.nan_to_num(rows)
    standard = standard / np.linalg.norm(standard, axis=0)
    edge = _EDGE_MARGIN * (1 + np.sqrt(size / length)) ** 2
    own = np.ones(size)
    most: int = min(MOST_FACTORS, size - 1, length - 1)
    for count in range(1, most):
        for _ in range(_SCALINGS):
            values, loadings = _principal_axes(standard / np.sqrt(own), count)
            own = np.maximum(1 - own * (loadings**2).sum(axis=1), _LEAST_OWN)
        if values[count] <= edge:
            return count
    return max(most, 1)


def _principal_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenvalues from the largest, and the loadings (n, count) above a noise of 1."""
    is_wide = len(rows) < len(rows.T)
    values, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    leading = values[::-1][:count]
    axes = vectors[:, ::-1][:, :count]
    axes = rows.T @ axes / np.sqrt(leading) if is_wide else axes
    return values[::-1], axes * np.sqrt(np.maximum(leading - 1, 0.0))


def _standard_sweep(chain: FactorChain) -> FactorDraws:
    """A draw, for factors whose mean square over the window is 1."""
    draw = chain.sweep()
    squares = (chain.factors**2).mean(axis=1)
    levels = np.append(np.zeros(len(draw.nu)), np.log(squares))
    loadings = draw.loadings * np.sqrt(squares)
    return draw._replace(loadings=loadings, mu=draw.mu - levels, last=draw.last - levels)


def _mean_loadings(draws: Floats) -> Floats:
    """The factors turn between draws, which would shrink a plain mean. So each is turned back."""
    mean = draws.mean(axis=0)
    for _ in range(_ALIGNMENTS):
        parts = np.linalg.svd(draws.mT @ mean)
        mean = (draws @ parts.U @ parts.Vh).mean(axis=0)
    return np.asarray(mean)


def _at_posterior_mean(draws: FactorDraws) -> FactorFilter:
    _, mu, phi, sigma, nu, _, _, last = (field.mean(axis=0) for field in draws)
    loadings = _mean_loadings(draws.loadings)
    parameters = FactorParameters(loadings, mu, np.minimum(phi, _LARGEST_PHI), sigma, nu)
    running = FactorFilter(parameters, last, draws.last.var(axis=0))
    running.step(np.zeros(len(nu)), np.zeros(len(nu), bool))
    return running


def _summarise(draws: FactorDraws, size: int) -> Verdict:
    """The chain is judged by the share of the variance that the factors explain now."""
    variances = np.exp(draws.last)
    common = np.einsum("dnk,dk->dn", draws.loadings**2, variances[:, size:])
    chains = {"explained": (common / (common + variances[:, :size])).mean(axis=1)}
    for number in range(draws.loadings.shape[2]):
        chains[f"factor{number + 1}_phi"] = draws.phi[:, size + number]
        chains[f"factor{number + 1}_sigma"] = draws.sigma[:, size + number]
    return judge(chains, ["explained"])
