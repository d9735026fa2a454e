"""Where refits run."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from volmon.stream.settings import Settings


@contextlib.contextmanager
def open_refits(settings: Settings) -> Iterator[Executor]:
    """Threads suffice, since the sampler releases the GIL."""
    pool = ThreadPoolExecutor(settings.refit.workers, "refit")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
