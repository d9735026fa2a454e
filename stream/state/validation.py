"""Checks a group's values against the schema. Kernels check no bounds, so every shape matters."""

from typing import Any

import numpy as np

from volmon.stream.state.codec import DamagedStateError
from volmon.stream.state.schema import GROUPS, Array, Plain, Values

_FIELDS = {name: group.fields() for name, group in GROUPS.items()}


class StoredValues:
    """Values that match the schema, and the size that each named dimension has in them.

    The schema can't know the sizes that follow from the settings. Whoever loads an array states
    those with `require_size`.
    """

    def __init__(self, values: Values, sizes: dict[str, int]) -> None:
        self._values = values
        self._sizes = sizes

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            raise DamagedStateError(f"{key} is missing")
        return self._values[key]

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def has_any(self, prefix: str) -> bool:
        return any(key.startswith(prefix) for key in self._values)

    def require_size(self, dimension: str, size: int) -> None:
        if self._sizes.get(dimension) != size:
            raise DamagedStateError(f"its arrays have the wrong number of {dimension}")

    def under(self, prefix: str) -> "StoredValues":
        """The keys and dimensions that start with a prefix, without it."""
        return StoredValues(_strip(prefix, self._values), _strip(prefix, self._sizes))


def validate(group: str, values: Values) -> StoredValues:
    """Raises DamagedStateError unless the keys, types and shapes are those of the schema."""
    _check_keys(group, values)
    checked: Values = {}
    sizes: dict[str, int] = {}
    for key, value in values.items():
        field = _FIELDS[group][key]
        if value is None and field.nullable:
            checked[key] = None
        elif isinstance(field, Array):
            checked[key] = _check_array(key, value, field, sizes)
        else:
            checked[key] = _check_plain(key, value, field)
    return StoredValues(checked, sizes)


def _check_keys(group: str, values: Values) -> None:
    if unknown := values.keys() - _FIELDS[group].keys():
        raise DamagedStateError(f"{min(unknown)!r} is not part of the format")
    begun = [part for part in GROUPS[group].optional if not values.keys().isdisjoint(part)]
    for part in GROUPS[group].required, *begun:
        if missing := part.keys() - values.keys():
            raise DamagedStateError(f"{min(missing)} is missing")


def _check_plain(key: str, value: object, field: Plain) -> object:
    if field.type is float and isinstance(value, int):
        return float(value)
    if not isinstance(value, field.type):
        raise DamagedStateError(f"{key} is of the wrong type")
    return value


def _check_array(key: str, value: object, field: Array, sizes: dict[str, int]) -> object:
    """A named dimension takes its size, in `sizes`, from the first array that has it."""
    if not isinstance(value, np.ndarray) or value.dtype != field.dtype:
        raise DamagedStateError(f"{key} is of the wrong type")
    if value.ndim != len(field.shape):
        raise DamagedStateError(f"{key} has the wrong shape")
    for dimension, size in zip(field.shape, value.shape, strict=True):
        expected = sizes.setdefault(dimension, size) if isinstance(dimension, str) else dimension
        if size != expected:
            raise DamagedStateError(f"{key} has the wrong shape")
    return value


def _strip(prefix: str, named: dict[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): item for key, item in named.items() if key.startswith(prefix)}
