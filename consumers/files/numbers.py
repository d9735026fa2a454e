"""Cells to numbers, under the one decimal mark that a file uses."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volmon.consumers.errors import InputError

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_COULD_BE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACES = r" '\x{a0}\x{202f}\x{2019}"


def find_decimal_mark(prices: pa.Array, delimiter: str) -> str | None:
    """The decimal mark that the prices show, or None if they show none."""
    doubtful = pc.match_substring_regex(prices, _COULD_BE_THOUSANDS)
    telling, unsure = prices.filter(pc.invert(doubtful)), prices.filter(doubtful)
    points, commas = (_count(telling, rf"^[^{m}]*[{m}]\d+([eE][+-]?\d+)?$") for m in ".,")
    if points or commas:
        return "." if points >= commas else ","
    if len(unsure) == 0:
        return None
    # Where commas are decimal, 1.002 beside 998 is a thousand and two.
    if _count(unsure, ",") or (delimiter in (";", "\t") and _count(telling, r"^\d{3}$")):
        raise InputError(
            f"the price {unsure[0].as_py()!r} could have decimals or thousands. "
            "Save prices with a decimal point and no thousands separator"
        )
    return "."


def to_numbers(cells: pa.Array, decimal_mark: str) -> pa.Array:
    """Doubles, null where a cell holds no number."""
    if not pa.types.is_string(cells.type):
        return cells.cast(pa.float64(), safe=False)
    if decimal_mark == ".":
        try:
            cells[:64].cast(pa.float64())
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    separator = f"[{'.' if decimal_mark == ',' else ','}{_SPACES}]"
    grouped = (
        rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{2,3}})*{separator}\d{{3}}([{decimal_mark}]\d*)?$"
    )
    ungrouped = pc.replace_substring_regex(cells, separator, "")
    cells = pc.if_else(pc.match_substring_regex(cells, grouped), ungrouped, cells)
    cells = pc.replace_substring(cells, decimal_mark, ".")
    return pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None).cast(pa.float64())


def to_floats(numbers: pa.Array) -> NDArray[np.float64]:
    return np.array(numbers.to_numpy(zero_copy_only=False), np.float64)


def _count(text: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(text, pattern).true_count)
