"""Offline fits of the stochastic-volatility family in `engine.sv.model`."""

import warnings
from collections.abc import Callable

from volmon.engine.api.inputs import Data, choice, draw_count, whole_number
from volmon.engine.api.sv.data import make_sample, make_spec, sparse_series
from volmon.engine.api.sv.priors import SvPriors, engine_priors
from volmon.engine.api.sv.result import Run, SvFit
from volmon.engine.api.sv.scales import unidentified_scales
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.alternatives.fit import CLASSICAL, ESTIMATORS, fit_alternative
from volmon.engine.sv.fit import METHODS, fit
from volmon.engine.sv.model import Spec
from volmon.engine.sv.plan import Plan

__all__ = ["SvFit", "SvPriors", "fit_sv"]

_METHODS = {name: name for name in (*METHODS, *ESTIMATORS)}
_MOST_PATHS = 2000
_ESTIMATORS_PATHS = 500
_MOST_PATH_VALUES = 40_000_000


def fit_sv(
    returns: Data,
    model: str = "sv",
    *,
    scales: int = 1,
    measures: Data | None = None,
    regressors: Data | None = None,
    priors: SvPriors | None = None,
    method: str = "joint",
    draws: int = 10_000,
    seed: int = 0,
    demean: bool = True,
    progress: Callable[[float], None] | None = None,
) -> SvFit:
    """Sample the posterior of a model of log returns, oldest first and in any units.

    `model` is `[realized-]sv[-t][-leverage][-jumps]`. Realized models take `measures`: variances,
    or any positive series that follows volatility. A row of `regressors` moves the next row's log
    variance. Both are matched to the returns by index, and NaN is missing anywhere. `progress` is
    told the share of the draws done.

    `method` is `joint` or `mixture`; `hessian`, for one time scale without leverage or jumps; or
    for plain `sv` one of Bos's: `qml`, `smm`, `smm-t`, `is`, `eis`, `iis`, `gms`, `sss` or `mms`.
    """
    draws = draw_count(draws)
    sample = make_sample(returns, measures, regressors, demean=demean)
    spec = make_spec(model, scales, sample)
    plan = Plan(
        draws,
        derive_key(whole_number(seed, "seed", 0), "fit"),
        paths=min(draws, _MOST_PATHS, _MOST_PATH_VALUES // len(sample.labels)),
        method=choice(method, "method", _METHODS),
    )
    chosen = engine_priors(priors, spec)
    done = 0

    def advance(sweeps: int) -> None:
        nonlocal done
        done += sweeps
        if progress is not None:
            progress(done / plan.sweeps)

    statistics: dict[str, float] = {}
    own_doubts: tuple[str, ...] = ()
    if method in METHODS:
        found = fit(spec, sample.observations, chosen, plan, advance)
    elif spec != Spec() or priors not in (None, SvPriors()):
        raise ValueError(
            f"{method} fits plain sv alone, with one time scale and priors of its own: for"
            " anything else use the joint sampler."
        )
    else:
        plan = plan._replace(paths=min(plan.paths, _ESTIMATORS_PATHS))
        found, statistics, own_doubts = fit_alternative(sample.observations.returns, plan, advance)
    doubts = [*sparse_series(sample), *unidentified_scales(found.draws), *own_doubts]
    if method == "mixture" and spec.student_t and spec.leverage:
        doubts.append(
            "With t errors and leverage the mixture sampler mixes more slowly than its effective"
            " sizes show. Use the joint sampler."
        )
    if found.problem:
        classical = method in CLASSICAL
        remedy = (
            "Use the joint sampler." if classical else "Ask for more draws, or simplify the model."
        )
        doubts.append(f"{found.problem} {remedy}")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return SvFit(model, Run(spec, sample, chosen, plan, found), tuple(doubts), statistics)
