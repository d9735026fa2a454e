"""Whether numbers can be prices, and whether they are in the currency's own units."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.errors import InputError

_FEWEST_STEPS = 12
_LARGEST_USUAL_MOVE = 0.25  # of the log price, from one row to the next
_TINY = "IDR|VND|IRR|IRT|UZS|LBP"  # A bitcoin costs billions of these.
_SMALL = "KRW|COP|CLP|JPY|HUF|NGN|ARS"
# A pair, or a ticker of Seoul or Jakarta. COP alone is a stock.
_PRICED_IN = r"(?i)[a-z\d]{{3}}[-_/]?({0})(?![a-z])|^({0})[-_/]|\.(KS|KQ|JK)\b"
_SMALL_UNIT_CITIES = (
    "Seoul",
    "Tokyo",
    "Jakarta",
    "Ho_Chi_Minh",
    "Tehran",
    "Bogota",
    "Santiago",
    "Buenos_Aires",
    "Budapest",
)
# Whole numbers from these sizes on are doubted; refused where prices have cents; and refused.
_LARGE = 1e5
_TOO_LARGE_WITH_CENTS = 1e6
_TOO_LARGE = 1e9


def moves_like_a_price(values: NDArray[np.float64], groups: NDArray[np.integer[Any]]) -> bool:
    """Sizes and returns change by their own size from row to row. Too few rows pass."""
    known = np.isfinite(values) & (values != 0)
    order = np.argsort(groups[known], kind="stable")
    ordered = values[known][order]
    same = np.diff(groups[known][order]) == 0
    if same.sum() < _FEWEST_STEPS:
        return True
    moves = np.abs(np.diff(np.log(np.abs(ordered))))[same]
    return bool(np.median(moves) < _LARGEST_USUAL_MOVE and (ordered < 0).mean() < 0.25)


def doubt_of_scale(prices: NDArray[np.float64], symbols: Sequence[str], zone: str) -> str | None:
    """Fixed-point prices are large whole numbers. Raises InputError if they can be nothing else.

    `zone` is the calendar's.
    """
    known = prices[np.isfinite(prices) & (prices > 0)]
    if not len(known) or (known % 1).any() or _are_priced_in(_TINY, symbols):
        return None
    usual = float(np.median(known))
    has_small_units = zone.endswith(_SMALL_UNIT_CITIES) or _are_priced_in(_SMALL, symbols)
    has_cents = zone != "UTC" and not has_small_units
    ends_in_zeros = has_cents and len(set(known.tolist())) > 3 and not (known % 100).any()
    found = f"prices are whole numbers near {usual:,.0f}"
    if usual >= _TOO_LARGE or (has_cents and usual >= _TOO_LARGE_WITH_CENTS):
        example = "1e-9 for billionths" if usual >= _TOO_LARGE else "1e-4 for ten-thousandths"
        raise InputError(
            f"its {found}, as fixed-point prices are. Give their unit, such as"
            f" --price-scale {example}, or --price-scale 1 if they are right"
        )
    if ends_in_zeros or (usual >= _LARGE and not has_small_units):
        return f"The {found}. If they are fixed-point, give their unit, as in --price-scale 1e-4."
    return None


def _are_priced_in(currencies: str, symbols: Sequence[str]) -> bool:
    form = re.compile(_PRICED_IN.format(currencies))
    return sum(bool(form.search(symbol)) for symbol in symbols) > len(symbols) / 2
