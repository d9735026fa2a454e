"""Offline fits of multivariate stochastic volatility."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import as_floats, check_order, choice, draw_count, whole_number
from volmon.engine.api.msv import models
from volmon.engine.api.msv.result import MsvFit
from volmon.engine.inference.diagnostics import LEAST_ESS
from volmon.engine.multivariate.copula import CopulaChain
from volmon.engine.multivariate.copula_hessian import COPULA_CHAINS
from volmon.engine.multivariate.factor import FactorSpec
from volmon.engine.multivariate.start import choose_leaders
from volmon.engine.numerics.rng import derive_key
from volmon.engine.sv.alternatives.fit import one_percent
from volmon.engine.sv.fit import FitError, typical_size, without_stale_zeros

__all__ = ["MsvFit", "fit_msv"]

FACTOR_MODELS = {
    f"msv{'-t' * t}{'-jumps' * j}": (t, j) for j in (False, True) for t in (False, True)
}
MODELS = (*FACTOR_MODELS, "copula", "dcsv")
_MOST_SERIES = 500


def fit_msv(
    returns: pd.DataFrame,
    model: str = "msv",
    *,
    factors: int = 1,
    leaders: Sequence[Any] | None = None,
    method: str = "hamiltonian",
    draws: int = 10_000,
    seed: int = 0,
    demean: bool = True,
    progress: Callable[[float], None] | None = None,
) -> MsvFit:
    """Sample the posterior of a model of several columns of log returns, oldest first.

    `model` is `msv[-t][-jumps]`, `copula`, or for two columns `dcsv`. In the msv models each factor
    has a leader, a column that loads 1 on it and 0 on later ones; by default they are chosen from
    the data. NaN is a missing return, which the copula model does not take. `method` moves the log
    variances: `hamiltonian`, or for the copula model `hessian`.
    """
    choice(model, "model", dict.fromkeys(MODELS))
    if choice(method, "method", COPULA_CHAINS) is not CopulaChain and model != "copula":
        raise ValueError(f"{method} is a method of the copula model: leave it out for {model}.")
    table = _check(returns, model, demean)
    draws = draw_count(draws)
    if whole_number(factors, "factors", int(model != "copula")) >= table.shape[1]:
        raise ValueError(f"factors must be fewer than the {table.shape[1]} columns: got {factors}")
    values = table.to_numpy()
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        names = [repr(name) for name in table.columns]
    units = np.array([_unit(name, column) for name, column in zip(names, values.T, strict=True)])
    if model == "dcsv":  # Bos's priors are for percent, and the others for the typical size.
        units = np.array([one_percent(size) for size in units])
    key = derive_key(whole_number(seed, "seed", 0), "fit")
    standard = np.ascontiguousarray(values / units)
    task = models.Task(standard, units, names, draws, key, progress or (lambda _: None))
    if model in FACTOR_MODELS:
        places = (
            choose_leaders(standard, factors)
            if leaders is None
            else _places(table, leaders, factors)
        )
        posterior = models.factor_posterior(
            task, FactorSpec(factors, *FACTOR_MODELS[model]), places
        )
    elif model == "copula":
        posterior = models.copula_posterior(task, factors, method)
    else:
        posterior = models.correlated_posterior(task)
    fit = MsvFit(model, table, posterior, key)
    sizes = fit.summary()["ess"]
    if slow := list(sizes[sizes < LEAST_ESS].sort_values().index):
        others = f" and {len(slow) - 1} more" * (len(slow) > 1)
        fit.warnings += (
            f"The chain mixed badly for {slow[0]}{others}, with under {LEAST_ESS:.0f} effective"
            f" draws. Ask for more draws{', or fewer factors' * (factors > 1)}.",
        )
    for doubt in fit.warnings:
        warnings.warn(doubt, stacklevel=2)
    return fit


def _check(returns: pd.DataFrame, model: str, demean: bool) -> pd.DataFrame:
    if not isinstance(returns, pd.DataFrame) or not 2 <= returns.shape[1] <= _MOST_SERIES:
        raise ValueError(f"returns must be a DataFrame of 2 to {_MOST_SERIES} columns")
    if not returns.columns.is_unique or (model == "dcsv" and returns.shape[1] != 2):
        raise ValueError("The columns must have different names, and dcsv takes exactly two.")
    check_order(returns.index, "returns")
    columns = [as_floats(column, f"column {name!r}") for name, column in returns.items()]
    if model != "copula":
        columns = list(map(without_stale_zeros, columns))
    table = pd.DataFrame(np.column_stack(columns), returns.index, returns.columns)
    if model == "copula" and table.isna().any(axis=None):
        raise ValueError(
            "The copula model takes no missing returns: drop their rows, or fit msv-t."
        )
    for name, column in zip(table.columns, columns, strict=True):
        _unit(str(name), column)
        if np.nanmin(column) > 0:
            raise ValueError(
                f"Column {name!r} is all positive, as prices are: give its log differences."
            )
    alike = table.corr().abs().to_numpy() - np.eye(len(columns))
    if np.nanmax(alike) > 1 - 1e-9:
        one, other = table.columns[list(divmod(int(np.nanargmax(alike)), len(alike)))]
        raise ValueError(f"Columns {one!r} and {other!r} are the same series: drop one.")
    return table - table.mean() if demean else table


def _unit(name: str, column: np.ndarray) -> float:
    try:
        return typical_size(column)
    except FitError as error:
        raise ValueError(f"Column {name!r}: {error}") from None


def _places(table: pd.DataFrame, leaders: Sequence[Any], factors: int) -> list[int]:
    places = table.columns.get_indexer(pd.Index(leaders)).tolist()
    if len(set(places)) != factors or len(places) != factors or min(places) < 0:
        raise ValueError(f"leaders must name {factors} different columns: got {list(leaders)}")
    return list(places)
