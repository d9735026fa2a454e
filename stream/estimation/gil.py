"""Shards take turns at work that is mostly Python.

Left alone, their threads would pass the GIL back and forth at each brief kernel, which makes a
close half as slow again. A thread steps aside once it meets work that needs no GIL for long.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TURN = threading.Lock()
_OWN = threading.local()


@contextmanager
def turn() -> Iterator[None]:
    _TURN.acquire()
    _OWN.held = True
    try:
        yield
    finally:
        step_aside()


def step_aside() -> None:
    """Give up the rest of this thread's turn, if it has one."""
    if getattr(_OWN, "held", False):
        _OWN.held = False
        _TURN.release()
