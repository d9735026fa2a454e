"""Each family of models in `volmon fit`: the flags that it takes, and what it reports."""

from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from volmon.consumers.errors import InputError
from volmon.engine import (
    MsvFit,
    RegimeFit,
    SvFit,
    fit_counts,
    fit_msv,
    fit_regimes,
    fit_sv,
)
from volmon.engine.api.chains import HORIZONS
from volmon.engine.api.msv.fit import FACTOR_MODELS
from volmon.engine.api.msv.fit import MODELS as MSV_MODELS
from volmon.engine.api.msv.models import FILTERS
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.sv.model import MODELS
from volmon.stream.cli.fit.factor_count import with_factors
from volmon.stream.cli.fit.inputs import FitRequest, side_by_side
from volmon.stream.cli.fit.output import FitProgress, FitReport, Part
from volmon.stream.cli.fit.priors import parse_priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECASTS = "Forecasts of the sum of the next returns, in their units"


class Fitted(NamedTuple):
    report: FitReport
    rows: Callable[[], pd.DataFrame]  # for --out
    figure: "Callable[[], Figure] | None" = None


def _sv(request: FitRequest, progress: FitProgress) -> Fitted:
    scales = request.scales or 1
    _check_sv_flags(request)
    priors = parse_priors(request.prior, scales)
    (data,) = request.inputs().values()
    measures = data.beside(request.measure, variances=True)
    regressors = data.beside(request.regressor, variances=False)
    progress.start()
    fit = fit_sv(
        data.returns,
        request.model,
        scales=scales,
        measures=measures,
        regressors=regressors,
        priors=priors,
        method=request.method or "joint",
        draws=request.draws or 10_000,
        seed=request.seed,
        progress=progress.show,
    )
    return Fitted(_sv_report(fit, request), fit.volatility, fit.plot)


def _check_sv_flags(request: FitRequest) -> None:
    model = request.model
    if len(request.column) > 1:
        raise InputError(f"{model} fits one --column: for several, choose msv or msv-t.")
    if MODELS[model].measures and not request.measure:
        raise InputError(f"{model} needs realized variances: name their column with --measure.")
    if request.measure and not MODELS[model].measures:
        raise InputError(f"{model} uses no measure: drop --measure, or choose realized-{model}.")
    if request.odds and not (request.measure or request.regressor):
        raise InputError("--odds has nothing to weigh: add a --regressor or a --measure.")


def _sv_report(fit: SvFit, request: FitRequest) -> FitReport:
    lives = "Half-lives in rows, with 90% bands, and each scale's sd in h"
    odds = "Log odds of zero: below 0, the series matters; within two standard errors, a tie"
    parts = {
        "half_lives": Part(lives, fit.half_lives()),
        "forecasts": Part(_FORECASTS, fit.forecast(request.horizon or HORIZONS)),
        "odds": Part(odds, fit.odds(), by_label=True) if request.odds else None,
    }
    count = int(fit.returns.count())
    named = {"Measure": fit.measures, "Regressor": fit.regressors}
    lines = [f"{role} {n}: {name}" for role in named for n, name in enumerate(named[role], 1)]
    lines += [f"{name}: {value:,.3f}" for name, value in fit.statistics.items()]
    facts = {"returns": count, "mean": fit.mean, "measures": fit.measures}
    facts |= {"regressors": fit.regressors, **fit.statistics}
    return FitReport(f"{count:,} returns", fit.summary(), parts, facts, lines)


def _regimes(request: FitRequest, progress: FitProgress) -> Fitted:
    inputs = request.inputs()
    returns = side_by_side(inputs)
    measures = next(iter(inputs.values())).beside(request.measure, variances=len(inputs) == 1)
    if request.horizon and len(inputs) > 1:
        raise InputError("--horizon is for one --column here: for a portfolio, fit an msv model.")
    progress.start()
    fit = fit_regimes(
        returns,
        request.model,
        regimes=request.regimes or 2,
        measures=measures,
        draws=request.draws or 5000,
        seed=request.seed,
        progress=progress.show,
    )
    chances = fit.probabilities()
    count = len(returns.dropna())
    shares = pd.DataFrame({"share": chances.mean(), "now": chances.iloc[-1]})
    parts: dict[str, Part | None] = {
        "regimes": Part("Each regime's share of the rows, and its chance in the last", shares)
    }
    if len(inputs) == 1:
        parts["forecasts"] = Part(_FORECASTS, fit.forecast(request.horizon or HORIZONS))
    else:
        parts |= _next_row(fit)
    facts = {"returns": count, "measure_scale": fit.measure_scale}
    report = FitReport(f"{count:,} returns", fit.summary(), parts, facts)
    return Fitted(report, lambda: chances.add_prefix("regime").assign(volatility=fit.volatility()))


