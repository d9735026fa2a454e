"""The one way kernels are compiled: serial, free of the GIL, and cached on disk."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from volmon.engine.numerics.interpreted import interpreted
from volmon.engine.numerics.kernel_cache import KernelCache
from volmon.engine.numerics.linking import CalleeCompiler, EntryCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Without "nnan" and "ninf": NaN marks a missing value and infinity a vanished weight.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PORTABLE_CPU = "x86-64-v3"
_PORTABLE_FEATURES = {"+avx2", "+bmi2", "+fma"}


def kernel(function: Function) -> Function:
    """Compile a function with exact floating-point arithmetic."""
    return _compile(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered, so that its loops can vectorise."""
    return _compile(function, fastmath=_FAST_MATH)


def inline_kernel(function: Function) -> Function:
    """Compile a small helper that LLVM always inlines into the loop that calls it."""
    return _compile(function, fastmath=_FAST_MATH, forceinline=True)


def bare_kernel(function: Function) -> Function:
    """Compile an exact function that makes no array, and so need not count references to any.

    That counting would be most of the time of a loop over bytes or ticks.
    """
    return _compile(function, fastmath=False, forceinline=True, _nrt=False)


def higher_order(function: Function) -> Function:
    """Let kernels call a function that takes other kernels. Python still calls it uncompiled.

    numba cannot cache such a function by itself, so it is inlined and cached with its caller.
    """
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def shared_with_python(function: Function) -> Function:
    """Let kernels call a small function that Python also calls, uncompiled."""
    return cast(Function, register_jitable(error_model="numpy")(function))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """What Python calls. Other kernels see in its place a form that is never loaded by itself."""

    @cached_property
    def _callee(self) -> CPUDispatcher:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def enable_caching(self) -> None:
        self._cache = KernelCache(self.py_func)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.claims, _without_collection():
            return super().compile(signature)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes millions of objects, which the garbage collector would search many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function))
    compiled = _Kernel(function, targetoptions=_OPTIONS | options, pipeline_class=EntryCompiler)
    compiled.enable_caching()
    return cast(Function, compiled)


def _drop_unsupported_target() -> None:
    """The image's kernels are for any recent x86 processor. Any other needs its own."""
    if os.environ.get("NUMBA_CPU_NAME") != _PORTABLE_CPU:
        return
    if not _PORTABLE_FEATURES.issubset(get_host_cpu_features().split(",")):
        del os.environ["NUMBA_CPU_NAME"]
        os.environ.pop("NUMBA_CPU_FEATURES", None)
        numba.config.reload_config()


_drop_unsupported_target()
