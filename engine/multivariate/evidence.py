"""The factor model's marginal likelihood, by Chib's identity and reduced runs.

    log p(y) = log p(y | at) + log p(at) - log p(at | y),    for any parameters `at`.

As in Chib, Nardari and Shephard (2006, 3.1), the last term is a product of ordinates. Each is taken
from a run in which the parameters before it are held:

1. The precision in the loadings' prior, by its Wishart conditional, averaged over the fit.
2. The parameters of each series and factor, by a local fit to their draws. The paper has a run for
   each pair. Here there are three, and those that depend most on each other go to different runs.
3. The loadings, whose posterior is by then close to normal.

An ordinate is taken at the centre of the run before, since it would come out too high at that of
its own draws. Only draws in the fit's commonest mode count, and the first ordinate holds that
mode's probability. Each run's error is found by a jackknife, and the likelihood's from two runs of
the filter.
"""

import copy
import math
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import expit, logit

from volmon.engine.inference.diagnostics import effective_size
from volmon.engine.inference.local_density import kernel_root, local_fit, log_mean
from volmon.engine.inference.log_odds import LogOdds, jackknife
from volmon.engine.multivariate.factor import FactorDraws, FactorSpec
from volmon.engine.multivariate.factor_chain import FactorChain
from volmon.engine.multivariate.factor_filter import run_filter
from volmon.engine.multivariate.loadings import Gaussians, regressions
from volmon.engine.multivariate.modes import commonest_mode, in_mode
from volmon.engine.multivariate.tails import LEAST_NU
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.priors import Priors

_GROUPS = 3
_FEWEST_SWEEPS = 500  # of a reduced run, which otherwise has a quarter of the fit's draws
_MOST_ROUNDS = 6  # of so many sweeps
_LEAST_EFFECTIVE = 50
_MOST_LOADING_SWEEPS = 1000  # Their ordinate costs the square of these.
_LEAST_SHARE = 0.05  # of the sweeps, that must be in the mode
_KERNEL_SHARE = 0.4
_FILTER_RUNS = 2
_NOTHING = 10.0  # A draw in another mode counts so far below the rest, which keeps errors finite.
_WANDERS = (
    "The factors keep changing places or signs, so the marginal likelihood can't be estimated."
    " Ask for fewer factors, or choose other leaders in fit_msv."
)


def centre(spec: FactorSpec, draws: FactorDraws) -> FactorDraws:
    """The mean in unbounded coordinates."""
    at = FactorDraws._make(field.mean(axis=0) for field in draws)
    return at._replace(
        phi=np.tanh(np.arctanh(draws.phi).mean(axis=0)),
        sigma=_geometric_mean(draws.sigma),
        nu=2 + _geometric_mean(draws.nu - 2) if spec.student_t else at.nu,
        kappa=expit(logit(draws.kappa).mean(axis=0)) if spec.jumps else at.kappa,
        delta=_geometric_mean(draws.delta),
    )


