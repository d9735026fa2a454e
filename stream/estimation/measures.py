"""A closed interval's measures: those always published, and those that the settings select."""

import math
from typing import NamedTuple

from volmon.engine.dpm.interval import (
    IntervalMeasures,
    IntervalOptions,
    measure_interval,
    new_memory,
)
from volmon.engine.numerics.arrays import Floats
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

    def variance(self) -> float:
        """An estimate to add up. A skewed posterior's mean runs high, so this takes its log's."""
        return self.basic.rv if math.isnan(self.basic.dpm) else math.exp(self.basic.log_measure)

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

    def for_model(self, name: str) -> tuple[float, float]:
        """A measure's log, and the part of that log's variance which is known."""
        if name == "dpm":
            return self.basic.log_measure, self.basic.log_measure_variance
        value = self.value(name) if self.basic.returns > 1 else math.nan
        value = value**2 if name == "rav" else value
        # No measure of n returns is more precise than RV; the model learns by how much it is less.
        return (math.log(value), 2 / self.basic.returns) if value > 0 else (math.nan, math.nan)


class EarlyMeasurement(NamedTuple):
    key: int
    log_prices: bytes
    basic: IntervalMeasures
    memory: Floats  # after it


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

    def measure_ahead(self, log_prices: Floats, key: int) -> None:
        """Do the work now. `measure` takes the result if it is asked the very same."""
        memory = self.memory.copy()
        self.ahead = EarlyMeasurement(
            key, log_prices.tobytes(), self._run(log_prices, memory, key), memory
        )

    def measure(self, log_prices: Floats, key: int, given: float) -> Measured:
        """A variance `given` with the prices takes the place of our RV, and is what models see."""
        ahead = self.ahead
        self.ahead = None
        if ahead and ahead.key == key and ahead.log_prices == log_prices.tobytes():
            basic = ahead.basic
            self.memory = ahead.memory
        else:
            basic = self._run(log_prices, self.memory, key)
        if given > 0:
            basic = basic._replace(rv=given, log_measure=math.log(given), log_measure_variance=0.0)
        return Measured(basic, log_prices)

    def _run(self, log_prices: Floats, memory: Floats, key: int) -> IntervalMeasures:
        step_aside()
        return measure_interval(log_prices, memory, self._options, key)
