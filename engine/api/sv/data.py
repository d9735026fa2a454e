"""From a user's returns, measures and regressors to the observations of a model."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, as_floats, check_order, choice, whole_number
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import FEWEST_RETURNS, typical_size, without_stale_zeros
from volmon.engine.sv.model import MODELS, Observations, Spec
from volmon.engine.sv.smoother import MAX_SCALES

MAX_RETURNS = 1_000_000
MAX_SERIES = 10  # of measures, and of regressors


class Sample(NamedTuple):
    """The engine's priors expect a measure near the returns' variance, so each is moved there."""

    observations: Observations
    labels: "pd.Index[Any]"
    mean: float  # taken from the returns
    offsets: Floats  # (J,): taken from the log measures
    measures: tuple[str, ...]
    regressors: tuple[str, ...]


def make_sample(
    returns: Data, measures: Data | None, regressors: Data | None, *, demean: bool
) -> Sample:
    if isinstance(returns, pd.DataFrame):
        raise ValueError("returns must be one series: select a column of the DataFrame.")
    values = as_floats(returns, "returns")
    if len(values) > MAX_RETURNS:
        raise ValueError(f"There are over {MAX_RETURNS:,} returns: fit a part of them.")
    labels = returns.index if isinstance(returns, pd.Series) else None
    values = checked_returns(values, labels)
    mean = float(np.nanmean(values)) if demean else 0.0
    values = values - mean

    measure_names, variances = aligned(measures, "measures", labels, len(values))
    logs = _logs(measure_names, variances)
    _require_variation("measure", measure_names, logs)
    regressor_names, drivers = aligned(regressors, "regressors", labels, len(values))
    _require_variation("regressor", regressor_names, drivers)
    level = 2 * math.log(typical_size(values))
    offsets = np.array([np.nanmedian(column) - level for column in logs.T])
    data = Observations(
        values, logs - offsets, np.zeros_like(logs), drivers if regressor_names else None
    )
    index = pd.RangeIndex(len(values)) if labels is None else labels
    return Sample(data, index, mean, offsets, measure_names, regressor_names)


def checked_returns(values: Floats, labels: "pd.Index[Any] | None") -> Floats:
    """With stale zeros marked as missing."""
    check_order(labels, "returns")
    values = without_stale_zeros(values)
    typical_size(values)  # Demeaning would turn a constant series into rounding noise.
    if np.nanmin(values) > 0:
        raise ValueError("The returns are all positive, as prices are: give their log differences.")
    return values


def next_rows(
    returns: Data, measures: Data | None, count: int
) -> tuple["pd.Index[Any]", Floats, Floats]:
    """The labels, returns and `count` measures of rows that follow a fit's."""
    values = as_floats(returns, "returns")
    labels = returns.index if isinstance(returns, pd.Series) else None
    names, variances = aligned(measures, "measures", labels, len(values))
    if len(names) != count:
        raise ValueError(f"The fit has {count} measures: give as many, not {len(names)}.")
    return pd.RangeIndex(len(values)) if labels is None else labels, values, variances


def make_spec(model: str, scales: int, sample: Sample) -> Spec:
    spec = choice(model, "model", MODELS)
    if whole_number(scales, "scales", 1) > MAX_SCALES:
        raise ValueError(f"scales must be 1 to {MAX_SCALES}: got {scales}")
    if spec.measures and not sample.measures:
        raise ValueError(f"{model} needs measures: pass realized variances, or an outside series.")
    if sample.measures and not spec.measures:
        raise ValueError(f"{model} uses no measures: leave them out, or choose realized-{model}.")
    return spec._replace(
        scales=int(scales), measures=len(sample.measures), regressors=len(sample.regressors)
    )


def sparse_series(sample: Sample) -> list[str]:
    """Warnings of series that cover few of the returns, as after a slip in their dates."""
    data = sample.observations
    columns = [*data.log_measures.T, *([] if data.regressors is None else data.regressors.T)]
    shares = (np.isfinite(column[np.isfinite(data.returns)]).mean() for column in columns)
    return [
        f"{name!r} has a value for only {share:.0%} of the returns: check that its dates match."
        for name, share in zip(sample.measures + sample.regressors, shares, strict=True)
        if share < 0.5
    ]


def aligned(
    data: Any, role: str, labels: "pd.Index[Any] | None", length: int, most: int = MAX_SERIES
) -> tuple[tuple[str, ...], Floats]:
    """Names and (T, count) values. Rows match by label if both sides have labels."""
    if data is None:
        return (), np.empty((length, 0))
    table = _as_table(data, role)
    if not 1 <= table.shape[1] <= most:
        raise ValueError(
            f"{role} must have 1 to {most} columns, and a row for each return: "
            f"got {table.shape[1]} columns."
        )
    if labels is not None and isinstance(data, pd.Series | pd.DataFrame):
        table = _on_labels(table, role, labels)
    elif len(table) != length:
        raise ValueError(
            f"{role} has {len(table)} rows for {length} returns: give as many, or give both "
            "as pandas objects to match them by index."
        )
    columns = [as_floats(column, f"{role} {name!r}") for name, column in table.items()]
    return tuple(map(str, table.columns)), np.column_stack(columns)


def _as_table(data: Any, role: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(role[:-1] if data.name is None else data.name)
    if np.ndim(data) not in (1, 2):
        raise ValueError(f"{role} must be a Series, DataFrame or array: got {type(data).__name__}")
    return pd.DataFrame(data).rename(columns=lambda place: f"{role[:-1]} {place + 1}")


def _on_labels(table: pd.DataFrame, role: str, labels: "pd.Index[Any]") -> pd.DataFrame:
    if table.index.equals(labels):
        return table
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()][0]
        raise ValueError(f"The index of {role} repeats {repeated}: keep one row for each label.")
    if not labels.isin(table.index).any():
        raise ValueError(
            f"The index of {role} ({table.index.dtype}) shares no label with that of the returns "
            f"({labels.dtype}): give both the same dates, time of day and time zone."
        )
    return table.reindex(labels)


def _logs(names: tuple[str, ...], variances: Floats) -> Floats:
    for name, column in zip(names, variances.T, strict=True):
        if (column < 0).any():
            raise ValueError(
                f"The measure {name!r} has the negative value {column[column < 0][0]:g}: give "
                "variances, not their logs, and leave a bad one missing."
            )
    return np.log(np.where(variances > 0, variances, np.nan))


def _require_variation(role: str, names: tuple[str, ...], table: Floats) -> None:
    for name, column in zip(names, table.T, strict=True):
        seen = column[np.isfinite(column)]
        if len(seen) < FEWEST_RETURNS:
            raise ValueError(
                f"The {role} {name!r} has {len(seen)} usable values beside the returns, and a fit "
                f"needs {FEWEST_RETURNS}: check its dates, or leave it out."
            )
        if np.ptp(seen) <= 1e-9 * np.abs(seen).max():
            raise ValueError(f"The {role} {name!r} is constant: leave it out.")
