"""Sharing the items of a batch among the cores. NUMBA_NUM_THREADS limits how many are used."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numba

THREADS: int = numba.config.NUMBA_NUM_THREADS
_SMALLEST_PART_US = 400  # Waking a thread takes a tenth of that.


def in_parallel(work: Callable[..., None], count: int, item_us: float, *arguments: Any) -> None:
    """Call `work(first, stop, *arguments)` on ranges that together cover `count` items.

    An item takes about `item_us`, and its result must not depend on the other items.
    """
    parts = min(THREADS, count, int(count * item_us) // _SMALLEST_PART_US)
    if parts < 2:
        work(0, count, *arguments)
        return
    own, *others = pairwise(count * part // parts for part in range(parts + 1))
    helpers = [_pool(THREADS, os.getpid()).submit(work, *each, *arguments) for each in others]
    work(*own, *arguments)
    for bounds, helper in zip(others, helpers, strict=True):
        if helper.cancel():  # The pool is busy with another caller's parts.
            work(*bounds, *arguments)
        else:
            helper.result()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so each process has its own."""
    return ThreadPoolExecutor(threads - 1, "batch")
