"""From what a user passes to the plain arrays and numbers that the engine trusts."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from volmon.engine.numerics.arrays import Floats

Data = ArrayLike | pd.DataFrame
_Choice = TypeVar("_Choice")
_NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_MOST_DRAWS = 1_000_000
_LARGEST = 1e50  # so that fourth powers stay finite


def as_floats(data: Any, name: str) -> Floats:
    """A fresh one-dimensional array, with NaN for whatever is missing."""
    if np.ndim(np.asarray(data, object) if isinstance(data, list | tuple) else data) != 1:
        raise ValueError(
            f"{name} must be a list, a 1-D array or a Series, or a DataFrame with a column for "
            f"each series: got {type(data).__name__}"
        )
    series = pd.Series(data)
    present = series.notna().to_numpy()
    kind = pd.api.types.infer_dtype(series[present])
    if present.any() and kind not in _NUMERIC:
        raise TypeError(f"{name} must hold numbers, not {kind} values: select or convert them")
    values = np.full(len(series), np.nan)
    values[present] = series[present].to_numpy(np.float64)
    if (wild := np.flatnonzero(np.abs(values) > _LARGEST)).size:
        raise ValueError(
            f"{name} has {values[wild[0]]} at position {wild[0]}, as after a price of zero: "
            "replace it with NaN to leave it out"
        )
    return values


def check_order(labels: "pd.Index[Any] | None", name: str) -> None:
    """Dates must rise. Those left as text, as `read_csv` leaves them, at least must not fall."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        is_wrong = not labels.is_monotonic_increasing
    elif labels is not None and labels.inferred_type in ("string", "date", "datetime"):
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        is_wrong = dates.is_monotonic_decreasing and not dates.is_monotonic_increasing
    else:
        is_wrong = False
    if is_wrong:
        raise ValueError(f"{name} must run from oldest to newest: call sort_index() first.")


def per_series(function: Callable[[Floats], Any], returns: Data) -> Any:
    """`function` of the returns that aren't missing; of a DataFrame, a value or row a column."""

    def apply(data: Any, name: str) -> Any:
        values = as_floats(data, name)
        return function(values[~np.isnan(values)])

    if not isinstance(returns, pd.DataFrame):
        return apply(returns, "returns")
    results = [apply(column, f"column {label!r}") for label, column in returns.items()]
    if all(isinstance(result, float) for result in results):
        return pd.Series(results, returns.columns, float)
    return pd.DataFrame(results, returns.columns)


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more: got {value!r}")
    return int(value)


def draw_count(draws: object) -> int:
    if (count := whole_number(draws, "draws", 100)) > _MOST_DRAWS:
        raise ValueError(f"draws must be at most {_MOST_DRAWS:,}: got {draws}")
    return count


def probability(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0.0 < float(value) < 1.0:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95: got {value!r}")
    return float(value)


def choice(value: str, name: str, options: Mapping[str, _Choice]) -> _Choice:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}: got {value!r}")
    return options[value]
