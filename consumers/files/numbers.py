"""Cells to numbers, under the one decimal mark that a file uses."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volmon.consumers.errors import InputError
from volmon.consumers.files.cells import as_strings
from volmon.consumers.files.chunks import Chunk

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_COULD_BE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACES = r" '\x{a0}\x{202f}\x{2019}"
_CURRENCY = rf"^\p{{Sc}}[{_SPACES}]?|[{_SPACES}]?\p{{Sc}}$"


def find_decimal_mark(chunk: Chunk, names: Sequence[str], delimiter: str) -> str | None:
    """The decimal mark that these columns show, or None if they show none."""
    columns = [chunk.columns[name] for name in names]
    text = [_bare(cells) for cells in columns if pa.types.is_string(cells.type)]
    prices = pa.concat_arrays(text or [pa.array([], pa.string())])
    doubtful = pc.match_substring_regex(prices, _COULD_BE_THOUSANDS)
    telling = prices.filter(pc.invert(doubtful))
    unsure = prices.filter(doubtful)
    points, commas = (_count(telling, rf"^[^{m}]*[{m}]\d+([eE][+-]?\d+)?$") for m in ".,")
    if points or commas:
        return "." if points >= commas else ","
    if len(unsure) == 0:
        return None
    # Where commas are decimal, 1.002 beside 998 is a thousand and two.
    if _count(unsure, ",") or (delimiter in (";", "\t") and _count(telling, r"^\d{3}$")):
        place = chunk.place(pc.index(doubtful, True).as_py() % len(chunk.places))
        raise InputError(
            f"{place}: the number {unsure[0].as_py()!r} could have decimals or thousands."
            " Give the decimal mark, as --decimal . or --decimal ,"
        )
    return "."


def to_numbers(cells: pa.Array, decimal_mark: str) -> pa.Array:
    """Doubles, null where a cell holds no number."""
    if cells.type == pa.float64() or pa.types.is_integer(cells.type):
        return cells.cast(pa.float64(), safe=False)
    if not pa.types.is_string(cells.type):
        is_number = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
        # By way of text, a single-precision 1.1 stays 1.1.
        cells = as_strings(cells)
        decimal_mark = "." if is_number else decimal_mark
    if decimal_mark == ".":
        with contextlib.suppress(pa.ArrowInvalid):
            cells[:64].cast(pa.float64())
            return cells.cast(pa.float64())
    cells = _bare(cells)
    separator = f"[{'.' if decimal_mark == ',' else ','}{_SPACES}]"
    grouped = (
        rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{2,3}})*{separator}\d{{3}}([{decimal_mark}]\d*)?$"
    )
    ungrouped = pc.replace_substring_regex(cells, separator, "")
    cells = pc.if_else(pc.match_substring_regex(cells, grouped), ungrouped, cells)
    cells = pc.replace_substring(cells, decimal_mark, ".")
    return pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None).cast(pa.float64())


def _bare(cells: pa.Array) -> pa.Array:
    text = pc.replace_substring_regex(as_strings(cells), _CURRENCY, "")
    return pc.replace_substring(text, "\N{MINUS SIGN}", "-")


def to_floats(numbers: pa.Array) -> NDArray[np.float64]:
    return np.array(numbers.to_numpy(zero_copy_only=False), np.float64)


def _count(text: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(text, pattern).true_count)
