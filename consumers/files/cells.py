"""Cells of any type as trimmed text."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = ("", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none")
# A spreadsheet keeps the zeros of 007 if it is written ="007" or '007.
_GUARDED = r"""^(?:="(.*)"|'(\d+))$"""


def as_strings(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_nested(cells.type):
        return pa.nulls(len(cells), pa.string())
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))


def composed(symbol: str) -> str:
    """An accented letter can be one character or two. Both are the same symbol."""
    return unicodedata.normalize("NFC", symbol)


def read_symbols(cells: pa.Array) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """The distinct symbols, and each cell's place among them."""
    text = cells if pa.types.is_string(cells.type) else as_strings(cells)
    encoded = text.dictionary_encode("encode")
    written = pc.replace_substring_regex(as_strings(encoded.dictionary), _GUARDED, r"\1\2")
    names = pa.array(map(composed, written.fill_null("").to_pylist()), pa.string())
    distinct = names.dictionary_encode()
    codes = distinct.indices.to_numpy()[encoded.indices.to_numpy()]
    return tuple(distinct.dictionary.to_pylist()), codes


def is_missing(cells: pa.Array) -> pa.Array:
    return pc.is_in(pc.ascii_lower(as_strings(cells).fill_null("")), pa.array(MISSING))
