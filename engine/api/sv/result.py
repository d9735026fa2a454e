"""The result of an offline fit."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.api.chains import (
    CONFIDENCES,
    HORIZONS,
    Confidences,
    Horizons,
    risk_table,
    summarise,
)
from volmon.engine.api.inputs import Data, choice, probability, whole_number
from volmon.engine.api.sv import odds, plot, scales
from volmon.engine.api.sv.data import Sample, next_rows
from volmon.engine.filters.particle import ParticleFilter
from volmon.engine.filters.series import FILTERS, run_filter
from volmon.engine.inference.log_odds import LogOdds
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key
from volmon.engine.risk.forecast import forecast
from volmon.engine.sv.alternatives.fit import CLASSICAL, ESTIMATORS
from volmon.engine.sv.fit import Posterior, fit
from volmon.engine.sv.model import Spec
from volmon.engine.sv.plan import Plan
from volmon.engine.sv.priors import Priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECAST_PARTICLES = 16_384
_PREDICTIVE_PARTICLES = 4096
_STEP_SWEEPS = 2000


class Run(NamedTuple):
    spec: Spec
    sample: Sample
    priors: Priors
    plan: Plan
    fit: Posterior


class SvFit:
    """A posterior, made by `fit_sv`. Volatilities are per interval, in the units of the returns.

    `measures` and `regressors` name the series in the order of their numbered parameters, `mean`
    is what was taken from the returns, and `warnings` lists the reasons to doubt the fit.
    `statistics` holds a method's `log_likelihood`, `weight_sd` or `acceptance`, where it has them.
    """

    def __init__(
        self, model: str, run: Run, doubts: tuple[str, ...], statistics: dict[str, float]
    ) -> None:
        self.model = model
        self.warnings = doubts
        self.mean = run.sample.mean
        self.measures = run.sample.measures
        self.regressors = run.sample.regressors
        self.statistics = {name: float(value) for name, value in statistics.items()}
        self._run = run

    def __repr__(self) -> str:
        table = self.summary().round({"ess": 0, "r_hat": 3}).to_string(float_format="{:.5g}".format)
        return "\n".join([self._title(), table, *self.warnings])

    @property
    def returns(self) -> "pd.Series[float]":
        """The returns as fitted: less their mean, and missing where the price was stale."""
        sample = self._run.sample
        return pd.Series(sample.observations.returns, sample.labels, name="return", copy=True)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each draw and a column for each parameter."""
        draws = pd.DataFrame(self._run.fit.chains).rename_axis(index="draw", columns="parameter")
        for name, offset in zip(_names("a", self.measures), self._run.sample.offsets, strict=True):
            draws[name] += offset
        return draws

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective sample size and split R-hat.

        A classical method gives its estimate as the mean, and its standard error as the sd.
        """
        table = summarise(self.to_pandas())
        run = self._run
        if run.plan.method in CLASSICAL:
            table[["mean", "sd", "ess"]] = list(run.fit.parameters.values())
            unknown = ["r_hat", *["5%", "50%", "95%"] * bool(run.fit.problem)]
            return table.assign(**dict.fromkeys(unknown, np.nan))
        if run.plan.method in ESTIMATORS:
            return table.assign(inefficiency=run.plan.sweeps / table["ess"])
        return table

    def half_lives(self, level: float = 0.9) -> pd.DataFrame:
        """Each time scale's median half-life in intervals, its band, and the sd it adds to h."""
        return scales.half_lives(self._run.fit.draws, _band(level))

    def volatility(self, level: float = 0.9) -> pd.DataFrame:
        """The mean and band of exp(h / 2) given all the data, and the chance of a jump if any."""
        paths = np.exp(self._run.fit.paths / 2)
        low, high = np.quantile(paths, _band(level), axis=0)
        table = self.returns.to_frame().assign(volatility=paths.mean(axis=0), low=low, high=high)
        return table.assign(jump=self._run.fit.jumps) if self._run.spec.jumps else table

    def filter(self, method: str = "guided", particles: int = 4096) -> pd.DataFrame:
        """Volatility given the data so far, its 95% band, and the log predictive likelihood.

        `method` is guided, bootstrap or auxiliary. The parameters come from the whole series.
        """
        run = self._run
        count = whole_number(particles, "particles", 64)
        name = choice(method, "method", {name: name for name in FILTERS})
        found = run_filter(
            name, run.spec, run.sample.observations, run.fit.draws, count, run.plan.key
        )
        columns = dict(zip(("volatility", "low", "high"), np.sqrt(found[1:]), strict=True))
        return pd.DataFrame(columns | {"log_likelihood": found.log_likelihood}, run.sample.labels)

    def log_predictive(self, returns: Data, measures: Data | None = None) -> "pd.Series[float]":
        """The log density of each of the returns that came next, given all the data before it."""
        run = self._run
        if self.regressors:
            raise ValueError("A model with regressors has no predictive likelihood here.")
        labels, values, variances = next_rows(returns, measures, len(self.measures))
        logs = np.log(np.where(variances > 0, variances, np.nan)) - run.sample.offsets
        cloud = ParticleFilter.start(run.spec, run.fit.draws, _PREDICTIVE_PARTICLES, run.plan.key)
        found = np.empty(len(values))
        known = np.zeros(len(self.measures))
        for t, value in enumerate(values - self.mean):
            key = derive_key(run.plan.key, t)
            twin = ParticleFilter(cloud.level, cloud.table, cloud.states) if len(known) else None
            found[t] = cloud.step(value, logs[t], known, key)
            if twin:  # The row's own measure is not known ahead.
                found[t] = twin.step(value, known * np.nan, known, key)
        return pd.Series(np.where(np.isnan(values), np.nan, found), labels)

    def forecast(
        self,
        horizons: Horizons = HORIZONS,
        confidences: Confidences = CONFIDENCES,
    ) -> pd.DataFrame:
        """The volatility, VaR and ES of the sum of the next returns, taken to have no drift."""
        run = self._run
        cloud = ParticleFilter.start(run.spec, run.fit.draws, _FORECAST_PARTICLES, run.plan.key)
        return risk_table(partial(forecast, cloud), horizons, confidences)

    def odds(self) -> pd.DataFrame:
        """The log Bayes factor for each b and c being zero. Below 0, the series matters.

        `log_odds_se` is its Monte Carlo standard error, and within two of these it is a `tie`.
        A b far from zero takes further chains. A c far from zero is marked `extrapolated`: its
        sign holds, but its size assumes that the posterior's tail stays normal.
        """
        run = self._run
        rows = []
        if not self.regressors + self.measures:
            raise ValueError("There are no odds to weigh: fit with regressors or measures.")
        every = _log_odds_of_no_regressor(run)
        for place, name in enumerate(_names("b", self.regressors)):
            draws = _standard_b(run, run.fit)[:, [place]]
            if odds.reaches_zero(draws):
                found = odds.log_odds_at_zero(draws, 0.0, run.priors.b_sd)
            else:
                found = every.minus(_log_odds_of_no_regressor(_without(run, place)))
            rows.append((name, self.regressors[place], found.value, False, found.error, found.tie))
        for place, name in enumerate(_names("c", self.measures)):
            draws = run.fit.draws.c[:, [place]]
            found = odds.log_odds_at_zero(draws, *run.priors.c)
            far = not odds.reaches_zero(draws)
            rows.append((name, self.measures[place], found.value, far, found.error, found.tie))
        columns = ["parameter", "series", "log_odds", "extrapolated", "log_odds_se", "tie"]
        return pd.DataFrame(rows, columns=columns).set_index("parameter")

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Smoothed volatility and the parameters' posteriors, in a new figure or an empty one."""
        return plot.draw(self._title(), self.volatility(), self.to_pandas(), figure)

    def to_arviz(self) -> Any:
        """An `arviz.InferenceData` of the one chain and the returns."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("This export needs ArviZ: install volmon[arviz].") from error
        chains = {name: chain.to_numpy()[None] for name, chain in self.to_pandas().items()}
        return arviz.from_dict(posterior=chains, observed_data={"returns": self.returns.to_numpy()})

    def _title(self) -> str:
        return f"{self.model}: {self.returns.count():,} returns, {self._run.plan.sweeps:,} draws"


def _names(parameter: str, series: Sequence[str]) -> list[str]:
    return [f"{parameter}{i + 1}" if len(series) > 1 else parameter for i in range(len(series))]


def _band(level: float) -> tuple[float, float]:
    tail = (1 - probability(level, "level")) / 2
    return tail, 1 - tail


def _standard_b(run: Run, found: Posterior) -> Floats:
    """Draws of b per standard deviation of its regressor, as its prior has it."""
    regressors = run.sample.observations.regressors
    assert found.draws.b is not None
    assert regressors is not None
    standard: Floats = found.draws.b * np.nanstd(regressors, axis=0)
    return standard


def _refit(run: Run, b_sd: float) -> Posterior:
    plan = Plan(_STEP_SWEEPS, derive_key(run.plan.key, repr(b_sd)), method=run.plan.method)
    found = fit(run.spec, run.sample.observations, run.priors._replace(b_sd=b_sd), plan)
    if found.problem:
        warnings.warn("The odds are rough, as a chain behind them mixed badly.", stacklevel=2)
    return found


def _without(run: Run, place: int) -> Run:
    """The run without one regressor. It is not sampled if none is left."""
    data = run.sample.observations
    assert data.regressors is not None
    data = data._replace(regressors=np.delete(data.regressors, place, axis=1))
    spec = run.spec._replace(regressors=run.spec.regressors - 1)
    run = run._replace(spec=spec, sample=run.sample._replace(observations=data))
    return run._replace(fit=_refit(run, run.priors.b_sd)) if spec.regressors else run


def _log_odds_of_no_regressor(run: Run) -> LogOdds:
    if not run.spec.regressors:
        return LogOdds()
    return odds.stepped_log_odds(
        _standard_b(run, run.fit), run.priors.b_sd, lambda sd: _standard_b(run, _refit(run, sd))
    )
