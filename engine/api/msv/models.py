"""Each multivariate model run on returns in their own units, and its draws put back in those."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from volmon.engine.api.chains import named
from volmon.engine.api.msv.result import MsvPosterior
from volmon.engine.inference.log_odds import LogOdds
from volmon.engine.multivariate import blur, copula_model, evidence, factor
from volmon.engine.multivariate.auxiliary_filter import run_auxiliary_filter
from volmon.engine.multivariate.copula_hessian import COPULA_CHAINS
from volmon.engine.multivariate.correlated import CorrelatedChain
from volmon.engine.multivariate.factor_filter import FilteredFactors, run_filter
from volmon.engine.multivariate.modes import commonest_mode
from volmon.engine.multivariate.pilot import ordered_chain
from volmon.engine.numerics.arrays import Floats

_Filter = Callable[[Floats, factor.FactorDraws, int], FilteredFactors]
FILTERS: dict[str, _Filter] = {"quadrature": run_filter, "auxiliary": run_auxiliary_filter}
_SMOOTHED_DRAWS = 200
_LEAST_USUAL = 0.9  # the share of the draws in one mode
_SEVERAL_MODES = (
    "In {:.0%} of the draws the factors changed places or signs, so the means of their loadings and"
    " parameters say little. Forecasts still hold. Ask for fewer factors, or choose other leaders"
    " in fit_msv."
)
_RIVAL_ORDER = (
    "Another order of the factors fits about as well, and would give other loadings. Forecasts"
    " still hold. Ask for fewer factors, or choose other leaders in fit_msv."
)
_EXACT = (
    "Some columns fix each other almost exactly, as two rates fix their cross rate. Noise of"
    f" {blur.BLUR:.0%} of each column's size was added, so no hedge has less risk than that."
)


class Task(NamedTuple):
    returns: Floats  # (T, p), each divided by its unit
    units: Floats
    names: list[str]
    draws: int
    key: int
    progress: Callable[[float], None]

    @property
    def burn_in(self) -> int:
        return max(self.draws // 10, 300)

    def sweeps(self) -> Iterator[int]:
        """Numbered from minus the burn-in."""
        with np.errstate(all="ignore"):  # A proposal that overflows is refused.
            for number in range(-self.burn_in, self.draws):
                yield number
                self.progress((number + 1 + self.burn_in) / (self.burn_in + self.draws))

    def factor_names(self, count: int) -> list[str]:
        return [self.unused(f"f{j + 1}") for j in range(count)]

    def unused(self, name: str) -> str:
        """So that a column of that name keeps its own parameters."""
        return self.unused(name + "_") if name in self.names else name

    def smooths(self, number: int) -> bool:
        return number >= 0 and number % max(self.draws // _SMOOTHED_DRAWS, 1) == 0


def factor_posterior(task: Task, spec: factor.FactorSpec, leaders: list[int]) -> MsvPosterior:
    count = len(task.names)
    order = np.array([*leaders, *(j for j in range(count) if j not in leaders)])
    back = np.argsort(order)
    returns = _blurred(task)[:, order].copy()
    units = task.units[order]
    with np.errstate(all="ignore"):
        chain, has_rival = ordered_chain(spec, returns, task.key, partial(task.progress, 0.0))
    found = []
    peaks = []
    for number in task.sweeps():
        if number < 0:
            chain.burn_in(1)
        else:
            found.append(chain.sweep())
            peaks.append(chain.peaks())
    draws = factor.FactorDraws.stack(found)
    usual = commonest_mode(draws.loadings)
    at = evidence.centre(spec, draws.select(usual))
    factors = task.factor_names(spec.factors)
    loadings = (draws.loadings * units[:, None] / units[: spec.factors])[:, back]

    chains: dict[str, Floats] = {}
    for j, name in enumerate(factors):
        free = np.flatnonzero(back > j)
        chains |= named("b", loadings[:, free, j], [f"{task.names[i]}, {name}" for i in free])
    levels = draws.mu + 2 * np.log(np.append(units, units[: spec.factors]))
    everything = np.append(back, count + np.arange(spec.factors))
    for name, values in ("mu", levels), ("phi", draws.phi), ("sigma", draws.sigma):
        chains |= named(name, values[:, everything], task.names + factors)
    own = [("nu", draws.nu)] * spec.student_t
    for name, values in own + [("kappa", draws.kappa), ("delta", draws.delta * units)] * spec.jumps:
        chains |= named(name, values[:, back], task.names)

    def covariances(run: _Filter) -> Floats:
        variances = run(returns, at, task.key).variances
        total = np.einsum("ik,tk,jk->tij", at.loadings, variances[:, count:], at.loadings)
        total[:, range(count), range(count)] += variances[:, :count] + at.kappa * at.delta**2
        return np.asarray((total * np.outer(units, units))[:, back[:, None], back])

    @cache
    def log_evidence() -> LogOdds:
        jacobian = np.isfinite(returns).sum(axis=0) @ np.log(units)
        return evidence.log_evidence(chain, draws, task.key).minus(LogOdds(float(jacobian)))

    def simulate(random: np.random.Generator, paths: int, steps: int) -> Floats:
        sums = factor.simulate(random, draws, np.array(peaks), paths, steps)
        return np.asarray((sums * units)[:, back])

    doubts: tuple[str, ...] = ()
    if usual.mean() < _LEAST_USUAL:
        doubts = (_SEVERAL_MODES.format(1 - usual.mean()),)
    elif has_rival:
        doubts = (_RIVAL_ORDER,)
    if blur.is_shown_exact(task.returns):
        doubts += (_EXACT,)
    filtered = {name: partial(covariances, run) for name, run in FILTERS.items()}
    return MsvPosterior(chains, simulate, filtered, loadings.mean(axis=0), log_evidence, doubts)


def _blurred(task: Task) -> Floats:
    """A column gets its noise by its name, whatever its place."""
    if not blur.may_be_exact(task.returns):
        return task.returns
    return task.returns + blur.noise(task.returns.shape)[:, np.argsort(np.argsort(task.names))]


def correlated_posterior(task: Task) -> MsvPosterior:
    chain = CorrelatedChain(task.returns, task.key)
    rows = []
    smoothed = []
    for number in task.sweeps():
        chain.sweep()
        rows.append(
            [chain.dynamics.mu, chain.dynamics.phi, chain.dynamics.sigma, chain.paths[-1].copy()]
        )
        if task.smooths(number):
            smoothed.append(np.tanh(chain.paths[:, 2] / 2))
    mu, phi, sigma, last = np.array(rows[task.burn_in :]).transpose(1, 0, 2)
    chains = named("mu", mu[:, :2] + 2 * np.log(task.units), task.names)
    chains |= named("phi", phi[:, :2], task.names) | named(
        "sigma", sigma, [*task.names, task.unused("q")]
    )

    def simulate(random: np.random.Generator, paths: int, steps: int) -> Floats:
        chosen = random.integers(len(mu), size=paths)
        total = np.zeros((paths, 2))
        level = mu[chosen]
        state = last[chosen]
        for _ in range(steps):
            state = (
                level
                + phi[chosen] * (state - level)
                + sigma[chosen] * random.normal(size=state.shape)
            )
            errors = random.normal(size=total.shape)
            rho = np.tanh(state[:, 2] / 2)
            errors[:, 1] = rho * errors[:, 0] + np.sqrt(1 - rho**2) * errors[:, 1]
            total += np.exp(state[:, :2] / 2) * errors
        return total * task.units

    matrices = np.where(np.eye(2), 1.0, np.mean(smoothed, axis=0)[:, None, None])
    return MsvPosterior(chains, simulate, {"smoothed": lambda: matrices})


def copula_posterior(task: Task, factors: int, method: str) -> MsvPosterior:
    chain = COPULA_CHAINS[method](task.returns, factors, task.key)
    count = len(task.names)
    rows = []
    total = np.zeros((len(task.returns), count, count))
    for number in task.sweeps():
        chain.tuning = number < 0
        chain.sweep()
        # A factor's sign is free, so its loadings are made to sum above zero.
        loadings = chain.loadings * np.sign(chain.loadings.sum(axis=0))
        matrix = copula_model.correlations_of(chain.vectors)
        rows.append((chain.theta, chain.nu.copy(), loadings, matrix, chain.paths[-1].copy()))
        if task.smooths(number):
            sds = np.exp(chain.paths / 2) * np.sqrt(chain.nu / np.maximum(chain.nu - 2, 0.5))
            total += sds[:, :count, None] * matrix * sds[:, None, :count]
            total += np.einsum("ik,tk,jk->tij", loadings, sds[:, count:] ** 2, loadings)
    theta, nu, loadings, matrices, last = map(np.array, zip(*rows[task.burn_in :], strict=True))
    names = task.names + task.factor_names(factors)
    own = np.tanh(theta[..., copula_model.OWN])
    sigma = np.exp(theta[..., copula_model.SIGMA])
    chains = named("mu", theta[:, :count, copula_model.MEAN] + 2 * np.log(task.units), task.names)
    chains |= named("lambda", own, names) | named("sigma", sigma, names) | named("nu", nu, names)
    chains |= named(
        "delta", (np.tanh(theta[..., copula_model.SUMMED]) - own)[:, :count], task.names
    )
    chains |= named("beta", (theta[..., copula_model.SHARED] * sigma)[:, :count], task.names)
    for j, name in enumerate(names[count:]):
        chains |= named("b", loadings[..., j] * task.units, [f"{n}, {name}" for n in task.names])
    lower = np.tril_indices(count, -1)
    chains |= named(
        "r", matrices[:, *lower], [f"{names[i]}, {names[j]}" for i, j in zip(*lower, strict=True)]
    )

    def simulate(random: np.random.Generator, paths: int, steps: int) -> Floats:
        sums = []
        for i in random.integers(len(theta), size=_SMOOTHED_DRAWS):
            var = copula_model.Var.of(theta[i], count)
            size = paths // _SMOOTHED_DRAWS
            assert var is not None
            x = np.tile(last[i] - var.mean, (size, 1))
            each = np.zeros((size, len(names)))
            for _ in range(steps):
                x = (
                    x @ var.transition.T
                    + random.normal(size=x.shape) @ np.linalg.cholesky(var.shocks).T
                )
                scores = random.normal(size=x.shape)
                scores[:, :count] = scores[:, :count] @ np.linalg.cholesky(matrices[i]).T
                each += np.exp((x + var.mean) / 2) * stats.t.ppf(stats.norm.cdf(scores), nu[i])
            sums.append(each[:, :count] + each[:, count:] @ loadings[i].T)
        return np.asarray(np.vstack(sums) * task.units)

    return MsvPosterior(
        chains, simulate, {"smoothed": lambda: total}, loadings.mean(axis=0) * task.units[:, None]
    )
