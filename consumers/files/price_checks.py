"""Whether numbers can be prices, and whether they are in the currency's own units."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmon.consumers.errors import InputError

_FEWEST_STEPS = 12
_LARGEST_USUAL_MOVE = 0.25  # of the log price, from one row to the next
_SMALL_UNITS = re.compile(r"(?i)KRW|IDR|VND|IRR|IRT|COP|CLP|JPY|HUF|NGN|ARS|UZS|LBP")
_SMALL_UNIT_ZONES = ("Asia/", "America/Bogota", "America/Santiago", "America/Arg", "Europe/Buda")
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


def doubt_of_scale(prices: NDArray[np.float64], names: str, zone: str) -> str | None:
    """Fixed-point prices are large whole numbers. Raises InputError if they can be nothing else.

    `names` are the file's and its symbols', and `zone` is the calendar's.
    """
    known = prices[np.isfinite(prices) & (prices > 0)]
    if not len(known) or (known % 1).any() or _SMALL_UNITS.search(names):
        return None
    usual = float(np.median(known))
    has_small_units = zone.startswith(_SMALL_UNIT_ZONES)
    has_cents = zone != "UTC" and not has_small_units
    found = f"prices are whole numbers near {usual:,.0f}"
    if usual >= _TOO_LARGE or (has_cents and usual >= _TOO_LARGE_WITH_CENTS):
        example = "1e-9 for billionths" if usual >= _TOO_LARGE else "1e-4 for ten-thousandths"
        raise InputError(
            f"its {found}, as fixed-point prices are. Give their unit, such as"
            f" --price-scale {example}, or --price-scale 1 if they are right"
        )
    if usual >= _LARGE and not has_small_units:
        return f"The {found}. If they are fixed-point, give their unit, as in --price-scale 1e-4."
    return None