def _multivariate(request: FitRequest, progress: FitProgress) -> Fitted:
    returns = side_by_side(request.inputs())
    weights = request.weights()
    if request.model == "dcsv" and request.factors:
        raise InputError("dcsv has no factors: drop --factors.")
    if request.filter and request.model not in FACTOR_MODELS:
        raise InputError(f"--filter is for the msv models: drop it for {request.model}.")
    if request.filter not in (None, *FILTERS):
        raise InputError(f"--filter must be {' or '.join(FILTERS)}: got {request.filter!r}.")
    progress.start()
    draws = request.draws or 10_000
    seed = request.seed

    def fit_with(factors: int) -> MsvFit:
        return fit_msv(
            returns,
            request.model,
            factors=factors,
            method=request.method or "hamiltonian",
            draws=draws,
            seed=seed,
            progress=progress.show,
        )

    if request.factors == "auto" and request.model not in FACTOR_MODELS:
        raise InputError(f"--factors auto is for the msv models: give {request.model} a number.")
    most = returns.shape[1] - 1
    fit, tried = with_factors(request.factors, fit_with, most)
    forecasts = fit.forecast(weights, request.horizon or HORIZONS)
    parts = {
        "factors": tried,
        **_next_row(fit),
        "forecasts": Part(f"{_FORECASTS}, for {request.portfolio or 'equal weights'}", forecasts),
    }
    report = FitReport(f"{len(returns):,} rows", fit.summary(), parts, {"returns": len(returns)})
    return Fitted(report, partial(_pairs, fit, request.filter))


def _next_row(fit: MsvFit | RegimeFit) -> dict[str, Part]:
    covariance = fit.covariance().rename_axis("series")
    sds = np.sqrt(np.diagonal(covariance))
    series = pd.DataFrame({"volatility": sds, "minimum_variance": fit.minimum_variance()})
    correlations = covariance.div(sds).div(sds, axis=0)
    return {
        "series": Part("The next row's volatilities, and weights", series.rename_axis("series")),
        "correlations": Part("The next row's correlations", correlations, True),
    }


def _pairs(fit: MsvFit, method: str | None) -> pd.DataFrame:
    names = list(fit.returns.columns)
    matrices = fit.correlations(method).to_numpy().reshape(-1, len(names), len(names))
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    columns = {f"{names[i]}, {names[j]}": matrices[:, i, j] for i, j in pairs}
    return pd.DataFrame(columns, fit.returns.index)


def _poisson(request: FitRequest, progress: FitProgress) -> Fitted:
    counts = side_by_side(request._replace(are_returns=True).inputs())
    progress.start()
    fit_with = partial(fit_counts, counts, seed=request.seed)
    fit, tried = with_factors(request.factors, fit_with, counts.shape[1])
    parts = {"factors": tried}
    facts = {"log_likelihood": fit.log_likelihood, "aic": fit.aic}
    lines = [f"{name}: {value:,.2f}" for name, value in facts.items()]
    return Fitted(
        FitReport(f"{len(counts):,} rows", fit.summary(), parts, facts, lines), fit.intensities
    )


class Family(NamedTuple):
    models: Collection[str]
    run: Callable[[FitRequest, FitProgress], Fitted]
    flags: str  # that it takes


_FAMILIES = (
    Family(MODELS, _sv, "measure regressor scales method prior draws horizon odds plot"),
    Family(REGIME_MODELS, _regimes, "portfolio measure regimes draws horizon"),
    Family(MSV_MODELS, _multivariate, "portfolio factors method filter draws horizon"),
    Family(("poisson",), _poisson, "portfolio factors"),
)


def choose(request: FitRequest) -> Callable[[FitRequest, FitProgress], Fitted]:
    family = next((each for each in _FAMILIES if request.model in each.models), None)
    if family is None:
        names = ", ".join(name for each in _FAMILIES for name in each.models)
        raise InputError(f"There is no model {request.model!r}: choose from {names}.")
    others = {flag for each in _FAMILIES for flag in each.flags.split()} - {*family.flags.split()}
    if unused := sorted(flag for flag in others if getattr(request, flag)):
        raise InputError(f"{request.model} takes no --{unused[0]}: drop it, or change --model.")
    if not (request.column or request.portfolio):
        raise InputError("Name what to fit with --column, or with --portfolio.")
    return family.run
