"""A closed interval's measures: those always published, and those that the settings select."""

import math
from typing import NamedTuple

from volmon.engine.dpm.interval import (
    IntervalMeasures,
    IntervalOptions,
    measure_interval,
    new_memory,
)
from volmon.engine.numerics.arrays import Floats, StructArray
from volmon.engine.realized.catalogue import MEASURES, NOISE_ROBUST
from volmon.engine.realized.grid import grid_returns
from volmon.stream.estimation.gil import step_aside
from volmon.stream.intake.grid import cell_length_ns
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.units import duration_ns

# What a model can take as a measure. "dpm" falls back on RV where there are too few returns.
VARIANCE_MEASURES = (
    *("dpm", "rv", "bipower", "medrv", "minrv", "parkinson", "tsrv", "flat_top", "kernel"),
    *("semivariance_down", "semivariance_up"),
)
PUBLISHABLE = (*MEASURES, "dpm_log_mean", "dpm_log_variance", "dpm_clusters", "dpm_ma_order")


class Measured(NamedTuple):
    basic: IntervalMeasures
    log_prices: Floats

    def returns(self, dense: bool = False) -> Floats:
        return grid_returns(self.log_prices, 1 if dense else self.basic.step)

    def value(self, name: str) -> float:
        basic = self.basic
        if name in ("rv", "bipower", "kernel"):
            return float(getattr(basic, name))
        if name in MEASURES:
            return MEASURES[name](self.returns(dense=name in NOISE_ROBUST))
        posterior = {
            "dpm_log_mean": basic.log_measure,
            "dpm_log_variance": basic.log_measure_variance,
            "dpm_clusters": basic.clusters,
            "dpm_ma_order": basic.ma_order,
        }
        return math.nan if math.isnan(basic.dpm) else posterior[name]

    def unbiased(self, name: str) -> float:
        """A measure as a variance that can be added up, or NaN if there are too few returns."""
        if name == "dpm":
            return self.basic.variance if math.isfinite(self.basic.log_measure) else math.nan
        value = self.value(name) if self.basic.returns > 1 else math.nan
        return value**2 if name == "rav" else value

    def for_model(self, name: str) -> tuple[float, float]:
        """A measure's log, and the part of that log's variance which is known."""
        if name == "dpm":
            return self.basic.log_measure, self.basic.log_measure_variance
        value = self.unbiased(name)
        # No measure of n returns is more precise than RV; the model learns by how much it is less.
        return (math.log(value), 2 / self.basic.returns) if value > 0 else (math.nan, math.nan)


class EarlyMeasurement(NamedTuple):
    key: int
    log_prices: bytes
    basic: IntervalMeasures
    memory: StructArray  # after it


class Measurer:
    def __init__(self, settings: Settings) -> None:
        chosen = settings.measures
        step = duration_ns(chosen.grid_step or "0s") // cell_length_ns(
            duration_ns(settings.interval)
        )
        order = -1 if chosen.ma_order is None else chosen.ma_order
        self._options = IntervalOptions(chosen.dpm, step, order)
        self.memory = new_memory()
        self.ahead: EarlyMeasurement | None = None

    @property
    def return_noise(self) -> float:
        """The variance that microstructure noise adds to a return over any span."""
        return float(self.memory["return_noise"].item())

    def measure_ahead(self, log_prices: Floats, key: int) -> None:
        """Do the work now. `measure` takes the result if it is asked the very same."""
        memory = self.memory.copy()
        self.ahead = EarlyMeasurement(
            key, log_prices.tobytes(), self._run(log_prices, memory, key, True), memory
        )

    def measure(self, log_prices: Floats, key: int, given: float, continues: bool) -> Measured:
        """A variance `given` with the prices takes the place of our RV, and is what models see.

        `continues` says that no gap or change of units comes before these prices.
        """
        ahead = self.ahead
        self.ahead = None
        if ahead and continues and ahead.key == key and ahead.log_prices == log_prices.tobytes():
            basic = ahead.basic
            self.memory = ahead.memory
        else:
            basic = self._run(log_prices, self.memory, key, continues)
        if given > 0:
            basic = basic._replace(rv=given, variance=given, signal_share=1.0, crossings=None)
            basic = basic._replace(log_measure=math.log(given), log_measure_variance=0.0)
        return Measured(basic, log_prices)

    def _run(
        self, log_prices: Floats, memory: StructArray, key: int, continues: bool
    ) -> IntervalMeasures:
        step_aside()
        return measure_interval(log_prices, memory, self._options, key, continues)
