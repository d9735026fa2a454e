"""Closed intervals' measures: those always published, and those that the settings select."""

import math
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.dpm.interval import (
    MEASURED,
    MEMORY,
    IntervalOptions,
    fill_measures,
    new_memory,
    unmeasured,
)
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.engine.numerics.parallel import in_parallel
from volmon.engine.numerics.primitives import copy_row
from volmon.engine.numerics.rng import scramble
from volmon.engine.numerics.table import SeriesTable
from volmon.engine.realized.catalogue import MEASURES, NOISE_ROBUST
from volmon.engine.realized.grid import grid_returns
from volmon.stream.estimation.batch import MEASURE_STREAM, Closing
from volmon.stream.estimation.outcome import OUTCOME, measured_prices
from volmon.stream.intake.closing import ClosedIntervals
from volmon.stream.intake.grid import cell_length_ns
from volmon.stream.settings.sections import Settings
from volmon.stream.timing.units import duration_ns

# What a model can take as a measure. "dpm" falls back on RV where there are too few returns.
VARIANCE_MEASURES = (
    *("dpm", "rv", "bipower", "medrv", "minrv", "parkinson", "tsrv", "flat_top", "kernel"),
    *("semivariance_down", "semivariance_up"),
)
PUBLISHABLE = (*MEASURES, "dpm_log_mean", "dpm_log_variance", "dpm_clusters", "dpm_ma_order")

# An interval that was measured while it waited for late ticks.
_EARLY = np.dtype([("fingerprint", "u8"), ("memory", MEMORY), ("measured", MEASURED)], align=True)
_TICK_US = 1.0
_INTERVAL_US = 15.0


class Measured(NamedTuple):
    """One interval's, for the measures that are asked for by name."""

    basic: StructRow  # of MEASURED
    log_prices: Floats

    @classmethod
    def of(cls, batch: Closing, place: int) -> "Measured | None":
        outcome = batch.outcomes[place]
        log_prices = measured_prices(batch.log_prices[place], outcome["first_cell"])
        return cls(batch.measured[place], log_prices) if outcome["ticks"] else None

    def returns(self, dense: bool = False) -> Floats:
        return grid_returns(self.log_prices, 1 if dense else int(self.basic["step"]))

    def value(self, name: str) -> float:
        if name in ("rv", "bipower", "kernel"):
            return float(self.basic[name])
        if name in MEASURES:
            return MEASURES[name](self.returns(dense=name in NOISE_ROBUST))
        field = {"dpm_log_mean": "log_measure", "dpm_log_variance": "log_measure_variance"}
        value: float = self.basic[field.get(name) or name.removeprefix("dpm_")].item()
        return math.nan if math.isnan(self.basic["dpm"]) else value

    def unbiased(self, name: str) -> float:
        """A measure as a variance that can be added up, or NaN if there are too few returns."""
        basic = self.basic
        if name == "dpm":
            return float(basic["variance"]) if math.isfinite(basic["log_measure"]) else math.nan
        value = self.value(name) if basic["returns"] > 1 else math.nan
        return value**2 if name == "rav" else value

    def for_model(self, name: str) -> tuple[float, float]:
        """A measure's log, and the part of that log's variance which is known."""
        basic = self.basic
        if name == "dpm":
            return float(basic["log_measure"]), float(basic["log_measure_variance"])
        value = self.unbiased(name)
        # No measure of n returns is more precise than RV; the model learns by how much it is less.
        return (math.log(value), 2 / int(basic["returns"])) if value > 0 else (math.nan, math.nan)


class Measurer(SeriesTable):
    def __init__(self, settings: Settings) -> None:
        chosen = settings.measures
        step = duration_ns(chosen.grid_step or "0s") // cell_length_ns(
            duration_ns(settings.interval)
        )
        self._options = chosen.dpm, step, -1 if chosen.ma_order is None else chosen.ma_order
        self.memory = new_memory()
        self.early = np.zeros(1, _EARLY)
        self._has_early = False
        self._declare("memory", "early")

    def return_noise(self, rows: Ints) -> Floats:
        """The variance that microstructure noise adds to a return over any span."""
        return np.asarray(self.memory["return_noise"][rows])

    def measure_early(self, closed: ClosedIntervals, keys: Ints) -> None:
        """Do the work now. `measure` takes a result if it is asked the very same."""
        closed.log_prices[:, 0] = list(map(math.log, closed.records["previous_price"].tolist()))
        outcomes = np.zeros(len(keys), OUTCOME)
        outcomes["ticks"] = closed.records["ticks"]
        outcomes["continues"] = True
        places = np.arange(len(keys))
        found = closed.records, closed.log_prices, outcomes, unmeasured(len(keys))
        batch = Closing(closed.interval, places, keys, *found)
        memory = self.memory[closed.rows]
        self._run(batch, memory)
        _keep_early(self.early, closed.rows, batch[2:], memory)
        self._has_early = True

    def measure(self, batch: Closing) -> None:
        """A variance that came with the prices replaces our RV, and is what models see."""
        if self._has_early:
            _take_early(self.early, batch.rows, batch[2:], self.memory)
        self._run(batch, self.memory)

    def _run(self, batch: Closing, memory: StructArray) -> None:
        item_us = _INTERVAL_US + _TICK_US * min(
            batch.closed["ticks"].item(0), batch.log_prices.shape[1]
        )
        count = len(batch.rows)
        in_parallel(_measure_all, count, item_us, memory, batch.rows, batch[2:], self._options)


_Batch = tuple[Any, ...]  # the fields of a `Closing` from its keys on


@kernel
def _measure_all(
    first: int, stop: int, memory: StructArray, rows: Ints, batch: _Batch, chosen: tuple[Any, ...]
) -> None:
    keys, _, log_prices, outcomes, measured = batch
    options = IntervalOptions(*chosen)
    for i in range(first, stop):
        outcome = outcomes[i]
        out = measured[i]
        if outcome.ticks and not out.step:
            prices = measured_prices(log_prices[i], outcome.first_cell)
            key = keys[i] ^ MEASURE_STREAM
            fill_measures(prices, memory[rows[i]], options, key, outcome.continues, out)
        if outcome.ticks and outcome.given_variance > 0:
            out.rv = outcome.given_variance
            out.variance = outcome.given_variance
            out.log_measure = math.log(outcome.given_variance)
            out.log_measure_variance = 0.0
            out.signal_share = 1.0
            out.crossings.coarse = False


@kernel
def _keep_early(early: StructArray, rows: Ints, batch: _Batch, memory: StructArray) -> None:
    keys, _, log_prices, _, measured = batch
    for i, row in enumerate(rows):
        early[row].fingerprint = _fingerprint(keys[i], log_prices[i])
        copy_row(memory[i], early[row].memory)
        copy_row(measured[i], early[row].measured)


@kernel
def _take_early(early: StructArray, rows: Ints, batch: _Batch, memory: StructArray) -> None:
    keys, _, log_prices, outcomes, measured = batch
    for i, row in enumerate(rows):
        is_usual = outcomes[i].ticks and outcomes[i].continues and not outcomes[i].first_cell
        if is_usual and early[row].fingerprint == _fingerprint(keys[i], log_prices[i]):
            copy_row(early[row].memory, memory[row])
            copy_row(early[row].measured, measured[i])


@kernel
def _fingerprint(key: int, log_prices: Floats) -> np.uint64:
    word = np.uint64(key)
    for bits in log_prices.view(np.uint64):
        word = scramble(word ^ bits)
    return word
