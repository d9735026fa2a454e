"""Giving memory back to the system, which glibc's allocator does not do by itself."""

import contextlib
import ctypes


def release_free_memory() -> None:
    """Call it after a restore, whose records took nearly as much as the monitor does."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # Other allocators lack it.
        ctypes.CDLL(None).malloc_trim(0)
