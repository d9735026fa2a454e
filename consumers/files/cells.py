"""Cells of any type as trimmed text."""

import pyarrow as pa
import pyarrow.compute as pc

MISSING = ("", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none")


def as_strings(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_nested(cells.type):
        return pa.nulls(len(cells), pa.string())
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))


def is_missing(cells: pa.Array) -> pa.Array:
    return pc.is_in(pc.ascii_lower(as_strings(cells).fill_null("")), pa.array(MISSING))
