"""Forecasts from a history of daily variances."""

from typing import Any

import numpy as np
import pandas as pd

from volmon.engine.api.inputs import Data, as_floats, check_order
from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized import har


def har_forecast(variances: Data, errors: Data | None = None) -> Any:
    """The next day's variance from daily ones, oldest first; of a DataFrame, a Series by column.

    It is HAR, or HARQ if given each day's `errors`: the root of its quarticity, or its posterior
    standard deviation. Days that are NaN or zero are left out, and fewer than 44 give NaN.
    """
    dates = getattr(variances, "index", None)
    check_order(dates if isinstance(dates, pd.Index) else None, "variances")
    if isinstance(dates, pd.Index) and isinstance(errors, pd.Series | pd.DataFrame):
        _require_same(dates, errors.index, "index")
    if not isinstance(variances, pd.DataFrame):
        return _forecast(variances, errors)
    each: list[Any] = [None] * variances.shape[1]
    if errors is not None:
        if not isinstance(errors, pd.DataFrame):
            raise TypeError("errors must be a DataFrame when variances is one")
        _require_same(variances.columns, errors.columns, "columns")
        each = [column for _, column in errors.items()]
    forecasts = map(_forecast, (column for _, column in variances.items()), each)
    return pd.Series(list(forecasts), variances.columns, float)


def _require_same(ours: Any, theirs: Any, name: str) -> None:
    if not ours.equals(theirs):
        raise ValueError(f"errors must have the same {name} as variances: use reindex_like()")


def _forecast(variances: Data, errors: Data | None) -> float:
    history = _non_negative(variances, "variances")
    if errors is None:
        return har.har_forecast(history)
    spreads = _non_negative(errors, "errors")
    if spreads.size != history.size:
        raise ValueError(f"pass one error for each variance: got {spreads.size} for {history.size}")
    return har.har_forecast(history, spreads)


def _non_negative(data: Data, name: str) -> Floats:
    values = as_floats(data, name)
    if np.any(values < 0.0):
        raise ValueError(f"{name} cannot be negative: pass neither returns nor logs")
    return values
