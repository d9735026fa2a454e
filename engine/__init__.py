"""The mathematics of volmon, with no I/O, clock or asyncio.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from volmon.engine.api.compare import compare_models
    from volmon.engine.api.counts import CountFit, fit_counts
    from volmon.engine.api.covariance import (
        CovariancePosterior,
        dpm_covariance,
        hayashi_yoshida,
        multivariate_kernel,
        realized_covariance,
    )
    from volmon.engine.api.forecasts import har_forecast
    from volmon.engine.api.measures import (
        bipower_variation,
        jump_z,
        medrv,
        minrv,
        noise_variance,
        parkinson_variance,
        realized_absolute_variation,
        realized_kernel,
        realized_kernel_interval,
        realized_measures,
        realized_quarticity,
        realized_semivariance,
        realized_variance,
        realized_variance_interval,
        tripower_quarticity,
        two_scale_variance,
    )
    from volmon.engine.api.msv.fit import MsvFit, fit_msv
    from volmon.engine.api.posterior import dpm_variance
    from volmon.engine.api.regimes import RegimeFit, fit_regimes
    from volmon.engine.api.sv.fit import SvFit, SvPriors, fit_sv
    from volmon.engine.api.sv.learning import learn_sv

__all__ = [
    "CountFit",
    "CovariancePosterior",
    "MsvFit",
    "RegimeFit",
    "SvFit",
    "SvPriors",
    "bipower_variation",
    "compare_models",
    "dpm_covariance",
    "dpm_variance",
    "fit_counts",
    "fit_msv",
    "fit_regimes",
    "fit_sv",
    "har_forecast",
    "hayashi_yoshida",
    "jump_z",
    "learn_sv",
    "medrv",
    "minrv",
    "multivariate_kernel",
    "noise_variance",
    "parkinson_variance",
    "realized_absolute_variation",
    "realized_covariance",
    "realized_kernel",
    "realized_kernel_interval",
    "realized_measures",
    "realized_quarticity",
    "realized_semivariance",
    "realized_variance",
    "realized_variance_interval",
    "tripower_quarticity",
    "two_scale_variance",
]

# The modules of volmon.engine.api that define the public names, cheapest to import first.
_MODULES = (
    "measures",
    "forecasts",
    "posterior",
    "covariance",
    "sv.fit",
    "sv.learning",
    "msv.fit",
    "regimes",
    "counts",
    "compare",
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker would otherwise accept any name.

    def __getattr__(name):
        for place in _MODULES if name in __all__ else ():
            module = import_module(f"volmon.engine.api.{place}")
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
