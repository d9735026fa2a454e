"""Reversing and sorting more rows than memory holds, by way of a temporary file."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

import numpy as np

from volmon.consumers.batch import TickBatch, concatenate, empty_batch
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.merge import MergeInput, merge_by_time
from volmon.consumers.files.spool import get, put

RUN_ROWS = 1_000_000
_PIECE_ROWS = 8192


def reverse(chunks: Iterable[tuple[Chunk, float]]) -> Iterator[tuple[Chunk, float]]:
    with tempfile.TemporaryFile() as spool:
        offsets = [put(spool, c.take(np.arange(len(c.places))[::-1])) for c, _ in chunks]
        for done, chunk in enumerate(get(spool, offsets[::-1]), 1):
            yield chunk, done / len(offsets)


def sort(batches: Iterable[TickBatch]) -> Iterator[TickBatch]:
    """Sort by time. Ticks with equal stamps keep their order within a run of a million."""
    with tempfile.TemporaryFile() as spool:
        runs: list[MergeInput] = []
        waiting: list[TickBatch] = []
        for batch in batches:
            yield empty_batch(batch.source, batch.refusals)
            waiting.append(batch)
            if sum(map(len, waiting)) >= RUN_ROWS:
                runs += _put_run(spool, waiting)
        yield from merge_by_time(runs + _put_run(spool, waiting))


def _put_run(spool: IO[bytes], waiting: list[TickBatch]) -> list[MergeInput]:
    if not any(waiting):
        return []
    run = concatenate(waiting)
    waiting.clear()
    order = np.argsort(run.ts_ns, kind="stable")
    pieces = (order[first : first + _PIECE_ROWS] for first in range(0, len(run), _PIECE_ROWS))
    offsets = [put(spool, run.take(rows)) for rows in pieces]
    return [MergeInput(int(run.ts_ns[order[0]]), partial(get, spool, offsets))]
