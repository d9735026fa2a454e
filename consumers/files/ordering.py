"""Reversing and sorting more rows than memory holds, by way of a temporary file."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from volmon.consumers.batch import TickBatch, concatenate, empty_batch
from volmon.consumers.files.chunks import Chunk
from volmon.consumers.files.merge import Source, merge_by_time

RUN_ROWS = 1_000_000
_PIECE_ROWS = 8192


def reverse(chunks: Iterable[tuple[Chunk, float]]) -> Iterator[tuple[Chunk, float]]:
    with tempfile.TemporaryFile() as spool:
        offsets = [_put(spool, c.take(np.arange(len(c.places))[::-1])) for c, _ in chunks]
        for done, chunk in enumerate(_get(spool, offsets[::-1]), 1):
            yield chunk, done / len(offsets)


def sort(batches: Iterable[TickBatch]) -> Iterator[TickBatch]:
    """By time. Ticks with one stamp keep their order within a run of a million."""
    with tempfile.TemporaryFile() as spool:
        runs: list[Source] = []
        waiting: list[TickBatch] = []
        for batch in batches:
            yield empty_batch(batch.source, batch.refusals)
            waiting.append(batch)
            if sum(map(len, waiting)) >= RUN_ROWS:
                runs += _put_run(spool, waiting)
        yield from merge_by_time(runs + _put_run(spool, waiting))


def _put_run(spool: IO[bytes], waiting: list[TickBatch]) -> list[Source]:
    if not any(waiting):
        return []
    run = concatenate(waiting)
    waiting.clear()
    order = np.argsort(run.ts_ns, kind="stable")
    pieces = (order[first : first + _PIECE_ROWS] for first in range(0, len(run), _PIECE_ROWS))
    offsets = [_put(spool, run.take(rows)) for rows in pieces]
    return [Source(int(run.ts_ns[order[0]]), partial(_get, spool, offsets))]


def _put(spool: IO[bytes], value: object) -> int:
    offset = spool.seek(0, 2)
    pickle.dump(value, spool, pickle.HIGHEST_PROTOCOL)
    return offset


def _get(spool: IO[bytes], offsets: list[int]) -> Iterator[Any]:
    """The file has no name, so it holds only what this process put there."""
    for offset in offsets:
        spool.seek(offset)
        yield pickle.load(spool)
