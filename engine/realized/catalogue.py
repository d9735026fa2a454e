"""Every realized measure by name: a function from finite returns to a number, NaN if too few."""

from collections.abc import Callable
from functools import partial

from volmon.engine.numerics.arrays import Floats
from volmon.engine.realized import power
from volmon.engine.realized.jump import jump_z
from volmon.engine.realized.kernels import (
    FLAT_TOP,
    NON_NEGATIVE,
    kernel_band,
    noise_variance,
    realized_kernel,
)
from volmon.engine.realized.two_scale import tsrv

MEASURES: dict[str, Callable[[Floats], float]] = {
    "rv": power.rv,
    "rv_low": lambda returns: power.rv_band(returns).low,
    "rv_high": lambda returns: power.rv_band(returns).high,
    "rav": power.rav,
    "semivariance_up": power.semivariance_up,
    "semivariance_down": power.semivariance_down,
    "bipower": power.bipower,
    "medrv": power.medrv,
    "minrv": power.minrv,
    "quarticity": power.quarticity,
    "tripower_quarticity": power.tripower_quarticity,
    "parkinson": power.parkinson,
    "tsrv": tsrv,
    "flat_top": partial(realized_kernel, kernel=FLAT_TOP),
    "flat_top_low": lambda returns: kernel_band(returns, FLAT_TOP).low,
    "flat_top_high": lambda returns: kernel_band(returns, FLAT_TOP).high,
    "kernel": partial(realized_kernel, kernel=NON_NEGATIVE),
    "kernel_low": lambda returns: kernel_band(returns, NON_NEGATIVE).low,
    "kernel_high": lambda returns: kernel_band(returns, NON_NEGATIVE).high,
    "noise_variance": noise_variance,
    "jump_z": jump_z,
}

# These want the densest returns there are. The range is among them because a sparse grid misses
# the extremes.
NOISE_ROBUST = frozenset(
    {"parkinson", "tsrv", "noise_variance"}
    | {name + end for name in ("flat_top", "kernel") for end in ("", "_low", "_high")}
)
