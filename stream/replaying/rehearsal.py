"""Running the monitor's parts on simulated data, so that their kernels are compiled.

As a program, this module is the helper of a first run. Its argument is the settings, as JSON.
"""

import logging
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np

from volmon.consumers.batch import TickBatch
from volmon.consumers.simulation.sample import SYMBOLS, sample_ticks
from volmon.engine.api.posterior import dpm_variance
from volmon.engine.dpm.blocks import block_returns
from volmon.engine.numerics.table import ONLY_ROW
from volmon.stream.core.monitor import MonitorCore
from volmon.stream.estimation.close import Estimator
from volmon.stream.estimation.forecast import Projections, RawForecast
from volmon.stream.estimation.observations import RETURN
from volmon.stream.scanning.scanner import scan
from volmon.stream.settings.sections import (
    OutsideSeries,
    PortfolioSettings,
    RefitSettings,
    Settings,
)
from volmon.stream.state.store import StateStore
from volmon.stream.timing.schedule import Schedule
from volmon.stream.timing.units import DAY_NS, HOUR_NS, MINUTE_NS

_WINDOW_ROWS = 80
_SESSIONS = [(day * DAY_NS + 14 * HOUR_NS, day * DAY_NS + 21 * HOUR_NS) for day in (19_730, 19_731)]
_TICKS_A_BAR = 50
_DELIVERIES = 200


def for_rehearsal(settings: Settings) -> Settings:
    """The settings that decide which kernels are needed, and none that reaches out."""
    return Settings(
        calendar="XNYS",
        model=settings.model,
        regimes=settings.regimes
        and msgspec.structs.replace(settings.regimes, step="5m", symbols=("*",)),
        outside=tuple(OutsideSeries(series=use.series, use=use.use) for use in settings.outside),
        refit=RefitSettings(delay=1),
        measures=msgspec.structs.replace(settings.measures, grid_step=None),
        portfolios={"BOOK": PortfolioSettings(weights=dict.fromkeys(SYMBOLS, 1 / len(SYMBOLS)))},
    )


def rehearse_first_hour(settings: Settings) -> None:
    """The kernels that every interval needs."""
    open_ns, _ = _SESSIONS[0]
    _replay(settings, sample_ticks([(open_ns, open_ns + HOUR_NS)]))


def rehearse_all(settings: Settings) -> None:
    """Ticks and bars over a night, with a fall, a split, bad prints and refits, and then live."""
    ticks = sample_ticks(_SESSIONS)
    ticks.price[ticks.ts_ns > _SESSIONS[1][0] + HOUR_NS] /= 2
    ticks.price[500::1000] *= 3
    ticks.price[-1] *= 3
    _replay(settings, ticks)
    bars = ticks.take(slice(None, None, _TICKS_A_BAR))
    ends_ns = -(-bars.ts_ns // MINUTE_NS) * MINUTE_NS
    _replay(settings, replace(bars, ts_ns=ends_ns, bars=np.ones(len(bars), bool)))
    _run_live(settings, replace(ticks, ids=np.arange(1, len(ticks) + 1)))
    scan([b'{"symbol":"A","ts":"2024-01-08T14:30:00Z","price":1}'], "")


def rehearse_late_parts(settings: Settings) -> None:
    """The kernels that a run comes to last, in the order in which it needs them."""
    returns = np.random.default_rng(0).normal(0, 1e-3, _WINDOW_ROWS)
    with ThreadPoolExecutor(1) as refits:
        symbol = MonitorCore(for_rehearsal(settings), refits).add_symbol(SYMBOLS[0])
    _rehearse_forecasts(symbol.estimator, symbol.schedule)
    model = symbol.model.refitted.model
    rows = np.full((len(returns), model.width), np.nan)
    rows[:, RETURN] = returns
    model.refit(rows, model.begin(rows, 0), None, 0)()
    if settings.measures.dpm:
        dpm_variance(returns, settings.measures.ma_order, draws=10, burn_in=1)
        block_returns(returns, 2)


def _rehearse_forecasts(estimator: Estimator, schedule: Schedule) -> None:
    forecaster = estimator.forecaster
    levels = forecaster.calibrator.levels
    spans = np.ones(len(schedule.horizon_names) + 1)
    losses = np.outer(spans, levels)
    outlook = schedule.outlook(schedule.interval_at(_SESSIONS[0][0]))
    none = Projections.empty(0, len(outlook.horizons), len(levels))
    estimator.family.project(ONLY_ROW[:0], [], outlook, none, levels)
    forecaster.correct(ONLY_ROW, RawForecast(spans, losses, losses, spans).as_batch(), outlook)


def _replay(settings: Settings, ticks: TickBatch) -> None:
    with _quiet_refits() as refits:
        monitor = MonitorCore(for_rehearsal(settings), refits)
        monitor.process(ticks)
        monitor.finish()


def _run_live(settings: Settings, ticks: TickBatch) -> None:
    """With a clock, a store and a restore."""
    with _quiet_refits() as refits:
        monitor = MonitorCore(for_rehearsal(settings), refits)
        store = StateStore(monitor)
        records: dict[bytes, bytes | None] = {}
        for rows in np.array_split(np.arange(len(ticks)), _DELIVERIES):
            now_ns = ticks.ts_ns.item(rows[-1])
            monitor.process(ticks.take(rows), now_ns)
            monitor.advance(now_ns)
            records |= store.changes()
        stored = {key: value for key, value in records.items() if value}
        StateStore(MonitorCore(monitor.settings, refits)).restore(stored, "rehearsal")


@contextmanager
def _quiet_refits() -> Iterator[Executor]:
    """What the monitor would say of the planted faults concerns nobody."""
    muted = logging.getLogger("volmon.stream")
    level = muted.level
    muted.setLevel(logging.ERROR)
    try:
        with ThreadPoolExecutor(1) as refits:
            yield refits
    finally:
        muted.setLevel(level)


if __name__ == "__main__":
    rehearse_late_parts(msgspec.json.decode(sys.argv[1], type=Settings))
