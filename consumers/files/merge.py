"""Several streams of ticks as one, by time, with each stream's own order kept.

Ticks are merged on a key that never falls within a stream. In a sorted stream it is the stamp. A
stamp ahead of most of the next few takes their earliest, so that it cannot hold its file back.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from volmon.consumers.batch import TickBatch, concatenate, empty_batch

_LOOK_AHEAD = 4
_BATCH_ROWS = 65_536
_NEVER = np.iinfo(np.int64).max


class MergeInput(NamedTuple):
    first_key: int
    open: Callable[[], Iterator[TickBatch]]


def merge_keys(ts_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    if (ts_ns[1:] >= ts_ns[:-1]).all():
        return ts_ns
    windows = sliding_window_view(np.append(ts_ns, [_NEVER] * _LOOK_AHEAD), _LOOK_AHEAD + 1)
    ranked = np.sort(windows)
    ahead = ts_ns > ranked[:, _LOOK_AHEAD // 2]
    return np.maximum.accumulate(np.where(ahead, ranked[:, 0], ts_ns))


class _Cursor:
    """A source's ticks that are read and not yet merged. It is opened when its time comes."""

    def __init__(self, source: MergeInput) -> None:
        self._batches = source.open()
        self._pending = empty_batch("")
        self._keys = self._pending.ts_ns
        self._floor = source.first_key
        self.horizon = source.first_key  # no key that is still unsettled is below this
        self.ended = False

    def read(self) -> TickBatch:
        """Read on, and return the refusals met."""
        batch = next(self._batches, None)
        if batch is None:
            self.ended = True
            self.horizon = _NEVER
            return empty_batch("")
        joined = concatenate([self._pending, batch]) if len(self._pending) else batch
        self._pending = replace(joined, source=batch.source, refusals=())
        self._keys = np.maximum(merge_keys(joined.ts_ns), self._floor)
        if len(self._keys) > _LOOK_AHEAD:
            self.horizon = int(self._keys[-_LOOK_AHEAD - 1])
        return empty_batch(batch.source, batch.refusals)

    def take(self, until: int) -> tuple[TickBatch, NDArray[np.int64]]:
        settled = self._keys if self.ended else self._keys[:-_LOOK_AHEAD]
        count = int(settled.searchsorted(until, side="right"))
        if not count:
            return _NOTHING, _NOTHING.ts_ns
        taken = self._pending.take(slice(count))
        keys = self._keys[:count]
        self._pending = self._pending.take(slice(count, None))
        self._keys = self._keys[count:]
        self._floor = int(keys[-1])
        if not len(self._keys):
            self._pending = _NOTHING
            self._keys = _NOTHING.ts_ns
        return taken, keys


_NOTHING = empty_batch("")


def merge_by_time(sources: Sequence[MergeInput]) -> Iterator[TickBatch]:
    cursors = [_Cursor(source) for source in sorted(sources, key=lambda source: source.first_key)]
    while unread := [cursor for cursor in cursors if not cursor.ended]:
        refused = min(unread, key=lambda cursor: cursor.horizon).read()
        if refused.refusals:
            yield refused
        until = min(cursor.horizon for cursor in cursors)
        pieces = [piece for cursor in cursors if len((piece := cursor.take(until))[0])]
        if pieces:
            batch = concatenate([ticks for ticks, _ in pieces])
            order = np.argsort(np.concatenate([keys for _, keys in pieces]), kind="stable")
            for first in range(0, len(order), _BATCH_ROWS):
                yield batch.take(order[first : first + _BATCH_ROWS])
