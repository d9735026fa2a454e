"""The `volatility` messages of a batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from volmon.engine.numerics.arrays import Floats, Ints, StructArray
from volmon.engine.numerics.jit import kernel
from volmon.stream.estimation.batch import Closing
from volmon.stream.estimation.measures import Measured
from volmon.stream.estimation.regimes import describe as describe_regimes
from volmon.stream.estimation.symbol_model import SymbolModel
from volmon.stream.messages import Volatility, known
from volmon.stream.timing.units import to_datetime

_FIGURES = 16  # as `_gather` lists them


def describe_intervals(
    batch: Closing,
    symbols: Sequence[SymbolModel],
    figures: list[list[Any]],
    breaches: Sequence[tuple[float, ...] | None],
    selected: tuple[str, ...],
    intervals_a_year: float,
) -> list[Volatility]:
    """`figures` are from `gather_figures`, and `selected` are the further measures to publish."""
    start = to_datetime(batch.interval.start_ns)
    end = to_datetime(batch.interval.end_ns)
    ticks = batch.closed["ticks"].tolist()
    are_stale = batch.outcomes["is_stale"].tolist()
    messages = []
    for place, symbol in enumerate(symbols):
        price, log_return, gap, rv, bipower, parzen, dpm, dpm_low, dpm_high, *rest = figures[place]
        day_variance, mean, low, high, level, time_of_day, expected_ticks = rest
        refitted = symbol.refitted
        regimes = symbol.regime_source
        messages.append(
            Volatility(
                symbol=refitted.symbol,
                start=start,
                end=end,
                status="stale" if are_stale[place] else "ok" if refitted.fit_id else "warming_up",
                ticks=ticks[place],
                price=price,
                log_return=log_return,
                overnight_return=gap,
                rv=rv,
                bipower=bipower,
                kernel=parzen,
                dpm=dpm,
                dpm_low=dpm_low,
                dpm_high=dpm_high,
                measures=_selected(Measured.of(batch, place), selected) if selected else None,
                day_variance=day_variance,
                volatility=mean,
                volatility_low=low,
                volatility_high=high,
                volatility_level=level,
                time_of_day=time_of_day,
                breaches=breaches[place],
                model=refitted.model.name,
                fit_id=refitted.fit_id,
                regimes=describe_regimes(regimes, intervals_a_year) if regimes else None,
                expected_ticks=expected_ticks,
            )
        )
    return messages


def gather_figures(
    batch: Closing,
    days: StructArray,
    variances: Floats,
    paces: StructArray,
    intervals_a_year: float,
) -> list[list[Any]]:
    """Each message's numbers, with None for what is unknown. `days` is the table's column."""
    figures = np.empty((len(batch.rows), _FIGURES))
    found = batch.closed, batch.outcomes, batch.measured, variances, paces
    _gather(days, batch.rows, found, intervals_a_year, figures)
    return [[each if math.isfinite(each) else None for each in own] for own in figures.tolist()]


def _selected(measured: Measured | None, names: tuple[str, ...]) -> dict[str, float | None]:
    return {name: known(measured.value(name)) if measured else None for name in names}


@kernel
def _gather(
    days: StructArray, rows: Ints, batch: tuple[Any, ...], intervals_a_year: float, out: Floats
) -> None:
    closed, outcomes, measured, variances, paces = batch
    for i, row in enumerate(rows):
        outcome = outcomes[i]
        own = measured[i]
        mean, low, high, level = variances[i]
        to_annual = outcome.time_of_day * intervals_a_year
        figures = (
            closed[i].last_price,
            outcome.log_return + outcome.shift,
            outcome.gap_return,
            own.rv,
            own.bipower,
            own.kernel,
            own.dpm,
            own.dpm_low,
            own.dpm_high,
            days[row].variance,
            math.sqrt(mean * to_annual),
            math.sqrt(low * to_annual),
            math.sqrt(high * to_annual),
            math.sqrt(level * to_annual),
            math.sqrt(outcome.time_of_day),
            paces[i].expected,
        )
        for place, figure in enumerate(figures):
            out[i, place] = figure
