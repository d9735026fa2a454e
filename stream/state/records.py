"""Structured arrays as the plain numbers that are stored, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from volmon.engine.numerics.arrays import StructArray, StructRow
from volmon.stream.state.schema import Values
from volmon.stream.state.validation import StoredValues


def as_numbers(records: StructArray, number: type = np.float64) -> Any:
    """A view with one more axis, along each record's fields, which are all of one type."""
    return records[..., None].view(number)


def dump_fields(record: StructRow, keys: Mapping[str, str]) -> Values:
    """`keys` gives the field of each key."""
    return {key: record[name].item() for key, name in keys.items()}


def load_fields(record: StructRow, keys: Mapping[str, str], stored: StoredValues) -> None:
    for key, name in keys.items():
        record[name] = stored[key]
