"""Invented prices, which the tests of file readers write in many layouts."""

import numpy as np
import pandas as pd

NEW_YORK = "America/New_York"


def walk(count, start=100.0, step=0.001, seed=0):
    moves = np.random.default_rng(seed).normal(0, step, count)
    return (start * np.exp(moves.cumsum())).round(2)


def bars(count=60, start=100.0, step=0.002, seed=0):
    """Each bar is ten steps of one path, so it opens near the last one's close."""
    path = walk(10 * count, start, step, seed).reshape(count, 10)
    volume = np.random.default_rng(seed).integers(1000, 900_000, count)
    columns = path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1], volume
    return pd.DataFrame(dict(zip(("open", "high", "low", "close", "volume"), columns, strict=True)))


def days(count=60):
    """Weekdays on which New York and Shanghai both trade, and then some holidays."""
    return pd.bdate_range("2023-07-05", periods=count)


def seconds(count):
    return pd.date_range("2024-03-05 15:00", periods=count, freq="7s", tz="UTC")


def in_ns(times):
    return pd.DatetimeIndex(times).as_unit("ns").asi8.tolist()


def by_symbol(batch):
    names = np.array(batch.symbols)[batch.codes]
    return {name: batch.price[names == name].tolist() for name in dict.fromkeys(names.tolist())}
