"""Where refits run: local threads or a Dask cluster, behind the standard `Executor` interface."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

from volmon.stream.settings import Settings, SettingsError

_CONNECT_S = 10


@contextlib.contextmanager
def open_refits(settings: Settings) -> Iterator[Executor]:
    """Locally, threads suffice, since the sampler releases the GIL."""
    with contextlib.ExitStack() as stack:
        pool: Executor
        if settings.refit.dask:
            pool = stack.enter_context(_dask(settings.refit.dask))
        else:
            pool = ThreadPoolExecutor(settings.refit.workers, "refit")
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
