"""Where refits run: local threads or a Dask cluster, behind the standard `Executor` interface."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from volmon.stream.settings.sections import Settings, SettingsError
from volmon.stream.timing.units import SECOND_NS, duration_ns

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


@contextlib.contextmanager
def open_refits(settings: Settings, live: bool = False) -> Iterator[Executor]:
    """Locally, threads suffice, since the sampler releases the GIL."""
    pause_s = min(_PAUSE_S, duration_ns(settings.interval) / SECOND_NS / 4) * live
    with contextlib.ExitStack() as stack:
        pool: Executor
        if settings.refit.dask:
            pool = stack.enter_context(_dask(settings.refit.dask))
        else:
            pool = YieldingPool(settings.refit.workers, pause_s)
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
