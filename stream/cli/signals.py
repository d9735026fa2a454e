"""SIGINT and SIGTERM: the first asks for a clean stop, the second ends the process at once."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any

_SIGNALS = signal.SIGINT, signal.SIGTERM


class Stop:
    """Make one before the slow imports, so that an early signal is a clean stop too."""

    def __init__(self) -> None:
        self._signal = 0
        self._notify: Callable[[], object] | None = None
        for number in _SIGNALS:
            signal.signal(number, self._handle)

    @property
    def requested(self) -> bool:
        return self._signal > 0

    def exit_if_cut_short(self) -> None:
        """If a signal cut a finite job short, exit with 128 plus its number, as a shell does."""
        if self.requested:
            raise SystemExit(128 + self._signal)

    def run(self, main: Callable[[asyncio.Event], Coroutine[Any, Any, object]]) -> None:
        """Run `main` with an event that is set on a signal."""

        async def with_stop_event() -> None:
            event = asyncio.Event()
            loop = asyncio.get_running_loop()
            self._notify = lambda: loop.call_soon_threadsafe(event.set)
            if self.requested:
                event.set()
            try:
                await main(event)
            finally:
                self._notify = None

        asyncio.run(with_stop_event())

    def _handle(self, number: int, _: object) -> None:
        self._signal = number
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        if self._notify:
            self._notify()
