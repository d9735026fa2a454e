"""A batch's columns as TICK records, symbol by symbol."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.batch import TickBatch
from volmon.engine.numerics.arrays import Ints, StructArray
from volmon.engine.numerics.jit import kernel
from volmon.stream.intake.dtypes import TICK


class GroupedTicks(NamedTuple):
    """Each symbol's ticks are in their order of arrival."""

    ticks: StructArray  # (n,) of TICK
    bounds: Ints  # (symbols + 1,): those of code c run from bounds[c] to bounds[c + 1]

    def of(self, code: int) -> StructArray:
        return self.ticks[self.bounds[code] : self.bounds[code + 1]]


def by_symbol(batch: TickBatch) -> GroupedTicks:
    grouped = GroupedTicks(np.empty(len(batch), TICK), np.zeros(len(batch.symbols) + 1, np.int64))
    has_quotes = batch.bid is not None and batch.ask is not None
    quotes = (batch.bid, batch.ask) if has_quotes else (None, None)
    numbers = batch.price, batch.variance, batch.size, *quotes
    labels = batch.ts_ns, batch.ids, batch.conditions
    _group(
        _plain(batch.codes, np.int32),
        tuple(_plain(each, np.float64) for each in numbers),
        (*(_plain(each, np.int64) for each in labels), _plain(batch.bars, np.bool_)),
        *grouped,
    )
    return grouped


def _plain(column: NDArray[Any] | None, kind: type) -> Any:
    """The one type of array that the kernel is compiled for. An absent column is empty."""
    if column is None:
        return np.empty(0, kind)
    is_plain = column.dtype == kind and column.flags.carray
    return column if is_plain else np.array(column, kind)


@kernel
def _group(
    codes: NDArray[np.int32], numbers: Any, labels: Any, ticks: StructArray, bounds: Ints
) -> None:
    """A counting sort."""
    prices, variances, sizes, bids, asks = numbers
    ts_ns, ids, conditions, bars = labels
    for code in codes:
        bounds[code + 1] += 1
    for code in range(1, len(bounds)):
        bounds[code] += bounds[code - 1]
    places = bounds.copy()
    for i, code in enumerate(codes):
        tick = ticks[places[code]]
        places[code] += 1
        tick.ts = ts_ns[i]
        tick.price = prices[i]
        tick.id = ids[i] if len(ids) else 0
        tick.conditions = conditions[i] if len(conditions) else 0
        tick.variance = variances[i] if len(variances) else 0.0
        tick.size = sizes[i] if len(sizes) else np.nan
        tick.is_bar = bars[i] if len(bars) else False
        tick.spread = np.nan
        if len(bids):
            is_one_sided = bids[i] <= 0 or asks[i] <= 0
            tick.spread = np.inf if is_one_sided else (asks[i] - bids[i]) / prices[i]
