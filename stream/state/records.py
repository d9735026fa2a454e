"""Structured arrays as the plain numbers that are stored, and back."""

from typing import Any

import numpy as np

from volmon.engine.numerics.arrays import StructArray


def as_numbers(records: StructArray, number: type = np.float64) -> Any:
    """A view with one more axis, along each record's fields, which are all of one type."""
    return records[..., None].view(number)


def as_records(numbers: Any, dtype: np.dtype[np.void]) -> StructArray:
    """The inverse of `as_numbers`."""
    records: StructArray = np.ascontiguousarray(numbers).view(dtype)[..., 0]
    return records
