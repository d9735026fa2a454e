"""What a multivariate fit gives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.api.chains import (
    CONFIDENCES,
    HORIZONS,
    Confidences,
    Horizons,
    check_horizon,
    risk_table,
    summarise,
)
from volmon.engine.api.inputs import choice
from volmon.engine.inference.log_odds import LogOdds
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.engine.portfolio.allocation import minimum_variance
from volmon.engine.risk.forecast import Forecast

_PATHS = 40_000


class MsvPosterior(NamedTuple):
    """In the units of the returns, and the order of their columns."""

    chains: dict[str, Floats]
    # (random, paths, steps) -> the sums of the next returns, (paths, p)
    simulate: Callable[[np.random.Generator, int, int], Floats]
    covariances: Mapping[str, Callable[[], Floats]]  # (T, p, p) by method, the default first
    loadings: Floats | None = None
    log_evidence: Callable[[], LogOdds] | None = None
    warnings: tuple[str, ...] = ()


class MsvFit:
    """The posterior of a multivariate model. `warnings` lists the reasons to doubt it."""

    def __init__(
        self, model: str, returns: pd.DataFrame, posterior: MsvPosterior, seed: int
    ) -> None:
        self.model = model
        self.returns = returns
        self.warnings = posterior.warnings
        self._posterior = posterior
        self._seed = seed

    def __repr__(self) -> str:
        return "\n".join(
            [self.model, self.summary().to_string(float_format="{:.4g}".format), *self.warnings]
        )

    def to_pandas(self) -> pd.DataFrame:
        """A row for each draw and a column for each parameter."""
        return pd.DataFrame(self._posterior.chains).rename_axis(index="draw", columns="parameter")

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, quantiles, effective sample size and split R-hat."""
        return summarise(self.to_pandas())

    def loadings(self) -> pd.DataFrame:
        """Their posterior means."""
        found = self._posterior.loadings
        found = np.zeros((self.returns.shape[1], 0)) if found is None else found
        return pd.DataFrame(
            found, self.returns.columns, [f"f{j + 1}" for j in range(found.shape[1])]
        )

    def correlations(self, method: str | None = None) -> pd.DataFrame:
        """A matrix for each row: filtered for the factor models, and else smoothed.

        A factor model's filter is `quadrature` by default, or `auxiliary` for the paper's own.
        """
        methods = self._posterior.covariances
        found = choice(next(iter(methods)) if method is None else method, "method", methods)()
        names = self.returns.columns
        sds = np.sqrt(found.diagonal(axis1=1, axis2=2))
        table = (found / (sds[:, :, None] * sds[:, None, :])).reshape(-1, len(names))
        return pd.DataFrame(table, pd.MultiIndex.from_product([self.returns.index, names]), names)

    def log_marginal_likelihood(self) -> float:
        """Of a factor model, to compare it with others on the same returns.

        The first call runs further chains, which can take several times as long as the fit.
        """
        return self._log_evidence().value

    def log_marginal_likelihood_se(self) -> float:
        """Its Monte Carlo standard error."""
        return self._log_evidence().error

    def odds(self, against: "MsvFit") -> "pd.Series[Any]":
        """The log Bayes factor of this factor model against another. Above 0, this one is better.

        `log_odds_se` is its Monte Carlo standard error, and within two of these it is a `tie`.
        """
        if not isinstance(against, MsvFit) or not _are_same(self.returns, against.returns):
            raise ValueError("Odds compare two fits of the same returns, with the same `demean`.")
        found = self._log_evidence().minus(against._log_evidence())
        return pd.Series({"log_odds": found.value, "log_odds_se": found.error, "tie": found.tie})

    def covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Of the sums of the next returns, by simulation."""
        sums = self._simulate(horizon)
        names = self.returns.columns
        return pd.DataFrame(sums.T @ sums / len(sums), names, names)

    def minimum_variance(self, horizon: int = 1) -> "pd.Series[float]":
        """Weights that sum to 1."""
        return pd.Series(
            minimum_variance(self.covariance(horizon).to_numpy()), self.returns.columns
        )

    def forecast(
        self,
        weights: "Mapping[Any, float] | pd.Series[float] | None" = None,
        horizons: Horizons = HORIZONS,
        confidences: Confidences = CONFIDENCES,
    ) -> pd.DataFrame:
        """A portfolio's volatility, VaR and ES, by simulation. Weights are equal by default."""
        names = self.returns.columns
        held = (
            pd.Series(1 / len(names), names) if weights is None else pd.Series(weights, dtype=float)
        )
        if len(strangers := held.index.difference(names)) or not np.isfinite(held).all():
            raise ValueError(f"weights must be numbers for fitted columns: got {list(strangers)}")
        shares = held.reindex(names, fill_value=0).to_numpy()

        def forecast(_: Floats, __: Floats, steps: Ints, levels: Floats) -> Forecast:
            # Every model is symmetric, so gains serve as losses too.
            sizes = np.abs([self._simulate(count) @ shares for count in steps.tolist()])
            var = np.quantile(sizes, 2 * levels - 1, axis=1).T
            beyond = sizes[:, None] >= var[:, :, None]
            es = (sizes[:, None] * beyond).sum(axis=2) / beyond.sum(axis=2)
            return Forecast((sizes**2).mean(axis=1), var, es)

        return risk_table(forecast, horizons, confidences)

    def _log_evidence(self) -> LogOdds:
        if self._posterior.log_evidence is None:
            raise ValueError(f"{self.model} has no marginal likelihood: fit one of the msv models.")
        return self._posterior.log_evidence()

    def _simulate(self, horizon: int) -> Floats:
        check_horizon(horizon)
        return self._posterior.simulate(np.random.default_rng(self._seed), _PATHS, horizon)


def _are_same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether they hold the same returns, in any order of columns."""
    if one.shape != other.shape or set(one.columns) != set(other.columns):
        return False
    return np.allclose(one, other[one.columns], rtol=1e-9, atol=0, equal_nan=True)
