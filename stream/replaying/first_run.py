"""A run that finds kernels missing from the cache says so, and has a second process help."""

import atexit
import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache

import msgspec

from volmon.engine.numerics import kernel_cache
from volmon.stream.replaying.rehearsal import for_rehearsal
from volmon.stream.settings.sections import Settings

_NOTICE = "Compiling numerical code. That can take up to a minute, and later runs reuse it."
_REPORT_EVERY_S = 5.0


class _Reporter:
    """Counts the missing kernels, and speaks from a thread, since one can take many seconds."""

    def __init__(self, settings: Settings, shows_progress: bool) -> None:
        self.ended = threading.Event()
        self._settings = settings
        self._shows_progress = shows_progress
        self._missing = 0

    def on_miss(self) -> None:
        self._missing += 1
        if self._missing > 1:
            return
        _start_helper(msgspec.json.encode(for_rehearsal(self._settings)))
        if self._shows_progress:
            print(_NOTICE, file=sys.stderr, flush=True)
            threading.Thread(target=self._report, name="compiling", daemon=True).start()

    def _report(self) -> None:
        began_s = time.monotonic()
        while not self.ended.wait(_REPORT_EVERY_S):
            if kernel_cache.compiling.is_set():
                seconds = time.monotonic() - began_s
                line = f"Compiling: at kernel {self._missing} after {seconds:.0f} s\n"
                print(line, end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def watching_compilation(settings: Settings, shows_progress: bool = True) -> Iterator[None]:
    reporter = _Reporter(settings, shows_progress)
    kernel_cache.miss_listeners.append(reporter.on_miss)
    try:
        yield
    finally:
        kernel_cache.miss_listeners.remove(reporter.on_miss)
        reporter.ended.set()


@cache
def _start_helper(settings: bytes) -> None:
    """If it fails, this process compiles everything itself, as it does with one core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (cores or 1) < 2 or not kernel_cache.is_writable():
        return
    with contextlib.suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", for_rehearsal.__module__, settings.decode()],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)  # The last to be registered runs first.
