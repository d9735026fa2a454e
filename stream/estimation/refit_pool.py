"""Where refits run: local threads or a Dask cluster, behind the standard `Executor` interface."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

from volmon.engine.numerics import parallel
from volmon.stream.settings.sections import Settings, SettingsError
from volmon.stream.timing.units import SECOND_NS, duration_ns

log = logging.getLogger(__name__)

_LONGEST_WAIT_S = 3600  # so that a cluster without workers is not waited on for ever
_CONNECT_S = 10
_PAUSE_S = 3.0
T = TypeVar("T")


class YieldingPool(ThreadPoolExecutor):
    """A task starts after a pause, so that the close which asked for it has the cores."""

    def __init__(self, workers: int, pause_s: float) -> None:
        super().__init__(workers, "refit")
        self._pause_s = pause_s
        self._hurried = threading.Event()

    def submit(self, task: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        hurried = self._hurried
        start_s = time.monotonic() + self._pause_s

        def later() -> T:
            hurried.wait(start_s - time.monotonic())
            return task(*args, **kwargs)

        return super().submit(later)

    def hurry(self) -> None:
        """End the pause of every task so far, as one of them is waited for."""
        hurried = self._hurried
        self._hurried = threading.Event()
        hurried.set()


def start(executor: Executor, task: Callable[[], T]) -> Future[T]:
    try:
        return executor.submit(task)
    except Exception as error:  # A pool that is down is one more way for a refit to fail.
        failed: Future[T] = Future()
        failed.set_exception(error)
        return failed


class Collected(NamedTuple, Generic[T]):
    result: T | None
    problem: str | None = None  # why there is none


def collect(future: Future[T] | None, executor: Executor, wait: bool, name: str) -> Collected[T]:
    """`wait` blocks for a refit that is not ready."""
    if future is None or not (wait or future.done()):
        if future:
            future.cancel()
        return Collected(
            None, "The refit was not ready in time: raise refit.workers or refit.delay."
        )
    if isinstance(executor, YieldingPool) and not future.done():
        executor.hurry()
    try:
        return Collected(future.result(_LONGEST_WAIT_S))
    except CancelledError:  # Its owner has moved to another worker, or this one is stopping.
        return Collected(None, "The refit was cancelled.")
    except Exception as error:  # Whatever went wrong, the previous fit still serves.
        log.exception("the refit of %r failed", name)
        return Collected(None, f"The refit failed: {type(error).__name__}: {error}")


@contextlib.contextmanager
def open_refits(settings: Settings, live: bool = False) -> Iterator[Executor]:
    """Locally, threads suffice, since the sampler releases the GIL. A replay uses every core."""
    pause_s = min(_PAUSE_S, duration_ns(settings.interval) / SECOND_NS / 4) * live
    with contextlib.ExitStack() as stack:
        pool: Executor
        if settings.refit.dask:
            pool = stack.enter_context(_dask(settings.refit.dask))
        else:
            workers = settings.refit.workers
            pool = YieldingPool(workers if live else max(workers, parallel.THREADS), pause_s)
            stack.callback(pool.hurry)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        yield pool


@contextlib.contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError("setting refit.dask needs the `dask` extra: install it.") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise SettingsError(
            f"can't reach the Dask scheduler at {address}: start it, or correct refit.dask."
        ) from None
    with client:
        yield client.get_executor(pure=False)
