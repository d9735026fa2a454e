"""Offline fits of the Poisson factor model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, as_floats, check_order, whole_number
from volmon.engine.counts import poisson
from volmon.engine.inference.importance import Maximum
from volmon.engine.numerics import tridiagonal
from volmon.engine.numerics.arrays import Floats
from volmon.engine.numerics.rng import derive_key

_FEWEST_COUNTS = 20
_MOST_SERIES = 12
_MOST_VALUES = 200_000


class CountFit:
    """Made by `fit_counts`. `aic` is lower for the better number of factors."""

    def __init__(
        self, table: pd.DataFrame, data: poisson.Counts, factors: int, found: Maximum
    ) -> None:
        self.log_likelihood = found.height
        self.aic = 2 * (len(found.point) - found.height)
        self.warnings = (f"{found.problem} Try fewer factors.",) if found.problem else ()
        self._table = table
        self._data = data
        self._found = found
        self._at = poisson.Parameters.at(found.point, table.shape[1], factors)

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(float_format="{:.4g}".format), *self.warnings])

    def summary(self) -> pd.DataFrame:
        """Each parameter's estimate as `mean`, and its standard error as `sd`."""
        mu, phi, sigma, loadings = self._at
        series = list(self._table.columns)
        factors = range(1, len(phi) + 1)
        free = np.tril_indices(len(mu), -1, len(phi))
        names = [f"mu[{name}]" for name in series]
        names += [f"{name}[f{j}]" for name in ("phi", "sigma") for j in factors]
        names += [f"z[{series[i]}, f{j + 1}]" for i, j in zip(*free, strict=True)]
        slopes = np.concatenate([np.ones(len(mu)), 1 - phi**2, sigma, np.ones(len(free[0]))])
        columns = {
            "mean": np.concatenate([mu, phi, sigma, loadings[free]]),
            "sd": slopes * np.sqrt(self._found.covariance.diagonal()),
        }
        return pd.DataFrame(columns, pd.Index(names, name="parameter"))

    def intensities(self) -> pd.DataFrame:
        """Each count's mean for a unit of exposure, given all the data."""
        gaussian = poisson.GaussianApproximation(self._data, self._at)
        z = self._at.loadings
        variances = np.einsum("ij,tjk,ik->ti", z, tridiagonal.covariances(gaussian.factor), z)
        logs = self._at.mu + gaussian.mode @ z.T + variances / 2
        return pd.DataFrame(np.exp(logs), self._table.index, self._table.columns)


def fit_counts(
    counts: Data, factors: int = 1, *, exposure: Data | None = None, seed: int = 0
) -> CountFit:
    """Fit latent intensities to columns of counts, oldest first, by maximum likelihood.

    The first columns lead the factors. NaN is a missing count. `exposure` multiplies each row's
    intensities, as a time-of-day pattern or an interval's length would.
    """
    given: Any = counts
    table = pd.DataFrame(given)
    if not 1 <= table.shape[1] <= _MOST_SERIES or table.size > _MOST_VALUES:
        raise ValueError(
            f"counts must have 1 to {_MOST_SERIES} columns, and at most {_MOST_VALUES:,} cells."
        )
    if whole_number(factors, "factors", 1) > table.shape[1]:
        raise ValueError(f"factors must be at most the {table.shape[1]} columns: got {factors}")
    check_order(table.index, "counts")
    values = np.column_stack([_whole_counts(column, name) for name, column in table.items()])
    weights = np.ones(len(values)) if exposure is None else as_floats(exposure, "exposure")
    if len(weights) != len(values) or not (weights > 0).all():
        raise ValueError("exposure must have a positive number for each row of counts.")
    data = poisson.Counts(np.nan_to_num(values), np.isfinite(values) * weights[:, None])
    found = poisson.fit(data, factors, derive_key(whole_number(seed, "seed", 0), "fit"))
    fit = CountFit(table, data, factors, found)
    for doubt in fit.warnings:
        warnings.warn(doubt, stacklevel=2)
    return fit


def _whole_counts(column: Data, name: object) -> Floats:
    values = as_floats(column, f"column {name!r}")
    seen = values[np.isfinite(values)]
    if len(wrong := seen[(seen < 0) | (seen % 1 != 0)]):
        raise ValueError(f"Column {name!r} holds {wrong[0]:g}: counts are whole, and not negative.")
    if len(seen) < _FEWEST_COUNTS or not seen.any():
        raise ValueError(f"Column {name!r} needs {_FEWEST_COUNTS} counts, not all of them zero.")
    return values
