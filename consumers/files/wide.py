"""Tables with a column of prices for each symbol, and tables that only look like them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from volmon.consumers.decoding.columns import plain
from volmon.consumers.errors import InputError
from volmon.consumers.files.first_rows import FirstRows, is_numeric
from volmon.consumers.files.price_checks import moves_like_a_price
from volmon.consumers.files.tables import Table

_NOT_SYMBOLS = {"open", "high", "low", "volume", "size", "qty", "quantity", "bid", "ask", "id"}
_FIELD = re.compile(r"m(arke|k)tcap|shares|netassets|volume|openint|turnover|^(high|low)\d")
_MOST_CHECKED = 30  # columns
_FEWEST_STEPS = 12
_LARGEST_CHANGE = 0.05
_SAME_LEVEL = 0.002
_NEAR_IN_STEPS = 1.5
_ROWS_TO_DRIFT = 50


def are_tickers(names: Sequence[str]) -> bool:
    return all(name.isupper() or (name.isdigit() and len(name) > 2) for name in names)


def seems_wide(sample: FirstRows, names: Sequence[str]) -> bool:
    """`names` are the columns that hold no time. LOW and OPEN are tickers too."""
    odd = sum(plain(name) in _NOT_SYMBOLS for name in names)
    numeric = all(is_numeric(sample.cells[name]) for name in names)
    return numeric and (not odd or (are_tickers(names) and odd < len(names) / 3))


def refuse_price_among_tickers(
    table: Table, sample: FirstRows, roles: dict[str, str], names: Sequence[str]
) -> None:
    price = roles.get("price")
    if table.mapping.wide is False or table.mapping.fields.price or price not in ("PX", "MID"):
        return
    unused = [name for name in names if name not in roles.values()]
    are_prices = len(unused) > 1 or priced_columns(sample, unused)
    if are_prices and are_tickers(names) and all(is_numeric(sample.cells[n]) for n in names):
        raise InputError(
            f"{price} could be the price or a symbol. Give --field price={price} or --wide"
        )


def priced_columns(sample: FirstRows, names: Sequence[str]) -> list[str]:
    """Those that move up and down by small steps, which ids, sizes and flags don't."""
    found = []
    for name in names[:_MOST_CHECKED]:
        steps = sample.steps(sample.numbers(name))
        wanders = len(steps) >= _FEWEST_STEPS and (steps > 0).any() and (steps < 0).any()
        # A round lot repeats from row to row, but doubles or halves when it changes.
        changes = np.abs(sample.steps(np.log(sample.prices(name))))
        changes = changes[changes > 0]
        if wanders and len(changes) and np.median(changes) < _LARGEST_CHANGE:
            found.append(name)
    return found


def refuse_twins(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two columns are called {twice[0]!r}. Remove one")


def refuse_fields(sample: FirstRows, names: Sequence[str]) -> None:
    """The fields of one instrument must not each get a volatility."""
    checked = names[:_MOST_CHECKED]
    priced = [name for name in checked if moves_like_a_price(sample.numbers(name), sample.groups)]
    fields = [
        name for name in checked if _FIELD.search(plain(name)) and "ishares" not in plain(name)
    ]
    others = [name for name in priced if name not in fields]
    likely = others[0] if len(others) == 1 else "NAME"
    remedy = (
        f"Name the price with --field price={likely}, or give --wide if each column is a symbol"
    )
    if all(name.isdigit() and len(name) <= 2 for name in names) and len(names) > 1:
        raise InputError(f"its columns have numbers for names. {remedy}")
    if fields:
        raise InputError(f"column {fields[0]!r} is named like a field, not a symbol. {remedy}")
    odd = [name for name in checked if name not in priced]
    if odd and (not are_tickers(names) or len(odd) >= len(checked) / 3):
        raise InputError(f"column {odd[0]!r} does not move like a price. {remedy}")
    for one, other in () if are_tickers(names) else combinations(checked, 2):
        if _move_as_one(sample, one, other):
            raise InputError(f"columns {one!r} and {other!r} seem to be one instrument's. {remedy}")


def _move_as_one(sample: FirstRows, one: str, other: str) -> bool:
    apart = np.abs(sample.prices(one) - sample.prices(other))
    apart = apart[np.isfinite(apart)]
    if len(apart) < 10:
        return False
    if apart.mean() < _SAME_LEVEL * np.nanmean(sample.prices(one)):
        return True
    # Two instruments drift apart. The gap between two prices of one stays as small as a few steps.
    step = np.abs(sample.steps(sample.prices(one))).mean()
    return bool(len(apart) >= _ROWS_TO_DRIFT and apart.mean() < _NEAR_IN_STEPS * step)
