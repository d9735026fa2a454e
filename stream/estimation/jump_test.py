"""The jump test of one interval."""

import math

import numpy as np

from volmon.engine.realized.jump import jump_z
from volmon.stream.estimation.daily import DailyAccumulator
from volmon.stream.estimation.measures import Measured

_ENOUGH_RETURNS = 30


def jump_score(measured: Measured | None, day: DailyAccumulator) -> float:
    """A standard normal score, or 0 where nothing can be tested.

    A few returns have no power alone, so they are tested among the day's latest.
    """
    if measured is None or not measured.basic.returns:
        return 0.0
    if len(returns := measured.returns(dense=True)) >= _ENOUGH_RETURNS:
        score = jump_z(returns)
    else:
        latest = day.returns()[-max(_ENOUGH_RETURNS, day.added) :]
        is_ours = day.added and np.abs(latest).argmax() >= len(latest) - day.added
        score = jump_z(latest) if is_ours else math.nan
    return 0.0 if math.isnan(score) else score