def log_evidence(chain: FactorChain, draws: FactorDraws, key: int) -> LogOdds:
    """`chain` made the `draws`, and is left as it is."""
    spec = chain.spec
    reference = draws.loadings[commonest_mode(draws.loadings)].mean(axis=0)
    chain = copy.deepcopy(chain)
    sweeps = max(len(draws.mu) // 4, _FEWEST_SWEEPS)
    kept = in_mode(draws.loadings, reference)
    if kept.mean() < _LEAST_SHARE:
        raise ValueError(_WANDERS)
    with np.errstate(all="ignore"):  # A proposal that overflows is refused.
        next(_draws_in_mode(chain, reference, sweeps))  # The holding must start in that mode.
        ordinates = [_hold_precision(chain, draws.loadings, kept)]
        draws = draws.select(kept)
        for group in _deal(_coordinates(spec, draws)):
            at = centre(spec, draws)
            draws = _mixed_run(chain, reference, sweeps, group)
            ordinates.append(_group_ordinate(spec, draws, group, at))
            chain.hold(group, at)
        loadings = draws.loadings.mean(axis=0)
        laws = []
        chain.burn_in(sweeps // 10)
        for draw in _draws_in_mode(chain, reference, min(sweeps, _MOST_LOADING_SWEEPS)):
            laws.append(regressions(chain.weighted_returns(), chain.factors, chain.loading_prior))
            at = draw._replace(loadings=loadings)
    ordinates.append(_loadings_ordinate(laws, loadings))
    prior = chain.loading_prior.log_density(loadings) + _log_prior(spec, chain.priors, at)
    height = _log_likelihood(chain, at, key).plus(LogOdds(prior))
    return reduce(LogOdds.minus, ordinates, height)


def _mixed_run(chain: FactorChain, reference: Floats, sweeps: int, group: Ints) -> FactorDraws:
    """A reduced run, which goes on while a parameter of the `group` has few effective draws.

    A factor too many makes a ridge. A short run sees only part of it, so its ordinate is too high,
    and its jackknife does not show that.
    """
    chain.burn_in(sweeps // 10)
    found: list[FactorDraws] = []
    for _ in range(_MOST_ROUNDS):
        found += _draws_in_mode(chain, reference, sweeps)
        draws = FactorDraws.stack(found)
        blocks = _coordinates(chain.spec, draws)
        if min(effective_size(each) for j in group for each in blocks[j].T) >= _LEAST_EFFECTIVE:
            break
    return draws


def _draws_in_mode(chain: FactorChain, reference: Floats, sweeps: int) -> Iterator[FactorDraws]:
    """So many draws in the mode of the `reference` loadings."""
    found = 0
    for _ in range(round(sweeps / _LEAST_SHARE)):
        draw = chain.sweep()
        if in_mode(draw.loadings, reference):
            yield draw
            found += 1
        if found == sweeps:
            return
    raise ValueError(_WANDERS)


def _hold_precision(chain: FactorChain, loadings: Floats, kept: NDArray[np.bool_]) -> LogOdds:
    chain.hold_precision(chain.loading_prior.mean_precisions(loadings[kept]).mean(axis=0))
    logs = chain.loading_prior.log_precision_density(loadings)
    return jackknife(log_mean, np.where(kept, logs, logs[kept].min() - _NOTHING))


def _group_ordinate(spec: FactorSpec, draws: FactorDraws, group: Ints, at: FactorDraws) -> LogOdds:
    blocks = _coordinates(spec, draws)
    points = _coordinates(spec, FactorDraws.stack([at]))
    total = LogOdds()
    for j in group:
        gaps = blocks[j] - points[j]
        fit = partial(local_fit, kernel_root(gaps, _KERNEL_SHARE))
        total = total.plus(jackknife(fit, gaps, unbiased=True))
    return total


def _loadings_ordinate(laws: list[Gaussians], loadings: Floats) -> LogOdds:
    """The height at `loadings` of a normal with the moments of the mixture of their `laws`.

    Its covariance is the mean of the laws' covariances, plus the covariance of their means. Only
    the smaller second part is a sample covariance, so the loadings may outnumber the laws.
    """
    count, size = loadings.shape
    gaps = np.empty((len(laws), count, size))
    covariance = np.zeros((count, size, size))
    for gap, law in zip(gaps, laws, strict=True):
        inverses = np.linalg.inv(law.precision.T)
        covariance += inverses / len(laws)
        gap[:] = np.einsum("jab,bj->ja", inverses, law.covector) + np.eye(count, size) - loadings
    roots = np.linalg.cholesky(covariance)
    white = np.einsum("jab,njb->nja", np.linalg.inv(roots), gaps).reshape(len(laws), -1)
    if white.shape[1] > len(laws):  # The same products of rows, in fewer columns
        white = np.transpose(np.linalg.qr(white.T, mode="r"))
    free = count * size - size * (size + 1) / 2
    volume = np.log(roots.diagonal(axis1=1, axis2=2)).sum() + free / 2 * math.log(2 * math.pi)
    return jackknife(_height_at_zero, white, unbiased=True).minus(LogOdds(float(volume)))


def _height_at_zero(means: Floats) -> float:
    """Of a normal with the moments of standard normals around `means`, without its constant."""
    spread = np.eye(means.shape[1]) + np.cov(means.T)
    mean = means.mean(axis=0)
    return -0.5 * float(np.linalg.slogdet(spread)[1] + mean @ np.linalg.solve(spread, mean))


def _log_likelihood(chain: FactorChain, at: FactorDraws, key: int) -> LogOdds:
    """The rows' errors are nearly independent, so their variances add.

    The log of each row's estimate runs low by half its variance.
    """
    returns = np.where(chain.seen > 0, chain.returns, np.nan).T
    keys = (derive_key(key, "likelihood", run) for run in range(_FILTER_RUNS))
    rows = np.array([run_filter(returns, at, each).log_likelihood for each in keys])
    variance = rows.var(axis=0, ddof=1).sum()
    return LogOdds(
        float(rows.mean(axis=0).sum() + variance / 2), math.sqrt(variance / _FILTER_RUNS)
    )


def _deal(blocks: list[Floats]) -> list[Ints]:
    """Each block goes to the group that it shares least with, by canonical correlations."""
    bases = [np.linalg.qr(block - block.mean(axis=0))[0] for block in blocks]
    starts = np.cumsum([0, *(basis.shape[1] for basis in bases[:-1])])
    together = np.hstack(bases)
    squares = (together.T @ together) ** 2
    shared = np.add.reduceat(np.add.reduceat(squares, starts, axis=0), starts, axis=1)
    np.fill_diagonal(shared, 0.0)
    groups: list[list[int]] = [[] for _ in range(_GROUPS)]
    for j in np.argsort(-shared.max(axis=1)).tolist():
        costs = [shared[j, group].sum() for group in groups]
        groups[int(np.argmin(costs))].append(j)
    return [np.array(group) for group in groups if group]


def _coordinates(spec: FactorSpec, draws: FactorDraws) -> list[Floats]:
    """For each series and factor, its parameters' draws in unbounded coordinates."""
    count = draws.nu.shape[1]
    shared = [draws.mu, np.arctanh(draws.phi), np.log(draws.sigma)]
    own = [np.log(draws.nu - 2)] * spec.student_t
    own += [logit(draws.kappa), np.log(draws.delta)] if spec.jumps else []
    return [
        np.column_stack([part[:, j] for part in shared + own * (j < count)])
        for j in range(draws.mu.shape[1])
    ]


def _geometric_mean(draws: Floats) -> Floats:
    return np.asarray(np.exp(np.log(draws).mean(axis=0)))


def _log_prior(spec: FactorSpec, priors: Priors, at: FactorDraws) -> float:
    """Of all but the loadings, in the unbounded coordinates."""

    def of_log(values: Floats, prior: tuple[float, float], power: float) -> Floats:
        """Where values^power is gamma."""
        raised = values**power
        return np.asarray(
            stats.gamma.logpdf(raised, prior[0], scale=1 / prior[1]) + np.log(power * raised)
        )

    parts = [
        stats.norm.logpdf(at.mu, scale=priors.mu_sd),
        stats.beta.logpdf((at.phi + 1) / 2, *priors.phi[0]) + np.log((1 - at.phi**2) / 2),
        of_log(at.sigma, priors.sigma[0], 2),
    ]
    if spec.student_t:
        allowed = stats.gamma.logsf(LEAST_NU - 2, priors.nu[0], scale=1 / priors.nu[1])
        parts.append(of_log(at.nu - 2, priors.nu, 1) - allowed)
    if spec.jumps:
        parts.append(stats.beta.logpdf(at.kappa, *priors.kappa) + np.log(at.kappa * (1 - at.kappa)))
        parts.append(of_log(at.delta, priors.delta, 2))
    return float(sum(np.sum(part) for part in parts))
