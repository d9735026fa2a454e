"""Outside series, such as VIX, that arrive as ticks and inform other symbols' models."""

import math

import numpy as np

from volmon.engine.numerics.arrays import StructArray
from volmon.stream.settings.sections import OutsideSeries
from volmon.stream.timing.units import DAY_NS, MINUTE_NS

_KEPT_STEPS = 3000
_LONGEST_CARRY_NS = 5 * DAY_NS
_TO_VOLATILITY = {"percent": (0.01, 1.0), "volatility": (1.0, 1.0), "variance": (1.0, 0.5)}


class Series:
    """The last value in each minute, so that an interval finds the one before its own end."""

    def __init__(self, interval_ns: int) -> None:
        self._step_ns = math.gcd(interval_ns, MINUTE_NS)
        self.ts_ns = np.zeros(0, np.int64)
        self.values = np.zeros(0)

    def take(self, ticks: StructArray) -> int:
        """Keep the ticks' values, and return how many were refused for their price."""
        good = ticks[np.isfinite(ticks["price"]) & (ticks["price"] > 0)]
        ts_ns = np.concatenate([self.ts_ns[-_KEPT_STEPS:], good["ts"]])
        values = np.concatenate([self.values[-_KEPT_STEPS:], good["price"]])
        order = np.argsort(ts_ns, kind="stable")
        steps = -(-ts_ns[order] // self._step_ns)
        last = order[np.flatnonzero(np.diff(steps, append=steps[-1:] + 1))]
        self.ts_ns = ts_ns[last]
        self.values = values[last]
        return len(ticks) - len(good)

    def log_variance(self, use: OutsideSeries, since_ns: int, end_ns: int) -> float:
        """The log of the annual variance at `end_ns`, or NaN.

        A measure counts once, in the interval it came in. A regressor holds until it is replaced.
        """
        index = int(np.searchsorted(self.ts_ns, end_ns, side="right")) - 1
        oldest_ns = since_ns if use.use == "measure" else end_ns - _LONGEST_CARRY_NS
        if index < 0 or self.ts_ns[index] <= oldest_ns:
            return math.nan
        factor, power = _TO_VOLATILITY[use.unit]
        return 2 * power * math.log(factor * self.values[index])
