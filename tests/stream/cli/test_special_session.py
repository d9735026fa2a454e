"""A session that the calendar lacks, in a process of its own.

numba keeps the types that it has seen, so in the tests' process an earlier test could hide a fault.
"""

import numpy as np
import pandas as pd

from tests.stream.cli.commands import read_stream, volmon


def test_a_replay_goes_through_a_saturdays_session(tmp_path):
    days = "2024-01-11", "2024-01-12", "2024-01-13", "2024-01-16"
    ts = np.concatenate([pd.date_range(f"{day} 14:31", periods=390, freq="min") for day in days])
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 5e-4, len(ts)).cumsum())
    bars = pd.DataFrame({"ts": pd.to_datetime(ts, utc=True), "symbol": "A", "price": prices})
    bars.to_parquet(tmp_path / "bars.parquet")
    volmon("replay", tmp_path / "bars.parquet", "--calendar", "XNYS", "--out", tmp_path / "out")
    found = pd.Series(m["end"][:10] for m in read_stream(tmp_path / "out", "volatility"))
    counts = found.value_counts()
    assert counts["2024-01-13"] > 70
    assert counts["2024-01-16"] == 78
