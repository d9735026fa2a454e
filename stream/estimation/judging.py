"""Each return of a close beside the VaR that was published for it."""

import math
from typing import Any, NamedTuple

import numpy as np

from volmon.engine.calibration.calibrator import SEEN
from volmon.engine.numerics.arrays import Floats, Ints, StructArray, StructRow
from volmon.engine.numerics.jit import kernel
from volmon.stream.estimation.batch import Closing
from volmon.stream.estimation.breaches import NOT_JUDGED
from volmon.stream.estimation.forecast import Forecaster
from volmon.stream.estimation.limits import LONG, JudgedReturn, Limit, Moves

GAP = 0
OWN = 1


class Judged(NamedTuple):
    """For n symbols, the return over the GAP and the interval's OWN."""

    returns: Floats  # (n, 2), with NaN for one that is not judged
    var: Floats  # (n, 2, 2, L), long and short, stretched to the time that the return spans
    raised: Floats  # (n,), as in `Limit`
    depths: Ints  # (n,): the levels that the interval's own return breached

    def moves(self, place: int, outcome: StructRow) -> Moves:
        judged = [
            JudgedReturn(each, Limit(self.var[place, kind], raised), overnight=kind == GAP)
            for kind, each, raised in zip(
                (GAP, OWN),
                self.returns[place].tolist(),
                (1.0, self.raised.item(place)),
                strict=True,
            )
            if not math.isnan(each)
        ]
        return Moves(judged, float(outcome["gap_return"]), float(outcome["gap_z"]))


def judge_forecasts(forecaster: Forecaster, batch: Closing) -> Judged:
    """The calibrator is shown the outcomes too."""
    count = len(batch.rows)
    var = np.empty((count, 2, *forecaster.var.shape[1:]))
    judged = Judged(np.empty((count, 2)), var, np.empty(count), np.empty(count, np.int64))
    seen = np.empty(count, SEEN)
    columns = forecaster.published, forecaster.var, forecaster.gap_var
    _judge(columns, batch.rows, batch.outcomes, batch.measured, judged[:], seen)
    forecaster.calibrator.observe(batch.rows, seen)
    return judged


@kernel
def _judge(
    columns: tuple[Any, ...],
    rows: Ints,
    outcomes: StructArray,
    measured: StructArray,
    judged: tuple[Any, ...],
    seen: StructArray,
) -> None:
    published, interval_var, gap_var = columns
    returns, var, raised, depths = judged
    for i, row in enumerate(rows):
        outcome = outcomes[i]
        last = published[row]
        seen[i].log_return = math.nan if outcome.is_stale else outcome.log_return
        seen[i].variance = measured[i].variance
        seen[i].gap_return = math.nan if outcome.gap_is_shift else outcome.gap_return
        seen[i].alone = outcome.unseen == 0.0
        returns[i, GAP] = outcome.gap_return if last.scale else math.nan
        returns[i, OWN] = seen[i].log_return + outcome.shift if last.scale else math.nan
        raised[i] = last.raised
        gap_stretch = math.sqrt(outcome.gap_scale / last.gap_scale)
        stretch = math.sqrt((outcome.scale + outcome.unseen) / last.scale)
        depths[i] = NOT_JUDGED if math.isnan(returns[i, OWN]) else 0
        for level in range(var.shape[3]):
            for side in range(2):
                var[i, GAP, side, level] = gap_var[row, side, level] * gap_stretch
                var[i, OWN, side, level] = interval_var[row, side, level] * stretch
            depths[i] += returns[i, OWN] < -var[i, OWN, LONG, level]
