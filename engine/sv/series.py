"""The data and the anchor as the default sampler's kernels take them.

A missing value is zero and so is its `seen`, so that the loops need no branches.
"""

from typing import NamedTuple

import numpy as np

from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.model import Observations


class ReturnSeries(NamedTuple):
    values: Floats  # (T,)
    squares: Floats  # (T,)
    seen: Floats  # (T,): 1 or 0


class MeasureSeries(NamedTuple):
    logs: Floats  # (J, T)
    variances: Floats  # (J, T): the known part
    seen: Floats  # (J, T): 1 or 0


class Anchor(NamedTuple):
    """Typical values at each interval, around which the returns' densities are approximated."""

    h: Floats  # (T,)
    inverse_variance: Floats  # (T,): of exp(-h)
    inverse_sd: Floats  # (T,): of exp(-h / 2)


def return_series(data: Observations) -> ReturnSeries:
    seen = np.isfinite(data.returns)
    return ReturnSeries(
        _filled(data.returns, seen), _filled(data.returns**2, seen), seen.astype(np.float64)
    )


def measure_series(data: Observations) -> MeasureSeries:
    logs = data.log_measures.T
    variances = data.measure_variances.T
    seen = np.ascontiguousarray(np.isfinite(logs) & np.isfinite(variances))
    return MeasureSeries(_filled(logs, seen), _filled(variances, seen), seen.astype(np.float64))


def regressor_series(data: Observations, count: int) -> Floats:
    """(R, T), for a model with `count` regressors."""
    if not count or data.regressors is None:
        return np.zeros((count, len(data.returns)))
    return _filled(data.regressors.T, np.isfinite(data.regressors.T))


def _filled(values: Floats, seen: np.ndarray) -> Floats:
    return np.ascontiguousarray(np.where(seen, values, 0.0), np.float64)
