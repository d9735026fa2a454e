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


_INTERVAL = np.dtype(
    [(name, np.float64) for name in ("end_s", "log_return", "gap", "realized", "time_of_day")]
)


def _risk_dtype(levels: int) -> np.dtype[np.void]:
    by_level = [(name, np.float64, (levels,)) for name in ("long", "short", "es")]
    return np.dtype([("end_s", np.float64), ("volatility", np.float64), *by_level])


class Recorder:
    """Appends doubles in the order of the two record types above, and names them in `finish`."""

    def __init__(self, symbol: str, horizons: int, levels: int) -> None:
        self._symbol = symbol
        self._horizons = horizons
        self._risk = _risk_dtype(levels)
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
        intervals = np.array(self._intervals).view(_INTERVAL)
        by_horizon = np.array(self._risks).view(self._risk).reshape(-1, self._horizons).T
        return ForecastTrace(
            self._symbol,
            intervals["end_s"].astype(np.int64),
            intervals["log_return"],
            intervals["gap"],
            intervals["realized"],
            intervals["time_of_day"],
            [np.nan_to_num(risks["end_s"]).astype(np.int64) for risks in by_horizon],
            [
                Forecasts(risks["long"], risks["short"], risks["es"], risks["volatility"] ** 2)
                for risks in by_horizon
            ],
        )

    def _pad(self) -> None:
        """Fill in NaN forecasts for an interval that had none, as before the first price change."""
        double = self._risks.itemsize
        intervals = len(self._intervals) * double // _INTERVAL.itemsize
        wanted = intervals * self._horizons * self._risk.itemsize // double
        self._risks.extend([math.nan] * (wanted - len(self._risks)))
