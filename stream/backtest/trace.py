"""What the monitor published for one symbol, as columns."""

import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from volmon.engine.backtest.scores import Forecasts
from volmon.engine.numerics.arrays import Floats, Ints
from volmon.stream.messages import Covariance, Message, Risk, Volatility


class ForecastTrace(NamedTuple):
    """T intervals, and the forecasts made at the end of each. NaN is unknown."""

    symbol: str
    ends_s: Ints
    returns: Floats  # NaN while stale
    gaps: Floats
    realized: Floats
    time_of_day: Floats
    target_ends_s: list[Ints]  # for each horizon
    forecasts: list[Forecasts]


class Recorder:
    def __init__(self, symbol: str, horizons: int, levels: int) -> None:
        self._symbol = symbol
        self._horizons = horizons
        self._width = 2 + 3 * levels
        self._intervals = array("d")
        self._risks = array("d")

    def take(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Volatility | Covariance) and message.symbol == self._symbol:
                stale = message.status == "stale" and isinstance(message, Volatility)
                log_return = None if stale else message.log_return
                self._add_interval(
                    message.end.timestamp(),
                    log_return,
                    message.overnight_return,
                    message.rv,
                    message.time_of_day,
                )
            elif isinstance(message, Risk) and message.symbol == self._symbol:
                self._risks.extend((message.end.timestamp(), message.volatility))
                self._risks.extend([level.var for level in message.levels + message.short_levels])
                self._risks.extend([level.es for level in message.levels])

    def _add_interval(self, *row: float | None) -> None:
        self._pad()
        self._intervals.extend(math.nan if value is None else value for value in row)

    def finish(self) -> ForecastTrace:
        """The forecasts' `variance` is annualized."""
        self._pad()
        ends, *columns = np.array(self._intervals).reshape(-1, 5).T
        risks = np.array(self._risks).reshape(-1, self._horizons, self._width).transpose(1, 0, 2)
        returns, gaps, realized, time_of_day = columns
        return ForecastTrace(
            self._symbol,
            ends.astype(np.int64),
            returns,
            gaps,
            realized,
            time_of_day,
            [np.nan_to_num(risk[:, 0]).astype(np.int64) for risk in risks],
            [Forecasts._make([*np.split(r[:, 2:], 3, axis=1), r[:, 1] ** 2]) for r in risks],
        )

    def _pad(self) -> None:
        """An interval before the first price change has no forecasts."""
        wanted = len(self._intervals) // 5 * self._horizons * self._width
        self._risks.extend([math.nan] * (wanted - len(self._risks)))
