"""Offline fits of Markov-switching and infinite hidden Markov models."""

import copy
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from volmon.engine.api import regime_data
from volmon.engine.api.chains import (
    CONFIDENCES,
    HORIZONS,
    Confidences,
    Horizons,
    check_horizon,
    risk_table,
    summarise,
)
from volmon.engine.api.inputs import Data, choice, draw_count, whole_number
from volmon.engine.api.regime_data import Rows
from volmon.engine.inference.diagnostics import judge
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.portfolio.allocation import minimum_variance
from volmon.engine.regimes.fit import RegimePlan, RegimePosterior, fit
from volmon.engine.regimes.model import REGIME_MODELS
from volmon.engine.regimes.moments import state_moments, summed_covariance

_MOST_REGIMES = 12
_KEPT = 200
_FORECAST_PATHS = 40_000


class RegimeFit:
    """A posterior, made by `fit_regimes`. Regimes are numbered from 1, the calmest.

    `measure_scale` is what each series' measure was multiplied by to match its returns' variance.
    """

    def __init__(self, model: str, rows: Rows, scale: Floats, found: RegimePosterior) -> None:
        self.model = model
        self.measure_scale = tuple(scale.tolist())
        problem = judge(found.chains, ["mu"] if found.filter.spec.infinite else None).problem
        self.warnings = (f"{problem} Ask for more draws, or fewer regimes.",) if problem else ()
        self._rows = rows
        self._found = found

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return "\n".join([self.model, table, *self.warnings])

    def to_pandas(self) -> pd.DataFrame:
        """A row for each draw and a column for each parameter."""
        return pd.DataFrame(self._found.chains).rename_axis(index="draw", columns="parameter")

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective sample size and split R-hat."""
        return summarise(self.to_pandas())

    def probabilities(self) -> pd.DataFrame:
        """Of each regime in each row, given all the data."""
        groups = np.take_along_axis(self._found.filter.groups, self._found.states, axis=1)
        count = self._found.filter.spec.regimes
        columns = {k + 1: (groups == k).mean(axis=0) for k in range(count)}
        return pd.DataFrame(columns, self._rows.labels).rename_axis(columns="regime")

    def volatility(self) -> "pd.Series[float]":
        """Its mean in each row, given all the data. Of several series, from their mean variance."""
        variances = np.take_along_axis(self._found.filter.variances, self._found.states, axis=1)
        return pd.Series(np.sqrt(variances).mean(axis=0), self._rows.labels, name="volatility")

    def log_predictive(self, returns: Data, measures: Data | None = None) -> "pd.Series[float]":
        """The log density of each of the returns that came next, given all the data before it."""
        ahead = copy.deepcopy(self._found.filter)
        rows = self._next_rows(returns, measures)
        found = ahead.step(rows.returns, rows.measures)
        return pd.Series(np.where(np.isnan(rows.returns).any(axis=1), np.nan, found), rows.labels)

    def predictive_covariances(self, returns: Data, measures: Data | None = None) -> pd.DataFrame:
        """A matrix for each of the rows that came next, given all the data before that row."""
        ahead = copy.deepcopy(self._found.filter)
        rows = self._next_rows(returns, measures)
        moments = state_moments(ahead)
        names = self._rows.names
        found = np.empty(rows.measures.shape)
        for t in range(len(found)):
            found[t] = summed_covariance(ahead, moments, 1)
            ahead.step(rows.returns[t : t + 1], rows.measures[t : t + 1])
        labels = pd.MultiIndex.from_product([rows.labels, names])
        return pd.DataFrame(found.reshape(-1, len(names)), labels, names)

    def covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Of the sums of the next returns, exactly. It counts the doubt about the regime's mean."""
        check_horizon(horizon)
        last = self._found.filter
        found = summed_covariance(last, state_moments(last), horizon)
        return pd.DataFrame(found, self._rows.names, self._rows.names)

    def minimum_variance(self, horizon: int = 1) -> "pd.Series[float]":
        """Weights that sum to 1."""
        return pd.Series(minimum_variance(self.covariance(horizon).to_numpy()), self._rows.names)

    def forecast(
        self, horizons: Horizons = HORIZONS, confidences: Confidences = CONFIDENCES
    ) -> pd.DataFrame:
        """The volatility, VaR and ES of the sum of one series' next returns, with no drift."""
        if len(self._found.filter.units) > 1:
            raise ValueError("Forecasts are for one series: for a portfolio, fit an msv model.")
        forecast = partial(self._found.filter.forecast, paths=_FORECAST_PATHS)
        return risk_table(forecast, horizons, confidences)

    def _next_rows(self, returns: Data, measures: Data | None) -> Rows:
        """Rows that follow the fit's, with their measures scaled as its own were."""
        rows = regime_data.read(self.model, returns, measures)
        names = self._rows.names
        if len(rows.names) != len(names):
            raise ValueError(f"The fit is of {len(names)} series: give as many.")
        if set(rows.names) == set(names) and not rows.names.equals(names):
            raise ValueError(f"Give the columns in the order of the fit: {list(names)}.")
        return rows._replace(measures=rows.scaled(np.array(self.measure_scale)))


def fit_regimes(
    returns: Data,
    model: str = "ms",
    *,
    regimes: int = 2,
    measures: Data | None = None,
    draws: int = 5000,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> RegimeFit:
    """Sample the posterior of a switching model of log returns, oldest first and in any units.

    `model` is `ms` or `ihmm`, alone or with `-rv`, `-logrv`, `-rav`, `-lograv` or `-rcov`. An ihmm
    finds its own states, and reports them in `regimes` groups. `measures` are realized variances,
    or absolute variations, or for a DataFrame of returns a matrix for each row: an array, or a
    column for each cell of its lower triangle, row by row.
    """
    spec = choice(model, "model", REGIME_MODELS)
    if whole_number(regimes, "regimes", 2) > _MOST_REGIMES:
        raise ValueError(f"regimes must be 2 to {_MOST_REGIMES}: got {regimes}")
    count = draw_count(draws)
    rows = regime_data.checked(regime_data.read(model, returns, measures))
    scale = regime_data.measure_scale(spec, rows)
    key = derive_key(whole_number(seed, "seed", 0), "fit")
    plan = RegimePlan(count, max(count // 4, 300), min(count, _KEPT), key)
    spec = spec._replace(regimes=int(regimes))
    found = fit(spec, rows.returns, rows.scaled(scale), plan, progress or (lambda _: None))
    result = RegimeFit(model, rows, scale, found)
    for doubt in result.warnings:
        warnings.warn(doubt, stacklevel=2)
    return result
