"""What in a column of prices is no return: holidays, changes of unit, splits."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volmon.consumers.files.hops import find_hop
from volmon.stream.intake.bad_prints import LEVEL_SHIFT
from volmon.stream.intake.splits import likely_split

_LONGEST_HOLIDAY = 10  # rows
_SPLIT_IN_USUAL_MOVES = 15
_MOST_NAMED = 5


def holidays(prices: "pd.Series[float]") -> NDArray[np.bool_]:
    """The empty rows in short runs. The return across a longer run is unlike one row's."""
    empty = prices.isna().to_numpy()
    runs = np.cumsum(~empty)
    return np.asarray(empty & (np.bincount(runs, empty)[runs] <= _LONGEST_HOLIDAY))


def without_shifts(returns: "pd.Series[float]") -> "pd.Series[float]":
    """As in the monitor, a step of over fivefold says little of the variance."""
    return returns.where(returns.abs() <= LEVEL_SHIFT)


def doubts(returns: "pd.Series[float]", prices: "pd.Series[float]") -> list[str]:
    name = repr(prices.name)
    found = []
    shifts = returns[returns.abs() > LEVEL_SHIFT]
    if len(shifts):
        found.append(
            f"{name} moves over fivefold, as when units are mixed up: {_listed(shifts)}. These"
            " returns are left out. Correct the prices if they are wrong."
        )
    large = returns[
        returns.abs().between(_SPLIT_IN_USUAL_MOVES * returns.abs().mean(), LEVEL_SHIFT)
    ]
    if len(splits := large[[likely_split(each) is not None for each in large]]):
        found.append(
            f"{name} moves as it would at a split: {_listed(splits)}. These returns count."
            " Declare any split in [[adjustments]], or fit adjusted prices."
        )
    if not len(shifts) and (
        hop := find_hop(np.zeros(len(prices), np.intp), np.asarray(prices, np.float64))
    ):
        found.append(
            f"{name} keeps hopping between levels, such as {hop.lower:g} and {hop.upper:g}, as if"
            " it held several instruments. Name their column with --field symbol=NAME."
        )
    if empty := int(prices.isna().sum()):
        found.append(
            f"{name} is empty in {empty:,} rows that lie in runs of over {_LONGEST_HOLIDAY}."
            " The returns across those are left out."
        )
    return found


def _listed(returns: "pd.Series[float]") -> str:
    moves = [
        f"times {math.exp(move):.3g} {_place(label)}"
        for label, move in returns[:_MOST_NAMED].items()
    ]
    return ", ".join(moves) + f" and {len(returns) - _MOST_NAMED} more" * (
        len(returns) > _MOST_NAMED
    )


def _place(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return f"on {label:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"in row {label}"
