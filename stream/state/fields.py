"""Copying named attributes out of live objects, and back in with their types checked."""

from typing import Any, TypeVar

import numpy as np

from volmon.stream.state.codec import DamagedStateError, Values

T = TypeVar("T")

Shape = tuple[int | None, ...]  # None is any length


def dump(prefix: str, source: object, names: tuple[str, ...]) -> Values:
    return {f"{prefix}.{name}": getattr(source, name) for name in names}


def load(prefix: str, target: object, names: tuple[str, ...], values: Values) -> None:
    """Each value must be like the one that it replaces, since kernels check no bounds."""
    for name in names:
        fresh = getattr(target, name)
        key = f"{prefix}.{name}"
        if isinstance(fresh, np.ndarray):
            shape = tuple(length or None for length in fresh.shape)
            setattr(target, name, array(values, key, shape, fresh.dtype))
        else:
            setattr(target, name, plain(values, key, type(fresh)))


def plain(values: Values, name: str, kind: type[T]) -> T:
    value: Any = values.get(name)
    if kind is float and isinstance(value, int):
        value = float(value)
    if not isinstance(value, kind):
        raise DamagedStateError(f"{name} is missing or of the wrong type")
    return value


def array(values: Values, name: str, shape: Shape, dtype: Any = np.float64) -> Any:
    value = plain(values, name, np.ndarray)
    fits = len(shape) == value.ndim and all(
        wanted in (None, length) for wanted, length in zip(shape, value.shape, strict=True)
    )
    if not fits or value.dtype != dtype:
        raise DamagedStateError(f"{name} has the wrong shape")
    return value
