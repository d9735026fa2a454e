"""From a user's returns and measures to the rows of a regime model."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, as_floats
from volmon.engine.api.sv.data import aligned, checked_returns
from volmon.engine.numerics.arrays import Floats
from volmon.engine.regimes.model import REGIME_MODELS, RegimeSpec
from volmon.engine.sv.fit import FEWEST_RETURNS

_MOST_ROWS = 100_000
_MOST_SERIES = 10


class Rows(NamedTuple):
    labels: "pd.Index[Any]"
    returns: Floats  # (T, d)
    measures: Floats  # (T, d, d), as variances
    names: "pd.Index[Any]"  # of the d series

    def scaled(self, scale: Floats) -> Floats:
        return self.measures * np.sqrt(np.outer(scale, scale))


def read(model: str, returns: Data, measures: Data | None) -> Rows:
    spec = REGIME_MODELS[model]
    labels = returns.index if isinstance(returns, pd.Series | pd.DataFrame) else None
    columns = returns.items() if isinstance(returns, pd.DataFrame) else [("returns", returns)]
    values = np.column_stack([as_floats(column, str(name)) for name, column in columns])
    length, size = values.shape
    if length > _MOST_ROWS or size > _MOST_SERIES:
        raise ValueError(
            f"A regime model takes up to {_MOST_ROWS:,} rows of {_MOST_SERIES} series."
        )
    if bool(spec.measure) == (measures is None):
        raise ValueError(f"{model} {'needs' if spec.measure else 'uses no'} measures.")
    if size > 1 and spec.measure not in ("", "rcov"):
        raise ValueError(f"{model} is for one series: for several, choose an rcov model.")
    matrices = np.full((length, size, size), np.nan)
    if measures is not None:
        matrices = _matrices(measures, labels, length, size) ** (1 + spec.absolute)
    names = returns.columns if isinstance(returns, pd.DataFrame) else pd.Index(["returns"])
    return Rows(pd.RangeIndex(length) if labels is None else labels, values, matrices, names)


def _matrices(measures: Any, labels: "pd.Index[Any] | None", length: int, size: int) -> Floats:
    """One that is singular, as a variance of zero is, counts as missing."""
    rows, columns = np.tril_indices(size)
    if np.shape(measures)[1:] == (size, size):
        measures = np.asarray(measures)[:, rows, columns]
    cells = aligned(measures, "measures", labels, length, most=len(rows))[1]
    if cells.shape[1] != len(rows):
        raise ValueError(f"measures must have {len(rows)} columns: got {cells.shape[1]}.")
    if (cells[:, rows == columns] < 0).any():
        raise ValueError("A measure is negative: give variances, not their logs.")
    matrices = np.empty((length, size, size))
    matrices[:, rows, columns] = cells
    matrices[:, columns, rows] = cells
    # Correlations are judged, so that the series may differ in their units.
    sds = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    scales = sds[:, :, None] * sds[:, None, :]
    values = np.linalg.eigvalsh(np.nan_to_num(matrices / np.where(scales > 0, scales, np.nan)))
    matrices[~(values[:, 0] > 1e-12 * values[:, -1]) | np.isnan(cells).any(axis=1)] = np.nan
    return matrices


def checked(rows: Rows) -> Rows:
    columns = [checked_returns(column, rows.labels) for column in rows.returns.T]
    return rows._replace(returns=np.column_stack(columns))


def measure_scale(spec: RegimeSpec, rows: Rows) -> Floats:
    """A measure may have other units than the returns, or miss the night."""
    if not spec.measure:
        return np.ones(rows.returns.shape[1])
    both = np.isfinite(rows.measures[:, 0, 0] + rows.returns.sum(axis=1))
    if both.sum() < FEWEST_RETURNS:
        raise ValueError(
            f"The measure has {both.sum()} usable values beside the returns, and a fit needs"
            f" {FEWEST_RETURNS}: check its dates, and that its matrices are positive definite."
        )
    returns = rows.returns[both]
    variances = rows.measures[both].diagonal(axis1=1, axis2=2)
    if spec.absolute:
        ratio = np.abs(returns - returns.mean()).mean(axis=0) / np.sqrt(variances).mean(axis=0)
        return np.asarray(math.pi / 2 * ratio**2)
    return np.asarray(returns.var(axis=0) / variances.mean(axis=0))
