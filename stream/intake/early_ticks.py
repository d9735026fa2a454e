"""Ticks that are stamped ahead of the wall clock wait for their time.

Taken at once, one would close intervals early, and make the true ticks after it late. Refused, they
would blind the monitor to a producer whose clock is merely fast.
"""

import numpy as np

from volmon.engine.numerics.arrays import StructArray
from volmon.stream.intake.dtypes import TICK
from volmon.stream.intake.leaps import CLOCK_SKEW_NS
from volmon.stream.timing.units import SECOND_NS

_NONE = np.zeros(0, TICK)


def allowed_lead_ns(lateness_ns: int) -> int:
    """How far ahead a tick is taken at once. It is too little to close an interval early."""
    return min(lateness_ns // 2, SECOND_NS)


class EarlyTicks:
    """One symbol's. A tick over a minute ahead does not wait: it goes on, to be refused."""

    def __init__(self, lateness_ns: int) -> None:
        self._lead_ns = allowed_lead_ns(lateness_ns)
        self.waiting = _NONE

    def put_back(self, ticks: StructArray) -> None:
        """These were due, but wait for a busy monitor to come to them."""
        self.waiting = join_ticks([ticks, self.waiting]) if len(self.waiting) else ticks

    def due(self, now_ns: int, ticks: StructArray = _NONE) -> StructArray:
        """Keep the early ones of `ticks`. Returns the others, after any whose time has come."""
        ticks = join_ticks([self.waiting, ticks]) if len(self.waiting) else ticks
        if not len(ticks) or int(ticks["ts"].max()) - now_ns <= self._lead_ns:
            self.waiting = _NONE
            return ticks
        ahead_ns = ticks["ts"] - now_ns
        early = (ahead_ns > self._lead_ns) & (ahead_ns <= CLOCK_SKEW_NS)
        self.waiting = ticks[early]
        return ticks[~early]


def join_ticks(parts: list[StructArray]) -> StructArray:
    """numpy's own way is slow, as it compares the parts' types field by field."""
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), TICK)
