"""What a replay says of its own result."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.consumers.files.market import NEW_YORK, walk
from volmon.stream import replay


def said(stamps, prices, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        replay(pd.DataFrame({"ts": stamps, "price": prices}), progress=False, **settings)
    return " ".join(str(each.message) for each in caught)


def minutes(start, end):
    return pd.date_range(start, end, freq="1min", tz=NEW_YORK)


MORNING = minutes("2024-03-05 09:31", "2024-03-05 11:30")


@pytest.mark.parametrize(
    ("stamps", "prices", "why"),
    [
        (MORNING, 100.5, "no volatility for 'prices': the price never moves"),
        (MORNING[:1], 100.5, "too few intervals"),
        (MORNING, 0.0, "120 ticks were refused as bad_price"),
        (MORNING.shift(-8, "h"), walk(120), "120 ticks were outside trading hours"),
        (MORNING, walk(120, step=0.1), "averages over 1000% a year"),
        (MORNING, 1e9 + np.arange(120) + 0.5, "averages under 0.01% a year"),
    ],
)
def test_no_volatility_or_an_absurd_one_is_explained(stamps, prices, why):
    assert why in said(stamps, prices, calendar="XNYS")


def test_an_ordinary_morning_has_no_warning():
    assert not said(MORNING, walk(120), calendar="XNYS")


@pytest.mark.parametrize(
    ("start", "end", "is_doubted"),
    [
        ("2023-11-24 04:01", "2023-11-24 17:00", False),
        ("2023-11-22 04:01", "2023-11-22 20:00", False),
        ("2023-11-22 14:31", "2023-11-22 21:00", True),
        ("2023-11-21 00:01", "2023-11-22 00:00", True),
    ],
)
def test_extended_hours_cast_no_doubt_on_the_zone_or_the_calendar(start, end, is_doubted):
    stamps = minutes(start, end)
    assert ("probably wrong" in said(stamps, walk(len(stamps)), calendar="XNYS")) == is_doubted
