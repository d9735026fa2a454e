"""Realized measures of one period's log returns.

`returns` is a list, a 1-D array, a Series or a DataFrame, with NaN for a missing return. A
DataFrame gives a Series with a value for each column, or a DataFrame with a row for each where a
function gives several numbers. Too few returns give NaN. Nothing is annualised.
"""

from functools import partial
from typing import Any, Literal

import pandas as pd

from volmon.engine.api.inputs import Data, choice, per_series, probability, whole_number
from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized import jump, kernels, power, two_scale
from volmon.engine.realized.catalogue import MEASURES

KernelName = Literal["non_negative", "flat_top", "flat_top_parzen"]
_KERNELS = {
    "non_negative": kernels.NON_NEGATIVE,
    "flat_top": kernels.FLAT_TOP,
    "flat_top_parzen": kernels.FLAT_TOP_PARZEN,
}
_SIDES = {"down": power.semivariance_down, "up": power.semivariance_up}


def realized_measures(returns: Data) -> Any:
    """Every measure at its defaults, with 95% intervals, as a Series by name."""

    def measure_all(values: Floats) -> "pd.Series[float]":
        return pd.Series({name: measure(values) for name, measure in MEASURES.items()})

    return per_series(measure_all, returns)


def realized_variance(returns: Data) -> Any:
    """RV, the sum of squared returns."""
    return per_series(power.rv, returns)


def realized_variance_interval(returns: Data, *, confidence: float = 0.95) -> Any:
    """RV and its confidence interval, as (estimate, low, high). It assumes there is no noise."""
    level = probability(confidence, "confidence")
    return per_series(partial(power.rv_band, confidence=level), returns)


def realized_absolute_variation(returns: Data) -> Any:
    """RAV, sqrt(pi / 2n) times the sum of absolute returns: a volatility, not a variance."""
    return per_series(power.rav, returns)


def realized_semivariance(returns: Data, *, side: Literal["down", "up"] = "down") -> Any:
    """The sum of the squared negative returns, or of the positive ones."""
    return per_series(choice(side, "side", _SIDES), returns)


def bipower_variation(returns: Data, *, unbiased: bool = False) -> Any:
    """Variance without jumps, from products of neighbours; `unbiased` scales by n / (n - 1)."""
    return per_series(partial(power.bipower, unbiased=unbiased), returns)


def medrv(returns: Data) -> Any:
    """Variance without jumps, from the median size of each three returns."""
    return per_series(power.medrv, returns)


def minrv(returns: Data) -> Any:
    """Variance without jumps, from the smaller of each two returns."""
    return per_series(power.minrv, returns)


def realized_quarticity(returns: Data) -> Any:
    """RQ, n / 3 times the sum of fourth powers."""
    return per_series(power.quarticity, returns)


def tripower_quarticity(returns: Data) -> Any:
    """Quarticity without jumps, from products of three neighbours."""
    return per_series(power.tripower_quarticity, returns)


def parkinson_variance(returns: Data) -> Any:
    """The squared range of the log price, over 4 log 2. It runs low with few returns."""
    return per_series(power.parkinson, returns)


def two_scale_variance(returns: Data, *, step: int | None = None) -> Any:
    """TSRV, net of white noise. The slow scale sums `step` returns: n / 78, but at least 5."""
    slow = None if step is None else whole_number(step, "step", 2)
    return per_series(partial(two_scale.tsrv, step=slow), returns)


def realized_kernel(
    returns: Data, *, kernel: KernelName = "non_negative", bandwidth: int | None = None
) -> Any:
    """Variance net of noise. The bandwidth is a number of lags, chosen from the data if None."""
    options = _kernel_options(kernel, bandwidth)
    return per_series(lambda values: kernels.realized_kernel(values, *options), returns)


def realized_kernel_interval(
    returns: Data,
    *,
    kernel: KernelName = "non_negative",
    bandwidth: int | None = None,
    confidence: float = 0.95,
) -> Any:
    """The realized kernel and its confidence interval, as (estimate, low, high)."""
    options = _kernel_options(kernel, bandwidth)
    level = probability(confidence, "confidence")
    return per_series(lambda values: kernels.kernel_band(values, *options, level), returns)


def noise_variance(returns: Data) -> Any:
    """The variance of the noise in a log price. It runs high unless noise dominates the returns."""
    return per_series(kernels.noise_variance, returns)


def jump_z(returns: Data) -> Any:
    """A score that is standard normal on a Brownian path, and large if a return is a jump."""
    return per_series(jump.jump_z, returns)


def _kernel_options(kernel: str, bandwidth: int | None) -> tuple[kernels.Kernel, int | None]:
    lags = None if bandwidth is None else whole_number(bandwidth, "bandwidth", 1)
    return choice(kernel, "kernel", _KERNELS), lags
